"""From points to spectra: order the rows, scale them to unit length, merge copies, and factor."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import issparse

from scld_jax.solver.spectrum import Spectrum, spectrum_of
from scld_jax.support.arrays import Data, Mask, Matrix, divide, made_unit, squared_lengths
from scld_jax.support.backend import (
    Map,
    first_copies,
    first_where,
    keep_rows,
    namespace,
    overwritten,
    row_products,
    rows_at,
)


class Table(NamedTuple):
    """The points' features in one view."""

    points: Matrix
    seen: Mask  # False for a point that this view does not describe
    affine: bool  # whether the subspaces may miss the origin


class Scaling(NamedTuple):
    """The map x → (x − origin) / unit, which takes the data's units away."""

    origin: Float[Data, "d"] | None
    unit: Float[Data, ""] | float
    constant: bool  # whether a 1 is appended, which makes affine subspaces linear

    @classmethod
    def fit(cls, table: Table) -> "Scaling":
        """Affine points are centred and scaled to a mean squared length of 1."""
        X: Any = table.points
        xp = namespace(X, table.seen)
        peak = xp.maximum(X.max(), -X.min())  # dividing by it first keeps the squares in range
        peak = xp.where(peak > 0, peak, 1)[()]
        if not table.affine:
            return cls(None, peak, False)
        count = xp.sum(table.seen).astype(X.dtype)
        origin = (X / peak).sum(axis=0) / count
        centred = keep_rows(X / peak - origin[None, :], table.seen)
        spread = (squared_lengths(centred).sum() / count) ** 0.5
        return cls(origin * peak, peak * xp.where(spread > 0, spread, 1)[()], True)

    def __call__(self, X: Any) -> Any:
        points = (X if self.origin is None else X - self.origin[None, :]) / self.unit
        if not self.constant:
            return points
        xp = namespace(points)
        return xp.hstack([points, xp.ones((len(points), 1), points.dtype)])

    def directions(self, X: Any) -> Any:
        """The scaled rows at unit length, rounded to float32 so that any units give equal bits."""
        points = made_unit(self(X))
        if issparse(points):
            return points.tocsr().astype(np.float32).astype(X.dtype)
        return overwritten(points, ..., points.astype(np.float32))


class Factored(NamedTuple):
    """The factorisation of each view. Points that were merged share one row of it."""

    scalings: list[Scaling]
    directions: list[Matrix]  # the rows that were factored
    spectra: list[Spectrum]
    rows: Int[Data, "n"]  # each point's row
    first_points: Int[Data, "m"]  # each row's first point
    real: Mask  # False for the rows that are padding


def factor_tables(
    tables: list[Table],
    real: Mask,
    *,
    as_given: bool,
    merge: bool,
    factor: Callable[[Matrix, Mask], Spectrum] = spectrum_of,
    map_jobs: Map = map,
) -> Factored:
    """Factor the `real` points of each table, scaled to unit length unless `as_given`.

    With `merge`, points that have the same direction in every table count once.
    """
    xp, scalings, views = namespace(real), [], []
    for table in tables:
        scaling = Scaling(None, 1.0, table.affine) if as_given else Scaling.fit(table)
        points = scaling(table.points) if as_given else scaling.directions(table.points)
        scalings.append(scaling)
        views.append(keep_rows(points, table.seen))

    rows = first_points = xp.arange(len(real))
    if merge:
        by_view = xp.stack([first_copies(view, real) for view in views], axis=1)
        first = first_copies(by_view.astype(np.float32), real)
        is_first = real & (first == rows)
        rows = (xp.cumsum(is_first) - 1)[first]
        first_points, real = first_where(is_first, len(real))
    directions = [rows_at(view, first_points) for view in views]
    spectra = list(map_jobs(lambda view: factor(view, real), directions))
    return Factored(scalings, directions, spectra, rows, first_points, real)


def with_rows(spectrum: Spectrum, least: int) -> Spectrum:
    """The spectrum with zero rows added up to `least`, since a cut needs a row for each part."""
    lacking = least - len(spectrum.vectors)
    if lacking <= 0:
        return spectrum
    return spectrum._replace(vectors=np.pad(spectrum.vectors, ((0, lacking), (0, 0))))


def sorting_keys(X: Matrix, spans: Sequence[slice], is_gram: bool) -> list[Float[Data, "n"]]:
    """Keys for `lexsort` that order the rows by their values, whatever order they came in.

    The leading key ignores a row's length and the order of the columns. The others only break its
    ties, as do all the views after the first, which lie in these `spans` of columns.
    """

    def keys_of(view: Matrix) -> list[Data]:
        d, sizes = view.shape[1], abs(view)
        # Unlike BLAS, `row_products` rounds equal rows alike wherever they stand.
        length = row_products(sizes, np.ones((1, d), view.dtype))
        scale = divide(1, length)[:, None]
        # In float32, keys that differ only by rounding tie.
        peakedness = row_products(view * scale, sizes * scale).astype(np.float32)
        if is_gram:  # its columns move with its rows, so they must all count alike
            return [length, peakedness]
        mixing = np.random.default_rng(0).standard_normal((1, d)) / d
        mixed = row_products(view, mixing.astype(view.dtype))
        return [mixed, divide(mixed, length).astype(np.float32), peakedness]

    return [key for span in reversed(spans) for key in keys_of(X[:, span])] or keys_of(X)
