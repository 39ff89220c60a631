"""Argument checks. Shapes are always checked; values only where they are not traced."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import jax
import numpy as np

from scld_jax.support.backend import first_copies
from scld_jax.support.process import require_jax
from scld_jax.support.times import as_numbers


def is_concrete(value: Any) -> bool:
    """Whether all the arrays in the value are concrete, and none is traced."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def is_tracing() -> bool:
    """Whether the caller is under `jit`, where JAX traces even the work on concrete arrays."""
    return not is_concrete(jax.device_put(0))


def points(X: Any, mask: Any = None) -> None:
    require_jax()
    if not isinstance(X, jax.Array | np.ndarray):
        raise TypeError(
            f"X must be a NumPy or JAX array, not {type(X).__name__}; convert it with "
            "numpy.asarray, or use scld_jax.SCLD, which takes tables and sparse matrices. "
            "Several views go in a plain list."
        )
    if np.ma.is_masked(X):
        raise TypeError("X has masked entries; pass X.filled(numpy.nan) to solve_robust or SCLD.")
    if X.ndim != 2 or 0 in X.shape:
        raise ValueError(
            f"X must have shape (n_samples, n_features), one point per row; got {X.shape}. "
            "Reshape it, or use jax.vmap for a batch of problems."
        )
    if X.dtype.kind in "cOSU":
        raise TypeError(f"X must hold real numbers; got dtype {X.dtype}.")
    point_mask(mask, len(X))


def are_views(X: Any) -> bool:
    """Whether X is a list of matrices, and not a matrix written as a list of rows."""
    if not isinstance(X, list | tuple) or not X:
        return False
    return any(len(getattr(part, "shape", ())) > 1 for part in X) or np.ndim(X[0]) > 1


def same_lengths(shapes: Sequence[tuple[int, ...]]) -> None:
    if len({shape[:1] for shape in shapes}) > 1:
        raise ValueError(
            f"The views have {', '.join(str(shape[0]) for shape in shapes)} rows, and need the "
            "same points in the same order. Give a row of NaN for a point that a view lacks."
        )


def problem(X: Any, mask: Any, **positive: Any) -> None:
    """Finite points, and parameters above zero."""
    points(X, mask)
    finite("X", X, mask)
    above(0, **positive)


def point_mask(mask: Any, n: int) -> None:
    if mask is not None and (np.shape(mask) != (n,) or getattr(mask, "dtype", None) != np.bool_):
        raise ValueError(f"mask must be a boolean array of shape ({n},), True for real points.")


def square(name: str, matrix: Any, n: int | None = None) -> None:
    shape = np.shape(matrix)
    if len(shape) != 2 or shape[0] != shape[1] or n not in (None, shape[0]):
        side = "n_samples" if n is None else n
        raise ValueError(f"{name} must have shape ({side}, {side}); got {shape}.")


def finite(name: str, matrix: Any, mask: Any = None) -> None:
    if not is_concrete((matrix, mask)):
        return
    bad = ~np.isfinite(np.asarray(matrix))
    if mask is not None:
        bad &= np.asarray(mask)[:, None]
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise ValueError(
            f"{name}[{row}, {column}] is {np.asarray(matrix)[row, column]}; "
            "remove or fill the entries that are not finite."
        )


def inner_products(gram: Any) -> None:
    """A kernel's matrix is finite, symmetric and positive semi-definite, up to rounding."""
    if not is_concrete(gram):
        return
    finite("The kernel's matrix", gram)
    K = np.asarray(gram, float)
    slack = 1e-4 * np.abs(K).max() + np.finfo(float).tiny
    try:
        np.linalg.cholesky(K + slack * len(K) ** 0.5 * np.eye(len(K)))
        if np.abs(K - K.T).max() <= slack:
            return
    except np.linalg.LinAlgError:
        pass
    raise ValueError(
        "The kernel's matrix must be symmetric and positive semi-definite. If it holds "
        "distances, turn them into similarities, such as exp(-distance**2)."
    )


def affinity(name: str, matrix: Any, n: int | None = None, mask: Any = None) -> None:
    square(name, matrix, n)
    point_mask(mask, len(matrix))
    finite(name, matrix, mask)
    if is_concrete(matrix):
        W = np.asarray(matrix, float)
        if W.min() < 0 or np.abs(W - W.T).max() > 1e-4 * W.max():
            raise ValueError(f"{name} must be symmetric and non-negative; try |W| + |W|.T.")


def positions(P: Any, n: int, mask: Any = None) -> Any:
    """One finite time or place per point, returned with shape (n, axes)."""
    if is_concrete(P):
        given = np.asarray(P)
        try:
            P = as_numbers(given)
        except (TypeError, ValueError):
            raise ValueError(
                f"positions must be numbers or dates, of one kind; got {given.dtype}. Convert text "
                "with pandas.to_datetime."
            ) from None
    P = P[:, None] if P.ndim == 1 else P
    if P.ndim != 2 or len(P) != n or not P.shape[1]:
        raise ValueError(
            f"positions must have one row for each of the {n} points: shape ({n}, 1) for times or "
            f"({n}, 2) for places; got {P.shape}."
        )
    finite("positions", P, mask)
    return P


