"""From the methods that a user names to their competitors."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from scld_jax.comparison import own
from scld_jax.comparison.built_in import NAMES, built_in
from scld_jax.comparison.competitor import Competitor
from scld_jax.comparison.naming import by_name

Method = Callable[[bool], Competitor]  # from whether the points are tracks


def chosen_methods(methods: Any) -> dict[str, Method]:
    """Return each method under its name in the tables."""
    if isinstance(methods, str) or callable(methods):
        methods = [methods]
    if isinstance(methods, list | tuple):
        methods = [one for given in methods for one in (NAMES if given == "all" else [given])]
    named = by_name("method", methods, _name_of)
    return {name: _method(name, given) for name, given in named.items()}


def _name_of(method: Any) -> str:
    if not isinstance(method, str):
        return getattr(getattr(method, "func", method), "__name__", type(method).__name__)
    return method.rpartition(":")[2] if ":" in method else method.lower().replace("-", "_")


def _method(name: str, given: Any) -> Method:
    if isinstance(given, str) and ":" not in given and _name_of(given) in NAMES:
        return lambda tracks: built_in(_name_of(given), tracks)._replace(code=_name_of(given))
    if isinstance(given, str) and ":" in given:
        path, _, function = given.rpartition(":")
        competitor = own.from_file(Path(path).expanduser(), function)
    elif callable(given):
        competitor = own.from_function(name, given)
    else:
        raise ValueError(
            f"Unknown method {given!r}. Choose from {', '.join(NAMES)}, or all; or give your own "
            "function f(key, X, k) as FILE.py:FUNCTION."
        )
    return lambda _: competitor
