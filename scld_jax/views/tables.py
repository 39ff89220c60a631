"""Several tables about the same points. The fit holds them side by side as one X."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy.sparse
from sklearn.utils import _safe_indexing, check_array

from scld_jax.subspaces import Subspaces, direct_sum, fit_subspaces
from scld_jax.support import checks
from scld_jax.support.arrays import Matrix, side_by_side, spans_of, squared_lengths
from scld_jax.support.jobs import Jobs
from scld_jax.support.rows import NotFiniteError, take, take_finite
from scld_jax.views.base import Batch, Labelled, NamedViews
from scld_jax.views.points import Points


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
        if isinstance(rows, tuple) and any(part is not ... for part in rows[1:]):
            raise IndexError("Views is indexed by rows alone; take columns from its tables.")
        rows = np.arange(len(self))[rows]
        return Views([_safe_indexing(table, np.atleast_1d(rows)) for table in self._tables])


def unpacked(X: Any) -> Any:
    """The list of tables in a `Views`; any other X as it is."""
    return X._tables if isinstance(X, Views) else X


class Layout(NamedTuple):
    """How the fitted tables were joined."""

    widths: tuple[int, ...]
    units: tuple[float, ...]  # the median length of a table's rows, which they are divided by
    columns: tuple[list[Any] | None, ...] = ()  # the columns' names, where a table has some


@dataclasses.dataclass(frozen=True)
class Tables(Points):
    """Each table is a view, named by its place in the list."""

    widths: tuple[int, ...] = ()

    is_plain: ClassVar[bool] = False

    def check(self, n_features: int, has_positions: bool) -> None:
        self.refuse("Several views do", "graph='paper'", "tracks=True", "image_shape", "view=")
        self.refuse("Several views do", "a kernel", "missing='complete'", "corruption")
        self.refuse("Several views do", "graph='precomputed'")

    @property
    def spans(self) -> list[slice]:
        return spans_of(self.widths)

    def views(self, batch: Batch) -> NamedViews:
        return [
            (place, view)
            for place, span in enumerate(self.spans)
            for view in self.views_of_table(batch.cleaned[:, span], span.start)
        ]

    def subspaces(self, rows: Labelled, jobs: Jobs) -> Subspaces:
        """A cluster has a linear subspace in each table, so that a point may lack some tables."""
        parts = []
        for place, span in enumerate(self.spans):
            table = rows.given[:, rows.coordinates.places_of(span)]
            # A table that got no weight shows no clusters, so it is all noise and has no axes.
            rank = min(table.shape) if place in rows.view_names else 0
            if table.shape[1]:
                parts.append(fit_subspaces(table, rows.labels, affine=False, rank=rank, jobs=jobs))
        return direct_sum(parts)


def join_tables(given: list[Any], layout: Layout | None) -> tuple[Matrix, Layout]:
    """The tables side by side, and their layout. New points must match the fitted `layout`."""
    tables = [check_array(table, accept_sparse="csr", ensure_all_finite=False) for table in given]
    checks.same_lengths([table.shape for table in tables])
    widths = tuple(table.shape[1] for table in tables)
    columns = tuple(list(table.columns) if hasattr(table, "columns") else None for table in given)
    if layout and widths != layout.widths:
        raise ValueError(f"The fitted views have {layout.widths} columns; these have {widths}.")
    for view, fitted in enumerate(layout.columns if layout else ()):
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
    layout = layout or Layout(widths, tuple(map(_median_length, filled)), columns)
    scaled = [table / unit for table, unit in zip(filled, layout.units, strict=True)]
    return side_by_side(scaled), layout


def _filled(table: Any, number: int) -> tuple[Matrix, np.ndarray]:
    """The table with zeros for its rows of NaN, and which rows those are."""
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


def _median_length(table: Any) -> float:
    peak = float(abs(table).max()) or 1.0  # dividing first keeps the squares in range
    squares = squared_lengths(table / peak)
    return peak * float(np.median(squares[squares > 0] ** 0.5)) if squares.any() else 1.0
