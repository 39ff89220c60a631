"""Algorithm 2, for one setting or for a grid of them.

`paper_graph` and `paper_cut` are its steps. `cluster`, `sweep` and the estimator all call those.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from scld_jax import penalties
from scld_jax.graph.affinity import angular
from scld_jax.graph.eigen import Accuracy
from scld_jax.graph.kmeans import seeding_draws
from scld_jax.graph.ncut import cut, embed
from scld_jax.graph.sparse import Graph
from scld_jax.solver.alm import Schedule
from scld_jax.solver.kernels import Kernel, gram_or_points
from scld_jax.solver.penalty import Function, Penalty, bind
from scld_jax.solver.solution import Solution, raise_if_non_finite
from scld_jax.solver.solve import solve_spectrum
from scld_jax.solver.spectrum import Spectrum, factor
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, Scalar, as_float, keep_pairs
from scld_jax.support.backend import bucketed, first_copies, namespace
from scld_jax.support.batching import map_in_chunks
from scld_jax.support.labels import shared_by_copies
from scld_jax.support.loop import Status, failed
from scld_jax.support.process import standard_promotion
from scld_jax.support.sharding import sharded_map

_CHUNK_BYTES = 2**20  # per (n, n) array in a chunk; larger chunks fall out of cache


class Clustering(NamedTuple):
    """What `cluster` and `sweep` return.

    Attributes:
        labels: From 0. Padding gets −1, and so does every point of a failed problem.
        n_iter: Algorithm 1's number of iterations.
        status: A `Status`.
    """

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


class _Settings(NamedTuple):
    """The parameters that `sweep` varies."""

    rho: Any
    alpha: Any
    beta0: Any
    gamma: Any


class _Job(NamedTuple):
    """What all the settings of a call share."""

    key: PRNGKeyArray
    X: Array
    gram: Array | None  # the kernel's
    n_clusters: Scalar
    penalty: Penalty
    tol: Scalar
    mask: Mask | None


@standard_promotion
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
    penalty: Function = penalties.logdet,
    kernel: Kernel = "linear",
) -> Clustering:
    """Algorithm 2: `solve`, `angular_affinity` and `ncut` as one program.

    Args:
        key: Seeds k-means.
        X: The points, (n, d).
        n_clusters: How many clusters.
        rho: ρ > 0, the weight of the fit.
        alpha: The affinity's sharpness.
        beta0: As in `solve`.
        gamma: As in `solve`.
        tol: As in `solve`.
        max_iter: As in `solve`.
        n_init: The number of k-means runs.
        mask: (n,), False for rows that are padding.
        max_clusters: A static bound, with which `n_clusters` may be traced.
        penalty: A function of one singular value.
        kernel: As in `solve`.

    Returns:
        Labels, (n,), which identical points share, and the solver's status.

    Examples:
        >>> X = jnp.array([[1.0, 0.0], [0.0, 1.0], [-3.0, 0.0], [0.0, 2.0]])
        >>> cluster(jax.random.key(0), X, 2, 10.0).labels.tolist()
        [0, 1, 0, 1]
    """
    checks.above(0, rho=rho, alpha=alpha, beta0=beta0)
    checks.at_least(1, gamma=gamma)
    job = _checked_job(key, X, n_clusters, penalty, kernel, tol, mask)
    settings = _Settings(rho, alpha, beta0, gamma)
    result = _cluster(job, settings, _checked_sizes(job, max_clusters, n_init, max_iter))
    raise_if_non_finite(result.status, X, mask, job.penalty)
    return result


@standard_promotion
def sweep(
    key: PRNGKeyArray,
    X: Data,
    n_clusters: Scalar,
    rhos: Any,
    *,
    alphas: Any = 2,
    chunk_size: int | None = None,
    beta0: Any = 0.3,
    gamma: Any = 1.1,
    tol: Scalar = 1e-5,
    max_iter: int = 100,
    n_init: int = 10,
    mask: Mask | None = None,
    max_clusters: int | None = None,
    shard: bool = False,
    penalty: Function = penalties.logdet,
    kernel: Kernel = "linear",
) -> Clustering:
    """`cluster` for every combination of ρ, α, β₀ and γ, from one factorisation of X.

    Args:
        key: Seeds k-means.
        X: The points, (n, d).
        n_clusters: How many clusters.
        rhos: Values of ρ, in any shape.
        alphas: Values of α, in any shape.
        chunk_size: The most graphs in memory at once. The default keeps each array of a chunk
            under 1 MB, or to one graph.
        beta0: Values of the first β, in any shape.
        gamma: Values of β's growth per iteration, in any shape.
        tol: As in `solve`.
        max_iter: As in `solve`.
        n_init: The number of k-means runs.
        mask: (n,), False for rows that are padding.
        max_clusters: A static bound, with which `n_clusters` may be traced.
        shard: Deal the combinations of ρ, β₀ and γ out among `jax.devices()`.
        penalty: A function of one singular value.
        kernel: As in `solve`.

    Returns:
        Labels of shape `(*rhos.shape, *alphas.shape, *beta0.shape, *gamma.shape, n)`, and a status
            for each combination. A single number adds no axis.

    Examples:
        >>> X = jnp.array([[1.0, 0.0], [0.0, 1.0], [-3.0, 0.0], [0.0, 2.0]])
        >>> sweep(jax.random.key(0), X, 2, [1.0, 10.0, 100.0], alphas=[1, 2]).labels.shape
        (3, 2, 4)
    """
    positive = partial(checks.above, 0)
    grid = _Settings(
        _checked_grid("rho", rhos, positive),
        _checked_grid("alpha", alphas, positive),
        _checked_grid("beta0", beta0, positive),
        _checked_grid("gamma", gamma, partial(checks.at_least, 1)),
    )
    job = _checked_job(key, X, n_clusters, penalty, kernel, tol, mask)
    sizes = _checked_sizes(job, max_clusters, n_init, max_iter)
    if chunk_size is None:
        chunk_size = max(1, _CHUNK_BYTES // (8 * len(X) ** 2))
    checks.counts(chunk_size=chunk_size)
    result = _sweep(job, grid, sizes, int(chunk_size), shard)
    raise_if_non_finite(result.status, X, mask, job.penalty)
    return result


def paper_graph(
    spectrum: Spectrum,
    rho: Scalar,
    penalty: Penalty,
    alpha: Scalar = 2,
    schedule: Schedule = Schedule(),  # noqa: B008
    max_iter: int = 100,
) -> tuple[Float[Data, "n n"], Solution]:
    """Algorithm 2, steps 1 to 4: the graph W of equation (25), and the Z* that it comes from.

    Algorithm 1 gives Z* already factored, which is step 2. It needs only the eigenvalues, so NumPy
    eigenvectors stay in NumPy, and a new number of points compiles nothing.
    """
    xp = namespace(spectrum)
    eigenvalues = spectrum._replace(vectors=xp.zeros((1, 1)), values=bucketed(spectrum.values))
    solved = jax.tree.map(xp.asarray, solve_spectrum(eigenvalues, rho, penalty, schedule, max_iter))
    solution = solved._replace(left=spectrum.vectors, values=solved.values[: len(spectrum.values)])
    return angular(solution, alpha), solution


def paper_cut(
    key: PRNGKeyArray,
    graph: Graph,
    n_clusters: Scalar,
    mask: Mask | None,
    slots: int,
    alpha: Scalar = 2,
    n_init: int = 10,
    n_values: int = 0,
) -> tuple[Int[Data, "n"], Float[Data, "m"]]:
    """Algorithm 2, step 5: NCut's labels for W, and at least `n_values` of its top eigenvalues."""
    xp = namespace(alpha)
    lowest = xp.where(xp.mod(alpha, 1) == 0, 0, -1)  # whole powers stay semidefinite
    accuracy = Accuracy(n_clusters, values=n_values, lowest=lowest.astype(graph.dtype))
    values, vectors = embed(graph, max(slots, n_values), accuracy)
    return cut(seeding_draws(key, slots, n_init), vectors[:, :slots], n_clusters, mask), values


