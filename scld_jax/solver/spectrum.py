"""The eigenpairs of the points' Gram matrix, which are all that the solvers need of X."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy.sparse import issparse

from scld_jax.support.arrays import Data, Mask, Same, Scalar, inverse_sqrt, squared_lengths
from scld_jax.support.backend import eigh, keep_rows, namespace

_ROUNDING = 16  # LAPACK's error on a zero value, in epsilons of the largest
_DENSE_FROM = 0.05  # from this fraction of non-zero entries, a dense product is quicker
_POWER_STEPS = 4
_SPARSE_STRIP, _DENSE_STRIP = 32, 128  # columns of a product that stay in cache together


class Spectrum(NamedTuple):
    """The eigenpairs XXᵀ = V diag(λ) Vᵀ, largest first. Beyond the rank, λ and V are zero."""

    vectors: Float[Data, "n r"]
    values: Float[Data, "r"]
    nullity: Scalar  # the number of unmasked points minus the rank
    finite: Bool[Data | np.bool_, ""] | bool  # False if X held NaN or infinity, or overflowed


def gram_eigenpairs(gram: Float[Same, "r r"]) -> tuple[Float[Same, "r"], Float[Same, "r r"]]:
    """Return a Gram matrix's eigenvalues and vectors, largest first, with rounding noise zeroed."""
    values, vectors = symmetric_eigenpairs(gram)
    return _zero_negligible(values), vectors


def symmetric_eigenpairs(A: Float[Same, "r r"]) -> tuple[Float[Same, "r"], Float[Same, "r r"]]:
    """Return A's eigenvalues and vectors, largest first. Only the lower triangle is read."""
    values, vectors = eigh(A)
    return values[::-1], vectors[:, ::-1]


def _zero_negligible(values: Float[Same, "r"]) -> Float[Same, "r"]:
    floor = _ROUNDING * np.finfo(values.dtype).eps * values[0]
    return namespace(values).where(values > floor, values, 0)


def spectrum_of(X: Any, mask: Mask | None = None, is_gram: bool = False) -> Spectrum:
    """Return the spectrum of XXᵀ, with r = min(n, d) eigenpairs. Masked rows count as absent.

    X holds points, and may be a SciPy sparse array; with `is_gram`, it is their Gram matrix.
    """
    xp, (n, d) = namespace(X, mask), X.shape
    X = keep_rows(X.toarray() if issparse(X) and X.nnz > _DENSE_FROM * n * d else X, mask)
    by_svd = X.dtype == np.float32 and not is_gram
    if by_svd:
        # Forming the Gram matrix is faster, but it squares the condition number, and float32
        # has no digits to spare. LAPACK's SVD may never return on NaN.
        finite = xp.isfinite(xp.sum(X * X))
        vectors, singular, _ = xp.linalg.svd(xp.where(finite, X, 0), full_matrices=False)
        values = _zero_negligible(singular) ** 2
    else:
        products = X if is_gram else X.T @ X if d < n else X @ X.T
        gram = products.toarray() if issparse(products) else products
        finite = xp.isfinite(xp.sum(gram) if is_gram else xp.trace(gram))
        values, vectors = gram_eigenpairs(xp.where(finite, gram, 0))
        if d < n:
            vectors = X @ (vectors * inverse_sqrt(values)[None, :])
    if by_svd or d >= n:
        # Rounding must not give a zero point a direction.
        vectors = xp.where((squared_lengths(X) > 0)[:, None] & (values > 0)[None, :], vectors, 0)
    n_points = n if mask is None else xp.sum(mask)
    return Spectrum(vectors, values, n_points - xp.sum(values > 0), finite)


factor = jax.jit(spectrum_of, static_argnames="is_gram")


def leading_spectrum(X: Any, rank: int, map_jobs: Callable[..., Any] = map) -> Spectrum:
    """Approximate the top `rank` eigenpairs of XXᵀ by randomised subspace iteration.

    X is a NumPy or SciPy array. `map_jobs` is a `map` that may run the products in parallel.
    """
    from scipy.linalg import lu

    single, width = X.astype(np.float32), _SPARSE_STRIP if issparse(X) else _DENSE_STRIP

    def by_strips(product: Callable[[np.ndarray], np.ndarray], block: np.ndarray) -> np.ndarray:
        strips = np.array_split(block, -(-rank // width), axis=1)
        return np.hstack(list(map_jobs(lambda strip: product(strip.copy()), strips)))

    basis = np.random.default_rng(0).standard_normal((X.shape[0], rank), np.float32)
    for _ in range(_POWER_STEPS):
        basis = by_strips(lambda strip: single @ (single.T @ strip), basis)
        basis = lu(basis, permute_l=True, check_finite=False)[0]
    # Find the points' coordinates on orthonormal axes of the subspace found, and return the exact
    # spectrum of those.
    along = by_strips(lambda strip: X @ (X.T @ strip), basis)
    values, rotation = gram_eigenpairs(basis.T @ along)
    return spectrum_of(along @ (rotation * inverse_sqrt(values)[None, :]))


def principal_axes(A: Any) -> tuple[Float[np.ndarray, "rank"], Float[np.ndarray, "rank d"]]:
    """Return AᵀA's non-zero eigenvalues, largest first, and their vectors as rows.

    It cannot be traced, because the rank sets the shapes.
    """
    vectors, values, _, _ = spectrum_of(A.T)
    return np.asarray(values[values > 0]), np.asarray(vectors.T[values > 0])
