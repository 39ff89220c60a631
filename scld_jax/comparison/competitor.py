"""The one form that every method takes in a comparison, whether it is ours or a user's."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from scld_jax.support.loop import Status

GRID_SIZE = 5  # the settings that each method may try when it is tuned

Setting = dict[str, Any]


class Outcome(NamedTuple):
    """One run's result."""

    labels: Any
    coefficients: Any = None
    status: Any = Status.CONVERGED.value


Labeller = Callable[[Any], Outcome]  # from a key


class Competitor(NamedTuple):
    """A method, ready to be sent to the process that runs it.

    Attributes:
        prepare: Takes a `Task` and a setting's keywords. It does the work that needs no random
            numbers, once for all the seeds, and returns the `Labeller` that does the rest.
        setting: The stated setting.
        grid: The settings that tuning tries; empty if the method has none.
        work: The cost that `plan_shapes` needs, or None if the method cannot take padding.
        drops_constant: It takes tracks without their last column of ones.
        code: What tells it from other methods in the journal: its name, or its code's digest.
        is_own: It is a user's.
    """

    prepare: Callable[..., Labeller]
    setting: Setting
    grid: Sequence[Setting] = ()
    work: float | None = None
    drops_constant: bool = False
    code: str = ""
    is_own: bool = False
