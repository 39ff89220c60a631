"""The spectra of the points' views, and the graphs and coordinates that they give at any ρ."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from scld_jax.graph.kinds import BLEND, GraphOption, Ingredients, kind_of
from scld_jax.graph.positions import Places
from scld_jax.graph.sparse import Graph
from scld_jax.method import Method
from scld_jax.solver.alm import Schedule
from scld_jax.solver.gains import GainCurve
from scld_jax.solver.penalty import Penalty
from scld_jax.solver.solution import Solution, symmetric_solution
from scld_jax.solver.solve import solve_spectrum
from scld_jax.solver.spectrum import Spectrum
from scld_jax.support.arrays import Data, Scalar, spread_order, unit_rows
from scld_jax.support.backend import bucketed, keep_rows, namespace, rows_at

WIDEST_MODEL = 384  # the model's cost is cubic in its width
_PER_MOTION = 6  # features of a window


class Source(NamedTuple):
    """What the search works on. A view that does not see a point has a zero row for it.

    A value of ρ is that of the first view. The others keep as many dimensions as it does, as far
    as their rank allows.
    """

    spectra: list[Spectrum]  # one for each view
    weights: Float[Data, "views"]  # they add up to 1
    penalty: Penalty
    curve: GainCurve
    method: Method
    places: Places | None = None
    of_tracks: bool = False  # the views are windows, with room for only a few motions each
    products: "Source | None" = None  # the same windows with their products, for "epipolar"

    @property
    def real(self) -> Bool[Data, "n"]:
        """The points that have a direction in some view."""
        seen = [spectrum.vectors.any(axis=1) for spectrum in self.spectra]
        return namespace(seen).stack(seen).any(axis=0)

    def rho_at(self, dimensions: tuple[float, ...], k: int) -> Float[Data, "m"]:
        """The values of ρ at which Z keeps these numbers of dimensions per cluster."""
        with np.errstate(divide="ignore"):
            levels = np.log(np.array(dimensions, float)) / np.log(self.method.most_dimensions)
        return self._rho_at_level(self.spectra[0], levels, k)

    def gains(self, rho: Scalar, k: int, width: int) -> list[Float[Data, "_"]]:
        """Z's top `width` eigenvalues in each view, as far as it has their eigenvectors."""
        first, *others = self.spectra
        low, high = self._traces(first, k)
        xp, trace = namespace(first), self.curve(first.values, rho).sum()
        level = xp.log(xp.maximum(trace, 1e-30) / low) / xp.log(high / low)
        rhos = [rho, *(self._rho_at_level(spectrum, level, k) for spectrum in others)]
        tops = [s.values[: min(width, s.vectors.shape[1])] for s in self.spectra]
        return [self.curve(values, own) for values, own in zip(tops, rhos, strict=True)]

    def graph(
        self,
        graph: GraphOption,
        rho: Scalar,
        k: int,
        rows: Int[Data, "m"],
        reach: int = 0,
        centred: Scalar = False,
    ) -> Graph:
        """The graph on these rows, in float32 but for the paper's."""
        if graph == "epipolar" and self.products:
            return self.products.graph(graph, rho, k, rows)
        if graph == "paper":
            whole = [self._algorithm_1(rho)]
        else:
            whole = self.solutions(rho, k, reach * (kind_of(graph).reach_acts_on == "points"))
        solutions = [solution._replace(left=rows_at(solution.left, rows)) for solution in whole]
        size = self.real[rows].sum().astype(np.float32) / k
        nearby = self.places.nearby if self.places else None
        parts = Ingredients(solutions, self.weights, size, self.method, nearby, reach, centred)
        return kind_of(graph).build(parts)

    def solutions(self, rho: Scalar, k: int, reach: int = 0) -> list[Solution]:
        """Z in each view. With a `reach`, of the points averaged by position."""
        width = graph_width(self.method, k)
        views = [one.vectors[:, :width].astype(np.float32, copy=False) for one in self.spectra]
        if self.places and reach:
            views = [keep_rows(view, self.real) for view in self.places.averaged(views, reach)]
        pairs = zip(views, self.gains(rho, k, width), strict=True)
        return [symmetric_solution(vectors, gains.astype(np.float32)) for vectors, gains in pairs]

    def shuffled(self, width: int | None) -> "Source":
        """The same spectra without their clusters: each top eigenvector is shuffled on its own."""
        spectra = [_shuffled(spectrum, width, seed) for seed, spectrum in enumerate(self.spectra)]
        products = self.products.shuffled(width) if self.products else None
        return self._replace(spectra=spectra, products=products)

    def model_scales(self, k: int) -> list[Float[Data, "_"]]:
        """√z for each view's top eigenvectors: what takes their rows to the cluster model's."""
        rho = self.rho_at((self.method.model_dimensions,), k)[0]
        width = min(int(self.method.most_dimensions * _room_for(self.method, k)), WIDEST_MODEL)
        return [gains**0.5 for gains in self.gains(rho, k, width)]

    def model_rows(self, k: int) -> list[Float[Data, "n _"]]:
        return [
            unit_rows(spectrum.vectors[:, : len(scales)] * scales[None, :]).astype(np.float32)
            for spectrum, scales in zip(self.spectra, self.model_scales(k), strict=True)
        ]

    def _traces(self, spectrum: Spectrum, k: int) -> tuple[Scalar, Scalar]:
        """tr Z at level 0, one dimension per cluster, and at level 1, the most.

        Keeping nearly all the dimensions would make Z the identity, so the second is capped.
        """
        xp, room = namespace(spectrum), max(len(spectrum.values) // _PER_MOTION, 2)
        clusters = min(k, room) if self.of_tracks else k
        rank, points = xp.sum(spectrum.values > 0), spectrum.vectors.any(axis=1).sum()
        most = xp.minimum(0.95 * rank.astype(float), points.astype(float) / 2)
        high = xp.maximum(xp.minimum(self.method.most_dimensions * clusters, most), 0.1)
        return xp.minimum(clusters, high / 2), high

    def _rho_at_level(self, spectrum: Spectrum, level: Data, k: int) -> Data:
        low, high = self._traces(spectrum, k)
        return self.curve.rho_for(spectrum.values, low * (high / low) ** level)

    def _algorithm_1(self, rho: Scalar) -> Solution:
        (spectrum,) = self.spectra
        xp = namespace(spectrum)
        # The loop needs only the eigenvalues.
        alone = spectrum._replace(vectors=xp.zeros((1, 1)), values=bucketed(spectrum.values))
        solution = jax.tree.map(
            xp.asarray, solve_spectrum(alone, rho, self.penalty, Schedule(), 100)
        )
        values = solution.values[: len(spectrum.values)]
        return solution._replace(left=spectrum.vectors, values=values)


def graph_width(method: Method, k: int) -> int:
    """How many eigenvectors go into a graph."""
    return method.width * _room_for(method, k)


def _room_for(method: Method, k: int) -> int:
    """Few clusters may each need many dimensions, and are cheap to give them."""
    return max(k, method.typical_count)


def _shuffled(spectrum: Spectrum, width: int | None, seed: int) -> Spectrum:
    xp, vectors = namespace(spectrum), spectrum.vectors[:, :width]
    real, draws = xp.any(vectors, axis=1), np.random.default_rng(seed).random(vectors.shape)
    order = xp.argsort(xp.where(real[:, None], draws, 2), axis=0)[xp.cumsum(real) - 1]
    return spectrum._replace(vectors=keep_rows(xp.take_along_axis(vectors, order, axis=0), real))


def sampled_rows(n: int, method: Method) -> Int[np.ndarray, "s"]:
    """All the rows, or if there are many, an evenly spread sample."""
    if n <= 1.5 * method.sample:
        return np.arange(n)
    return np.sort(spread_order(n)[: method.sample])


def require_sample(n: int, k: int, method: Method) -> None:
    if len(sampled_rows(n, method)) < min(n, 2 * k):
        raise ValueError(
            f"Method(sample={method.sample}) is too few points for {k} clusters; the least is "
            f"{2 * k}. Raise it, to 20 or more for each cluster."
        )


def rows_in(graph: GraphOption, n: int, everyone: bool, method: Method) -> Int[np.ndarray, "m"]:
    whole = everyone or graph == BLEND or kind_of(graph).sparse
    return np.arange(n) if whole else sampled_rows(n, method)
