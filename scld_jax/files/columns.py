"""A table and its columns, whether they came as text or with types."""

import functools
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scld_jax.files import numerals
from scld_jax.files.points import abridged

_SAMPLE_CELLS = 200


@dataclass(eq=False)
class Column:
    """One column of a table. `number` counts from 1, and `name` is None without a header."""

    number: int
    name: str | None
    cells: Any  # strings, or an array of numbers
    declared: str | None = None  # the format's role for it: "feature", "text", "id" or "labels"
    parsed: np.ndarray | None = None  # the strings' values, if they have been read already

    def __str__(self) -> str:
        return self.name or str(self.number)

    @property
    def numbers(self) -> np.ndarray | None:
        """The values, if the cells are typed as numbers or are already parsed; otherwise None."""
        typed = isinstance(self.cells, np.ndarray) and self.cells.dtype.kind in "biuf"
        return self.cells if typed else self.parsed

    @functools.cached_property
    def sample(self) -> list[str]:
        """The first cells that are not missing."""
        given = (cell for cell in map(str, self.cells) if not numerals.is_missing(cell))
        return [cell for cell, _ in zip(given, range(_SAMPLE_CELLS), strict=False)]

    @property
    def holds_vectors(self) -> bool:
        return not self.declared and bool(self.sample) and all(map(numerals.is_vector, self.sample))

    @functools.cached_property
    def numeric(self) -> bool:
        if self.numbers is not None:
            return True
        return self.declared != "text" and numerals.mostly_numbers(self.sample)

    @functools.cached_property
    def lenient_values(self) -> np.ndarray:
        """Every cell as a float, or NaN if it is not a number. Only for guessing the role."""
        return (
            numerals.parse_leniently(self.cells)
            if self.numbers is None
            else self.numbers.astype(float)
        )

    @functools.cached_property
    def sample_values(self) -> np.ndarray:
        """The first cells as floats. They suffice for most guesses, and are far cheaper."""
        if self.numbers is None:
            return numerals.parse_leniently(self.sample)
        return self.numbers[:_SAMPLE_CELLS].astype(float)

    @property
    def fractional(self) -> bool:
        return bool(np.any(self.sample_values[np.isfinite(self.sample_values)] % 1))

    def split_vectors(self, vectors: Sequence[Any]) -> list["Column"] | None:
        """Return a column for each entry of the vectors, or None if their lengths differ."""
        lengths = {len(vector) for vector in vectors if vector is not None}
        if len(lengths) != 1:
            return None
        blank = np.full(lengths.pop(), np.nan)
        entries = np.array([blank if vector is None else vector for vector in vectors], float).T
        return [
            Column(self.number + j, f"{self}[{j}]", v, "feature") for j, v in enumerate(entries)
        ]


class Table(NamedTuple):
    columns: list[Column]
    lines: Sequence[int] | None = None  # each row's line number, in a text file
    delimiter: str = ","


def flag_for(column: Column, columns: Sequence[Column], noun: str = "Column") -> str:
    """Return a shell argument that names the column. A row's number is written as '#3'."""
    for text in (str(column), str(column.number)):
        if noun == "Row" and numerals.is_number(text):
            continue
        if not text.startswith("-") and matching(columns, text) == [column]:
            return shlex.quote(text)
    return f"'#{column.number}'"


def matching(columns: Sequence[Column], name: str) -> list[Column]:
    """Return the columns with this name; failing that, ignoring case; failing that, by number."""
    return (
        [column for column in columns if column.name == name]
        or [c for c in columns if c.name and c.name.casefold() == name.casefold()]
        or [column for column in columns if str(column.number) == name.removeprefix("#")]
    )


def find(columns: Sequence[Column], name: str) -> Column:
    """Return the one column that matches `name`, or raise an error."""
    if len(found := matching(columns, name)) != 1:
        raise ValueError(
            f"{len(found)} columns are called {name!r}. Give a name or a number from 1; the "
            f"columns are {abridged(columns, 12)}."
        )
    return found[0]


def find_all(columns: Sequence[Column], names: Sequence[str]) -> list[Column]:
    """Return the named columns. The name of a column of vectors stands for all its entries."""
    groups = ([c for c in columns if str(c).startswith(f"{name}[")] for name in names)
    pairs = zip(names, groups, strict=True)
    return [
        c
        for name, group in pairs
        for c in (group if group and not matching(columns, name) else [find(columns, name)])
    ]
