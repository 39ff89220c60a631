"""Elastic net subspace clustering (You, Li, Robinson and Vidal, CVPR 2016)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from scld_jax.baselines.dictionary import CHUNK, Dictionary
from scld_jax.baselines.ssc import SparseCode
from scld_jax.graph.sparse import SparseColumns
from scld_jax.solver.shrinkage import shrink_entries
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, Scalar, keep_pairs, spoiled_unless, squared_lengths
from scld_jax.support.backend import inverse_triangular
from scld_jax.support.batching import map_in_chunks
from scld_jax.support.loop import Status, iterate

_FIRST_SIZE, _GROWTH = 32, 4  # of the active sets. Most points need only the first size.
_ADMM_STEPS, _RELAXATION = 100, 1.8  # the steps in each round, and their over-relaxation


class _Problem(NamedTuple):
    """Divided by γⱼ, point j's objective is l1 ‖c‖₁ + l2/2 ‖c‖² + ½‖xⱼ − Xᵀc‖²."""

    dictionary: Dictionary
    l1: Float[Array, "n"]
    l2: Float[Array, "n"]
    penalty: Float[Array, ""]  # ADMM's, over the atoms' mean squared length
    slack: Float[Array, "n"]  # the tolerance on the gradient, at least what rounding allows
    valid: Bool[Array, ""]
    finite: Bool[Array, ""]


class _ActiveSet(NamedTuple):
    """The points over which one point's problem is solved, or every point's."""

    atoms: Int[Array, "*n size"]
    c: Float[Array, "*n size"]
    slope: Float[Array, "*n size"]  # minus the gradient of the problem's smooth part
    optimal: Bool[Array, "*n"]


def ensc(
    X: Data,
    gamma: Scalar,
    tau: Scalar,
    *,
    n_nonzero: int = 50,
    max_active: int = 512,
    tol: Scalar = 1e-4,
    max_iter: int = 100,
    mask: Mask | None = None,
) -> SparseCode[SparseColumns]:
    """For each point j, minimise τ‖c‖₁ + (1 − τ)/2 ‖c‖² + γⱼ/2 ‖xⱼ − Xᵀc‖², with cⱼ = 0.

    This is the paper's active-set method: solve over a few points, then replace those that went
    unused by those that best match the residual.

    Args:
        X: The points, (n, d), usually of unit length.
        gamma: γ > 1. It sets γⱼ = γτ / maxᵢ |xᵢᵀxⱼ| over i ≠ j, so that c is zero at γ = 1.
        tau: 0 < τ ≤ 1. At 1 this is the lasso; lower is denser, and slower.
        n_nonzero: Keep this many of each point's largest coefficients, after solving.
        max_active: The size of the largest active set.
        tol: Stop once the conditions for an optimum hold to this share of τ.
        max_iter: The most rounds for each size of active set.
        mask: (n,), False for rows that are padding.

    Returns:
        Sparse coefficients, largest first. The status is STALLED if a point filled an active
            set of `max_active`.
    """
    checks.problem(X, mask, tau=tau, tol=tol, max_iter=max_iter)
    checks.above(1, gamma=gamma)
    checks.counts(n_nonzero=n_nonzero, max_active=max_active)
    if checks.is_concrete(tau) and float(tau) > 1:  # type: ignore[arg-type]
        raise ValueError(f"tau is the ℓ1 penalty's share, and must be at most 1; got {tau!r}.")
    max_active = min(int(max_active), len(X))
    problem, active = _start(X, gamma, tau, tol, mask)
    crowded, n_iter = ~active.optimal, jnp.int32(0)
    for size in _sizes(max_active):
        room = size if size == max_active else size - size // 8
        active, crowded, n_iter = _solve(problem, active, crowded, n_iter, max_iter, room, size)
        if checks.is_concrete(crowded) and not crowded.any():
            break  # which spares compiling the larger sizes
    return _result(problem, active, crowded, n_iter, min(int(n_nonzero), max_active))


@jax.jit
def _start(
    X: Array, gamma: Scalar, tau: Scalar, tol: Scalar, mask: Mask | None
) -> tuple[_Problem, _ActiveSet]:
    dictionary = Dictionary.of(X, mask)
    dtype = dictionary.points.dtype
    gamma, tau = jnp.asarray(gamma, dtype), jnp.asarray(tau, dtype)

    def coherence(j: Array) -> Array:
        return jnp.abs(dictionary.correlations(j, j[None], jnp.zeros(1, dtype))).max()

    l1 = map_in_chunks(coherence, jnp.arange(len(X)), CHUNK) / gamma
    valid = (gamma > 1) & (tau > 0) & (tau <= 1)
    finite = jnp.isfinite(squared_lengths(dictionary.points).sum())
    problem = _Problem(
        dictionary,
        l1,
        l2=l1 * (1 - tau) / tau,
        penalty=gamma**-0.5,  # it took the fewest rounds on images and random subspaces
        slack=l1 * jnp.maximum(tol, 16 * jnp.finfo(dtype).eps * gamma).astype(dtype),
        valid=valid,
        finite=finite,
    )
    empty = jnp.zeros((len(X), 0), dtype)
    return problem, _ActiveSet(empty.astype(jnp.int32), empty, empty, ~(valid & finite & (l1 > 0)))


