"""The set-up that `select` and `SCLD` share: from tables of points to their spectra."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.selection.frame import Frame
from scld_jax.solver.spectrum import Spectrum, spectrum_of
from scld_jax.support.arrays import Data, Mask, Matrix
from scld_jax.support.backend import (
    Map,
    first_copies,
    first_where,
    keep_rows,
    namespace,
    row_products,
    rows_at,
)


class Table(NamedTuple):
    """One view of the points."""

    points: Matrix
    seen: Mask  # the points that it describes
    affine: bool


class Factored(NamedTuple):
    """Points that have the same direction in every view share a row of the spectra."""

    frames: list[Frame]
    directions: list[Matrix]  # the rows that were factored
    spectra: list[Spectrum]
    rows: Int[Data, "n"]  # each point's row
    kept: Int[Data, "m"]  # each row's first point
    filled: Mask  # False for the rows that a trace leaves over


def sorting_keys(X: Matrix, spans: Sequence[slice], is_gram: bool) -> list[Float[Data, "n"]]:
    """For `lexsort`: numbers that depend on a row's values alone, and in any units give one order.

    The method takes the points in that order, so the order in which they came has no say. Of the
    views in these `spans` of columns, a later one only breaks ties, so one of noise has none.
    """

    def key_of(view: Matrix) -> Data:
        d = view.shape[1]
        mixing = np.ones(d) if is_gram else np.random.default_rng(0).standard_normal(d)
        # Unlike BLAS, this rounds equal rows alike wherever they stand.
        return row_products(view, (mixing / d).astype(view.dtype)[None, :])

    return [key_of(X[:, span]) for span in reversed(spans)] or [key_of(X)]


def factored(
    tables: list[Table],
    real: Mask,
    *,
    as_given: bool,
    merge: bool,
    factor: Callable[[Matrix, Mask], Spectrum] = spectrum_of,
    map_jobs: Map = map,
) -> Factored:
    """Scale the points to unit length unless `as_given`, `merge` their copies, and factor them."""
    xp, frames, views = namespace(real), [], []
    for points, seen, affine in tables:
        frame = Frame(None, 1.0, affine) if as_given else Frame.fit(points, affine, seen)
        frames.append(frame)
        views.append(keep_rows(frame.lift(points) if as_given else frame.directions(points), seen))

    first = own = xp.arange(len(real))
    if merge and not as_given:
        by_view = xp.stack([first_copies(view, real) for view in views], axis=1)
        first = first_copies(by_view.astype(np.float32), real)
    distinct = real & (first == own)
    kept, filled = first_where(distinct, len(real))
    directions = [rows_at(view, kept) for view in views]
    spectra = list(map_jobs(lambda view: factor(view, filled), directions))
    return Factored(frames, directions, spectra, (xp.cumsum(distinct) - 1)[first], kept, filled)
