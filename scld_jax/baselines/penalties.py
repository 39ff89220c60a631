"""SCLD's problem with another penalty in place of LogDet."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from scld_jax import checks
from scld_jax.arrays import Data, Mask, Scalar, as_float
from scld_jax.solution import Solution, flag_failure, symmetric_solution
from scld_jax.spectrum import factor


def ridge(X: Data, rho: Scalar, *, mask: Mask | None = None) -> Solution:
    """min ‖Z‖² + ρ‖X − ZᵀX‖², which is least-squares regression (LSR)."""
    return _filtered(X, rho, mask, lambda t: t / (1 + t))


def nuclear(X: Data, rho: Scalar, *, mask: Mask | None = None) -> Solution:
    """min ‖Z‖_* + ρ‖X − ZᵀX‖²."""
    return _filtered(X, rho, mask, lambda t: 1 - 1 / jnp.maximum(2 * t, 1))


def _filtered(X: Data, rho: Scalar, mask: Mask | None, gain: Callable[[Array], Array]) -> Solution:
    checks.problem(X, mask, rho=rho)
    vectors, values, _, finite = factor(as_float(X), mask)
    solution = symmetric_solution(vectors, gain(jnp.asarray(rho, values.dtype) * values))
    return flag_failure(solution, finite, jnp.greater(rho, 0))
