"""Dates, times and periods of any library, as numbers."""

import datetime
from typing import Any

import numpy as np

_SECOND = datetime.timedelta(seconds=1)


def as_numbers(values: np.ndarray) -> np.ndarray:
    """Floats. Moments become seconds since the first in their column, and NaT becomes NaN."""
    if values.dtype.kind in "mM":
        if np.datetime_data(values.dtype)[0] in ("Y", "M"):  # these have no length in seconds
            values = values.astype(f"{values.dtype.kind}8[s]")
        return (values - values[~np.isnat(values)][:1]) / np.timedelta64(1, "s")
    if values.dtype.kind == "O" and values.size and values.ndim in (1, 2):
        return np.apply_along_axis(_column, 0, values)
    return values.astype(float)


def _column(cells: np.ndarray) -> np.ndarray:
    given = [None if cell is None or cell != cell else _moment(cell) for cell in cells]
    first = next((cell for cell in given if cell is not None), None)
    if isinstance(first, datetime.datetime | datetime.timedelta):
        given = [None if cell is None else (cell - first) / _SECOND for cell in given]
    return np.array(given, float)


def _moment(cell: Any) -> Any:
    """A period is its start, a day its midnight, and a time with a zone is in UTC."""
    cell = getattr(cell, "start_time", cell)
    if isinstance(cell, datetime.datetime):
        return cell.astimezone(datetime.UTC) if cell.tzinfo else cell
    if isinstance(cell, datetime.date):
        return datetime.datetime.combine(cell, datetime.time())
    return cell
