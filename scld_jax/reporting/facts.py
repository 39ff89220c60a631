"""The report's tables: each cluster's markers and members, a recording's segments, and speeds."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.estimator.markers import effects_of, is_pairwise
from scld_jax.reporting.subject import Subject

_HIGHER, _LOWER = 8, 3  # the most features that are listed for a cluster, each way
_STRETCHES = 30  # of a spectrum
_FAINT = 0.56  # a smaller effect size is usually called negligible
_MEMBERS = 5  # that are listed as typical, and as uncertain
_MOST_SEGMENTS = 500


class Marker(NamedTuple):
    name: str
    way: str  # "higher", "more varied" or "lower"
    effect: float
    inside: float
    outside: float


class Segment(NamedTuple):
    """A run of points that follow each other in time, in one cluster."""

    cluster: int
    start: str
    end: str
    size: int
    first_id: str
    last_id: str


def markers_of(subject: Subject) -> list[list[Marker]]:
    """For each cluster, its best markers and then the features that are lowest in it."""
    model = subject.model
    if is_pairwise(model) or model.n_clusters_ < 2:
        return [[] for _ in range(model.n_clusters_)]
    effects, found, d = effects_of(model, subject.features), [], len(subject.features.names)
    # Adjacent bands say the same, so a spectrum gets one marker for each of its stretches.
    gap = d // _STRETCHES if subject.axis else 0
    # Single pixels and coordinates say less than the pictures do.
    n_higher, n_lower = (3, 1) if subject.image_shape or model.tracks else (_HIGHER, _LOWER)
    ranking = effects.ranking(d if gap else n_higher)
    for best, higher, wider, inside, outside in zip(ranking, *effects, strict=True):
        ways = {"higher": higher, "more varied": wider, "lower": 1 - higher}
        listed = {
            j: "higher" if higher[j] >= wider[j] else "more varied"
            for j in _apart(best, gap, n_higher)
            if max(higher[j], wider[j]) > 1 - higher[j]
        }
        listed |= {j: "lower" for j in _apart(np.argsort(higher), gap, n_lower) if j not in listed}
        markers = [
            Marker(subject.feature_name(j), way, ways[way][j], inside[j], outside[j])
            for j, way in listed.items()
        ]
        found.append([marker for marker in markers if marker.effect >= _FAINT])
    return found


def _apart(ranking: Int[np.ndarray, "d"], gap: int, count: int) -> list[int]:
    """The first `count` columns of the ranking that lie more than `gap` from each other."""
    chosen: list[int] = []
    while len(ranking) and len(chosen) < count:
        chosen.append(ranking[0])
        ranking = ranking[np.abs(ranking - ranking[0]) > gap]
    return chosen


def rows_by_cluster(subject: Subject) -> list[Int[np.ndarray, "_"]]:
    """Each cluster's rows, and last those that have no cluster."""
    sizes = np.bincount(subject.clusters + 1, minlength=subject.model.n_clusters_ + 1)
    rest, *rows = np.split(np.argsort(subject.clusters, kind="stable"), np.cumsum(sizes)[:-1])
    return [*rows, rest]


def highest(rows: Int[np.ndarray, "m"], scores: Float[np.ndarray, "m"], count: int) -> list[int]:
    some = np.argpartition(-scores, count)[:count] if len(rows) > count else np.arange(len(rows))
    return rows[some[np.argsort(-scores[some], kind="stable")]].tolist()


def members_of(
    rows: Int[np.ndarray, "m"], confidence: Float[np.ndarray, "n"], central: Float[np.ndarray, "n"]
) -> tuple[list[int], list[int]]:
    """A cluster's most typical rows and its least certain ones. No row is in both lists."""
    # Many points are fully confident, so those with the strongest links to the others come first.
    merit = confidence[rows] * (central[rows] + 1e-9)
    typical = highest(rows, merit, min(_MEMBERS, (len(rows) + 1) // 2))
    others = rows[~np.isin(rows, typical)]
    return typical, highest(others, -confidence[others] - 1e-9 * central[others], _MEMBERS)


def segments_of(subject: Subject) -> tuple[list[Segment], int]:
    """The longest segments in the order of time, and how many there are in all."""
    if subject.positions is None or subject.positions.ndim > 1:
        return [], 0
    order = np.argsort(subject.positions, kind="stable")
    clusters = subject.clusters[order]
    starts = np.flatnonzero(np.diff(clusters, prepend=-2))
    sizes = np.diff(starts, append=len(order))
    shown = np.sort(highest(np.arange(len(starts)), sizes, _MOST_SEGMENTS))
    ends = order[np.stack([starts[shown], starts[shown] + sizes[shown] - 1], axis=1)]
    times = _written(subject.positions[ends])
    segments = [
        Segment(subject.clusters[a], start, end, size, subject.id_of(a), subject.id_of(b))
        for (a, b), (start, end), size in zip(ends, times, sizes[shown], strict=True)
    ]
    return segments, len(starts)


def _written(times: np.ndarray) -> np.ndarray:
    """Numbers in full, and dates to the coarsest unit that loses nothing."""
    if times.dtype.kind != "M":
        return np.char.mod("%.14g", times)
    units = ("D", "m", "s", "ms", "us")
    rounded = next(t for unit in units if np.all((t := times.astype(f"M8[{unit}]")) == times))
    return np.char.replace(np.datetime_as_string(rounded), "T", " ")


def speeds_of(subject: Subject) -> list[float | None]:
    """For tracks, each motion's median step from one frame to the next, in the units of X."""
    speeds = []
    for rows in subject.sample():
        steps = np.linalg.norm(np.diff(rows.reshape(-1, rows.shape[1] // 2, 2), axis=1), axis=2)
        seen = steps[np.isfinite(steps)]
        speeds.append(float(np.median(seen)) if len(seen) else None)
    return speeds
