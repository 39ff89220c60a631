"""Points from CSV and its relatives: which columns are features, ids and labels."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scld_jax.files import numerals
from scld_jax.files.layout import find_layout, mostly_numbers
from scld_jax.files.points import Hints, Points, names_ids, names_labels
from scld_jax.files.text import read_text, split_rows

_SAMPLE_CELLS = 200
_WITH_SYMBOL = r"[$€£¥(]\s*-?[\d.,]+\)?|-?[$€£¥]?[\d.,]+\s*[%$€£°-]|-[$€£¥][\d.,]+"


class _Column(NamedTuple):
    number: int  # from 1
    name: str | None  # None without a header
    cells: Sequence[str]

    def __str__(self) -> str:
        return self.name or str(self.number)

    def sample(self) -> list[str]:
        return [cell for cell in self.cells if not numerals.is_missing(cell)][:_SAMPLE_CELLS]


def read_delimited(path: Path, hints: Hints) -> Points:
    notes: list[str] = []
    rows, delimiter = split_rows(read_text(path, hints.encoding, notes), hints.delimiter)
    header, rows = find_layout(rows, hints.header, notes)
    lines = [row.line for row in rows]
    columns = [
        _Column(j + 1, header[j] if header else None, cells)
        for j, cells in enumerate(zip(*(row.cells for row in rows), strict=True))
    ]
    roles = _roles(columns, hints)
    features = [column for column in columns if column.number not in roles]
    if not features:
        raise ValueError(
            "No column of features is left. Name them with --keep, or set --delimiter."
        )
    pairs = (pair for column in features for pair in zip(lines, column.cells, strict=True))
    decimal = hints.decimal or numerals.decimal_mark(pairs, delimiter)
    values = np.column_stack([_parse(column, decimal, lines) for column in features])

    aside = [(columns[number - 1], role) for number, role in sorted(roles.items())]
    if shown := [f"{c} ({role})" for c, role in aside if c.name or role != "empty"]:
        notes.append(f"Columns set aside: {', '.join(shown)}. --keep makes one a feature.")
    if hints.points == "columns":
        return Points(values.T, notes, [str(column) for column in features], transposed=True)
    ids, truth = (next((c for c, r in aside if r == role), None) for role in ("id", "labels"))
    return Points(
        values,
        notes,
        ids=ids.cells if ids else None,
        id_name=(ids and ids.name) or "id",
        truth=np.array(truth.cells) if truth else None,
        features=[str(column) for column in features],
        lines=lines,
    )


def _find(columns: list[_Column], name: str) -> int:
    matches = [c.number for c in columns if c.name and c.name.casefold() == name.casefold()]
    if not matches and name.isdecimal() and 1 <= int(name) <= len(columns):
        return int(name)
    if len(matches) != 1:
        raise ValueError(
            f"{len(matches)} columns are called {name!r}. Give a name or a number from 1; the "
            f"columns are {', '.join(map(str, columns[:12]))}{', …' * (len(columns) > 12)}."
        )
    return matches[0]


def _roles(columns: list[_Column], hints: Hints) -> dict[int, str]:
    """Why each column that is not a feature is set aside, by its number."""
    roles = {_find(columns, name): "ignored" for name in hints.ignore}
    roles |= {_find(columns, n): r for r, n in (("id", hints.id), ("labels", hints.labels)) if n}
    kept = {_find(columns, name) for name in hints.keep}

    def undecided() -> list[_Column]:
        return [c for c in columns if c.number not in roles and c.number not in kept]

    def assign(column: _Column, role: str) -> None:
        roles[column.number] = (
            "ignored" if role in roles.values() and role in ("id", "labels") else role
        )

    for column in undecided():
        if not column.sample():
            assign(column, "empty")
        elif (role := _role_by_name(column)) and not _is_fractional(column):
            assign(column, role)
    for column in undecided():
        if not mostly_numbers(column.sample()):
            _refuse_symbols(column)
            unique = len(set(column.cells)) == len(column.cells) and "id" not in roles.values()
            assign(column, "id" if unique else "text")

    numeric = undecided()
    inner = numeric[2:-1] or numeric[1:-1] or numeric[-1:]
    among_fractions = sum(map(_is_fractional, inner)) >= 0.75 * len(inner)
    for column in {c.number: c for c in numeric[:2] + numeric[-1:] if len(numeric) > 2}.values():
        if role := _role_by_values(column, column is numeric[0], among_fractions):
            assign(column, role)
    return roles


def _role_by_name(column: _Column) -> str | None:
    if names_labels(column.name or ""):
        return "labels"
    return "id" if names_ids(column.name or "") or (column.number, column.name) == (1, "") else None


def _is_fractional(column: _Column) -> bool:
    cells = filter(numerals.is_number, column.sample())
    return any(re.search(r"[.,]\d*[1-9]|e-", cell, re.I) and not _whole(cell) for cell in cells)


def _whole(cell: str) -> bool:
    try:
        return float(cell.replace(",", ".")).is_integer()
    except ValueError:
        return False


def _role_by_values(column: _Column, first: bool, among_fractions: bool) -> str | None:
    """Whole numbers at the table's edge: a row count, or codes beside real measurements."""
    if len(column.cells) < 4 or not all(map(_whole, column.cells)):
        return None
    values = np.array([float(cell.replace(",", ".")) for cell in column.cells])
    if np.all(np.diff(values) == 1):
        return "id"
    distinct = len(np.unique(values))
    role = "id" if first and distinct == len(values) else "labels"
    if not among_fractions or (role == "labels" and not 1 < distinct <= len(values) / 2):
        return None
    if column.name and column.name.lower() != "y" and not column.name.isdecimal():
        raise ValueError(
            f"Column {column} holds whole numbers beside fractions, so it could be {role} or a "
            f"feature. Say which, with --{role} {column} or --keep {column}."
        )
    return role


def _refuse_symbols(column: _Column) -> None:
    sample = column.sample()
    odd = [cell for cell in sample if re.fullmatch(_WITH_SYMBOL, cell)]
    if 2 * len(odd) >= len(sample):
        raise ValueError(
            f"Column {column} holds values such as {odd[0]!r}. Write them as plain numbers, or "
            f"leave them out with --ignore {column}."
        )


def _parse(column: _Column, decimal: str, lines: list[int]) -> np.ndarray:
    try:
        return numerals.parse(column.cells, decimal)
    except ValueError as error:
        (row,) = error.args
        cell = column.cells[row]
        fix = "use one decimal mark throughout" if numerals.is_number(cell) else "mend it"
        raise ValueError(
            f"Row {row + 1} (line {lines[row]}), column {column}: {cell!r} is not a number like "
            f"the others; {fix}, or leave the column out with --ignore {column}."
        ) from None
