"""The synthetic problem of the paper's Section 5.1."""

import itertools
from typing import Literal

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int, PRNGKeyArray

from scld_jax.support import checks
from scld_jax.support.arrays import Scalar


def make_subspaces(
    key: PRNGKeyArray,
    *,
    n_subspaces: int = 5,
    dimension: int = 4,
    n_features: int = 100,
    n_per_subspace: int = 20,
    corruption: Scalar = 0.0,
    noise: Literal["variance", "std"] = "variance",
    noise_level: Scalar = 0.2,
    dtype: DTypeLike = float,
) -> tuple[Float[Array, "n n_features"], Int[Array, "n"]]:
    """Points and labels from subspaces with bases Uᵢ₊₁ = RUᵢ, for a random rotation R.

    Args:
        key: The same key gives the same clean points at every level of corruption.
        n_subspaces: How many subspaces.
        dimension: The dimension of each subspace.
        n_features: The dimension of the whole space.
        n_per_subspace: The number of points in each subspace.
        corruption: The share of the points that get Gaussian noise.
        noise: Whether `noise_level`·‖x‖ is that noise's "variance" or its "std".
        noise_level: See `noise`.
        dtype: The points' type.

    Returns:
        The points, (n, n_features), and their labels, (n,).

    Examples:
        >>> X, labels = make_subspaces(jax.random.key(0), corruption=0.2)
        >>> X.shape, labels.shape
        ((100, 100), (100,))
    """
    checks.counts(n_subspaces=n_subspaces, dimension=dimension)
    checks.counts(n_features=n_features, n_per_subspace=n_per_subspace)
    checks.one_of("noise", noise, "variance", "std")
    if dimension > n_features:
        raise ValueError(f"dimension={dimension} must be at most n_features={n_features}.")
    if checks.is_concrete(corruption) and not 0 <= float(corruption) <= 1:  # type: ignore[arg-type]
        raise ValueError(f"corruption is a share from 0 to 1, not a percentage; got {corruption}.")
    if not (checks.is_concrete(noise_level) and noise_level == 0):
        checks.above(0, noise_level=noise_level)

    # All the random numbers come from one draw, because each call of the generator adds a quarter
    # of a second of compilation.
    n = n_subspaces * n_per_subspace
    shapes = [(2 * n_features, n_features), (n, dimension), (n, n_features), (n, 1)]
    ends = list(itertools.accumulate(rows * columns for rows, columns in shapes))
    parts = jnp.split(jax.random.normal(key, (ends[-1],), dtype), ends[:-1])
    gaussians, coefficients, errors, shuffle_keys = map(jnp.reshape, parts, shapes)

    # Both QR factorisations are taken in one call, because jaxlib can deadlock when two batched
    # factorisations run at once.
    rotation, first = _orthogonal(gaussians.reshape(2, n_features, n_features))
    _, bases = jax.lax.scan(
        lambda U, _: (rotation @ U, U), first[:, :dimension], length=n_subspaces
    )
    X = (coefficients.reshape(n_subspaces, -1, dimension) @ bases.mT).reshape(n, n_features)

    size = jnp.asarray(noise_level, X.dtype) * jnp.linalg.norm(X, axis=1, keepdims=True)
    deviation = jnp.sqrt(size) if noise == "variance" else size
    corrupted = jnp.argsort(shuffle_keys, axis=0) < jnp.round(corruption * n).astype(int)
    return jnp.where(corrupted, X + deviation * errors, X), jnp.arange(n) // n_per_subspace


def _orthogonal(gaussians: Float[Array, "k d d"]) -> Float[Array, "k d d"]:
    """Return uniformly distributed orthogonal matrices. QR's signs are fixed to avoid a bias."""
    q, r = jnp.linalg.qr(gaussians)
    return q * jnp.sign(jnp.diagonal(r, axis1=1, axis2=2))[:, None, :]
