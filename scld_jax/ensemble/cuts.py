"""Cutting one graph into k parts by NCut, in the ways that suit its kind."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax import pipeline
from scld_jax.graph.eigen import Accuracy
from scld_jax.graph.kmeans import from_pivots
from scld_jax.graph.merging import links, merged, polished
from scld_jax.graph.ncut import embed
from scld_jax.graph.sparse import Graph
from scld_jax.method import Method
from scld_jax.support.arrays import Data, Mask, Scalar
from scld_jax.support.backend import each, first_columns, namespace


class GraphCuts(NamedTuple):
    labels: Int[Data, "*graphs cuts n"]
    finer: Int[Data, "*graphs n"]  # a dense graph's cut into k + 1 parts; unused for the others
    eigenvalues: Float[Data, "*graphs k+1"]  # of the normalised graph


def cut_neighbors(key: Any, graph: Graph, k: int, real: Mask, method: Method) -> GraphCuts:
    """One cut for each of `method.pieces`: cut into that many pieces, and merge them into k."""
    xp, n = namespace(graph), len(real)
    counts = [int(share * k) + method.extra_pieces * (share > 1) for share in method.pieces]
    counts = [max(min(count, n // 3), k) for count in counts]
    slots = min(max(*counts, k + 1), n)
    values, vectors = embed(graph, slots, Accuracy(slots, method.sparse_angle), rough=True)

    def cut_and_merge(count: Scalar) -> Data:
        top = first_columns(vectors, count)
        pieces = from_pivots(top, real, count)
        return merged(links(graph, pieces, top.shape[1]), pieces, k)

    rough = each(cut_and_merge, xp.asarray(counts))
    labels = each(lambda one: polished(graph, one, k, method), rough)
    return GraphCuts(labels, labels[0], values[: k + 1])


def cut_dense(key: Any, graph: Graph, k: int, real: Mask, method: Method) -> GraphCuts:
    """One cut into k parts, and a finer one for `refine.dissolve_weakest`."""
    xp, slots = namespace(graph), min(k + 1, len(real))
    values, vectors = embed(graph, slots, Accuracy(k + 1, method.dense_angle), rough=True)
    labels, finer = each(
        lambda count: from_pivots(first_columns(vectors, count), real, count),
        xp.asarray([k, slots]),
    )
    return GraphCuts(labels[None], finer, values)


def cut_as_paper(key: Any, graph: Graph, k: int, real: Mask, method: Method) -> GraphCuts:
    """Algorithm 2's cut, which is the only one that needs the random `key`."""
    labels, values = pipeline.paper_cut(key, graph, k, real, k, n_values=min(k + 1, len(real)))
    return GraphCuts(labels[None], labels, values.astype(np.float32))
