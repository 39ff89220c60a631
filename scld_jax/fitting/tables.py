"""Several tables that describe the same points, held side by side as one X."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from sklearn.utils import _safe_indexing, check_array

from scld_jax.fitting.rows import NotFiniteError, take, take_finite
from scld_jax.support import checks
from scld_jax.support.arrays import Matrix, side_by_side, squared_lengths


class Views:
    """Several views of the same points, in a form whose rows scikit-learn can split.

    `SCLD` takes a plain list of views too, but `GridSearchCV` and `cross_val_score` would take
    each entry of a list for one point.

    Args:
        tables: The views, each with a row for every point.

    Examples:
        >>> Views([np.ones((10, 3)), np.ones((10, 4))])[:6].shape
        (6, 7)
    """

    def __init__(self, tables: list[Any]) -> None:
        self._tables = [t.tocsr() if scipy.sparse.issparse(t) else t for t in tables]
        shapes = [np.shape(table) for table in self._tables]
        if not shapes or any(len(shape) != 2 for shape in shapes):
            raise ValueError("Views takes a list of matrices, each with a row for every point.")
        checks.same_lengths(shapes)
        self.shape = shapes[0][0], sum(shape[1] for shape in shapes)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> "Views":
        rows = np.arange(len(self))[rows]
        return Views([_safe_indexing(table, np.atleast_1d(rows)) for table in self._tables])


class Layout(NamedTuple):
    """Each table's number of columns, and the length that its rows are divided by."""

    widths: tuple[int, ...]
    units: tuple[float, ...]
    columns: tuple[list[Any] | None, ...] | None = None  # their names, where a table has some


def joined(given: list[Any], layout: Layout | None) -> tuple[Matrix, Layout]:
    """A row that a table lacks, which is all NaN there, becomes zeros. A fit has no layout yet."""
    tables = [check_array(table, accept_sparse="csr", ensure_all_finite=False) for table in given]
    checks.same_lengths([table.shape for table in tables])
    widths = tuple(table.shape[1] for table in tables)
    if layout and widths != layout.widths:
        raise ValueError(f"The fitted views have {layout.widths} columns; these have {widths}.")
    columns = tuple(list(table.columns) if hasattr(table, "columns") else None for table in given)
    for view, fitted in enumerate(layout.columns or () if layout else ()):
        if fitted and columns[view] not in (None, fitted):
            raise ValueError(
                f"View {view} (counting from 0) must have the columns that it was fitted with, in "
                f"the same order. They begin with {fitted[:5]}."
            )
    filled, lacking = zip(*map(_filled, tables, range(len(tables))), strict=True)
    if (empty := np.all(lacking, axis=0)).any():
        raise ValueError(
            f"Row {empty.argmax()} (counting from 0) has no value in any view; drop it."
        )
    layout = layout or Layout(widths, tuple(map(_usual_length, filled)), columns)
    scaled = [table / unit for table, unit in zip(filled, layout.units, strict=True)]
    return side_by_side(scaled), layout


def _filled(table: Any, number: int) -> tuple[Matrix, np.ndarray]:
    rows = take(table, slice(None))
    lacking = np.zeros(rows.shape[0], bool)
    if not scipy.sparse.issparse(rows):
        lacking = np.isnan(rows).all(axis=1)
        rows = np.where(lacking[:, None], 0, rows)
    try:
        return take_finite(rows, np.arange(len(lacking))), lacking
    except NotFiniteError as error:
        row, column, value = error.args
        raise ValueError(
            f"View {number} has {value} at row {row}, column {column} (all counting from 0). Fill "
            "it in, or make the whole row NaN to leave the point out of that view."
        ) from None


def _usual_length(table: Any) -> float:
    peak = float(abs(table).max()) or 1.0  # dividing first keeps the squares in range
    squares = squared_lengths(table / peak)
    return peak * float(np.median(squares[squares > 0] ** 0.5)) if squares.any() else 1.0
