"""Finding the header and the data among a text file's or a sheet's rows."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scld_jax.files import evidence
from scld_jax.files.names import is_id_name, label_rank
from scld_jax.files.numerals import (
    is_missing,
    is_number,
    is_vector,
    mostly_numbers,
    parse_leniently,
)
from scld_jax.files.points import Hints, WarningNote, abridged, ambiguity_error
from scld_jax.files.text import Row, usual_width

_SAMPLE_ROWS = 200
_SUMMARY = r"(grand )?(totals?|sum|mean|average)\b:?"


class Layout(NamedTuple):
    """A table's header, if any, and its rows of data. All have the same number of cells."""

    header: list[str] | None
    rows: list[Row]


def find_layout(rows: list[Row], hints: Hints, notes: list[str]) -> Layout:
    """Separate the header and the data from titles, comments and totals."""
    width = usual_width(rows[:_SAMPLE_ROWS])
    if not width:
        raise ValueError("No numbers found. Check the file, or set --delimiter or --encoding.")
    full = [row.cells for row in rows[:_SAMPLE_ROWS] if len(row.cells) == width]
    lower = list(zip(*full[len(full) // 4 :], strict=True))
    test = is_number if any(map(mostly_numbers, lower)) else is_vector
    numeric = [j for j, cells in enumerate(lower) if mostly_numbers(cells, test)]
    header, body = _split_header(rows, numeric, width, test, hints, notes)
    body = _without_extras(body, header, numeric, width)
    if not body:
        raise ValueError("No rows of numbers found. Check the file, or set --delimiter.")
    used = {row.line for row in body} | {header.line if header else 0}
    if skipped := [row for row in rows if row.line not in used]:
        shown = [f"{row.line} ({' '.join(row.cells).strip()[:30]!r})" for row in skipped[:6]]
        notes.append(f"Lines that are not data: {abridged(shown, 5)}.")
    return Layout(
        header and _column_names(header.cells, body, width),
        [_fit_to_width(row, width, numeric) for row in body],
    )


def _split_header(
    rows: list[Row],
    numeric: list[int],
    width: int,
    test: Callable[[str], bool],
    hints: Hints,
    notes: list[str],
) -> tuple[Row | None, list[Row]]:
    """Return the header, or None, and the rows below it.

    The header is the fullest row above the data; the other rows there are titles. `numeric` lists
    the columns of numbers, and `test` recognises a cell of one.
    """

    def is_data(row: Row) -> bool:
        cells = [row.cells[j] for j in numeric if j < len(row.cells)]
        enough = len(row.cells) == width or sum(map(is_number, row.cells)) > 1
        return enough and mostly_numbers(cells, test) and not row.cells[0].startswith("# ")

    start = next((i for i, row in enumerate(rows) if is_data(row)), len(rows))
    above, body = rows[:start], rows[start:]
    header = max(
        (row for row in above if len(row.cells) >= width - 1 and _count_filled(row) > width / 2),
        key=lambda row: (not row.cells[0].startswith("#"), len(set(row.cells)), _count_filled(row)),
        default=None,
    )
    if header and hints.header != "no":  # below a header, only a row of units is not data
        below = [row for row in above if row.line > header.line and len(row.cells) == width]
        annotating = hints.points == "columns"  # then a row of text can hold the labels
        body = [
            r
            for r in below
            if annotating or label_rank(r.cells[0]) or not _is_units_row(r, numeric)
        ] + body
    elif hints.header == "no":
        header, body = None, ([header] if header else []) + body
    elif len(body) > 1 and (
        hints.header == "yes" or _starts_with_header(body, numeric, width, notes)
    ):
        header, body = body[0], body[1:]
    while header and hints.points != "rows" and _is_second_axis(body, numeric, width):
        looks = f"Line {body[0].line} is a scale with a title, and is set aside."
        notes.append(WarningNote(f"{looks} Set --points rows if it is a point."))
        body = body[1:]
    return header, body


def _count_filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _is_units_row(row: Row, numeric: list[int]) -> bool:
    """Return whether the row has words and no numbers in the numeric columns, or only dashes."""
    cells = [row.cells[j] for j in numeric]
    worded = not any(map(is_number, cells)) and not all(map(is_missing, cells))
    return worded or set(row.cells) <= {"", "-", "–"}


def _is_second_axis(body: list[Row], numeric: list[int], width: int) -> bool:
    """Return whether the first row is a second axis, such as wavenumbers below wavelengths.

    It must be monotonic, and start with a title that is unlike the points' names.
    """
    first, *rest = [row.cells for row in body[:21] if len(row.cells) == width] or [[]]
    if len(rest) < 3 or len(numeric) < 7 or 0 in numeric or not first[0]:
        return False
    numbers, *others = (parse_leniently([cells[j] for j in numeric]) for cells in (first, *rest))
    beyond = numbers.min() > np.max(others) or evidence.evenly_spaced(numbers)
    titled = is_title(first[0], [cells[0] for cells in rest])
    return bool(titled and beyond and evidence.monotonic(numbers))


def _starts_with_header(body: list[Row], numeric: list[int], width: int, notes: list[str]) -> bool:
    """Return whether the first row of numbers is a header, such as 0, 1, 2, … or wavelengths."""
    first = [""] * (width - len(body[0].cells)) + body[0].cells  # R leaves out the corner
    rest = [row.cells for row in body[1:21] if len(row.cells) == width]
    if len(rest) < 2 or len(first) > width:
        return False
    number_columns = [j for j in numeric if is_number(first[j])]
    numbers = parse_leniently([first[j] for j in number_columns])
    others = np.array([parse_leniently([cells[j] for j in number_columns]) for cells in rest])
    numbered = evidence.counts_up(numbers) and numbers[0] in (0, 1)
    by_chance = len(numbers) <= 3 and evidence.all_integers(others.ravel())
    if numbered and not by_chance and not all(map(evidence.monotonic, others)):
        return True
    words = [first[j] for j in numeric if not is_number(first[j]) and not is_missing(first[j])]
    text_columns = [j for j in range(width) if j not in number_columns]
    titled = [j for j in text_columns if is_title(first[j], [cells[j] for cells in rest])]
    axis = evidence.like_an_axis(numbers, others)
    named = titled and any(is_id_name(c) or label_rank(c) for c in first if c not in rest[0])
    if (axis and (titled or words)) or (named and evidence.monotonic(numbers)):
        return True
    start = f"Line {body[0].line} ({abridged(body[0].cells)}) is unlike the lines below it"
    distinct_integers = evidence.all_integers(numbers) and len(set(numbers)) == len(numbers) > 2
    if distinct_integers and titled == text_columns and len(titled) > 1:
        notes.append(
            WarningNote(f"{start}, and is read as the header. Set --header no if it is data.")
        )
        return True
    even = evidence.all_integers(numbers) and evidence.evenly_spaced(numbers)
    # No earlier release read such a file, so stopping to ask breaks no script.
    if axis and np.all(np.diff(numbers) > 0) and (even or len(numbers) >= 12):
        readings = ("it names the columns", "--header yes"), ("it is data", "--header no")
        raise ambiguity_error(f"{start} ({abridged(rest[0])}).", *readings)
    if axis or named:
        notes.append(WarningNote(f"{start}, and is read as data. Set --header yes if it is not."))
    return False


def is_title(cell: str, below: list[str]) -> bool:
    """Return whether a cell heads those below it: "gene" above g0, g1, …, or a blank corner."""

    def form(text: str) -> str:
        return re.sub(r"\d+", "0", text)

    forms = set(map(form, below))
    if cell in below or form(cell) in forms or (is_missing(cell) and cell):
        return False
    if not cell:
        return len(set(below)) == len(below) and not any("." in other for other in below)
    return 2 * len(forms) <= len(below) or is_id_name(cell) or bool(label_rank(cell))


def _without_extras(
    body: list[Row], header: Row | None, numeric: list[int], width: int
) -> list[Row]:
    """Drop comments, repeats of the header, and the notes and totals below the table."""
    body = [
        row
        for row in body
        if not (header and row.cells == header.cells)
        and not (row.cells[0].startswith("#") and not any(map(is_number, row.cells[1:])))
    ]
    while body:
        cells = body[-1].cells
        note = _count_filled(body[-1]) == 1 and not is_number(cells[0]) and not is_missing(cells[0])
        if not (
            re.fullmatch(_SUMMARY, cells[0], re.I)
            or (note and (len(cells) < width or 0 in numeric))
        ):
            break
        body.pop()
    return body


def _column_names(cells: list[str], body: list[Row], width: int) -> list[str]:
    """Return exactly `width` column names from the header's cells."""
    cells = [cells[0].removeprefix("# "), *cells[1:]]
    if len(cells) == width + 1 and cells[0] == "#":  # NumPy's header, split at spaces
        return cells[1:]
    if len(cells) == width - 1:  # a delimiter that ends each row, or R's unnamed row names
        return [*cells, ""] if not body[0].cells[-1] else ["", *cells]
    if any(cells[width:]):
        raise ValueError(
            f"The header has {len(cells)} cells and the rows have {width}. Mend it, or set "
            "--delimiter."
        )
    return cells[:width]


def _fit_to_width(row: Row, width: int, numeric: list[int]) -> Row:
    """Pad or trim a row to `width` cells. Raise an error if it is too long, or lacks numbers."""
    if len(row.cells) == width:
        return row
    if any(row.cells[width:]) or len(row.cells) <= max(numeric):
        raise ValueError(
            f"Line {row.line} has {len(row.cells)} cells where most have {width}. Mend it, or "
            "set --delimiter."
        )
    return Row(row.line, (row.cells + [""] * width)[:width])
