"""Dates and times as people type them."""

import datetime
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from dateutil import parser
from jaxtyping import Float

from scld_jax.files.points import Points, ambiguity_error
from scld_jax.support.times import as_numbers

_YEAR_LAST = re.compile(r"(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4}|\d{2})\b")
_DEFAULT = datetime.datetime(2000, 1, 1)  # for the parts that are left out


def seconds_of(
    cells: Sequence[str], order: str | None, title: str
) -> tuple[Float[np.ndarray, "n"], datetime.datetime | None]:
    """Return the times in `cells` as seconds since the first, and the first if it has a year.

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
    has_year = moments[0].year != _DEFAULT.year or str(_DEFAULT.year) in cells[0]
    return as_numbers(np.array(moments, object)), moments[0] if has_year else None


def dated_positions(points: Points) -> Any:
    """Return the points' positions, as dates if the file had dates."""
    return _dates_from(points.start, points.positions) if points.start else points.positions


def _dates_from(start: datetime.datetime, seconds: Float[np.ndarray, "..."]) -> np.ndarray:
    """Return the moments that lie these seconds after `start`, by the clock of its time zone."""
    return np.datetime64(start.replace(tzinfo=None), "us") + np.round(1e6 * seconds).astype(
        "m8[us]"
    )


def as_dates(times: Any) -> np.ndarray | None:
    """Return a column of any library's dates as NumPy's, or None if the times are not dates."""
    cells = np.ravel(np.asarray(times))
    if cells.dtype.kind == "M":
        return cells.astype("M8[us]")
    first = getattr(cells[0], "start_time", cells[0])  # a period stands for its start
    if not isinstance(first, datetime.date):
        return None
    if not isinstance(first, datetime.datetime):
        first = datetime.datetime.combine(first, datetime.time())
    return _dates_from(first, as_numbers(cells))
