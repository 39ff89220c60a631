"""What every reader of points takes and returns."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple


class Hints(NamedTuple):
    """The user's flags for reading a file. `read` documents each one."""

    variable: str | None = None
    points: str | None = None
    labels: str | None = None
    id: str | None = None
    ignore: Sequence[str] = ()
    keep: Sequence[str] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: str | None = None
    image_size: tuple[int, int] | None = None
    positions: Sequence[str] = ()
    known: str | None = None
    dates: str | None = None
    tracks: bool | None = None


class Points(NamedTuple):
    """A file's points, and all that was found beside them.

    Attributes:
        values: (n, d), one point per row: an array, a memory map or a sparse matrix.
        notes: What was assumed, and what was in the file but not used.
        ids: Each point's name, or None.
        id_name: The file's name for the ids.
        truth: Each point's true label, or None. NaN and "" mark a point that has none, and −1 a
            wrong match in a benchmark's file.
        features: The columns' names, such as genes or wavelengths, or None.
        positions: Each point's time or place, (n, 1) or (n, 2), or None.
        contents: Each column or variable of the file, with its role.
        image_shape: For a cube's pixels, the scene's height and width.
        affine: The file is known to hold affine subspaces.
        tracks: The file is known to hold point tracks, for `SCLD(tracks=True)`.
        lines: Each point's line, in a text file.
        transposed: The points were the file's columns.
        row_shape: Where each point is an image, the `image_shape` to give `SCLD`.
        view_widths: Where the columns are several views side by side, each one's width.
        known: The labels that `known=` named, for `SCLD.fit`, or None.
        start: Where the positions were dates, the moment from which they count seconds.
    """

    values: Any
    notes: Sequence[str] = ()
    ids: Sequence[Any] | None = None
    id_name: str = "id"
    truth: Any = None
    features: Sequence[str] | None = None
    positions: Any = None
    contents: Sequence[tuple[str, str]] = ()
    image_shape: tuple[int, int] | None = None
    affine: bool = False
    tracks: bool = False
    lines: Sequence[int] | None = None
    transposed: bool = False
    row_shape: tuple[int, ...] | None = None
    view_widths: tuple[int, ...] = ()
    known: Any = None
    start: datetime.datetime | None = None


class WarningNote(str):
    """A note that is shown as a warning, because the file could also be read another way."""


def place_of(points: Points, row: int, column: int) -> str:
    """Describe where entry (row, column) of the points is in the file, for an error message."""
    if points.lines is not None and points.features is not None:
        return f"line {points.lines[row]}, column {points.features[column]}"
    if points.image_shape:
        return f"pixel {tuple(map(int, points.positions[row]))}, band {column} (counting from 0)"
    if points.transposed and points.ids is not None and points.features is not None:
        return f"row {points.features[column]}, column {points.ids[row]}"
    row, column = (column, row) if points.transposed else (row, column)
    return f"row {row}, column {column} (counting from 0)"


def ambiguity_message(problem: str, *readings: tuple[str, str]) -> str:
    """Return a message that asks the user to choose among `readings`, each (meaning, flags)."""
    return "\n".join([f"{problem} Say which:", *(f"  {what}: {flags}" for what, flags in readings)])


def ambiguity_error(problem: str, *readings: tuple[str, str]) -> ValueError:
    return ValueError(ambiguity_message(problem, *readings))


def abridged(items: Sequence[Any], most: int = 6) -> str:
    """Join the first `most` items with commas, and add an ellipsis if there are more."""
    return ", ".join(str(item) for item in items[:most]) + ", …" * (len(items) > most)
