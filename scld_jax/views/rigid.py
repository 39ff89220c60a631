"""Finding the rigid motions among tracks, however many of the tracks are wrong.

Small groups of neighbouring tracks are the seeds. A group is dropped if it fits no rigid motion,
the others compete for the tracks around them, and two groups are merged if one motion explains both
about as well as two do. docs/motions.md has the whole method. Start reading at `Scene.motions`.
"""

import dataclasses
import itertools
from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from scld_jax.support.arrays import spread_order
from scld_jax.views.epipolar import (
    FEWEST_MATCHES,
    Geometry,
    Matches,
    Squares,
    fit_geometry,
    frame_pairs,
    matches_in,
    squared_residuals,
)

Group = tuple[int, ...]  # tracks of a scene, in ascending order
Labels = Int[np.ndarray, "n"]

_MOST_TRACKS = 2000  # in a scene, which holds the distances between all of them
_MOST_AT_ONE_POINT = 3  # with more tracks there, a matcher has sent many features to one
_TINY = 1e-8  # a squared residual below this is as good as none


@dataclasses.dataclass(frozen=True)
class Rigidity:
    """The method's constants. A length is in units of the points' deviation from their mean."""

    pairs_per_track: int = 8  # the pairs of frames in which a track is tested, if it has as many
    neighbors: int = 8  # a track may join only a group that holds one of its nearest tracks
    flow_weight: float = 3  # of the displacements, against the positions, in "nearest"
    seed_size: int = 16  # the least number of tracks around a seed's centre,
    seed_share: float = 1 / 30  # and their least share of all
    least_noise: float = 1e-3  # no tracker is expected to be more exact than this
    chance: float = 0.1  # a motion's noise is under this share of its extent and its displacement,
    still_noise: float = 4  # but one that hardly moves may have this many times the others' noise
    deepest: float = 0.3  # the most parallax that a motion has, as a share of its extent
    epipolar_limit: float = 8  # an outlier's residual, in times its motion's median
    parallax_limit: float = 6  # an outlier's parallax, in times its motion's upper quartile
    parallax_weight: float = 0.5  # in a track's cost, where the epipolar residual has 1
    touching_gain: float = 1.0  # two groups that touch are merged first, up to this `gain`
    distinct_gain: float = 1.8  # and then any two up to this one
    # The search's clusters need less, because they were not chosen for a large gain. It tends to
    # cut one body between its planes, so the parallax counts for less too.
    search_gain: float = 0.7
    search_parallax_weight: float = 0.25
    clear_lead: float = 0.1  # in the mean cost, with which the groups replace the search's clusters


