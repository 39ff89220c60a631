"""The spectra of the points' views, from which Z follows at any ρ with no new factorisation.

With XXᵀ = V diag(λ) Vᵀ, the minimiser of the paper's problem (6) is Z = V diag(z) Vᵀ. Each *gain*
z, between 0 and 1, depends on ρλ alone. Their sum, tr Z, is the number of dimensions that Z keeps.
The method names each ρ by that number, which does not depend on the data's units.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import issparse

from scld_jax.graph.positions import Places
from scld_jax.method import Method
from scld_jax.solver.gains import GainCurve
from scld_jax.solver.penalty import Penalty
from scld_jax.solver.solution import Solution, symmetric_solution
from scld_jax.solver.spectrum import Spectrum
from scld_jax.support.arrays import Data, Matrix, Scalar, spread_order, unit_rows
from scld_jax.support.backend import keep_rows, namespace


class Prior(NamedTuple):
    """What a kind of data tells the search. The defaults tell it nothing."""

    graph: str = "auto"  # what graph="auto" stands for
    features_per_cluster: int | None = None  # a view has room for one cluster per this many
    counting_graph: str = "neighbors"  # the graph whose modularity rates each number of clusters
    typical_count: int | None = None  # when counting, this replaces the method's
    clear_gap: float | None = None  # and so does this
    gap_graph: str = "sharp"  # the graph whose eigengaps rate each number of clusters
    given_graph: Matrix | None = None  # what graph="precomputed" stands for


class Spectra(NamedTuple):
    """What the search works on. A view that does not see a point has a zero row for it."""

    views: list[Spectrum]
    weights: Float[Data, "views"]  # they add up to 1
    penalty: Penalty
    gain_curve: GainCurve  # the penalty's gain z as a function of ρλ
    method: Method
    places: Places | None = None  # the points' positions, if they have any
    prior: Prior = Prior()
    by_graph: dict[str, "Spectra"] | None = None  # for graphs that are built from other views

    @property
    def real(self) -> Bool[Data, "n"]:
        """Whether each row is a real point, with a direction: not padding, and not the origin."""
        seen = [spectrum.vectors.any(axis=1) for spectrum in self.views]
        return namespace(seen).stack(seen).any(axis=0)

    def rho_at(self, dimensions: tuple[float, ...], k: int) -> Float[Data, "m"]:
        """The values of ρ at which the first view's Z keeps these dimensions per cluster."""
        with np.errstate(divide="ignore"):
            levels = np.log(np.array(dimensions, float)) / np.log(self.method.most_dimensions)
        return self._rho_at_level(self.views[0], levels, k)

    def solutions(self, rho: Scalar, k: int, reach: int = 0) -> list[Solution]:
        """Z in each view, in float32. With a `reach`, the points are first averaged by position."""
        width = self.method.graph_width(k)
        views = [one.vectors[:, :width].astype(np.float32, copy=False) for one in self.views]
        if self.places and reach:
            views = [keep_rows(view, self.real) for view in self.places.averaged(views, reach)]
        pairs = zip(views, self._gains(rho, k, width), strict=True)
        return [symmetric_solution(vectors, gains.astype(np.float32)) for vectors, gains in pairs]

    def model_scales(self, k: int) -> list[Float[Data, "_"]]:
        """√z for each view's top eigenvectors, at the ρ where the clusters are modelled."""
        rho = self.rho_at((self.method.model_dimensions,), k)[0]
        return [gains**0.5 for gains in self._gains(rho, k, self.method.model_width(k))]

    def model_rows(self, k: int) -> list[Float[Data, "n _"]]:
        """The unit rows of the paper's M = V√Z in each view, at that same ρ."""
        return [
            unit_rows(spectrum.vectors[:, : len(scales)] * scales[None, :]).astype(np.float32)
            for spectrum, scales in zip(self.views, self.model_scales(k), strict=True)
        ]

    def without(self, is_dropped: Bool[Data, "n"]) -> "Spectra":
        """The same spectra with zeros for some rows, which a search then ignores."""
        views = [one._replace(vectors=keep_rows(one.vectors, ~is_dropped)) for one in self.views]
        others = {name: one.without(is_dropped) for name, one in (self.by_graph or {}).items()}
        return self._replace(views=views, by_graph=others)

    def shuffled(self, width: int | None) -> "Spectra":
        """The same eigenvalues with no clusters: each top eigenvector is shuffled on its own."""
        views = [_shuffled(spectrum, width, seed) for seed, spectrum in enumerate(self.views)]
        others = {name: one.shuffled(width) for name, one in (self.by_graph or {}).items()}
        given = self.prior.given_graph
        prior = self.prior._replace(given_graph=None if given is None else _rewired(given))
        return self._replace(views=views, by_graph=others, prior=prior)

    def _gains(self, rho: Scalar, k: int, width: int) -> list[Float[Data, "_"]]:
        """Z's top `width` eigenvalues in each view.

        `rho` is the first view's. Every other view takes the ρ that gives it the same level,
        which is its dimensions per cluster if it has the room.
        """
        first, *others = self.views
        low, high = self._trace_range(first, k)
        xp, trace = namespace(first), self.gain_curve(first.values, rho).sum()
        level = xp.log(xp.maximum(trace, 1e-30) / low) / xp.log(high / low)
        rhos = [rho, *(self._rho_at_level(spectrum, level, k) for spectrum in others)]
        tops = [one.values[: min(width, one.vectors.shape[1])] for one in self.views]
        return [self.gain_curve(values, own) for values, own in zip(tops, rhos, strict=True)]

    def _rho_at_level(self, spectrum: Spectrum, level: Data, k: int) -> Data:
        """The ρ at which tr Z = low · (high / low)^level, with the bounds of `_trace_range`."""
        low, high = self._trace_range(spectrum, k)
        return self.gain_curve.rho_for(spectrum.values, low * (high / low) ** level)

    def _trace_range(self, spectrum: Spectrum, k: int) -> tuple[Scalar, Scalar]:
        """tr Z at one dimension per cluster and at `most_dimensions`, if the data has the room.

        Keeping nearly all the dimensions would make Z the identity, so both are lowered to fit.
        """
        xp, method = namespace(spectrum), self.method
        if self.prior.features_per_cluster:
            k = min(k, max(len(spectrum.values) // self.prior.features_per_cluster, 2))
        rank = xp.sum(spectrum.values > 0).astype(float)
        points = spectrum.vectors.any(axis=1).sum().astype(float)
        room = xp.minimum(method.rank_share * rank, method.point_share * points)
        high = xp.maximum(xp.minimum(method.most_dimensions * k, room), 0.1)
        return xp.minimum(k, high / 2), high


def sampled_rows(n: int, method: Method, k: int | None = None) -> Int[np.ndarray, "s"]:
    """The rows that a step of cost n² takes: all, or if there are many, an evenly spread sample.

    A step that looks for only a few clusters, k, takes a smaller sample.
    """
    size = method.sample
    if k:
        size = min(size, max(method.least_sample, method.sample_per_cluster * k))
    if n <= max(method.sample_slack * size, method.sample):
        return np.arange(n)
    return np.sort(spread_order(n)[:size])


def _shuffled(spectrum: Spectrum, width: int | None, seed: int) -> Spectrum:
    xp, vectors = namespace(spectrum), spectrum.vectors[:, :width]
    real, draws = xp.any(vectors, axis=1), np.random.default_rng(seed).random(vectors.shape)
    order = xp.argsort(xp.where(real[:, None], draws, 2), axis=0)[xp.cumsum(real) - 1]
    return spectrum._replace(vectors=keep_rows(xp.take_along_axis(vectors, order, axis=0), real))


def _rewired(graph: Any) -> Matrix:
    """A graph with the same weights, between points that are drawn at random."""
    rng, half = np.random.default_rng(0), graph / 2
    if issparse(half):
        half.indices, half.has_sorted_indices = rng.permutation(half.indices), False
    else:
        half = rng.permuted(half, axis=1)
    return half + half.T
