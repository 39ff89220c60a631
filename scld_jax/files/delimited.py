"""From delimited text to a table. Long runs of plain numbers are left to NumPy's parser."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from scld_jax.files.columns import Column, Table
from scld_jax.files.layout import find_layout
from scld_jax.files.points import Hints
from scld_jax.files.text import Row, split_rows

_HEAD = 400  # lines, which hold all the evidence for the layout


def table_of(rows: list[Row], delimiter: str, hints: Hints, notes: list[str]) -> Table:
    header, rows = find_layout(rows, hints, notes)
    by_column = enumerate(zip(*(row.cells for row in rows), strict=True))
    columns = [Column(j + 1, header[j] if header else None, cells) for j, cells in by_column]
    return Table(columns, [row.line for row in rows], delimiter)


def table_in(text: str, hints: Hints, notes: list[str]) -> Table:
    lines = text.rstrip("\n").split("\n")
    is_long = len(lines) > 2 * _HEAD and hints.points != "columns"
    if is_long and (plain := _plain_table(lines, hints, about := list[str]())):
        notes += about
        return plain
    return table_of(*split_rows(text, hints.delimiter), hints, notes)


def _plain_table(lines: list[str], hints: Hints, notes: list[str]) -> Table | None:
    """None unless every line below the header is a point, with no quote, gap or decimal comma."""
    try:
        sample = "\n".join([*lines[:_HEAD], lines[-1]])
        columns, used, mark = table_of(*split_rows(sample, hints.delimiter), hints, notes)
        assert used
        body, numeric = lines[used[0] - 1 :], [c.number - 1 for c in columns if c.numeric]
        ordinary = len(used) == _HEAD + 2 - used[0] and mark != ";" and hints.decimal != ","
        if not ordinary or not numeric or (used[0] > 1 and lines[used[0] - 2] in body):
            return None
        some = numeric if len(numeric) < len(columns) else None  # then NumPy counts no cells
        if some and any('"' in line or line.count(mark) != len(columns) - 1 for line in body):
            return None
        values = np.loadtxt(body, delimiter=mark, comments=None, usecols=some, ndmin=2)
    except ValueError:
        return None
    if values.shape != (len(body), len(numeric)):
        return None
    parsed = dict(zip(numeric, values.T, strict=True))
    whole = [
        Column(j + 1, column.name, _Cells(column.cells[:-1], body, mark, j), parsed=parsed.get(j))
        for j, column in enumerate(columns)
    ]
    return Table(whole, range(used[0], len(lines) + 1), mark)


class _Cells(Sequence[str]):
    """One column's text. Beyond its `head`, that is split off only if it is wanted."""

    def __init__(self, head: Sequence[str], lines: list[str], delimiter: str, place: int) -> None:
        self._head, self._lines, self._delimiter, self._place = head, lines, delimiter, place

    def __len__(self) -> int:
        return len(self._lines)

    def __getitem__(self, row: Any) -> Any:
        return self._lines[row].split(self._delimiter, self._place + 1)[self._place].strip()

    def __iter__(self) -> Iterator[str]:
        yield from self._head
        yield from map(self.__getitem__, range(len(self._head), len(self)))