class Scene:
    """Some tracks as matches between pairs of frames. Copies of a track count once."""

    def __init__(self, X: Float[np.ndarray, "n coordinates"], rules: Rigidity) -> None:
        tracks = X.reshape(len(X), -1, 2)
        self.rules, self.centre = rules, np.nanmean(tracks, axis=(0, 1))
        peak = np.nanmax(np.abs(tracks - self.centre)) or 1.0  # keeps the squares in range
        self.unit = float(peak * np.sqrt(np.nanmean(((tracks - self.centre) / peak) ** 2))) or 1.0
        tracks = (tracks - self.centre) / self.unit

        distinct = np.unique(np.nan_to_num(X), axis=0, return_index=True)[1]
        self.rows = distinct[np.sort(spread_order(len(distinct))[:_MOST_TRACKS])]
        used = _without_shared_points(tracks[self.rows])
        self.pairs = frame_pairs(~np.isnan(used).any(axis=2), rules.pairs_per_track)
        self.matches = matches_in(used, self.pairs)
        self.distances = _distances(matches_in(tracks, self.pairs), self.matches, rules.flow_weight)
        self.nearest = np.argsort(self.distances[self.rows], axis=1)[:, : rules.neighbors + 1]
        self._fits: dict[Group, tuple[Geometry, Squares, np.ndarray]] = {}
        self._gains: dict[tuple[Group, Group], np.ndarray] = {}
        self._pieces: list[Group] | None = None

    def motions(self, k: int | None = None) -> list[Group]:
        """The motions, largest first: all that are distinct, or else k if there are as many."""
        limit = np.inf if k else self.rules.distinct_gain
        groups = self._reassigned(self._merged(self.pieces(), limit, least=k or 1))
        return sorted(self._merged(groups, limit, least=k or 1), key=len, reverse=True)

    def pieces(self) -> list[Group]:
        """Connected groups that each lie within one motion."""
        if self._pieces is None:
            groups: list[Group] = []
            for _ in range(2):  # the second round finds what the first one's seeds missed
                groups = self._reassigned(self._reassigned(groups + self._seeds(groups)))
                groups = self._merged(groups, self.rules.touching_gain, touching=True)
                groups = self._reassigned(groups)
            self._pieces = groups
        return self._pieces

    def geometry(self, group: Group) -> Geometry:
        return self._fit(group)[0]

    def limits(self, groups: list[Group]) -> Float[np.ndarray, "groups 2"]:
        """The mean squared epipolar residual and parallax beyond which a track is not a group's."""
        rules, noise = self.rules, self._noise(groups) + self.rules.least_noise**2
        levels = np.maximum([self._fit(group)[2] for group in groups], [noise, 4 * noise])
        return levels * np.array([rules.epipolar_limit, rules.parallax_limit]) ** 2

    def gain(self, one: Group, other: Group, parallax_weight: float) -> float:
        """How much lower each group's mean cost is with a motion of its own, summed over the two.

        It is 0 if a group has too few tracks for a motion.
        """
        if (one, other) not in self._gains:
            both, noise, total = sorted(one + other), self._noise([one, other]) + _TINY, np.zeros(2)
            joint = fit_geometry(self.matches[:, both])[1]
            for group in one, other:
                own = self._fit(group)[1]
                shared = np.where(np.isnan(own), np.nan, joint[:, :, np.searchsorted(both, group)])
                total += mean_of_known(_logs(shared, noise) - _logs(own, noise))
            self._gains[one, other] = np.nan_to_num(total)
        return float(self._gains[one, other] @ [1, parallax_weight])

    def are_distinct(self, labels: Labels) -> bool:
        """Whether no two of the clusters share a motion, for labels of the rows of X."""
        rules, pairs = self.rules, itertools.combinations(_groups_of(labels[self.rows]), 2)
        gains = (self.gain(*pair, rules.search_parallax_weight) for pair in pairs)
        return all(gain > rules.search_gain for gain in gains)

    def lead(self, labels: Labels, others: Labels) -> float:
        """How much lower a track's cost is on average with the first labels than the others."""
        partitions = [_groups_of(one[self.rows]) for one in (labels, others)]
        noise, costs = self._noise(partitions[0]) + _TINY, np.zeros((2, len(self.rows)))
        for row, groups in zip(costs, partitions, strict=True):
            for group in groups:
                row[list(group)] = self._costs(self._fit(group)[1], noise)
        return float(mean_of_known(costs[1] - costs[0]))

    def labels(self, groups: list[Group]) -> Labels:
        """A label for every row of X: that of the nearest track in any of the groups."""
        own = _labels_of(groups, len(self.rows))
        nearest = np.where(own >= 0, self.distances, np.inf)
        return np.where(np.isfinite(nearest.min(axis=1)), own[nearest.argmin(axis=1)], 0)

    def _fit(self, group: Group) -> tuple[Geometry, Squares, Float[np.ndarray, "2"]]:
        """The motion, its tracks' left-out residuals, and the usual mean squares of those."""
        if group not in self._fits:
            geometry, squares = fit_geometry(self.matches[:, group])
            epipolar, parallax = mean_of_known(squares, axis=1)
            levels = np.array([_quantile(epipolar, 0.5), _quantile(parallax, 0.75)])
            self._fits[group] = geometry, squares, levels
        return self._fits[group]

    def _noise(self, groups: list[Group]) -> float:
        """The median over the groups' tracks of the mean squared epipolar residual."""
        squares = [mean_of_known(self._fit(group)[1][0]) for group in groups]
        return _quantile(np.concatenate(squares), 0.5)

    def _costs(self, squares: Squares, noise: float) -> Float[np.ndarray, "n"]:
        return _logs(squares, noise) @ [1, self.rules.parallax_weight]

    def _seeds(self, groups: list[Group]) -> list[Group]:
        """Rigid neighbourhoods among the tracks outside the groups, the densest first."""
        rules, n = self.rules, len(self.rows)
        free = np.flatnonzero(_labels_of(groups, n) < 0)
        if len(free) < FEWEST_MATCHES:
            return []
        distances = self.distances[np.ix_(self.rows[free], free)]
        around = np.argsort(distances, axis=1)[:, : max(rules.seed_size, int(rules.seed_share * n))]
        radii = distances[np.arange(len(free)), around[:, rules.neighbors]]
        labels = np.full(n, -1)
        for label, near in enumerate(free[around[np.argsort(radii)]]):
            if np.mean(labels[near] < 0) >= 0.75:
                labels[near[labels[near] < 0]] = label
        return [seed for seed in self._rigid(groups + _groups_of(labels)) if seed not in groups]

    def _rigid(self, groups: list[Group]) -> list[Group]:
        """The groups that fit a motion far better than chance would.

        Wrong matches miss by about their group's extent, and tracks that wander by about their
        displacement. So do points that stand still, but those have no more noise than the others.
        """
        rules, sizes = self.rules, np.zeros((4, len(groups)))
        for column, group in zip(sizes.T, groups, strict=True):
            matches = self.matches[:, group]
            offsets = matches - mean_of_known(matches, axis=1)[:, None]
            squares = np.mean(offsets**2, axis=(2, 3)), np.diff(matches, axis=2)[:, :, 0] ** 2
            extent, flow = mean_of_known(squares[0]), mean_of_known(squares[1].mean(axis=2))
            column[:] = *self._fit(group)[2], _quantile(extent, 0.5), _quantile(flow, 0.5)
        noise, parallax, extent, flow = sizes
        is_rigid = (noise < rules.chance**2 * extent) & (parallax < rules.deepest**2 * extent)
        usual = _quantile(noise[is_rigid], 0.25) + rules.least_noise**2
        is_rigid &= (noise < rules.chance**2 * flow) | (noise < rules.still_noise**2 * usual)
        return list(itertools.compress(groups, is_rigid))

    def _reassigned(self, groups: list[Group]) -> list[Group]:
        """Each track joins the neighbouring group in which it costs least, if it fits any."""
        if not groups:
            return []
        n, noise = len(self.rows), self._noise(groups) + self.rules.least_noise**2
        costs = np.full((len(groups), n), np.inf)
        for row, group, limits in zip(costs, groups, self.limits(groups), strict=True):
            geometry, own, _ = self._fit(group)
            is_inside = _labels_of([group], n) == 0
            near = np.flatnonzero(is_inside | is_inside[self.nearest].any(axis=1))
            squares = squared_residuals(self.matches[:, near], geometry)
            squares[:, :, is_inside[near]] = own
            fits = np.all(mean_of_known(squares, axis=1) <= limits[:, None], axis=0)
            row[near] = np.where(fits, self._costs(squares, noise), np.inf)
        labels = np.where(np.isfinite(costs).any(axis=0), costs.argmin(axis=0), -1)
        return self._rigid(_groups_of(labels))

    def _merged(
        self, groups: list[Group], limit: float, least: int = 1, touching: bool = False
    ) -> list[Group]:
        """Merge the two groups with the least gain, while that is under the limit.

        Gains tend to grow with the groups, so an old one serves as a lower bound until it is least.
        """
        groups, count = list(groups), len(groups)
        bounds = np.full((count, count), -np.inf)
        if touching:
            labels, links = _labels_of(groups, len(self.rows)), np.zeros((count + 1, count + 1))
            np.add.at(links, (labels[:, None], labels[self.nearest]), 1)
            bounds[(links + links.T)[:count, :count] <= 2] = np.inf
        np.fill_diagonal(bounds, np.inf)
        while count > least and bounds.min() < limit:
            a, b = divmod(int(bounds.argmin()), len(bounds))
            if (gain := self.gain(groups[a], groups[b], self.rules.parallax_weight)) > bounds[a, b]:
                bounds[a, b] = bounds[b, a] = gain
                continue
            groups[a], groups[b], count = tuple(sorted(groups[a] + groups[b])), (), count - 1
            bounds[a] = bounds[:, a] = np.minimum(bounds[a], bounds[b])
            bounds[b] = bounds[:, b] = bounds[a, a] = np.inf
        return [group for group in groups if group]


