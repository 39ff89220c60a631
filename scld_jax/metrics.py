"""How well labels agree with the true ones: the clustering error, NMI and ARI."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from scld_jax.support import checks
from scld_jax.support.arrays import Data, divide, spoiled_unless
from scld_jax.support.backend import matching, namespace
from scld_jax.support.process import standard_promotion


class Scores(NamedTuple):
    """What `scores` returns. Each is 1 for a perfect clustering.

    Attributes:
        accuracy: One minus the clustering error.
        nmi: The mutual information, divided by the mean of the two entropies.
        ari: The adjusted Rand index, which is about 0 for random labels and can be negative.
    """

    accuracy: Float[Array, "*batch"]
    nmi: Float[Array, "*batch"]
    ari: Float[Array, "*batch"]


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
    table, fits = _contingency_table(true, predicted, max_clusters, mask)
    return _result(_error(table), fits)


@standard_promotion
def scores(
    true: Any, predicted: Any, *, max_clusters: int | None = None, mask: Any = None
) -> Scores:
    """The three scores that papers on clustering report.

    Args:
        true: Any values, of shape (n,) or (n, 1).
        predicted: Labels of the same shape. A −1 is always wrong for the accuracy. For NMI and
            ARI, the points with −1 are one more cluster, as in scikit-learn.
        max_clusters: As in `clustering_error`.
        mask: (n,), False for rows that do not count, such as padding.

    Returns:
        The accuracy, NMI and ARI, as fractions.

    Examples:
        >>> [round(float(score), 3) for score in scores([7, 7, 3, 3], [0, 0, 1, 2])]
        [0.75, 0.8, 0.571]
    """
    table, fits = _contingency_table(true, predicted, max_clusters, mask)
    found = 1 - _error(table), _nmi(table), _ari(table)
    return Scores(*(_result(score, fits) for score in found))


def _contingency_table(
    true: Any, predicted: Any, max_clusters: int | None, mask: Any
) -> tuple[Float[Data, "classes clusters"], Any]:
    """Count the points by class and cluster, with −1 last, and say whether every label fitted."""
    checks.require_jax()
    # Concrete labels are counted in NumPy, so they may be of any type, even text.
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
        if mask is not None:
            true, predicted = true[mask], predicted[mask]
        if not len(true):
            raise ValueError("mask leaves no point to score; True marks the points that count.")
        rows, columns = (np.unique(labels, return_inverse=True)[1] for labels in (true, predicted))
        table = np.zeros((rows.max() + 1, columns.max() + 2))
        np.add.at(table, (rows, np.where(predicted == -1, -1, columns)), 1)
        return table, True
    size = max_clusters or min(len(true), 64)
    unmasked = jnp.ones(len(true), bool) if mask is None else mask
    row_codes = _codes(true, unmasked)
    column_codes = _codes(predicted, unmasked & (predicted != -1))
    places = row_codes, jnp.where(predicted == -1, size, column_codes)
    counts = jnp.zeros((size, size + 1), jnp.int32).at[places].add(unmasked.astype(jnp.int32))
    return counts.astype(float), jnp.maximum(row_codes.max(), column_codes.max()) < size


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


def _result(score: Any, fits: Any) -> Array:
    """Return a score as a JAX array. One from NumPy compiles nothing."""
    if checks.is_concrete(score):
        return jax.device_put(np.float64(score))
    return spoiled_unless(fits, score)


def _error(table: Float[Data, "classes clusters"]) -> Any:
    """Return the fraction of the points outside the best matching of classes and clusters."""
    labelled, n = table[:, :-1], table.sum()
    if checks.is_concrete(table):
        from scipy.optimize import linear_sum_assignment

        return (n - labelled[linear_sum_assignment(labelled, maximize=True)].sum()) / n
    return (n - labelled[jnp.arange(len(table)), matching(labelled)].sum()) / n


def _nmi(table: Float[Data, "classes clusters"]) -> Any:
    xp = namespace(table)

    def entropy(counts: Data) -> Any:
        shares = counts / counts.sum()
        return -xp.sum(shares * xp.log(xp.where(counts > 0, shares, 1)))

    apart = entropy(table.sum(axis=0)) + entropy(table.sum(axis=1))
    # With one class and one cluster both entropies are 0, and the labels agree.
    nmi = xp.where(xp.count_nonzero(table) == 1, 1, 2 * divide(apart - entropy(table), apart))
    return xp.clip(nmi, 0, 1)


def _ari(table: Float[Data, "classes clusters"]) -> Any:
    xp = namespace(table)

    def pairs(counts: Any) -> Any:
        return xp.sum(counts * (counts - 1)) / 2

    both, true, predicted = pairs(table), pairs(table.sum(axis=1)), pairs(table.sum(axis=0))
    by_chance = true * divide(predicted, pairs(table.sum()))
    ari = divide(both - by_chance, (true + predicted) / 2 - by_chance)
    return xp.where((both == true) & (both == predicted), 1, ari)
