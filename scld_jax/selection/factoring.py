"""The set-up that `select` and `SCLD` share: from tables of points to their spectra."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.selection.frame import Frame
from scld_jax.solver.spectrum import Spectrum, spectrum_of
from scld_jax.support.arrays import Data, Mask, Matrix, divide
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
    """Keys for `lexsort` that order the rows by their values, whatever order they came in.

    The leading key ignores a row's length and the order of the columns. The others only break its
    ties, as do all the views after the first, which lie in these `spans` of columns.
    """

    def keys_of(view: Matrix) -> list[Data]:
        d, sizes = view.shape[1], abs(view)
        # A Gram matrix's columns move with its rows, so they must all count alike.
        mixing = np.ones(d) if is_gram else np.random.default_rng(0).standard_normal(d)
        # Unlike BLAS, `row_products` rounds equal rows alike wherever they stand.
        length = row_products(sizes, np.ones((1, d), view.dtype))
        scale = divide(1, length)[:, None]
        mixed = row_products(view, (mixing / d).astype(view.dtype)[None, :])
        peakedness = row_products(view * scale, sizes * scale)
        # In float32, keys that differ only by rounding tie.
        coarse = [key.astype(np.float32) for key in (divide(mixed, length), peakedness)]
        return [length, coarse[1]] if is_gram else [mixed, *coarse]

    return [key for span in reversed(spans) for key in keys_of(X[:, span])] or keys_of(X)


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

    rows = kept = xp.arange(len(real))
    filled = real
    if merge:
        by_view = xp.stack([first_copies(view, real) for view in views], axis=1)
        first = first_copies(by_view.astype(np.float32), real)
        distinct = real & (first == rows)
        rows, (kept, filled) = (xp.cumsum(distinct) - 1)[first], first_where(distinct, len(real))
    directions = [rows_at(view, kept) for view in views]
    spectra = list(map_jobs(lambda view: factor(view, filled), directions))
    return Factored(frames, directions, spectra, rows, kept, filled)
