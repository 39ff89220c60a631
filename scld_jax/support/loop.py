"""The loop that drives every iterative method in the package, and how it can end."""

import enum
from collections.abc import Callable
from typing import Any

import numpy as np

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
    step: Callable[[State], tuple[State, Scalar]], start: State, *, tol: Scalar, max_iter: Scalar
) -> tuple[State, Any, Any]:
    """Apply `step` until its residual is at most `tol`.

    Args:
        step: A function from a state to the next state and a residual.
        start: The first state.
        tol: The residual at which to stop.
        max_iter: The most steps to take.

    Returns:
        The last state, the number of steps and a `Status`.
    """
    xp = namespace(start)

    def advance(carry: tuple[Any, Data, Data]) -> tuple[Any, Data, Data]:
        state, residual = step(carry[0])
        status = xp.where(xp.less_equal(residual, tol), Status.CONVERGED, Status.MAX_ITER)
        status = xp.where(xp.isnan(residual), Status.NON_FINITE, status)
        return state, carry[1] + 1, status.astype(np.int32)

    def unfinished(carry: tuple[Any, Data, Data]) -> Data:
        return (carry[2] == Status.MAX_ITER) & (carry[1] < max_iter)

    return loop(unfinished, advance, (start, xp.int32(0), xp.int32(Status.MAX_ITER)))


def reachable(tol: Scalar, scale: Data) -> Data:
    """Raise a tolerance to what rounding allows in numbers of this size and type."""
    return namespace(tol, scale).maximum(tol, 100 * np.finfo(scale.dtype).eps * scale)
