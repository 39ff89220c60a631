"""The kinds of graph that Z can give. Each adds up the views of the points."""

import operator
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Float, Int

from scld_jax.graph.affinity import angular, sharpen
from scld_jax.graph.nearest import Similarity, most_similar
from scld_jax.graph.positions import Nearby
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
)

GraphOption: TypeAlias = str | Callable[[Solution], Any]  # a kind's name, or a user's function

_FAINT = 1e-5  # a cosine below this is rounding
_FEW = 5


class Ingredients(NamedTuple):
    """What one graph is made from."""

    solutions: list[Solution]  # Z for each view
    weights: Float[Data, "views"]
    cluster_size: Scalar  # the mean number of points in a cluster
    method: Method
    nearby: Nearby | None = None
    reach: int = 0
    centred: Scalar = False  # it may be traced, so that both kinds of neighbours compile as one


class Kind(NamedTuple):
    build: Callable[[Ingredients], Graph]
    sparse: bool = False  # a dense graph costs n², so beyond some size it is built on a sample
    refined: bool = True  # the cluster model may change its cut
    # A reach averages the "points" first, limits the "links", or averages the cluster model's
    # "densities" afterwards.
    reach_acts_on: str = "densities"


def _directions(solution: Solution) -> Float[Data, "n r"]:
    """The unit rows of M = V√Z."""
    return made_unit(solution.left * solution.values[None, :] ** 0.5)


def _centred_directions(solution: Solution) -> Float[Data, "n r"]:
    rows = _directions(solution)
    real = rows.any(axis=1)
    rows -= divide(rows.sum(axis=0, keepdims=True), real.sum().astype(rows.dtype))
    return made_unit(keep_rows(rows, real))


def _similarity(
    parts: Ingredients, directions: Callable[[Solution], Data], transform: Callable[[Any], Data]
) -> Similarity:
    """The weighted sum over the views of `transform` of the cosines."""
    views = [directions(solution) for solution in parts.solutions]

    def between(some: Any, others: Any) -> Data:
        return _weighted(parts, (transform(rows[some] @ rows[others].T) for rows in views))

    return between


def _weighted(parts: Ingredients, terms: Iterator[Data]) -> Data:
    """The weighted sum of a term for each view. The terms are large, and so are overwritten."""
    if len(parts.weights) == 1:
        return next(terms)
    return reduce(operator.iadd, map(operator.imul, terms, parts.weights))


def _nearest(
    similarity: Similarity, parts: Ingredients, most: int
) -> tuple[Int[Data, "n q"], Float[Data, "n q"], Float[Data, "n q"]]:
    """Each point's `most` nearest, their similarities, and their ranks from 0; itself is last."""
    xp, n = namespace(parts.solutions), len(parts.solutions[0].left)
    values, indices = most_similar(similarity, xp.arange(n), min(most + 1, n))
    others = indices != xp.arange(n)[:, None]
    return indices, values, xp.where(others, xp.cumsum(others, axis=1) - 1, n).astype(values.dtype)


def _neighbors(parts: Ingredients) -> Graph:
    xp, method = namespace(parts.solutions), parts.method

    def directions(one: Solution) -> Data:
        return branch(parts.centred, lambda: _centred_directions(one), lambda: _directions(one))

    def transform(cosines: Data) -> Data:
        return branch(parts.centred, lambda: cosines, lambda: xp.abs(cosines))

    similarity = _similarity(parts, directions, transform)
    indices, cosines, ranks = _nearest(similarity, parts, method.most_neighbors)
    # A random graph needs a degree of order log(size) to stay connected.
    usual = method.degree * xp.log(xp.maximum(parts.cluster_size, 1))
    degree = xp.maximum(xp.round(xp.minimum(usual, method.most_neighbors)), 2).astype(ranks.dtype)
    counted = (cosines > _FAINT) & (ranks < degree) & (ranks < len(ranks))
    links = indices, xp.where(counted, 1 - ranks / degree, 0)
    return balanced(Neighbors(*(first_columns(part, degree.astype(int) + 1) for part in links)))


