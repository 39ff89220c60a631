"""Measuring Algorithm 1's progress."""

import jax.numpy as jnp

from scld_jax.solver.alm import Iterate, Problem, State
from scld_jax.solver.solution import History
from scld_jax.support.loop import relative_change


def progress(problem: Problem, old: State, w: Iterate, z: Iterate, y: Iterate) -> History:
    """Return the entry of a `History` for the iteration from `old` to W, Z and Y."""
    gram, rho, penalty, counts = problem
    if z.ndim == 1:
        value = jnp.sum(counts * (penalty(jnp.abs(z)) + rho * gram * (1 - z) ** 2))
        y_norm = jnp.max(jnp.where(counts > 0, jnp.abs(y), 0))
    else:
        complement = jnp.eye(len(z), dtype=z.dtype) - z
        value = jnp.sum(penalty(jnp.linalg.svdvals(z))) + rho * jnp.sum(
            complement * (gram @ complement)
        )
        y_norm = jnp.linalg.norm(y, 2)
    residuals = problem.norm(z - w), old.beta * problem.norm(z - old.z)
    return History(value, *residuals, jnp.asarray(relative_change(z, old.z, counts)), y_norm)
