"""Finding each point's most similar points: among all, or if there are many, among those near."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from scld_jax.support import checks
from scld_jax.support.arrays import Data
from scld_jax.support.backend import each, largest, link_matrix, namespace

# From two sets of row numbers, or slices, to the table of their similarities.
Similarity: TypeAlias = Callable[[Any, Any], Float[Data, "some others"]]
Nearest: TypeAlias = tuple[Float[Data, "n count"], Int[Data, "n count"]]

ALL_PAIRS_UP_TO = 4096  # points
_BLOCK_ROWS = 256
_POINTS_A_PIVOT, _PIVOTS_A_POINT = 128, 16  # a point is compared with about their product


def most_similar(similarity: Similarity, rows: Int[Data, "n"], count: int) -> Nearest:
    """Each row's `count` highest similarities and their columns, its own included."""
    if len(rows) > ALL_PAIRS_UP_TO and checks.known(rows):  # a trace needs fixed shapes
        return through_pivots(similarity, len(rows), count)
    return most_similar_among(similarity, rows, slice(None), count)


def through_pivots(similarity: Similarity, n: int, count: int) -> Nearest:
    """The same, approximately, in nearly linear time.

    Each point signs up with its nearest few pivots. It then looks for its neighbours only among
    those who signed up with its very nearest.
    """
    rows, pivots = np.arange(n), np.arange(0, n, _POINTS_A_PIVOT)
    near = most_similar_among(similarity, rows, pivots, min(_PIVOTS_A_POINT, len(pivots)))[1]
    signed_up = link_matrix(near, np.ones(near.shape, bool), len(pivots)).tocsc()
    values, columns = np.empty((n, count), np.float32), np.empty((n, count), int)
    for pivot, others in enumerate(np.split(signed_up.indices, signed_up.indptr[1:-1])):
        if len(some := np.flatnonzero(near[:, 0] == pivot)):
            others = others if len(others) >= count else rows
            values[some], places = most_similar_among(similarity, some, others, count)
            columns[some] = others[places]
    return values, columns


def most_similar_among(
    similarity: Similarity, rows: Int[Data, "n"], others: Any, count: int
) -> Nearest:
    """The columns count within the `others`. Only a block of the table is held at a time."""
    xp, n = namespace(rows), len(rows)
    blocks = -(-n // _BLOCK_ROWS)
    chunks = xp.resize(rows, (blocks, -(-n // blocks)))
    found = each(lambda chunk: largest(similarity(chunk, others), count), chunks)
    return found[0].reshape(-1, count)[:n], found[1].reshape(-1, count)[:n]
