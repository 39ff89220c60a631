"""A user's penalty as a pytree, so that `jit` and `grad` see the values that it closes over."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, Literal, jaxpr_as_fun
from jaxtyping import Array, Float

from scld_jax import penalties

Function = Callable[[Any], Any]


@dataclasses.dataclass(frozen=True)
class _Program:
    """A traced penalty, which compares equal to another with the same text and constants.

    So a new lambda with the same body is not compiled again, while a changed one is.
    """

    text: str
    values: tuple[bytes, ...]
    jaxpr: Any = dataclasses.field(compare=False)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Penalty:
    """A penalty f that can be passed through `jit`. `bind` makes one from a function.

    `parameters` are the values that f closes over, and `program` computes f and f′ from them. The
    default is LogDet, which needs no program because `logdet_prox` is written for it.
    """

    parameters: tuple[Any, ...] = ()
    program: _Program | None = dataclasses.field(default=None, metadata={"static": True})

    @property
    def is_logdet(self) -> bool:
        return self.program is None

    def __call__(self, s: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return self._value_and_slope(s)[0]

    def slope(self, s: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return self._value_and_slope(s)[1]

    def _value_and_slope(self, s: Array) -> tuple[Array, ...]:
        if self.program is None:
            return _with_slope(penalties.logdet, s)
        one = partial(jaxpr_as_fun(self.program.jaxpr), *self.parameters)
        flat = s.ravel().astype(self.program.jaxpr.in_avals[-1].dtype)
        return tuple(part.reshape(s.shape).astype(s.dtype) for part in jax.vmap(one)(flat))


def _with_slope(function: Function, s: Array) -> tuple[Array, Array]:
    """Return an elementwise function's values at `s`, and its derivatives there."""
    return jax.jvp(lambda s: jnp.asarray(function(s), s.dtype), (s,), (jnp.ones_like(s),))


def bind(penalty: Function) -> Penalty:
    """Trace a function of one singular value, and return it as a `Penalty`."""
    if penalty is penalties.logdet:
        return Penalty()
    advice = "a function of one singular value, such as scld_jax.penalties.nuclear"
    if not callable(penalty) or penalty is penalties.schatten:
        raise TypeError(f"penalty must be {advice} or schatten(0.5); got {penalty!r}.")
    s = jax.ShapeDtypeStruct((), jax.dtypes.canonicalize_dtype(float))
    try:
        # Tracing the slope too captures the values that a custom derivative closes over. `partial`
        # makes a new function each time, or JAX would reuse a trace from before a global changed.
        traced = jax.make_jaxpr(partial(_with_slope, penalty))(s)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"penalty must be {advice}, written with jax.numpy and jnp.where in place of `if`. "
            f"Calling it raised: {str(error).splitlines()[0]}"
        ) from error
    if traced.out_avals[0].shape != ():
        raise TypeError(f"penalty must be {advice}, and return one number.")
    # The closed-over values become arguments, so that the program keeps no tracer among them.
    parameters = tuple(traced.consts)
    jaxpr = jax.make_jaxpr(partial(jax.core.eval_jaxpr, _body(traced)))(parameters, s)
    return Penalty(parameters, _Program(str(jaxpr), tuple(_hidden_values(jaxpr)), jaxpr))


def _body(program: Any) -> Any:
    """Return the bare jaxpr. JAX 0.10 wraps it to attach constants; later releases do not."""
    return getattr(program, "jaxpr", program)


def _hidden_values(part: Any) -> Iterator[bytes]:
    """Yield the bytes of the constants that a printed jaxpr omits, such as an inner `jit`'s."""
    if isinstance(body := _body(part), Jaxpr):
        yield from (np.asarray(value).tobytes() for value in getattr(part, "consts", ()))
        yield from _hidden_values(body.outvars)
        for equation in body.eqns:
            yield from _hidden_values([*equation.invars, *equation.params.values()])
    elif isinstance(part, Literal):
        yield np.asarray(part.val).tobytes()
    elif isinstance(part, list | tuple):
        for item in part:
            yield from _hidden_values(item)
