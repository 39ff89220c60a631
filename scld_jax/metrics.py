"""The clustering error."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from scld_jax.support import checks
from scld_jax.support.backend import matching
from scld_jax.support.process import standard_promotion


@standard_promotion
def clustering_error(
    true: Any, predicted: Any, *, max_clusters: int | None = None, mask: Any = None
) -> Array:
    """The fraction of points mislabelled under the best one-to-one matching of the labels.

    Args:
        true: Any values, of shape (n,) or (n, 1).
        predicted: Labels of the same shape. A −1 marks a failure, and is always wrong.
        max_clusters: Under `jit` or `vmap`, the most distinct labels that either side may have
            (default: n, at most 64). More than that give NaN.
        mask: (n,), False for rows that do not count, such as padding.

    Returns:
        The error, from 0 to 1.

    Examples:
        >>> float(clustering_error([7, 7, 3, 3], [0, 0, 0, 1]))
        0.25
    """
    checks.require_jax()
    # Concrete labels are matched in NumPy, so they may be of any type, even text.
    concrete = checks.is_concrete((true, predicted, mask))
    xp = np if concrete else jnp
    true, predicted, mask = (_flat(part, xp) for part in (true, predicted, mask))
    if true.ndim != 1 or true.shape != predicted.shape or len(true) == 0:
        raise ValueError(
            "true and predicted must both have shape (n_samples,); "
            f"got {true.shape} and {predicted.shape}."
        )
    checks.point_mask(mask, len(true))
    if concrete:
        from scipy.optimize import linear_sum_assignment

        if mask is not None:
            true, predicted = true[mask], predicted[mask]
        if not len(true):
            raise ValueError("mask leaves no point to score; True marks the points that count.")
        rows, columns = (np.unique(labels, return_inverse=True)[1] for labels in (true, predicted))
        table = np.zeros((rows.max() + 1, columns.max() + 1), int)
        np.add.at(table, (rows, columns), predicted != -1)
        matched = table[linear_sum_assignment(table, maximize=True)].sum()
        return jax.device_put(np.float64((len(true) - matched) / len(true)))  # compiles nothing
    table_size, unmasked = (
        max_clusters or min(len(true), 64),
        jnp.ones(len(true), bool) if mask is None else mask,
    )
    row_codes, column_codes = (
        _codes(true, unmasked),
        _codes(predicted, unmasked & (predicted != -1)),
    )
    counted = (unmasked & (predicted != -1)).astype(jnp.int32)
    counts = jnp.zeros((table_size, table_size), jnp.int32).at[row_codes, column_codes].add(counted)
    fits = jnp.maximum(row_codes.max(), column_codes.max()) < table_size
    return jnp.where(fits, _unmatched_share(counts, unmasked.sum()), jnp.nan)


def _flat(values: Any, xp: Any) -> Any:
    """Return the values as an array, with a single column flattened. None stays None."""
    if values is None:
        return None
    values = xp.asarray(values)
    return values[:, 0] if values.shape[1:] == (1,) else values


def _codes(labels: Array, counted: Array) -> Int[Array, "n"]:
    """Number the distinct labels from 0. Uncounted rows copy a counted label, so they add none."""
    labels = jnp.where(counted, labels, labels[jnp.argmax(counted)])
    return jnp.unique(labels, return_inverse=True, size=len(labels))[1]


def _unmatched_share(table: Int[Array, "rows columns"], n: Array | int) -> Float[Array, ""]:
    """Return the fraction of the n points outside the best matching of a contingency table."""
    matched = table[jnp.arange(len(table)), matching(table.astype(float))]
    return (n - jnp.sum(matched)).astype(float) / n
