"""The clustering error."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int

from scld_jax import checks


def clustering_error(true: Any, predicted: Any, *, max_clusters: int | None = None) -> Array:
    """The fraction of points mislabelled under the best one-to-one matching of the labels.

    Labels are any values of shape (n,). A predicted −1 marks a failure and is always wrong.
    Traced labels are matched in a table of side `max_clusters` (default: n, at most 64), and
    more distinct labels than that give NaN.

    >>> float(clustering_error([7, 7, 3, 3], [0, 0, 0, 1]))
    0.25
    """
    if np.ndim(true) != 1 or np.shape(true) != np.shape(predicted) or len(true) == 0:
        raise ValueError(
            "true and predicted must both have shape (n_samples,); "
            f"got {np.shape(true)} and {np.shape(predicted)}."
        )
    n = len(true)
    if checks.known((true, predicted)):
        rows, columns = (np.unique(labels, return_inverse=True)[1] for labels in (true, predicted))
        # Few table sizes mean few compilations, whatever n is.
        table = np.zeros([8 * (codes.max() // 8 + 1) for codes in (rows, columns)], np.int32)
        np.add.at(table, (rows, columns), np.asarray(predicted) != -1)
        return _unmatched_share(table, n)
    side = max_clusters or min(n, 64)
    row_codes, column_codes = _codes(jnp.asarray(true)), _codes(jnp.asarray(predicted))
    counted = (jnp.asarray(predicted) != -1).astype(jnp.int32)
    counts = jnp.zeros((side, side), jnp.int32).at[row_codes, column_codes].add(counted)
    fits = jnp.maximum(row_codes.max(), column_codes.max()) < side
    return jnp.where(fits, _unmatched_share(counts, n), jnp.nan)


def _codes(labels: Array) -> Int[Array, "n"]:
    return jnp.unique(labels, return_inverse=True, size=len(labels))[1]


@jax.jit
def _unmatched_share(table: Int[Array, "rows columns"], n: Array | int) -> Float[Array, ""]:
    rows, columns = optax.assignment.hungarian_algorithm(-table.astype(float))
    return (n - jnp.sum(table[rows, columns])).astype(float) / n