def _checked_job(
    key: PRNGKeyArray,
    X: Any,
    n_clusters: Scalar,
    penalty: Function,
    kernel: Kernel,
    tol: Scalar,
    mask: Mask | None,
) -> _Job:
    checks.at_least(0, tol=tol)
    checks.points(X, mask)
    gram: Any
    gram, is_gram = gram_or_points(X, kernel, mask)
    return _Job(key, X, gram if is_gram else None, n_clusters, bind(penalty), tol, mask)


def _checked_sizes(job: _Job, max_clusters: int | None, n_init: int, max_iter: int) -> _Sizes:
    checks.counts(n_init=n_init, max_iter=max_iter)
    slots = checks.cluster_slots(job.n_clusters, max_clusters, len(job.X), job.mask)
    return _Sizes(slots, int(n_init), int(max_iter))


def _checked_grid(name: str, values: Any, check: Callable[..., None]) -> Data:
    if not checks.is_concrete(values):
        return jnp.asarray(values)
    if np.size(values) == 0:
        raise ValueError(f"The array for {name} is empty; give at least one value.")
    for value in np.ravel(values).tolist():
        check(**{name: value})
    return np.asarray(values)


def _factored(job: _Job) -> tuple[Spectrum, Int[Array, "n"]]:
    X = as_float(job.X)
    spectrum = factor(X, job.mask) if job.gram is None else factor(job.gram, job.mask, True)
    return spectrum, first_copies(X, job.mask)


