"""A `while_loop` that `jax.grad` can differentiate, and the tracing that it needs."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

State = TypeVar("State")


def bare_jaxpr(program: Any) -> Any:
    """Return the bare jaxpr. JAX 0.10 wraps it to attach constants; later releases do not."""
    return getattr(program, "jaxpr", program)


def bounded_while_loop(
    condition: Callable[[State], Any], step: Callable[[State], State], state: State, bound: int
) -> State:
    """`jax.lax.while_loop`, for a condition that is known to fail within `bound` steps.

    Its derivative is that of the steps that it took. `condition` must close over no traced value.
    """

    def trace(state: State) -> tuple[Any, Any]:
        # The inner `jit` makes the program one call, so that running it again traces nothing.
        return jax.make_jaxpr(jax.jit(partial(step)), return_shape=True)(state)

    traced, result = trace(state)
    # Like `while_loop`, let a Python number in the state take the type that the step gives it.
    if [x.dtype for x in traced.in_avals] != [x.dtype for x in traced.out_avals]:
        state = jax.tree.map(lambda x, y: jnp.asarray(x, jnp.result_type(x, y)), state, result)
        traced, result = trace(state)
    jaxpr, structure = bare_jaxpr(traced), jax.tree.structure(result)

    # A custom derivative sees only arguments, so the values that `step` closes over become some.
    def closed_step(values: Any, state: State) -> State:
        leaves = jax.core.eval_jaxpr(jaxpr, values, *jax.tree.leaves(state))
        return jax.tree.unflatten(structure, leaves)

    return _while_loop(condition, closed_step, bound, list(traced.consts), state)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _while_loop(condition: Callable, step: Callable, bound: int, values: Any, state: Any) -> Any:
    return jax.lax.while_loop(condition, partial(step, values), state)


@_while_loop.defjvp
def _while_loop_jvp(
    condition: Callable, step: Callable, bound: int, primals: tuple, tangents: tuple
) -> tuple[Any, Any]:
    """Differentiate the same loop written with `scan`, which unlike `while_loop` can be reversed.

    It has √bound blocks of √bound steps. The backward pass keeps the state at the start of each
    block and recomputes one block at a time. Steps after the loop's end are skipped.
    """
    length = math.ceil(math.sqrt(bound))

    def repeated(function: Callable) -> Callable:
        @partial(jax.checkpoint, prevent_cse=False)
        def unless_finished(state: Any, _: None) -> tuple[Any, None]:
            return jax.lax.cond(condition(state), function, lambda state: state, state), None

        return lambda state: jax.lax.scan(unless_finished, state, length=length)[0]

    def scanned(values: Any, state: Any) -> Any:
        return repeated(repeated(partial(step, values)))(state)

    return jax.jvp(scanned, primals, tangents)
