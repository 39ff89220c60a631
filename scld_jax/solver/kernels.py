"""Kernels, which replace the inner products XXᵀ between the points."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, as_float, keep_pairs, squared_lengths
from scld_jax.support.backend import keep_rows, namespace

Kernel = str | Callable[[Any, Any], Any]

NAMES = ("linear", "rbf", "precomputed")
_RBF_REACH = 0.25  # the kernel falls to 1/e at this fraction of the mean squared distance
_CHUNK = 64  # rows that `diagonal` passes to the kernel at a time


def check_name(kernel: Kernel) -> None:
    if not callable(kernel) and not (isinstance(kernel, str) and kernel in NAMES):
        raise ValueError(
            f"kernel must be one of {', '.join(map(repr, NAMES))}, or a function that takes two "
            f"arrays of rows and returns their inner products; got {kernel!r}."
        )


def rbf(A: Float[Data, "m d"], B: Float[Data, "n d"], mask: Mask | None = None) -> Data:
    """Return exp(−‖a − b‖²/w) for each row a of A and each row b of B.

    The width w is proportional to the variance of B's unmasked rows, so the units do not matter.
    """
    xp = namespace(A, B)
    count = len(B) if mask is None else xp.sum(mask).astype(B.dtype)
    centre = keep_rows(B, mask).sum(axis=0, keepdims=True) / count
    A, B = A - centre, keep_rows(B - centre, mask)
    peak = xp.max(xp.abs(B))  # dividing first keeps the squares in range
    A, B = (points / xp.where(peak > 0, peak, 1) for points in (A, B))
    width = 2 * _RBF_REACH * squared_lengths(B).sum() / count
    distances = squared_lengths(A)[:, None] + squared_lengths(B)[None, :] - 2 * A @ B.T
    return xp.exp(-distances / xp.where(width > 0, width, 1))


def between(kernel: Kernel, A: Data, B: Data, mask: Mask | None = None) -> Float[Data, "m n"]:
    """Return the inner products of A's rows with B's. `kernel` is "rbf" or a function."""
    if not callable(kernel):
        return rbf(A, B, mask)
    products = kernel(A, B)
    if np.shape(products) != (A.shape[0], B.shape[0]):
        raise ValueError(
            f"kernel(A, B) must return one value per pair of rows, here of shape "
            f"{(A.shape[0], B.shape[0])}; got {np.shape(products)}."
        )
    return products


def diagonal(kernel: Kernel, X: Any) -> Float[np.ndarray, "n"]:
    """Return each row's inner product with itself under the kernel."""
    parts = (X[start : start + _CHUNK] for start in range(0, X.shape[0], _CHUNK))
    return np.concatenate([between(kernel, part, part).diagonal() for part in parts])


def gram_or_points(X: Data, kernel: Kernel, mask: Mask | None) -> tuple[Data, bool]:
    """Return (the Gram matrix, True), or (X, False) for the linear kernel, which needs none."""
    check_name(kernel)
    if kernel == "linear":
        return X, False
    if kernel == "precomputed":
        checks.square("With kernel='precomputed', X", X)
    else:
        checks.finite("X", X, mask)
        points = keep_rows(as_float(X), mask)
        X = between(kernel, points, points, mask)
    gram = keep_pairs(as_float(X), mask)
    checks.inner_products(gram)
    return gram, True