@partial(jax.jit, static_argnames="size")
def _solve(
    problem: _Problem,
    active: _ActiveSet,
    some: Bool[Array, "n"],
    n_iter: Array,
    max_iter: Scalar,
    room: int,
    size: int,
) -> tuple[_ActiveSet, Bool[Array, "n"], Array]:
    """Solve for `some` points with sets of this size. Return those that come to use `room`."""

    def is_crowded(active: _ActiveSet) -> Array:
        return ~active.optimal & (jnp.count_nonzero(active.c, axis=1) >= room)

    def step(state: tuple[_ActiveSet, Array]) -> tuple[tuple[_ActiveSet, Array], Array]:
        active, some = state
        active = _update(partial(_choose, problem), active, some)
        some &= ~active.optimal & ~is_crowded(active)
        return (_update(partial(_admm, problem), active, some), some), some.sum()

    atoms, c, slope = (_widened(x, size) for x in active[:3])
    start = _ActiveSet(atoms, c, slope, active.optimal), some
    (active, _), rounds, _ = iterate(step, start, tol=0, max_iter=max_iter)
    return active, is_crowded(active), n_iter + jnp.where(some.any(), rounds, 0)


def _choose(problem: _Problem, j: Array, old: _ActiveSet) -> _ActiveSet:
    """Keep point j's atoms in use, and fill up with the points that best match its residual."""
    l1, correlations = problem.l1[j], problem.dictionary.correlations(j, old.atoms, old.c)
    scores = (jnp.abs(correlations) / l1).astype(jnp.float32)  # for top_k, many times faster
    scores = scores.at[jnp.where(old.c != 0, old.atoms, len(scores))].set(jnp.inf, mode="drop")
    atoms = jax.lax.top_k(scores, len(old.atoms))[1]
    c = jnp.where(atoms[:, None] == old.atoms[None, :], old.c[None, :], 0).sum(axis=1)
    slope = correlations[atoms] - problem.l2[j] * c
    violations = jnp.where(c != 0, jnp.abs(slope - l1 * jnp.sign(c)), jnp.abs(slope) - l1)
    # A full set has no room for the best match, and so cannot show that it is optimal.
    return _ActiveSet(atoms, c, slope, (violations.max() <= problem.slack[j]) & jnp.any(c == 0))


def _admm(problem: _Problem, j: Array, active: _ActiveSet) -> _ActiveSet:
    """Improve point j's coefficients within its active set."""
    (atoms, old, slope, _), l1 = active, problem.l1[j]
    gram = keep_pairs(problem.dictionary.products(atoms, atoms), atoms != j)
    penalty = problem.penalty * jnp.trace(gram) / jnp.count_nonzero(jnp.diag(gram)).astype(l1.dtype)
    system = (gram + (problem.l2[j] + penalty) * jnp.eye(len(gram), dtype=gram.dtype)) / penalty
    root = inverse_triangular(jnp.linalg.cholesky(system))
    inverse, offset = root.T @ root, slope / penalty - old

    def step(_: Array, state: Array) -> Array:  # the state is c plus the scaled multiplier
        c = shrink_entries(state, l1 / penalty)
        # Solving for the change in c keeps the inverse's rounding out of the limit.
        change = inverse @ (offset + 2 * c - state)
        return state + _RELAXATION * (old + change - c)

    start = old + jnp.where(old != 0, l1 * jnp.sign(old), jnp.clip(slope, -l1, l1)) / penalty
    state = jax.lax.fori_loop(0, _ADMM_STEPS, step, start)
    return active._replace(c=shrink_entries(state, l1 / penalty))


@partial(jax.jit, static_argnames="n_nonzero")
def _result(
    problem: _Problem, active: _ActiveSet, crowded: Array, n_iter: Array, n_nonzero: int
) -> SparseCode[SparseColumns]:
    atoms, c = (_widened(x, n_nonzero) for x in active[:2])
    kept = jax.lax.top_k(jnp.abs(c).astype(jnp.float32), n_nonzero)[1]
    atoms, c = (jnp.take_along_axis(x, kept, axis=1) for x in (atoms, c))
    atoms = jnp.where(c != 0, atoms, jnp.arange(len(c), dtype=atoms.dtype)[:, None])
    status = jnp.select(
        [~problem.valid, ~problem.finite, crowded.any(), ~active.optimal.all()],
        [Status.INVALID_PARAMETER, Status.NON_FINITE, Status.STALLED, Status.MAX_ITER],
        Status.CONVERGED,
    )
    C = SparseColumns(atoms, spoiled_unless(problem.valid & problem.finite, c))
    return SparseCode(C, n_iter, status.astype(jnp.int32))


def _widened(table: Array, size: int) -> Array:
    return jnp.pad(table, ((0, 0), (0, max(size - table.shape[1], 0))))


def _sizes(largest: int, size: int = _FIRST_SIZE) -> list[int]:
    """The sizes of active set. Shapes are fixed, so a point that outgrows one moves to the next."""
    return [largest] if size >= largest else [size, *_sizes(largest, size * _GROWTH)]


def _update(
    function: Callable[[Array, _ActiveSet], _ActiveSet], active: _ActiveSet, some: Bool[Array, "n"]
) -> _ActiveSet:
    """Apply the function to `some` points, a chunk at a time. The others cost nothing."""
    n = len(some)
    width = max(1, CHUNK * _FIRST_SIZE // max(active.c.shape[1], _FIRST_SIZE))
    chunks = jnp.sort(jnp.where(some, jnp.arange(n), n))
    chunks = jnp.pad(chunks, (0, -n % width), constant_values=n).reshape(-1, width)

    def update(index: Array, active: _ActiveSet) -> _ActiveSet:
        rows = jnp.where(chunks[index] < n, chunks[index], chunks[index, 0])
        new = jax.vmap(function)(rows, jax.tree.map(lambda x: x[rows], active))
        return jax.tree.map(lambda x, part: x.at[chunks[index]].set(part, mode="drop"), active, new)

    return jax.lax.fori_loop(0, -(-some.sum() // width), update, active)