def neighbors_cosine(solution: Solution) -> Data:
    """The mean cosine about the mean between a point and its few nearest."""
    xp, rows = namespace(solution), _centred_directions(solution)
    count = min(_FEW + 1, len(rows))
    cosines, _ = most_similar(lambda a, b: rows[a] @ rows[b].T, xp.arange(len(rows)), count)
    return divide(cosines[:, 1:].mean(axis=1).sum(), rows.any(axis=1).sum().astype(rows.dtype))


def _dense(parts: Ingredients, *, squared: bool) -> Graph:
    graph = _similarity(parts, _directions, abs)(slice(None), slice(None))
    graph *= graph  # in place, since the graph is large
    graph *= graph
    graph *= graph > _FAINT**3  # also keeps slow subnormal numbers out of what follows
    graph = overwritten(graph, np.diag_indices(len(graph)), 0)
    return graph * graph if squared else graph


def _local(parts: Ingredients) -> Graph:
    assert parts.nearby is not None
    xp, within = namespace(parts.solutions), parts.nearby.within(parts.reach)
    indices, distances = (part[:, : within.shape[1]] for part in parts.nearby)

    def cosines_in(solution: Solution) -> Data:
        rows = _centred_directions(solution)
        return each(lambda near: row_products(rows, rows[near]), indices.T).T

    cosines = _weighted(parts, map(cosines_in, parts.solutions))
    inside = within & (indices != xp.arange(len(indices))[:, None])
    linked = xp.where(inside, distances, 0)
    spread = divide(linked, linked.max(axis=1, keepdims=True)).astype(np.float32)
    weights = sharpen(xp.maximum(cosines, 0.01), 2) * xp.exp(-2 * spread**2)
    return Neighbors(indices, xp.where(inside, weights, 0))


def _windows(parts: Ingredients) -> Graph:
    similarity = _similarity(parts, _directions, lambda cosines: sharpen(cosines, 2) ** 2)
    most = parts.method.window_neighbors
    indices, sums, ranks = _nearest(similarity, parts, most)
    return Neighbors(indices, sums * (ranks < min(most, len(ranks))))


def _own(function: Callable[[Solution], Any], parts: Ingredients) -> Graph:
    def one(solution: Solution) -> Data:
        xp, graph = namespace(solution), function(jax.tree.map(jax.numpy.asarray, solution))
        checks.affinity("The graph function's result", graph, len(solution.left))
        return keep_pairs(xp.asarray(graph, np.float32), solution.left.any(axis=1))

    return _weighted(parts, map(one, parts.solutions))


KINDS = {
    # Each point's few nearest by angle, whatever the sign.
    "neighbors": Kind(_neighbors, sparse=True),
    # The same by angle about the mean, which suits data that all points one way.
    "centred": Kind(
        lambda parts: _neighbors(parts._replace(centred=True)), sparse=True, reach_acts_on="points"
    ),
    # Centred cos⁴ between points that are near by position, fading with their distance.
    "local": Kind(_local, sparse=True, reach_acts_on="links"),
    # cos⁴ and cos⁸, without self-loops.
    "dense": Kind(partial(_dense, squared=False)),
    "sharp": Kind(partial(_dense, squared=True)),
    # Algorithm 2's.
    "paper": Kind(lambda parts: angular(parts.solutions[0]), refined=False),
    # For tracks: the nearest by cos⁸, summed over windows of frames.
    "windows": Kind(_windows, sparse=True, refined=False),
    # The same, on the windows' products of coordinates.
    "epipolar": Kind(_windows, sparse=True, refined=False),
}
OF_WINDOWS = ("windows", "epipolar")
BLEND = "blend"  # the neighbour graphs together, by a vote of their partitions
NAMES = ("auto", BLEND, *KINDS)


def kind_of(graph: GraphOption) -> Kind:
    """A row of the table, or one made for a user's function from a `Solution` to an affinity."""
    return Kind(partial(_own, graph)) if callable(graph) else KINDS[graph]


def keeps_rows(graph: GraphOption) -> bool:
    """Whether the graph gets every row, in the order of X."""
    return graph == "paper" or callable(graph)


def name_of(graph: GraphOption) -> str:
    return "own" if callable(graph) else graph
