"""Several ways to cut one graph into k parts."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from scld_jax.graph.eigen import Accuracy
from scld_jax.graph.kinds import kind_of
from scld_jax.graph.kmeans import from_pivots, seeding_draws
from scld_jax.graph.merging import links, merged, polished
from scld_jax.graph.ncut import cut, embed
from scld_jax.graph.sparse import Graph, Neighbors
from scld_jax.method import Method
from scld_jax.selection.candidates import Candidate
from scld_jax.support.arrays import Data, Mask, Scalar
from scld_jax.support.backend import each, first_columns, namespace

_DENSE_ANGLE, SPARSE_ANGLE = 0.02, 0.15  # candidates need fewer digits than the paper's result


class Cuts(NamedTuple):
    partitions: Int[Data, "*m cuts n"]
    finer: Int[Data, "*m n"]  # a dense graph's cut into k + 1 parts; for others, any cut
    eigenvalues: Float[Data, "*m k+1"]


def count_of_cuts(candidate: Candidate, method: Method) -> int:
    return len(method.pieces) if kind_of(candidate.graph).sparse else 1


def cuts_of(
    key: PRNGKeyArray | None,
    matrix: Graph,
    candidate: Candidate,
    k: int,
    real: Mask,
    method: Method,
) -> Cuts:
    """A dense graph has one cut, NCut's. Only the paper's needs the `key`."""
    if isinstance(matrix, Neighbors):
        return _of_neighbors(matrix, k, real, method)
    slots = min(k + 1, len(real))
    if candidate.graph == "paper":
        assert key is not None
        values, vectors = embed(matrix, slots, Accuracy(k, values=k + 1, lowest=0))
        labels = cut(seeding_draws(key, k, 10), vectors[:, :k], k, real)
        return Cuts(labels[None], labels, values.astype(np.float32))
    values, vectors = embed(matrix, slots, Accuracy(k + 1, _DENSE_ANGLE), sure=False)
    counts = namespace(vectors).asarray([k, slots])
    labels, finer = each(
        lambda count: from_pivots(first_columns(vectors, count), real, count), counts
    )
    return Cuts(labels[None], finer, values)


def _of_neighbors(graph: Neighbors, k: int, real: Mask, method: Method) -> Cuts:
    """NCut into each number of pieces, merged down to k."""
    xp, n = namespace(graph), len(real)
    counts = [max(min(int(share * k) + 2 * (share > 1), n // 3), k) for share in method.pieces]
    slots = min(max(*counts, k + 1), n)
    values, vectors = embed(graph, slots, Accuracy(slots, SPARSE_ANGLE), sure=False)

    def in_pieces(count: Scalar) -> Data:
        top = first_columns(vectors, count)
        pieces = from_pivots(top, real, count)
        return merged(links(graph, pieces, top.shape[1]), pieces, k)

    rough = each(in_pieces, xp.asarray(counts))
    partitions = each(lambda labels: polished(graph, labels, k, method.polishing_rounds), rough)
    return Cuts(partitions, partitions[0], values[: k + 1])