def _from_spectrum(
    job: _Job, spectrum: Spectrum, copies: Array, settings: _Settings, sizes: _Sizes
) -> Clustering:
    rho, alpha, beta0, gamma = settings
    schedule = Schedule(beta0, gamma, job.tol)
    graph, solution = paper_graph(spectrum, rho, job.penalty, alpha, schedule, sizes.max_iter)
    graph, k = keep_pairs(graph, job.mask), job.n_clusters
    labels, _ = paper_cut(job.key, graph, k, job.mask, sizes.slots, alpha, sizes.n_init)
    labels = shared_by_copies(labels, copies, job.n_clusters, sizes.slots)
    # No labels from a sound solution means that a traced α or n_clusters was out of range.
    refused = ~failed(solution.status) & jnp.all(labels < 0)
    status = jnp.where(refused, Status.INVALID_PARAMETER, solution.status).astype(jnp.int32)
    return Clustering(jnp.where(failed(status), -1, labels), solution.n_iter, status)


@partial(jax.jit, static_argnames="sizes")
def _cluster(job: _Job, settings: _Settings, sizes: _Sizes) -> Clustering:
    return _from_spectrum(job, *_factored(job), settings, sizes)


@partial(jax.jit, static_argnames=("sizes", "chunk_size", "shard"))
def _sweep(job: _Job, grid: _Settings, sizes: _Sizes, chunk_size: int, shard: bool) -> Clustering:
    shared = _factored(job)
    rhos, beta0s, gammas = jnp.meshgrid(
        grid.rho.ravel(), grid.beta0.ravel(), grid.gamma.ravel(), indexing="ij"
    )

    # α is kept out of the batches, where `vmap` would lose the quick path for α = 2.
    def at_alpha(alpha: Array) -> Clustering:
        return (sharded_map if shard else map_in_chunks)(
            lambda settings: _from_spectrum(job, *shared, settings._replace(alpha=alpha), sizes),
            _Settings(rhos.ravel(), None, beta0s.ravel(), gammas.ravel()),
            chunk_size=chunk_size,
        )

    def as_grid(x: Array) -> Array:
        by_rho = x.reshape(grid.alpha.size, grid.rho.size, -1).swapaxes(0, 1)
        return by_rho.reshape(sum((values.shape for values in grid), ()) + x.shape[2:])

    return jax.tree.map(as_grid, jax.lax.map(at_alpha, grid.alpha.ravel()))
