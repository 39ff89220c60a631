"""The loop that drives every iterative method in the package, and how it can end."""

import enum
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from scld_jax.support import checks
from scld_jax.support.arrays import Data, Same, Scalar
from scld_jax.support.backend import State, loop, namespace


class Status(enum.IntEnum):
    """How a solver ended. Compiled code cannot raise, so failure is data.

    Attributes:
        CONVERGED: The iterates settled, at a stationary point.
        MAX_ITER: Still moving at the last iteration. Raise `max_iter` or `tol`.
        NON_FINITE: NaN or infinity in the input or the penalty, or overflow. There are no labels.
        INVALID_PARAMETER: A traced parameter was out of range, such as ρ ≤ 0. There are no labels.
        STALLED: The iterates stopped moving short of a stationary point. Lower `beta0` or `gamma`.
    """

    CONVERGED = 0
    MAX_ITER = 1
    NON_FINITE = 2
    INVALID_PARAMETER = 3
    STALLED = 4


def failed(status: Data) -> Data:
    """Is there no result at all? A run that stalled or ran out of iterations still has one."""
    return (status == Status.NON_FINITE) | (status == Status.INVALID_PARAMETER)


def unless_stalled(status: Same, stalled: Data) -> Same:
    """A loop that stopped moving has converged only if it stopped in the right place."""
    xp = namespace(status, stalled)
    return xp.where((status == Status.CONVERGED) & stalled, Status.STALLED, status).astype(np.int32)


def iterate(
    step: Callable[[State], Any],
    state: State,
    *,
    tol: Scalar = 1e-5,
    max_iter: Scalar = 100,
    watch: Callable[[State], Any] | None = None,
    record: Callable[[State], Any] | None = None,
) -> tuple[Any, ...]:
    """Repeat `step` until the state settles. Every solver in the package runs on this loop.

    A state of JAX arrays gives a loop that works under `jit`, `vmap` and `grad`. A state of NumPy
    arrays gives a plain Python loop.

    Args:
        step: A function from a state to the next state and a residual, which is one number. With
            `watch`, it returns only the next state.
        state: The first state, which may be any pytree of arrays.
        tol: Stop once the residual is at most this.
        max_iter: The most steps. `record` and `jax.grad` need it to be static under `jit`.
        watch: A function that picks Z, or several arrays, from a state. The residual is then that
            of Algorithm 1, ‖Z − previous Z‖ / ‖previous Z‖, with several arrays taken as one.
        record: A function from a state to the values to keep after each step, as any pytree.

    Returns:
        The last state, the number of steps, and a `Status`: CONVERGED, MAX_ITER, or NON_FINITE
            if the residual was NaN. With `record` there is a fourth item, the history, which has
            `max_iter` entries for each value. Its last entry is repeated after the loop's end.

    Examples:
        >>> x, n_iter, status = iterate(lambda x: (x + 2 / x) / 2, np.ones(1), watch=lambda x: x)
        >>> x.round(6).tolist(), int(n_iter), Status(status).name
        ([1.414214], 4, 'CONVERGED')
    """
    # A tolerance that was computed from bad data may be NaN, which the status is to report.
    limits = {"tol": tol, "max_iter": max_iter}
    checks.at_least(0, **{name: x for name, x in limits.items() if type(x) in (int, float)})
    if record is not None:
        checks.counts(max_iter=max_iter)
    xp = namespace(state)

    def recorded(history: Any, state: State, count: Data) -> Any:
        def from_now_on(past: Data, value: Data) -> Data:
            later = xp.arange(len(past)).reshape(-1, *[1] * (past.ndim - 1)) >= count
            return xp.where(later, xp.asarray(value)[None], past)

        return record and jax.tree.map(from_now_on, history, record(state))

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        old, count, _, history = carry
        new, residual = _step_and_residual(step, old, watch)
        if isinstance(residual, jax.core.Tracer) and not isinstance(count, jax.Array):
            raise TypeError("Under jit, vmap or grad, make the first state with jax.numpy.")
        status = xp.where(xp.less_equal(residual, tol), Status.CONVERGED, Status.MAX_ITER)
        status = xp.where(xp.isnan(residual), Status.NON_FINITE, status)
        return new, count + 1, status.astype(np.int32), recorded(history, new, count)

    def unfinished(carry: tuple[Any, ...]) -> Data:
        return (carry[2] == Status.MAX_ITER) & (carry[1] < max_iter)

    blank = record and jax.tree.map(
        lambda value: xp.zeros_like(value, shape=(max_iter, *np.shape(value))), record(state)
    )
    start = state, xp.int32(0), xp.int32(Status.MAX_ITER), blank
    return loop(unfinished, advance, start, max_iter)[: 4 if record else 3]


def _step_and_residual(step: Callable, old: State, watch: Callable | None) -> tuple[State, Scalar]:
    result = step(old)
    if watch is None:
        if isinstance(result, tuple) and len(result) == 2 and np.ndim(result[1]) == 0:
            return result
        raise TypeError(
            "step must return the next state and a residual, which is one number. To stop on the "
            "change in Z instead, pass watch=, a function that picks Z from a state."
        )
    structure: Any = jax.tree.structure(old)
    if structure != jax.tree.structure(result):
        raise TypeError("With watch=, step must return only the next state, in the first's form.")
    xp = namespace(result)
    after, before = (
        xp.concatenate([xp.ravel(part) for part in jax.tree.leaves(watch(state))])
        for state in (result, old)
    )
    return result, relative_change(after, before)


def frobenius_norm(x: Data, counts: Data | int = 1) -> Data:
    """Return ‖x‖, where each entry stands for `counts` equal ones. Its gradient at zero is zero."""
    return square_root(namespace(x, counts).sum(counts * x * x))


def square_root(x: Same) -> Same:
    """Return √x, with a gradient of zero where x is zero."""
    xp = namespace(x)
    return xp.where(x == 0, 0, xp.sqrt(xp.where(x == 0, 1, x)))


def relative_change(new: Data, old: Data, counts: Data | int = 1) -> Data:
    """Return ‖new − old‖ / ‖old‖, with `counts` as in `frobenius_norm`."""
    size = frobenius_norm(old, counts)
    smallest = np.finfo(size.dtype).eps
    return frobenius_norm(new - old, counts) / namespace(size).maximum(size, smallest)


def reachable(tol: Scalar, scale: Data) -> Data:
    """Raise a tolerance to what rounding allows in numbers of this size and type."""
    return namespace(tol, scale).maximum(tol, 100 * np.finfo(scale.dtype).eps * scale)
