"""Array types and guarded arithmetic shared by the numerics. Most take NumPy or JAX arrays."""

from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar

import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Shaped

from scld_jax.support.backend import namespace, row_products

Data: TypeAlias = Array | np.ndarray
Same = TypeVar("Same", bound=Data)  # NumPy in and out, or JAX in and out
Matrix: TypeAlias = Data | scipy.sparse.sparray  # points as rows
Rows = TypeVar("Rows", bound=Matrix)
Scalar: TypeAlias = Shaped[ArrayLike, ""]
Number = TypeVar("Number", bound=Data | np.generic)
Mask: TypeAlias = Bool[Data, "n"]


def as_float(x: ArrayLike) -> Float[Array, "..."]:
    """Keep float32 and float64; give anything else a float type that LAPACK supports."""
    x = jnp.asarray(x)
    if x.dtype in (jnp.float32, jnp.float64):
        return x
    return x.astype(jnp.float32 if jnp.issubdtype(x.dtype, jnp.floating) else float)


def inverse_sqrt(x: Float[Same, "*shape"]) -> Float[Same, "*shape"]:
    """1/√x, or 0 (with a zero gradient) where x is not positive."""
    xp, positive = namespace(x), x > np.finfo(x.dtype).tiny
    return xp.where(positive, xp.where(positive, x, 1) ** -0.5, 0)


def divide(a: Data | Scalar, b: Number) -> Number:
    """a/b, or 0 (with a zero gradient) where b is 0."""
    xp = namespace(a, b)
    return xp.where(b != 0, a / xp.where(b != 0, b, 1), 0)


def squared_lengths(x: Rows) -> Rows:
    """Of each row. `x` may be a SciPy sparse array."""
    return row_products(x, x)


def unit_rows(x: Rows) -> Rows:
    """Scale each row to unit length; zero rows stay zero. `x` may be a SciPy sparse array."""
    scales: Any = inverse_sqrt(squared_lengths(x)[..., None])
    return x * scales


def made_unit(x: Rows) -> Rows:
    """`unit_rows` without a copy, so give up the old array."""
    scales: Any = inverse_sqrt(squared_lengths(x))[:, None]
    x *= scales
    return x


def dense(x: Any) -> np.ndarray:
    return x.toarray() if scipy.sparse.issparse(x) else np.asarray(x)


def side_by_side(tables: list[Any]) -> Any:
    """Sparse if any of them is."""
    if any(map(scipy.sparse.issparse, tables)):
        return scipy.sparse.hstack([scipy.sparse.csr_array(table) for table in tables], "csr")
    return np.hstack(tables)


def spans_of(widths: Sequence[int]) -> list[slice]:
    """The columns of tables that stand side by side."""
    ends = np.cumsum(widths).tolist()
    return [slice(end - width, end) for width, end in zip(widths, ends, strict=True)]


def spoiled_unless(valid: Data | Scalar, x: Float[Same, "*shape"]) -> Float[Same, "*shape"]:
    """x, or NaN. A product, unlike `where`, spoils the gradient too."""
    return x * namespace(valid, x).where(valid, 1, np.nan).astype(x.dtype)


def keep_pairs(x: Float[Same, "n n"], mask: Mask | None) -> Float[Same, "n n"]:
    return x if mask is None else namespace(x, mask).where(mask[:, None] & mask[None, :], x, 0)


def leading(x: Float[Same, "n slots"], count: Scalar) -> Float[Same, "n slots"]:
    """The first `count` columns, with the rest zeroed: a slice whose length may be traced."""
    xp = namespace(x, count)
    return xp.where(xp.arange(x.shape[1])[None, :] < count, x, 0)


def with_diagonal(x: Float[Same, "n n"], diagonal: Data | Scalar) -> Float[Same, "n n"]:
    xp = namespace(x)
    return xp.where(xp.eye(len(x), dtype=bool), diagonal, x)


def spread_order(n: int) -> np.ndarray:
    """An order of n rows in which every beginning is spread evenly over all of them."""
    return np.argsort(np.arange(n) * 0.6180339887498949 % 1)
