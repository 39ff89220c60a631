"""The kinds of graph that the method builds from Z.

Like the paper's graph (25), each compares the rows of M = V√Z by their angles. With several views,
it adds up their similarities by the views' weights.
"""

import operator
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Float, Int

from scld_jax import pipeline
from scld_jax.ensemble.cuts import GraphCuts, cut_as_paper, cut_dense, cut_neighbors
from scld_jax.ensemble.spectra import Spectra, sampled_rows
from scld_jax.graph.affinity import sharpen
from scld_jax.graph.nearest import Similarity, most_similar
from scld_jax.graph.sparse import Graph, Neighbors, balanced
from scld_jax.method import Method
from scld_jax.solver.solution import Solution
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Scalar, divide, keep_pairs, made_unit
from scld_jax.support.backend import (
    branch,
    each,
    first_columns,
    keep_rows,
    namespace,
    overwritten,
    row_products,
    rows_at,
)

GraphOption: TypeAlias = str | Callable[[Solution], Any]  # a kind's name, or a user's function

_ROUNDING = 1e-5  # a cosine below this counts as zero


class Recipe(NamedTuple):
    """What one graph is built from."""

    spectra: Spectra
    rho: Scalar
    k: int
    rows: Int[np.ndarray, "m"]  # the rows of the spectra that the graph holds
    reach: int = 0
    centred: Scalar = False  # it may be traced, so that both kinds of neighbours compile as one

    def solutions(self, reach: int = 0) -> list[Solution]:
        whole = self.spectra.solutions(self.rho, self.k, reach)
        return [solution._replace(left=rows_at(solution.left, self.rows)) for solution in whole]

    def weighted_sum(self, terms: Iterator[Data]) -> Data:
        """The sum of one term for each view. The terms are large, and so are overwritten."""
        if len(self.spectra.weights) == 1:
            return next(terms)
        return reduce(operator.iadd, map(operator.imul, terms, self.spectra.weights))


class GraphKind(NamedTuple):
    """How one kind of graph is built and cut, and how the search treats it."""

    build: Callable[[Recipe], Graph]
    cut: Callable[..., GraphCuts] = cut_dense
    dimensions: str = "other_dimensions"  # the field of `Method` that lists its values of ρ
    is_refined: bool = True  # the clusters' densities may change its cut
    takes_reach: bool = False  # a reach shapes the graph itself, and not its cut afterwards
    keeps_rows: bool = False  # it gets every row in the order of X, with no copies merged
    calls_jax: bool = False  # even on NumPy arrays; threads then gain nothing
    as_given: bool = False  # it gets X itself: one view, not scaled, with its whole spectrum

    @property
    def is_sparse(self) -> bool:
        return self.cut is cut_neighbors

    def rows(
        self, n: int, k: int | None, method: Method, use_all_rows: bool
    ) -> Int[np.ndarray, "m"]:
        """The rows that the graph holds. A dense one costs n², and so may hold only a sample."""
        return np.arange(n) if use_all_rows or self.is_sparse else sampled_rows(n, method, k)


def directions(solution: Solution) -> Float[Data, "n r"]:
    """The unit rows of M = V√Z."""
    return made_unit(solution.left * solution.values[None, :] ** 0.5)


def centred_directions(solution: Solution) -> Float[Data, "n r"]:
    """Those rows less their mean, at unit length again."""
    rows = directions(solution)
    real = rows.any(axis=1)
    rows -= divide(rows.sum(axis=0, keepdims=True), real.sum().astype(rows.dtype))
    return made_unit(keep_rows(rows, real))


def _similarity(recipe: Recipe, views: list[Data], of_cosines: Callable[[Any], Data]) -> Similarity:
    def between(some: Any, others: Any) -> Data:
        return recipe.weighted_sum(of_cosines(rows[some] @ rows[others].T) for rows in views)

    return between


def _nearest(
    recipe: Recipe, similarity: Similarity, count: int
) -> tuple[Int[Data, "n q"], Float[Data, "n q"], Float[Data, "n q"]]:
    """Each point's nearest, their similarities, and their ranks from 0. Its own rank is n."""
    xp, n = namespace(recipe.spectra.views), len(recipe.rows)
    rows = xp.arange(n)
    values, indices = most_similar(similarity, rows, min(count + 1, n), recipe.spectra.method)
    is_other = indices != rows[:, None]
    ranks = xp.where(is_other, xp.cumsum(is_other, axis=1) - 1, n)
    return indices, values, ranks.astype(values.dtype)


def _neighbors(recipe: Recipe) -> Graph:
    """Links to each point's nearest by |cos|, or by the centred cosine, weighted by their rank."""
    xp, method = namespace(recipe.spectra.views), recipe.spectra.method
    views = [
        branch(recipe.centred, partial(centred_directions, one), partial(directions, one))
        for one in recipe.solutions(recipe.reach)
    ]
    similarity = _similarity(
        recipe, views, lambda cosines: branch(recipe.centred, lambda: cosines, lambda: abs(cosines))
    )
    indices, cosines, ranks = _nearest(recipe, similarity, method.most_neighbors)

    # A random graph needs a degree of the order of log(size) to stay connected.
    cluster_size = recipe.spectra.real[recipe.rows].sum().astype(np.float32) / recipe.k
    degree = xp.minimum(method.degree * xp.log(xp.maximum(cluster_size, 1)), method.most_neighbors)
    degree = xp.maximum(xp.round(degree), 2).astype(ranks.dtype)
    is_link = (cosines > _ROUNDING) & (ranks < degree) & (ranks < len(ranks))
    links = indices, xp.where(is_link, 1 - ranks / degree, 0)
    graph = Neighbors(*(first_columns(part, degree.astype(int) + 1) for part in links))
    return balanced(graph, method.balancing_rounds)


