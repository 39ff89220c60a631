"""Finding the header and the data among a text file's rows."""

import re
from typing import NamedTuple

import numpy as np

from scld_jax.files.numerals import is_missing, is_number
from scld_jax.files.points import names_ids, names_labels
from scld_jax.files.text import Row, usual_width

_SAMPLE_ROWS = 200
_SUMMARY = r"(grand )?(totals?|sum|mean|average)\b:?"


class Layout(NamedTuple):
    """`rows` all have the same number of cells, as has `header` if there is one."""

    header: list[str] | None
    rows: list[Row]


def find_layout(rows: list[Row], has_header: str | None, notes: list[str]) -> Layout:
    width = usual_width(rows[:_SAMPLE_ROWS])
    if not width:
        raise ValueError("No numbers found. Check the file, or set --delimiter or --encoding.")
    full = [row.cells for row in rows[:_SAMPLE_ROWS] if len(row.cells) == width]
    numeric = [
        j for j in range(width) if mostly_numbers([cells[j] for cells in full[len(full) // 4 :]])
    ]
    header, body = _split_header(rows, numeric, width, has_header)
    body = _without_extras(body, header, numeric, width)
    if not body:
        raise ValueError("No rows of numbers found. Check the file, or set --delimiter.")
    used = {row.line for row in body} | {header.line if header else 0}
    if skipped := [row for row in rows if row.line not in used]:
        shown = ", ".join(
            f"{row.line} ({' '.join(row.cells).strip()[:30]!r})" for row in skipped[:5]
        )
        notes.append(f"Lines that are not data: {shown}{' …' * (len(skipped) > 5)}.")
    return Layout(
        header and _names(header.cells, body, width), [_fitted(row, width, numeric) for row in body]
    )


def _split_header(
    rows: list[Row], numeric: list[int], width: int, has_header: str | None
) -> tuple[Row | None, list[Row]]:
    """The header is the fullest row above the data; the other rows there are titles."""

    def is_data(row: Row) -> bool:
        cells = [row.cells[j] for j in numeric if j < len(row.cells)]
        enough = len(row.cells) == width or sum(map(is_number, row.cells)) > 1
        return enough and mostly_numbers(cells) and not row.cells[0].startswith("# ")

    start = next((i for i, row in enumerate(rows) if is_data(row)), len(rows))
    above, body = rows[:start], rows[start:]
    header = max(
        (row for row in above if len(row.cells) >= width - 1 and _filled(row) > width / 2),
        key=lambda row: (not row.cells[0].startswith("#"), _filled(row), len(set(row.cells))),
        default=None,
    )
    if header and has_header != "no":  # below a header, only a row of units is not data
        kept = [
            r
            for r in above
            if r.line > header.line and len(r.cells) == width and not _units(r, numeric)
        ]
        body = kept + body
    elif has_header == "no":
        header, body = None, ([header] if header else []) + body
    elif len(body) > 2 and (has_header == "yes" or _numeric_header(body, numeric)):
        header, body = body[0], body[1:]
    return header, body


def mostly_numbers(cells: list[str]) -> bool:
    given = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_number, given)) >= len(given) > 0


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _units(row: Row, numeric: list[int]) -> bool:
    cells = [row.cells[j] for j in numeric]
    worded = not any(map(is_number, cells)) and not all(map(is_missing, cells))
    return worded or set(row.cells) <= {"", "-", "–"}


def _numeric_header(body: list[Row], numeric: list[int]) -> bool:
    """Is the first row of numbers a header, such as 0, 1, 2, … or wavelengths?"""

    def steps(row: Row) -> np.ndarray:
        cells = [cell.replace(",", ".") for cell in row.cells]
        return np.diff([float(cell) for cell in cells if re.fullmatch(r"-?\d+(\.\d*)?", cell)])

    def rises(row: Row) -> bool:
        return len(steps(row)) >= max(len(numeric) - 3, 1) and bool(np.all(steps(row) > 0))

    first, next_rows = body[0], body[1:6]
    for j, cell in enumerate(first.cells):
        named = (names_ids(cell) or names_labels(cell)) and rises(first)
        if named and not any(cell in row.cells[j : j + 1] for row in body[1:]):
            return True
    if not rises(first) or all(map(rises, next_rows)):
        return False
    whole = all(cell.isdigit() for cell in first.cells if is_number(cell))
    if whole and np.all(steps(first) == 1) and "1" in first.cells[:3]:
        return len(numeric) > 3 or not all(map(str.isdigit, body[1].cells))
    even = whole and len(numeric) > 2 and len(set(steps(first))) == 1
    if even or (len(numeric) >= 12 and not any(map(rises, next_rows))):
        raise ValueError(
            f"Line {first.line} rises steadily, so it could be a header or a point. "
            "Set --header yes or --header no."
        )
    return False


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
        note = _filled(body[-1]) == 1 and not is_number(cells[0]) and not is_missing(cells[0])
        if not (
            re.fullmatch(_SUMMARY, cells[0], re.I)
            or (note and (len(cells) < width or 0 in numeric))
        ):
            break
        body.pop()
    return body


def _names(cells: list[str], body: list[Row], width: int) -> list[str]:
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


def _fitted(row: Row, width: int, numeric: list[int]) -> Row:
    if len(row.cells) == width:
        return row
    if any(row.cells[width:]) or len(row.cells) <= max(numeric):
        raise ValueError(
            f"Line {row.line} has {len(row.cells)} cells where most have {width}. Mend it, or "
            "set --delimiter."
        )
    return Row(row.line, (row.cells + [""] * width)[:width])
