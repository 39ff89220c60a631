"""Weka's ARFF. The libraries for it truncate integers, or refuse weights, ranges and tabs."""

import re
from typing import Any

import numpy as np
import scipy.sparse

from scld_jax.files import numerals
from scld_jax.files.array_formats import Arrays
from scld_jax.files.columns import Column, Table
from scld_jax.files.names import label_rank

_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_TOKEN = re.compile(rf"{_QUOTED}|%.*|[{{}}]|[^\s,{{}}%]+")  # commas and spaces both separate
_NUMERIC = ("numeric", "real", "integer")


def _tokens(line: str) -> list[str]:
    return [token for token in _TOKEN.findall(line) if token[0] != "%"]


def _plain(token: str) -> str:
    return re.sub(r"\\(.)", r"\1", token[1:-1]) if token[0] in "'\"" else token


def read_arff(text: str, notes: list[str]) -> Table | Arrays:
    """Named arrays if the rows are sparse."""
    lines = [(i, tokens) for i, line in enumerate(text.split("\n"), 1) if (tokens := _tokens(line))]
    start = next((i for i, (_, t) in enumerate(lines) if t[0].lower() == "@data"), len(lines))
    header = [tokens[1:] for _, tokens in lines[:start] if tokens[0].lower() == "@attribute"]
    if not (rows := lines[start + 1 :]) or min(map(len, header), default=0) < 2:
        raise ValueError("This ARFF file lacks its @attribute types or its @data; check the file.")
    if any(kind.lower() == "relational" for _, kind, *_ in header):
        raise ValueError(
            "Relational ARFF is not read. Save it flat, as with Weka's RELAGGS filter."
        )
    columns = [_column(j + 1, _plain(name), kind) for j, (name, *kind) in enumerate(header)]
    # Weka's custom: the class is the last attribute, unless another is called so.
    if header[-1][1] == "{" and not any(label_rank(c.name) == 2 for c in columns[:-1]):
        columns[-1].declared = "labels"

    if weighted := [t for _, t in rows if len(t) > 3 and (t[-3], t[-1]) == ("{", "}")]:
        notes.append(f"The weights of {len(weighted):,} instances are not used.")
        for tokens in weighted:
            del tokens[-3:]
    entries = [_entries(line, tokens, len(columns)) for line, tokens in rows]
    # An entry that a sparse row leaves out is 0, or a nominal attribute's first value.
    absent = [_plain(kind[1]) if kind[0] == "{" else "0" for _, *kind in header]
    sparse = any(tokens[0] == "{" for _, tokens in rows)
    aside = [c for c in columns if c.declared != "feature" or label_rank(c.name) == 2]
    for column in aside if sparse else columns:
        column.cells = [row.get(column.number - 1, absent[column.number - 1]) for row in entries]
    if not sparse:
        return Table(columns, [line for line, _ in rows])
    variables: dict[str, Any] = {str(column): np.array(column.cells) for column in aside}
    labels = next((str(column) for column in aside if column.declared == "labels"), None)
    matrix = _matrix(entries, [c.number - 1 for c in columns if c.cells == ()], absent)
    return Arrays(variables | {"X": matrix}, "X", "rows", labels=labels)


def _column(number: int, name: str, kind: list[str]) -> Column:
    """Nominal values that are all numbers are grades, and so features."""
    graded = kind[0] == "{" and all(numerals.is_number(_plain(value)) for value in kind[1:-1])
    numeric = graded or kind[0].lower().startswith(_NUMERIC)
    return Column(number, name, (), "feature" if numeric else "text")


def _entries(line: int, tokens: list[str], width: int) -> dict[int, str]:
    if tokens[0] != "{" and len(tokens) == width:
        return dict(enumerate(map(_plain, tokens)))
    places, values = tokens[1:-1:2], tokens[2:-1:2]
    sound = all(place.isdecimal() and int(place) < width for place in places)
    if (tokens[0], tokens[-1]) != ("{", "}") or len(places) != len(values) or not sound:
        raise ValueError(f"Line {line} does not fit the {width} attributes; mend it.")
    return dict(zip(map(int, places), map(_plain, values), strict=True))


def _matrix(entries: list[dict[int, str]], used: list[int], absent: list[str]) -> Any:
    places, filled = {j: new for new, j in enumerate(used)}, {j: absent[j] for j in used}
    filled = {j: value for j, value in filled.items() if float(value)}
    kept = [
        (i, places[j], cell)
        for i, row in enumerate(entries)
        for j, cell in (filled | row).items()
        if j in places
    ]
    rows, columns, cells = zip(*kept, strict=True) if kept else ((), (), ())
    try:
        values = numerals.parse(cells, ".")
    except ValueError as error:
        (index,) = error.args
        raise ValueError(
            f"Row {rows[index] + 1}: {cells[index]!r} is no number; mend it."
        ) from None
    return scipy.sparse.csr_array((values, (rows, columns)), (len(entries), len(used)))
