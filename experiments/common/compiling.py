"""`jax.jit` for outermost programs, whose first call is mostly compilation."""

import functools
from collections.abc import Callable
from typing import Any

import jax

# Together these more than halve XLA's compile time on a CPU. They apply to one program only.
_QUICK = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}


@functools.cache
def _options() -> dict[str, Any] | None:
    if jax.default_backend() != "cpu":
        return None
    return {name: value for name, value in _QUICK.items() if _is_accepted({name: value})}


def _is_accepted(option: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0).lower().compile(option)
    except jax.errors.JaxRuntimeError:  # XLA's options change between releases
        return False
    return True


@functools.cache
def quick_jit(function: Callable[..., Any], **settings: Any) -> Any:
    """Like `jax.jit`, but quicker to compile. The result cannot be called inside another `jit`."""
    return jax.jit(function, compiler_options=_options(), **settings)
