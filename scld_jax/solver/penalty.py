"""A user's penalty as a pytree, so that `jit` and `grad` see the values that it closes over."""

import dataclasses
import inspect
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, Literal, Var, jaxpr_as_fun
from jaxtyping import Array, Float, Int

from scld_jax import penalties
from scld_jax.support.tracing import bare_jaxpr

Function = Callable[..., Any]


@dataclasses.dataclass(frozen=True)
class _Program:
    """A traced penalty, which compares equal to another with the same text and constants.

    So a new lambda with the same body is not compiled again, while a changed one is.
    """

    text: str
    values: tuple[bytes, ...]
    takes_rank: bool
    jaxpr: Any = dataclasses.field(compare=False)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Penalty:
    """A penalty f that can be passed through `jit`. `bind` makes one from a function.

    `parameters` are the numbers in f, and `program` computes f and f′ from them. The default is
    LogDet, which needs no program because `logdet_prox` is written for it.

    The first axis of f's argument runs over the singular values. They have the ranks 0, 1, 2, …,
    unless `ranks` gives others.
    """

    parameters: tuple[Any, ...] = ()
    program: _Program | None = dataclasses.field(default=None, metadata={"static": True})
    ranks: Int[Array, "m"] | None = None

    @property
    def is_logdet(self) -> bool:
        return self.program is None

    @property
    def takes_rank(self) -> bool:
        return self.program is not None and self.program.takes_rank

    def at_ranks(self, ranks: Int[Array, "m"]) -> "Penalty":
        return dataclasses.replace(self, ranks=ranks) if self.takes_rank else self

    def ranks_of(self, s: Float[Array, "m ..."]) -> Int[Array, "m"]:
        return jnp.arange(len(s)) if self.ranks is None else self.ranks

    def __call__(self, s: Float[Array, "m ..."]) -> Float[Array, "m ..."]:
        return self._value_and_slope(s)[0]

    def slope(self, s: Float[Array, "m ..."]) -> Float[Array, "m ..."]:
        return self._value_and_slope(s)[1]

    def _value_and_slope(self, s: Array) -> tuple[Array, ...]:
        if self.program is None:
            return _with_slope(penalties.logdet, s)
        one = partial(jaxpr_as_fun(self.program.jaxpr), *self.parameters)
        s_type, rank_type = (x.dtype for x in self.program.jaxpr.in_avals[-2:])
        ranks = jnp.repeat(self.ranks_of(s).astype(rank_type), s.size // max(len(s), 1))
        results = jax.vmap(one)(s.ravel().astype(s_type), ranks)
        return tuple(part.reshape(s.shape).astype(s.dtype) for part in results)


def _with_slope(function: Function, s: Array) -> tuple[Array, Array]:
    """Return an elementwise function's values at `s`, and its derivatives there."""
    return jax.jvp(lambda s: jnp.asarray(function(s), s.dtype), (s,), (jnp.ones_like(s),))


def bind(penalty: Function) -> Penalty:
    """Trace a function of one singular value, and perhaps its rank, and return a `Penalty`."""
    if penalty is penalties.logdet:
        return Penalty()
    advice = "a function of one singular value, such as scld_jax.penalties.nuclear"
    families = penalties.schatten, penalties.truncated_nuclear, penalties.weighted_nuclear
    if not callable(penalty) or any(penalty is family for family in families):
        raise TypeError(
            f"penalty must be {advice}, schatten(0.5) or truncated_nuclear(4); got {penalty!r}."
        )
    takes_rank = _takes_rank(penalty)

    # Tracing the slope too captures the values that a custom derivative closes over. This is a new
    # function each time, or JAX would reuse a trace from before a global changed.
    def with_slope(s: Array, rank: Array) -> tuple[Array, Array]:
        return _with_slope(partial(penalty, rank=rank) if takes_rank else penalty, s)

    inputs = [jax.ShapeDtypeStruct((), jax.dtypes.canonicalize_dtype(t)) for t in (float, int)]
    try:
        traced = jax.make_jaxpr(with_slope)(*inputs)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"penalty must be {advice}, written with jax.numpy and jnp.where in place of `if`. "
            "A second argument must be named `rank`, and can index only JAX arrays. "
            f"Calling it raised: {str(error).splitlines()[0]}"
        ) from error
    if traced.out_avals[0].shape != ():
        raise TypeError(f"penalty must be {advice}, and return one number.")

    # The closed-over arrays and the plain numbers become arguments. So the program keeps no tracer,
    # and closures over different numbers share it.
    body, numbers = _without_literals(bare_jaxpr(traced))

    def evaluate(arrays: list, numbers: list, s: Array, rank: Array) -> list[Array]:
        # A number has no tangent. One of zero could still give NaN, as in the exponent of (−1)².
        return jax.core.eval_jaxpr(body, arrays, *jax.lax.stop_gradient(numbers), s, rank)

    jaxpr = jax.make_jaxpr(evaluate)(list(traced.consts), numbers, *inputs)
    program = _Program(str(jaxpr), tuple(_hidden_values(jaxpr)), takes_rank, jaxpr)
    return Penalty((*traced.consts, *numbers), program)


def _takes_rank(penalty: Function) -> bool:
    """Whether the penalty requires an argument named `rank`."""
    try:
        rank = inspect.signature(penalty).parameters.get("rank")
    except ValueError:  # some built-in functions have no signature
        return False
    return rank is not None and rank.default is rank.empty


def _without_literals(jaxpr: Any) -> tuple[Any, list[np.ndarray]]:
    """Return a jaxpr that takes this one's literal numbers as its first arguments, and those."""
    numbers: dict[Var, np.ndarray] = {}

    def as_variable(atom: Any) -> Any:
        if not isinstance(atom, Literal):
            return atom
        kind: Any = atom.aval
        numbers[variable := Var(kind)] = np.asarray(atom.val, kind.dtype)
        return variable

    equations = [one.replace(invars=list(map(as_variable, one.invars))) for one in jaxpr.eqns]
    outputs = list(map(as_variable, jaxpr.outvars))
    inputs = [*numbers, *jaxpr.invars]
    return jaxpr.replace(invars=inputs, eqns=equations, outvars=outputs), list(numbers.values())


def _hidden_values(part: Any) -> Iterator[bytes]:
    """Yield the bytes of the constants that a printed jaxpr omits, such as an inner `jit`'s."""
    if isinstance(body := bare_jaxpr(part), Jaxpr):
        yield from (np.asarray(value).tobytes() for value in getattr(part, "consts", ()))
        yield from _hidden_values(body.outvars)
        for equation in body.eqns:
            yield from _hidden_values([*equation.invars, *equation.params.values()])
    elif isinstance(part, Literal):
        yield np.asarray(part.val).tobytes()
    elif isinstance(part, list | tuple):
        for item in part:
            yield from _hidden_values(item)