def choose_motions(scene: Scene, counts: range, search: Callable[[int], Labels]) -> Labels:
    """The search's labels for the best of the counts, or the groups' if those are clearly better.

    The search sees whether a track keeps its depth through many frames, which pairs of frames do
    not show. So it counts the motions, unless there is only one pair.
    """
    rules, k, most = scene.rules, counts[0], min(counts[-1], len(scene.rows) // FEWEST_MATCHES)
    if len(scene.pairs) == 1:
        k = max(k, min(len(scene.motions()), most))
    else:
        while k < most and scene.are_distinct(search(k + 1)):
            k += 1
    if k > 1 and len(groups := scene.motions(k)) == k:
        own = scene.labels(groups)
        if scene.are_distinct(own) and scene.lead(own, search(k)) > rules.clear_lead:
            return own
    return search(k)


def mean_of_known(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """As `np.nanmean`, but with no warning where all the values are NaN."""
    is_known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.where(is_known, values, 0).sum(axis=axis) / is_known.sum(axis=axis)


def _logs(squares: Squares, noise: float) -> Float[np.ndarray, "n 2"]:
    """The logarithms of each track's two residuals. As costs, they need no scale to be chosen."""
    return np.log(mean_of_known(squares, axis=1).T + noise) / 2


def _quantile(values: Float[np.ndarray, "n"], level: float) -> float:
    """The known value of that rank, or NaN if there is none."""
    known = np.sort(values[~np.isnan(values)])
    return float(known[int(level * len(known))]) if len(known) else np.nan


def _without_shared_points(tracks: Float[np.ndarray, "n frames 2"]) -> np.ndarray:
    """NaN where many tracks meet in one point, since a degenerate motion would fit them all."""
    tracks = tracks.copy()
    for frame in tracks.swapaxes(0, 1):
        points = frame[:, 0] + 1j * frame[:, 1]
        _, places, counts = np.unique(points, return_inverse=True, return_counts=True)
        frame[counts[places] > _MOST_AT_ONE_POINT] = np.nan
    return tracks


def _distances(some: Matches, others: Matches, flow_weight: float) -> Float[np.ndarray, "n m"]:
    """The mean squared distance in the pairs that see both tracks; infinite if there is none."""

    def parts(matches: Matches) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        first, second = np.nan_to_num(matches).transpose(2, 1, 0, 3)
        rows = np.concatenate([(first + second) / 2, flow_weight * (second - first)], axis=2)
        seen = 1.0 - np.isnan(matches[:, :, 0, 0]).T
        return rows.reshape(len(rows), -1), np.sum(rows**2, axis=2), seen

    (a, a_squares, a_seen), (b, b_squares, b_seen) = parts(some), parts(others)
    sums, counts = a_squares @ b_seen.T + a_seen @ b_squares.T - 2 * a @ b.T, a_seen @ b_seen.T
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.inf)


def _groups_of(labels: Labels) -> list[Group]:
    return [tuple(np.flatnonzero(labels == one).tolist()) for one in np.unique(labels[labels >= 0])]


def _labels_of(groups: list[Group], n: int) -> Labels:
    labels = np.full(n, -1)
    for label, group in enumerate(groups):
        labels[list(group)] = label
    return labels
