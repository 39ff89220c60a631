"""Recording Algorithm 1's progress."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from scld_jax.solver.alm import Iterate, Problem, Schedule, State, run
from scld_jax.solver.solution import History


def run_recorded(
    problem: Problem, z0: Iterate, schedule: Schedule, max_iter: int
) -> tuple[State, Array, Array]:
    """Run Algorithm 1 as `alm.run` does, and put a `History` in the last state's `record`."""
    gram, rho, penalty, counts = problem

    def observe(old: State, w: Iterate, z: Iterate, y: Iterate) -> tuple[History, Array]:
        if z.ndim == 1:
            value = jnp.sum(counts * (penalty(jnp.abs(z)) + rho * gram * (1 - z) ** 2))
            y_norm = jnp.max(jnp.where(counts > 0, jnp.abs(y), 0))
        else:
            complement = jnp.eye(len(z), dtype=z.dtype) - z
            value = jnp.sum(penalty(jnp.linalg.svdvals(z))) + rho * jnp.sum(
                complement * (gram @ complement)
            )
            y_norm = jnp.linalg.norm(y, 2)
        moved, (past, iteration) = z - old.z, old.record
        residuals = problem.norm(z - w), old.beta * problem.norm(moved)
        now = History(value, *residuals, problem.relative_norm(moved, old.z), y_norm)
        from_now_on = jnp.arange(max_iter) >= iteration
        return jax.tree.map(
            lambda new, kept: jnp.where(from_now_on, new, kept), now, past
        ), iteration + 1

    blank = History(*jnp.zeros((len(History._fields), max_iter), gram.dtype))
    last, n_iter, status = run(problem, z0, schedule, max_iter, observe, (blank, jnp.int32(0)))
    return last._replace(record=last.record[0]), n_iter, status
