"""Finding each point's most similar points: among all, or if there are many, among those near."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from scld_jax.method import Method
from scld_jax.support import checks
from scld_jax.support.arrays import Data
from scld_jax.support.backend import each, largest, link_matrix, namespace

# From two sets of row numbers, or slices, to the table of their similarities.
Similarity: TypeAlias = Callable[[Any, Any], Float[Data, "some others"]]
Nearest: TypeAlias = tuple[Float[Data, "n count"], Int[Data, "n count"]]

_BLOCK_ROWS = 256


def most_similar(
    similarity: Similarity, rows: Int[Data, "n"], count: int, method: Method
) -> Nearest:
    """Each row's `count` highest similarities and their columns, its own included."""
    if len(rows) > method.exact_neighbors and checks.is_concrete(
        rows
    ):  # a trace needs fixed shapes
        return through_pivots(similarity, len(rows), count, method)
    return most_similar_among(similarity, rows, slice(None), count)


def through_pivots(similarity: Similarity, n: int, count: int, method: Method) -> Nearest:
    """The same, approximately, in nearly linear time.

    Each pivot lists the points that have it among their nearest few pivots. A point then looks for
    its neighbours only in the list of its very nearest pivot.
    """
    rows, pivots = np.arange(n), np.arange(0, n, method.pivot_spacing)
    near = most_similar_among(similarity, rows, pivots, min(method.pivots_per_point, len(pivots)))[
        1
    ]
    lists = link_matrix(near, np.ones(near.shape, bool), len(pivots)).tocsc()
    values, columns = np.empty((n, count), np.float32), np.empty((n, count), int)
    for pivot, others in enumerate(np.split(lists.indices, lists.indptr[1:-1])):
        if len(some := np.flatnonzero(near[:, 0] == pivot)):
            others = others if len(others) >= count else rows
            values[some], places = most_similar_among(similarity, some, others, count)
            columns[some] = others[places]
    return values, columns


def most_similar_among(
    similarity: Similarity, rows: Int[Data, "n"], others: Any, count: int
) -> Nearest:
    """The same among the `others`, within which the columns are counted.

    Only a block of the table is held at a time.
    """
    xp, n = namespace(rows), len(rows)
    blocks = -(-n // _BLOCK_ROWS)
    chunks = xp.resize(rows, (blocks, -(-n // blocks)))
    found = each(lambda chunk: largest(similarity(chunk, others), count), chunks)
    return found[0].reshape(-1, count)[:n], found[1].reshape(-1, count)[:n]
