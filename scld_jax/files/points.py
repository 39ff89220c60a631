"""What every reader of points takes and returns."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

_ID = r"(.*[ _.-])?id|index|idx|(file ?_?)?name|file|row|sample|point|no\.?|nr\.?|#|unnamed: 0"
_LABEL = (
    r"(.*[ _.-])?(label|class|cluster)(e?s)?([ _.-]?id)?|(ground[ _-]?)?truth|target|category"
    r"|group|subject|subspace|species|gnd|gt|cids|y_true"
)


def names_ids(name: str) -> bool:
    return bool(re.fullmatch(_ID + "|ids|names", name.strip().lower())) and not names_labels(name)


def names_labels(name: str) -> bool:
    return bool(re.fullmatch(_LABEL, name.strip().lower()))


class Hints(NamedTuple):
    """The flags of `scld cluster` that settle how a file is read."""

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


class Points(NamedTuple):
    """A file's points, as rows, and all that was found beside them."""

    values: Any
    notes: Sequence[str] = ()  # what was assumed or set aside
    ids: Sequence[Any] | None = None
    id_name: str = "id"
    truth: Any = None
    features: Sequence[str] | None = None
    lines: Sequence[int] | None = None  # of each point, in a text file
    transposed: bool = False
    affine: bool = False

    def place(self, row: int, column: int | None) -> str:
        """Where an entry, or a whole point, is in the file."""
        if self.lines is not None and self.features is not None:
            point = f"row {row + 1} (line {self.lines[row]})"
            return point if column is None else f"{point}, column {self.features[column]}"
        parts = (
            {"column": row, "row": column} if self.transposed else {"row": row, "column": column}
        )
        named = [f"{axis} {parts[axis]}" for axis in ("row", "column") if parts[axis] is not None]
        return ", ".join(named) + " (counting from 0)"