def reach(widest: int, n: int) -> None:
    """`widest` is the most points that a graph would look up around each position."""
    if widest > 2 * (limit := max(n, 1000)):
        raise ValueError(
            f"reach is a number of nearby points, and its limit here is {limit:,}. Lower it."
        )


def coverage(X: Any, mask: Any = None) -> None:
    """Each row and each column has an entry that is not NaN."""
    if not is_concrete((X, mask)):
        return
    real = np.ones(len(X), bool) if mask is None else np.asarray(mask)
    seen = ~np.isnan(np.asarray(X)) & real[:, None]
    for name, empty in (("Row", real & ~seen.any(axis=1)), ("Column", ~seen.any(axis=0))):
        if empty.any():
            raise ValueError(
                f"{name} {empty.argmax()} of X (counting from 0) has no value to complete it "
                "from; drop it."
            )


def above(bound: float, **values: Any) -> None:
    """Each value is one finite number above the bound."""
    _numbers(values, lambda value: value > bound, f"above {bound}")


def at_least(bound: float, **values: Any) -> None:
    """Each value is one finite number, and is not below the bound."""
    _numbers(values, lambda value: value >= bound, f"of at least {bound}")


def _numbers(values: dict[str, Any], is_allowed: Callable[[float], bool], allowed: str) -> None:
    for name, value in values.items():
        if np.ndim(value) != 0:
            raise ValueError(
                f"{name} must be one number; got shape {np.shape(value)}. Use jax.vmap to try "
                "several. scld_jax.sweep takes arrays for cluster's rho, alpha, beta0 and gamma."
            )
        if is_concrete(value) and not (
            np.asarray(value).dtype.kind in "iufV"
            and is_allowed(float(value))
            and float(value) < np.inf
        ):
            raise ValueError(f"{name} must be a finite number {allowed}; got {value!r}.")


def is_integer(value: Any) -> bool:
    """Whether it is an integer of Python's, NumPy's or JAX's, and not a traced one."""
    if isinstance(value, int):  # it may be too large for NumPy
        return not isinstance(value, bool)
    return is_concrete(value) and np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iu"


def outlier_share(outliers: Any) -> float | None:
    """The share that an `outliers` option gives, or None if it gives none."""
    if outliers is None or (isinstance(outliers, str) and outliers == "auto"):
        return None
    if isinstance(outliers, bool) or not (isinstance(outliers, Real) and 0 <= float(outliers) < 1):
        raise ValueError(
            "outliers must be None, 'auto', or their share of the points, from 0 to below 1; got "
            f"{outliers!r}."
        )
    return float(outliers)


def counts(**values: Any) -> None:
    """Each value is a positive integer that can set an array's shape."""
    for name, value in values.items():
        if not is_integer(value) or value < 1:
            raise ValueError(
                f"{name} must be a positive integer (static under jax.jit); got {value!r}."
            )


def one_of(name: str, value: Any, *options: Any) -> None:
    if value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")


def cluster_slots(n_clusters: Any, max_clusters: int | None, n: int, mask: Any = None) -> int:
    """Check the number of clusters and return the static bound on it."""
    if max_clusters is None:
        counts(n_clusters=n_clusters)
    slots = int(n_clusters) if max_clusters is None else max_clusters
    counts(max_clusters=slots)
    if is_concrete(n_clusters):
        counts(n_clusters=np.asarray(n_clusters)[()])
        n_points = int(np.sum(np.asarray(mask))) if mask is not None and is_concrete(mask) else n
        if n_clusters > n_points:
            raise ValueError(
                f"n_clusters={n_clusters} is more than the {n_points} points; ask for fewer "
                "clusters, or transpose X if its points are columns."
            )
        if n_clusters > slots:
            raise ValueError(f"n_clusters={n_clusters} is more than max_clusters={slots}.")
    return min(int(slots), n)


def known_labels_fit(shape: tuple[int, ...], n: int) -> None:
    if shape != (n,):
        raise ValueError(
            f"known must have one entry for each of the {n:,} points, with -1 or a missing value "
            f"where the label is unknown; got shape {shape}."
        )


def copies_agree(values: Any, rows: np.ndarray, labels: np.ndarray) -> None:
    """`values` are those `rows` of X that have known `labels`."""
    first = rows[first_copies(values)]
    if len(clashes := np.flatnonzero(labels[first] != labels[rows])):
        raise ValueError(
            f"Rows {first[clashes[0]]} and {rows[clashes[0]]} (counting from 0) are identical, but "
            "have different known labels. Mend one of the labels, or make it unknown."
        )
