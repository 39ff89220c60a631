"""Algorithm 2, for one setting or for a grid of them."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from scld_jax import checks
from scld_jax.affinity import angular_affinity
from scld_jax.alm import Schedule, raise_if_non_finite, solve_spectrum
from scld_jax.arrays import Data, Mask, Scalar, as_float
from scld_jax.batching import map_in_chunks
from scld_jax.ncut import cut
from scld_jax.sharding import sharded_map
from scld_jax.solution import Status
from scld_jax.spectrum import Spectrum, factor

_CHUNK_BYTES = 2**20  # per (n, n) array in a chunk; larger chunks fall out of cache


class Clustering(NamedTuple):
    """Labels and the solver's status. Padding gets −1; so does every point of a failed problem."""

    labels: Int[Array, "*batch n"]
    n_iter: Int[Array, "*batch"]
    status: Int[Array, "*batch"]

    @property
    def converged(self) -> Bool[Array, "*batch"]:
        return self.status == Status.CONVERGED


class _Sizes(NamedTuple):
    """The settings that fix array shapes."""

    slots: int
    n_init: int
    max_iter: int


def cluster(
    key: PRNGKeyArray,
    X: Data,
    n_clusters: Scalar,
    rho: Scalar,
    *,
    alpha: Scalar = 2,
    beta0: Scalar = 0.3,
    gamma: Scalar = 1.1,
    tol: Scalar = 1e-5,
    max_iter: int = 100,
    n_init: int = 10,
    mask: Mask | None = None,
    max_clusters: int | None = None,
) -> Clustering:
    """Algorithm 2 on the rows of X (n, d): `solve`, `angular_affinity` and `ncut` as one program.

    >>> X = jnp.array([[1.0, 0.0], [0.0, 1.0], [-3.0, 0.0], [0.0, 2.0]])
    >>> cluster(jax.random.key(0), X, 2, 10.0).labels.tolist()
    [0, 1, 0, 1]
    """
    schedule = Schedule(beta0, gamma, tol)
    checks.above(0, rho=rho, alpha=alpha)
    sizes = _checked_sizes(X, n_clusters, mask, schedule, max_clusters, n_init, max_iter)
    result = _cluster(key, X, n_clusters, rho, alpha, schedule, mask, sizes)
    raise_if_non_finite(result.status, X, mask)
    return result


def sweep(
    key: PRNGKeyArray,
    X: Data,
    n_clusters: Scalar,
    rhos: Any,
    *,
    alphas: Any = 2,
    chunk_size: int | None = None,
    beta0: Scalar = 0.3,
    gamma: Scalar = 1.1,
    tol: Scalar = 1e-5,
    max_iter: int = 100,
    n_init: int = 10,
    mask: Mask | None = None,
    max_clusters: int | None = None,
    shard: bool = False,
) -> Clustering:
    """`cluster` for every pair of ρ and α, from one factorisation of X.

    Labels have shape `(*rhos.shape, *alphas.shape, n)`. At most `chunk_size` graphs are in memory
    at once; the default keeps each array of a chunk under 1 MB, or to one graph. `shard=True`
    deals the values of ρ out among `jax.devices()`.

    >>> X = jnp.array([[1.0, 0.0], [0.0, 1.0], [-3.0, 0.0], [0.0, 2.0]])
    >>> sweep(jax.random.key(0), X, 2, [1.0, 10.0, 100.0], alphas=[1, 2]).labels.shape
    (3, 2, 4)
    """
    schedule = Schedule(beta0, gamma, tol)
    rhos, alphas = _checked_grid("rho", rhos), _checked_grid("alpha", alphas)
    sizes = _checked_sizes(X, n_clusters, mask, schedule, max_clusters, n_init, max_iter)
    if chunk_size is None:
        chunk_size = max(1, _CHUNK_BYTES // (8 * len(X) ** 2))
    checks.counts(chunk_size=chunk_size)
    result = _sweep(key, X, n_clusters, rhos, alphas, schedule, mask, sizes, chunk_size, shard)
    raise_if_non_finite(result.status, X, mask)
    return result


def _checked_sizes(
    X: Data,
    n_clusters: Scalar,
    mask: Mask | None,
    schedule: Schedule,
    max_clusters: int | None,
    n_init: int,
    max_iter: int,
) -> _Sizes:
    checks.points(X, mask)
    checks.counts(n_init=n_init)
    schedule.check(max_iter)
    return _Sizes(checks.cluster_slots(n_clusters, max_clusters, len(X), mask), n_init, max_iter)


def _checked_grid(name: str, values: Any) -> Data:
    if not checks.known(values):
        return jnp.asarray(values)
    if np.size(values) == 0:
        raise ValueError(f"{name}s is empty; give at least one value.")
    for value in np.ravel(values).tolist():
        checks.above(0, **{name: value})
    return np.asarray(values)


def _from_spectrum(
    key: PRNGKeyArray,
    spectrum: Spectrum,
    n_clusters: Scalar,
    rho: Scalar,
    alpha: Scalar,
    schedule: Schedule,
    mask: Mask | None,
    sizes: _Sizes,
) -> Clustering:
    solution = solve_spectrum(spectrum, rho, schedule, sizes.max_iter)
    affinity = angular_affinity(solution, alpha=alpha)
    lowest = jnp.where(jnp.mod(alpha, 1) == 0, 0, -1)  # whole powers stay semidefinite
    labels = cut(key, affinity, n_clusters, mask, sizes.slots, sizes.n_init, lowest)
    # No labels from a sound solution means that a traced α or n_clusters was out of range.
    refused = (solution.status <= Status.MAX_ITER) & jnp.all(labels < 0)
    status = jnp.where(refused, Status.INVALID_PARAMETER, solution.status).astype(jnp.int32)
    return Clustering(jnp.where(status <= Status.MAX_ITER, labels, -1), solution.n_iter, status)


@partial(jax.jit, static_argnames="sizes")
def _cluster(
    key: PRNGKeyArray,
    X: Array,
    n_clusters: Scalar,
    rho: Scalar,
    alpha: Scalar,
    schedule: Schedule,
    mask: Mask | None,
    sizes: _Sizes,
) -> Clustering:
    spectrum = factor(as_float(X), mask)
    return _from_spectrum(key, spectrum, n_clusters, rho, alpha, schedule, mask, sizes)


@partial(jax.jit, static_argnames=("sizes", "chunk_size", "shard"))
def _sweep(
    key: PRNGKeyArray,
    X: Array,
    n_clusters: Scalar,
    rhos: Array,
    alphas: Array,
    schedule: Schedule,
    mask: Mask | None,
    sizes: _Sizes,
    chunk_size: int,
    shard: bool,
) -> Clustering:
    spectrum = factor(as_float(X), mask)

    def over_rhos(alpha: Array) -> Clustering:
        return (sharded_map if shard else map_in_chunks)(
            lambda rho: _from_spectrum(
                key, spectrum, n_clusters, rho, alpha, schedule, mask, sizes
            ),
            rhos.ravel(),
            chunk_size=chunk_size,
        )

    grid = jax.lax.map(over_rhos, alphas.ravel())
    return jax.tree.map(
        lambda x: jnp.swapaxes(x, 0, 1).reshape(rhos.shape + alphas.shape + x.shape[2:]), grid
    )
