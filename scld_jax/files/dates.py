"""Dates and times as people type them."""

import datetime
import re
import warnings
from collections.abc import Sequence

import numpy as np
from dateutil import parser
from jaxtyping import Float

from scld_jax.files.points import ambiguity_error
from scld_jax.support.times import as_numbers

_YEAR_LAST = re.compile(r"(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4}|\d{2})\b")
_DEFAULT = datetime.datetime(2000, 1, 1)  # for the parts that are left out


def seconds_of(cells: Sequence[str], order: str | None, title: str) -> Float[np.ndarray, "n"]:
    """Return the times in `cells` as seconds since the first.

    `order` is "day-first" or "month-first" if the user has said which. `title` names the column in
    error messages.
    """
    pairs = {(int(m[1]), int(m[2])): m[0] for cell in cells if (m := _YEAR_LAST.match(cell))}
    possible = {
        name: all(pair[month] <= 12 for pair in pairs)
        for name, month in (("day-first", 1), ("month-first", 0))
    }
    unclear = [text for (first, second), text in pairs.items() if first != second]
    if not order and unclear and all(possible.values()):
        readings = ("the day", "--dates day-first"), ("the month", "--dates month-first")
        raise ambiguity_error(
            f"In {title}, {unclear[0]} could start with the day or the month.", *readings
        )
    order = order or max(possible, key=possible.__getitem__)
    if not possible[order]:
        raise ValueError(f"The dates in {title} are not all {order}; mend them, or check --dates.")

    def moment(cell: str) -> datetime.datetime:
        try:
            if not re.search(r"\d", cell):
                raise ValueError(cell)
            day_first = order == "day-first" and bool(_YEAR_LAST.match(cell))
            return parser.parse(cell, default=_DEFAULT, dayfirst=day_first)
        except (ValueError, OverflowError, Warning):
            raise ValueError(
                f"{cell!r} in {title} is neither a number nor a time, such as 2024-03-01 12:00 or "
                "1 Mar 2024. Mend it; or if the rows are in time order, use --sequence."
            ) from None

    with warnings.catch_warnings(action="error"):  # dateutil only warns of an unknown time zone
        try:
            moments = list(map(datetime.datetime.fromisoformat, cells))  # far quicker
        except ValueError:
            moments = list(map(moment, cells))
    if len({one.tzinfo is None for one in moments}) > 1:
        raise ValueError(f"Only some times in {title} have a zone; mend them.")
    return as_numbers(np.array(moments, object))
