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
    """Compared by content: a fresh lambda compiles nothing new, and a changed one is noticed."""

    text: str
    values: tuple[bytes, ...]
    jaxpr: Any = dataclasses.field(compare=False)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Penalty:
    """The default is LogDet, which has no program because its prox is written out."""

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
    return jax.jvp(lambda s: jnp.asarray(function(s), s.dtype), (s,), (jnp.ones_like(s),))


def bind(penalty: Function) -> Penalty:
    if penalty is penalties.logdet:
        return Penalty()
    advice = "a function of one singular value, such as scld_jax.penalties.nuclear"
    if not callable(penalty) or penalty is penalties.schatten:
        raise TypeError(f"penalty must be {advice} or schatten(0.5); got {penalty!r}.")
    s = jax.ShapeDtypeStruct((), jax.dtypes.canonicalize_dtype(float))
    try:
        # The slope is traced now, so that a custom derivative's values are seen too. A fresh
        # function each time, or JAX would reuse a trace from before a global changed.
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
    """JAX 0.10 wraps a jaxpr to attach its constants. In later releases the two are one object."""
    return getattr(program, "jaxpr", program)


def _hidden_values(part: Any) -> Iterator[bytes]:
    """The arrays that a printed program leaves out, such as those an inner `jit` closes over."""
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
