"""The names of the tables' rows and columns."""

from collections.abc import Callable, Mapping
from typing import Any


def by_name(kind: str, given: Any, name_of: Callable[[Any], str]) -> dict[str, Any]:
    """Return a dictionary or a list of methods or sets as a dictionary. Repeats count once."""
    if not len(given):
        raise ValueError(f"Give at least one {kind}.")
    if isinstance(given, Mapping):
        return {str(name): item for name, item in given.items()}
    named: dict[str, Any] = {}
    for item in given:
        if (first := named.setdefault(name := name_of(item), item)) is not item and first != item:
            raise ValueError(
                f"Two {kind}s would both be called {name!r} in the tables. Rename one, or in "
                f"Python pass a dictionary from names to {kind}s."
            )
    return named
