"""From delimited text to a table. Long runs of plain numbers are left to NumPy's parser."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from scld_jax.files.columns import Column, Table
from scld_jax.files.layout import find_layout
from scld_jax.files.points import Hints
from scld_jax.files.text import Row, split_rows

_HEAD = 400  # the layout of a long file is inferred from this many lines


def table_of(rows: list[Row], delimiter: str, hints: Hints, notes: list[str]) -> Table:
    """Return rows of cells as a table, with its header and without the lines that are not data."""
    header, rows = find_layout(rows, hints, notes)
    by_column = enumerate(zip(*(row.cells for row in rows), strict=True))
    columns = [Column(j + 1, header[j] if header else None, cells) for j, cells in by_column]
    return Table(columns, [row.line for row in rows], delimiter)


def table_in(text: str, hints: Hints, notes: list[str]) -> Table:
    """Return the table in a delimited text."""
    lines = text.rstrip("\n").split("\n")
    is_long = len(lines) > 2 * _HEAD and hints.points != "columns"
    if is_long and (plain := _fast_table(lines, hints, fast_notes := list[str]())):
        notes += fast_notes
        return plain
    return table_of(*split_rows(text, hints.delimiter), hints, notes)


def _fast_table(lines: list[str], hints: Hints, notes: list[str]) -> Table | None:
    """Parse the table with `np.loadtxt`, or return None if it is not plain enough.

    Every line below the header must be a point, with no quote, missing value or decimal comma.
    """
    try:
        sample = "\n".join([*lines[:_HEAD], lines[-1]])
        columns, line_numbers, delimiter = table_of(
            *split_rows(sample, hints.delimiter), hints, notes
        )
        assert line_numbers
        body, numeric = lines[line_numbers[0] - 1 :], [c.number - 1 for c in columns if c.numeric]
        ordinary = (
            len(line_numbers) == _HEAD + 2 - line_numbers[0]
            and delimiter != ";"
            and hints.decimal != ","
        )
        if (
            not ordinary
            or not numeric
            or (line_numbers[0] > 1 and lines[line_numbers[0] - 2] in body)
        ):
            return None
        # With `usecols`, NumPy does not check how many cells a line has, so that is checked here.
        usecols = numeric if len(numeric) < len(columns) else None
        if usecols and any(
            '"' in line or line.count(delimiter) != len(columns) - 1 for line in body
        ):
            return None
        values = np.loadtxt(body, delimiter=delimiter, comments=None, usecols=usecols, ndmin=2)
    except ValueError:
        return None
    if values.shape != (len(body), len(numeric)):
        return None
    parsed = dict(zip(numeric, values.T, strict=True))
    full_columns = [
        Column(
            j + 1, column.name, _Cells(column.cells[:-1], body, delimiter, j), parsed=parsed.get(j)
        )
        for j, column in enumerate(columns)
    ]
    return Table(full_columns, range(line_numbers[0], len(lines) + 1), delimiter)


class _Cells(Sequence[str]):
    """One column's cells. Those after `head` are split from their lines only on demand."""

    def __init__(self, head: Sequence[str], lines: list[str], delimiter: str, place: int) -> None:
        self._head, self._lines, self._delimiter, self._place = head, lines, delimiter, place

    def __len__(self) -> int:
        return len(self._lines)

    def __getitem__(self, row: Any) -> Any:
        return self._lines[row].split(self._delimiter, self._place + 1)[self._place].strip()

    def __iter__(self) -> Iterator[str]:
        yield from self._head
        yield from map(self.__getitem__, range(len(self._head), len(self)))