def _unsigned(recipe: Recipe) -> Graph:
    return _neighbors(recipe._replace(reach=0))


def _centred(recipe: Recipe) -> Graph:
    return _neighbors(recipe._replace(centred=True))


def _dense(recipe: Recipe) -> Float[Data, "m m"]:
    """cos⁴ between all pairs, which is equation (25) at α = 2, but without self-loops."""
    views = [directions(solution) for solution in recipe.solutions()]
    graph = _similarity(recipe, views, abs)(slice(None), slice(None))
    graph *= graph  # in place, since the graph is large
    graph *= graph
    graph *= graph > _ROUNDING**3  # this also keeps slow subnormal numbers out of what follows
    return overwritten(graph, np.diag_indices(len(graph)), 0)


def _sharp(recipe: Recipe) -> Graph:
    return _dense(recipe) ** 2


def _local(recipe: Recipe) -> Graph:
    """The centred cos⁴ between points within the reach, fading with their distance by position."""
    assert recipe.spectra.places
    xp, nearby = namespace(recipe.spectra.views), recipe.spectra.places.nearby
    within = nearby.within(recipe.reach)
    indices, distances = (part[:, : within.shape[1]] for part in nearby)

    def cosines_in(solution: Solution) -> Data:
        rows = centred_directions(solution)
        return each(lambda near: row_products(rows, rows[near]), indices.T).T

    cosines = recipe.weighted_sum(map(cosines_in, recipe.solutions()))
    is_link = within & (indices != xp.arange(len(indices))[:, None])
    lengths = xp.where(is_link, distances, 0)
    lengths = divide(lengths, lengths.max(axis=1, keepdims=True)).astype(np.float32)
    weights = sharpen(xp.maximum(cosines, 0.01), 2) * xp.exp(-2 * lengths**2)
    return Neighbors(indices, xp.where(is_link, weights, 0))


def _summed_sharp(recipe: Recipe) -> Graph:
    """Links to each point's nearest by the sum of cos⁸ over the views, weighted by that sum."""
    views = [directions(solution) for solution in recipe.solutions()]
    similarity = _similarity(recipe, views, lambda cosines: sharpen(cosines, 2) ** 2)
    count = recipe.spectra.method.window_neighbors
    indices, sums, ranks = _nearest(recipe, similarity, count)
    return Neighbors(indices, sums * (ranks < min(count, len(ranks))))


def _paper(recipe: Recipe) -> Graph:
    return pipeline.paper_graph(recipe.spectra.views[0], recipe.rho, recipe.spectra.penalty)[0]


def _given(recipe: Recipe) -> Graph:
    assert recipe.spectra.prior.given_graph is not None
    return recipe.spectra.prior.given_graph


def _users(function: Callable[[Solution], Any], recipe: Recipe) -> Graph:
    def of_view(solution: Solution) -> Data:
        graph = function(jax.tree.map(jax.numpy.asarray, solution))
        checks.affinity("The graph function's result", graph, len(solution.left))
        graph = namespace(solution).asarray(graph, np.float32)
        return keep_pairs(graph, solution.left.any(axis=1))

    return recipe.weighted_sum(map(of_view, recipe.solutions()))


BLEND = "blend"  # not one graph, but the vote of the neighbour graphs' cuts
KINDS = {
    # The blend is never built. It has its voters' properties.
    BLEND: GraphKind(_centred, cut_neighbors, takes_reach=True),
    "neighbors": GraphKind(_unsigned, cut_neighbors, "unsigned_dimensions"),
    "centred": GraphKind(_centred, cut_neighbors, "centred_dimensions", takes_reach=True),
    "local": GraphKind(_local, cut_neighbors, takes_reach=True),
    "dense": GraphKind(_dense, cut_dense, "dense_dimensions"),
    "sharp": GraphKind(_sharp, cut_dense, "dense_dimensions"),
    "paper": GraphKind(
        _paper, cut_as_paper, is_refined=False, keeps_rows=True, calls_jax=True, as_given=True
    ),
    "precomputed": GraphKind(_given, cut_neighbors, is_refined=False, keeps_rows=True),
    # These two differ in their views, which views/tracks.py makes.
    "windows": GraphKind(_summed_sharp, cut_neighbors, "window_dimensions", is_refined=False),
    "epipolar": GraphKind(_summed_sharp, cut_neighbors, "epipolar_dimensions", is_refined=False),
}
NAMES = ("auto", *KINDS)


def kind_of(graph: GraphOption) -> GraphKind:
    """The kind that a name or a user's function stands for. "auto" has the blend's properties."""
    if callable(graph):
        return GraphKind(partial(_users, graph), keeps_rows=True, calls_jax=True)
    return KINDS[BLEND if graph == "auto" else graph]


def name_of(graph: GraphOption) -> str:
    return "own" if callable(graph) else graph


def build_graph(graph: GraphOption, recipe: Recipe) -> Graph:
    """One graph, in float32 but for the paper's."""
    spectra = (recipe.spectra.by_graph or {}).get(name_of(graph), recipe.spectra)
    return kind_of(graph).build(recipe._replace(spectra=spectra))
