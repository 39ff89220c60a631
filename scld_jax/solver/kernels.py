"""Kernels: other inner products between the points."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, as_float, keep_pairs, squared_lengths
from scld_jax.support.backend import keep_rows, namespace

Kernel = str | Callable[[Any, Any], Any]

NAMES = ("linear", "rbf", "precomputed")
_RBF_REACH = 0.25  # the kernel falls to 1/e at this share of the mean squared distance
_CHUNK = 64  # rows whose kernel matrix is made for the sake of its diagonal


def check_name(kernel: Kernel) -> None:
    if not callable(kernel) and not (isinstance(kernel, str) and kernel in NAMES):
        raise ValueError(
            f"kernel must be one of {', '.join(map(repr, NAMES))}, or a function that takes two "
            f"arrays of rows and returns their inner products; got {kernel!r}."
        )


def rbf(A: Float[Data, "m d"], B: Float[Data, "n d"], mask: Mask | None = None) -> Data:
    """exp(−‖a − b‖²/w), where w follows from the spread of B's real rows, so units drop out."""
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
    """The inner products of A's rows with B's, for "rbf" or a function."""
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
    """Each row's inner product with itself."""
    parts = (X[start : start + _CHUNK] for start in range(0, X.shape[0], _CHUNK))
    return np.concatenate([between(kernel, part, part).diagonal() for part in parts])


def gram_or_points(X: Data, kernel: Kernel, mask: Mask | None) -> tuple[Data, bool]:
    """The kernel's Gram matrix and True; for the linear kernel, which needs none, X and False."""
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
