"""Reading Weka's ARFF. Existing libraries truncate integers, or refuse weights, ranges and tabs."""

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


def _unquoted(token: str) -> str:
    return re.sub(r"\\(.)", r"\1", token[1:-1]) if token[0] in "'\"" else token


def read_arff(text: str, notes: list[str]) -> Table | Arrays:
    """Return the file as a `Table`, or as `Arrays` with a sparse matrix if any row is sparse."""
    lines = [(i, tokens) for i, line in enumerate(text.split("\n"), 1) if (tokens := _tokens(line))]
    start = next((i for i, (_, t) in enumerate(lines) if t[0].lower() == "@data"), len(lines))
    header = [tokens[1:] for _, tokens in lines[:start] if tokens[0].lower() == "@attribute"]
    if not (rows := lines[start + 1 :]) or min(map(len, header), default=0) < 2:
        raise ValueError("This ARFF file lacks its @attribute types or its @data; check the file.")
    if any(tokens[1] == "{" and len(tokens) < 3 for tokens in header):
        raise ValueError("An @attribute's list of values is cut short; check the file.")
    if any(kind.lower() == "relational" for _, kind, *_ in header):
        raise ValueError(
            "Relational ARFF is not read. Save it flat, as with Weka's RELAGGS filter."
        )
    columns = [_column(j + 1, _unquoted(name), kind) for j, (name, *kind) in enumerate(header)]
    # By Weka's convention a nominal last attribute is the class, unless another is named as labels.
    if header[-1][1] == "{" and not any(label_rank(c.name) == 2 for c in columns[:-1]):
        columns[-1].declared = "labels"

    if weighted := [t for _, t in rows if len(t) > 3 and (t[-3], t[-1]) == ("{", "}")]:
        notes.append(f"The weights of {len(weighted):,} instances are not used.")
        for tokens in weighted:
            del tokens[-3:]
    entries = [_entries(line, tokens, len(columns)) for line, tokens in rows]
    # An entry that a sparse row leaves out is 0, or a nominal attribute's first value.
    absent = [_unquoted(kind[1]) if kind[0] == "{" else "0" for _, *kind in header]
    sparse = any(tokens[0] == "{" for _, tokens in rows)
    non_features = [c for c in columns if c.declared != "feature" or label_rank(c.name) == 2]
    for column in non_features if sparse else columns:
        column.cells = [row.get(column.number - 1, absent[column.number - 1]) for row in entries]
    if not sparse:
        return Table(columns, [line for line, _ in rows])
    variables: dict[str, Any] = {str(column): np.array(column.cells) for column in non_features}
    labels = next((str(column) for column in non_features if column.declared == "labels"), None)
    matrix = _sparse_matrix(entries, [c.number - 1 for c in columns if c.cells == ()], absent)
    return Arrays(variables | {"X": matrix}, "X", "rows", labels=labels)


def _column(number: int, name: str, kind: list[str]) -> Column:
    """Return an attribute's empty column. A nominal one is a feature if its values are numbers."""
    ordinal = kind[0] == "{" and all(numerals.is_number(_unquoted(value)) for value in kind[1:-1])
    numeric = ordinal or kind[0].lower().startswith(_NUMERIC)
    return Column(number, name, (), "feature" if numeric else "text")


def _entries(line: int, tokens: list[str], width: int) -> dict[int, str]:
    """Return one dense or sparse row as {attribute index: value}."""
    if tokens[0] != "{" and len(tokens) == width:
        return dict(enumerate(map(_unquoted, tokens)))
    indices, values = tokens[1:-1:2], tokens[2:-1:2]
    valid = all(place.isdecimal() and int(place) < width for place in indices)
    if (tokens[0], tokens[-1]) != ("{", "}") or len(indices) != len(values) or not valid:
        raise ValueError(f"Line {line} does not fit the {width} attributes; mend it.")
    return dict(zip(map(int, indices), map(_unquoted, values), strict=True))


def _sparse_matrix(entries: list[dict[int, str]], used: list[int], absent: list[str]) -> Any:
    """Return the `used` attributes as a CSR matrix. `absent` has each one's value if omitted."""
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
            f"Row {rows[index]} (counting from 0): {cells[index]!r} is no number; mend it."
        ) from None
    return scipy.sparse.csr_array((values, (rows, columns)), (len(entries), len(used)))
