"""What a report is about: the fitted points, with their ids, names, and times or places."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from scld_jax.estimator.markers import Features, features_of, is_pairwise, sample_by_cluster
from scld_jax.files.dates import as_dates, dated_positions
from scld_jax.files.points import Points
from scld_jax.support import checks
from scld_jax.support.arrays import dense, divide
from scld_jax.support.names import numbered
from scld_jax.support.rows import take

_SAMPLED_ENTRIES, _SAMPLED_ROWS = 2**20, (500, 10_000)  # for the means and the speeds
_FEWEST_BANDS, _SMOOTH = 8, 0.9  # in a spectrum, and the usual correlation of two adjacent ones
_BAND = r"(\D*?)(\d+(?:\.\d*)?(?:e[+-]?\d+)?)\s*(\D*\d?)"  # such as 402.5, X402, or 1650 cm-1


class Axis(NamedTuple):
    """Where a spectrum's bands lie."""

    values: Float[np.ndarray, "d"]
    title: str


class Subject(NamedTuple):
    """A fit and its points."""

    model: Any
    clusters: Int[np.ndarray, "n"]
    features: Features
    ids: Sequence[Any] | None
    positions: Any  # (n, 2) places; (n,) times, as numbers or as NumPy's dates; or None
    image_shape: tuple[int, ...] | None  # where each point is an image
    is_scene: bool
    axis: Axis | None = None  # where the points are spectra

    def id_of(self, row: int) -> str:
        if self.ids is None:
            return f"row {row}"
        return f"pixel {self.ids[row]}" if self.is_scene else str(self.ids[row])

    def feature_name(self, column: int) -> str:
        names = self.features.names
        if names.dtype.kind != "i" or names[column] != column:
            return str(names[column])
        if self.image_shape:
            return f"pixel {tuple(map(int, np.unravel_index(column, self.image_shape)))}"
        if self.model.tracks:
            return f"{'xy'[column % 2]} in frame {column // 2}"
        return f"{'band' if self.is_scene else 'column'} {column}"

    def sample(self) -> list[Float[np.ndarray, "_ d"]]:
        """Some of each cluster's rows of the first table."""
        table = self.features.tables[0]
        size = int(np.clip(_SAMPLED_ENTRIES / table.shape[1], *_SAMPLED_ROWS))
        rows = sample_by_cluster(self.clusters, size)
        values = dense(take(table, rows))
        return [values[self.clusters[rows] == c] for c in range(self.model.n_clusters_)]


def subject_of(model: Any, points: Points, positions: Any, visible: Any) -> Subject:
    """Check the points against the model. `positions` replace their own."""
    features, X, n = features_of(model, points, visible), points.values, len(model.labels_)
    first = X[0] if checks.are_views(X) else X
    index = first.index if hasattr(first, "iloc") else getattr(first, "obs_names", None)
    if index is not None and (len(index) != n or np.array_equal(index, np.arange(n))):
        index = None  # it only counts the rows, or the lines of a long table of tracks
    ids = index if points.ids is None else points.ids
    ids = getattr(ids, "array", ids) if hasattr(ids, "iloc") else ids  # by place, not by index
    if ids is not None and len(ids) != n:
        raise ValueError(f"There are {n:,} points but {len(ids):,} ids.")
    positions = dated_positions(points) if positions is None else positions
    if positions is None and index is not None and index.nlevels == 1 and not index.hasnans:
        positions = as_dates(index)
    if positions is not None:
        places = checks.positions(positions, n)
        dates = as_dates(positions) if places.shape[1] == 1 else None
        places = places[:, 0] if places.shape[1] == 1 else places
        positions = places if dates is None else dates
    shape = model.image_shape or points.row_shape
    if shape and np.prod(shape) != features.tables[0].shape[1]:  # colours follow height and width
        shape = (*shape[:2], features.tables[0].shape[1] // int(np.prod(shape[:2])))
    clusters = numbered(model.labels_, model.names_)
    subject = Subject(model, clusters, features, ids, positions, shape, bool(points.image_shape))
    return subject._replace(axis=_spectral_axis(subject))


def _spectral_axis(subject: Subject) -> Axis | None:
    """The bands' axis if the points are spectra or other smooth curves, and otherwise None."""
    (table, *others), model = subject.features.tables, subject.model
    d, is_other = (
        table.shape[1],
        subject.image_shape or model.tracks or scipy.sparse.issparse(table),
    )
    if others or is_other or is_pairwise(model) or d < _FEWEST_BANDS:
        return None
    parts = [re.fullmatch(_BAND, str(name)) for name in subject.features.names]
    if not all(parts):
        return None
    values = np.array([float(part[2]) for part in parts if part])
    (prefix, unit), *unlike = {(part[1], part[3]) for part in parts if part}
    steps = np.diff(values)
    # A sensor with several spectrometers steps back a little where one takes over from another.
    if unlike or max(np.mean(steps > 0), np.mean(steps < 0)) < 0.95:
        return None
    if values[0] in (0, 1) and np.all(steps == 1):
        is_curve = subject.is_scene or _is_smooth(np.vstack(subject.sample()))
        return Axis(values, "band" if subject.is_scene else "column") if is_curve else None
    if prefix in ("", "X") or _is_smooth(np.vstack(subject.sample())):
        return Axis(values, f"{prefix.strip('X_. ')} {unit}".strip())
    return None


def _is_smooth(rows: Float[np.ndarray, "m d"]) -> bool:
    rows = np.nan_to_num(rows) / (np.nanmax(np.abs(rows)) or 1)
    scores = divide(rows - rows.mean(axis=0), rows.std(axis=0))
    return bool(np.median(np.mean(scores[:, 1:] * scores[:, :-1], axis=0)) > _SMOOTH)
