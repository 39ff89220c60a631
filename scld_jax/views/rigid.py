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
_STRAY_LINKS = 2  # two groups with no more links than this do not touch
_QUARTILE = 2  # the least upper quartile of the squared residuals, in times the scene's median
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
    still_noise: float = 2.5  # but one that hardly moves may have this many times the others' noise
    deepest: float = 0.3  # the most parallax that a motion has, as a share of its extent
    outlier_limit: float = 6  # on each residual, in times the upper quartile in the track's motion
    parallax_weight: float = 0.5  # in a track's cost, where the epipolar residual has 1
    contact_weight: float = 2  # how much less the parallax counts between groups that touch
    distinct_clusters: float = 0.9  # the least `gain` between two motions that the search found,
    distinct_groups: float = 1.4  # and between two groups, which were grown to have a large one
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
        every = matches_in(tracks, self.pairs)
        self.distances = _distances(every, self.matches, self.pairs, rules.flow_weight)
        self.nearest = np.argsort(self.distances[self.rows], axis=1)[:, : rules.neighbors + 1]
        self._fits: dict[Group, tuple[Geometry, Squares]] = {}
        self._gains: dict[tuple[Group, Group], float] = {}
        self._pieces: list[Group] | None = None

    def motions(self, k: int | None = None) -> list[Group]:
        """The motions, largest first: all that are distinct, or else k if there are as many."""
        limit = np.inf if k else self.rules.distinct_groups
        groups = self._reassigned(self._merged(self.pieces(), limit, least=k or 1))
        return sorted(self._merged(groups, limit, least=k or 1), key=len, reverse=True)

    def pieces(self) -> list[Group]:
        """Connected groups that each lie within one motion."""
        if self._pieces is None:
            groups: list[Group] = []
            for _ in range(2):  # the second round finds what the first one's seeds missed
                groups = self._reassigned(self._reassigned(groups + self._seeds(groups)))
                groups = self._merged(groups, self.rules.distinct_clusters, touching=True)
                groups = self._reassigned(groups)
            self._pieces = groups
        return self._pieces

    def geometry(self, group: Group) -> Geometry:
        return self._fit(group)[0]

    def limits(self, groups: list[Group], level: float = 0.75) -> Float[np.ndarray, "groups 2"]:
        """The mean squared epipolar residual and parallax beyond which a track is not a group's.

        They are multiples of the group's epipolar quantile at this `level`, and parallax quartile.
        """
        noise = self._noise(groups) + self.rules.least_noise**2
        least = noise * np.array([_QUARTILE, 2 * _QUARTILE])  # the parallax has two coordinates
        usual = [(self._quantiles(one, level)[0], self._quantiles(one, 0.75)[1]) for one in groups]
        return self.rules.outlier_limit**2 * np.maximum(usual, least)

    def gain(self, one: Group, other: Group) -> float:
        """How much lower each group's mean cost is with a motion of its own, summed over the two.

        It is 0 if a group has too few tracks for a motion. The parallax counts for less if the
        groups touch, because two faces of one body also need two homographies.
        """
        if (one, other) not in self._gains:
            both, noise, total = sorted(one + other), self._noise([one, other]) + _TINY, np.zeros(2)
            rules, joint = self.rules, fit_geometry(self.matches[:, both])[1]
            for group in one, other:
                own = self._fit(group)[1]
                shared = np.where(np.isnan(own), np.nan, joint[:, :, np.searchsorted(both, group)])
                total += mean_of_known(_logs(shared, noise) - _logs(own, noise))
            # The border of a patch of m tracks holds about √m of them.
            border = rules.neighbors * min(len(one), len(other)) ** 0.5
            contact = self._links([one, other])[0, 1] / border
            weight = rules.parallax_weight / (1 + rules.contact_weight * contact)
            self._gains[one, other] = float(np.nan_to_num(total @ [1, weight]))
        return self._gains[one, other]

    def are_distinct(self, labels: Labels) -> bool:
        """Whether no two of the clusters share a motion, for labels of the rows of X."""
        pairs = itertools.combinations(_groups_of(labels[self.rows]), 2)
        return all(self.gain(*pair) > self.rules.distinct_clusters for pair in pairs)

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

    def _fit(self, group: Group) -> tuple[Geometry, Squares]:
        if group not in self._fits:
            self._fits[group] = fit_geometry(self.matches[:, group])
        return self._fits[group]

    def _quantiles(self, group: Group, level: float) -> list[float]:
        """That quantile of the tracks' mean squared epipolar residuals, and of their parallaxes."""
        return [_quantile(row, level) for row in mean_of_known(self._fit(group)[1], axis=1)]

    def _noise(self, groups: list[Group]) -> float:
        """The median over the groups' tracks of the mean squared epipolar residual."""
        squares = [mean_of_known(self._fit(group)[1][0]) for group in groups]
        return _quantile(np.concatenate(squares), 0.5)

    def _costs(self, squares: Squares, noise: float) -> Float[np.ndarray, "n"]:
        return _logs(squares, noise) @ [1, self.rules.parallax_weight]

    def _links(self, groups: list[Group]) -> Float[np.ndarray, "groups groups"]:
        """How often a track of one group is among the nearest to a track of another."""
        labels, links = _labels_of(groups, len(self.rows)), np.zeros((len(groups) + 1,) * 2)
        np.add.at(links, (labels[:, None], labels[self.nearest]), 1)
        return (links + links.T)[:-1, :-1]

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
            column[:2] = self._quantiles(group, 0.5)
            column[2:] = _quantile(extent, 0.5), _quantile(flow, 0.5)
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
        # With the quartile, a group that holds some wrong tracks would let in ever more of them.
        for row, group, limits in zip(costs, groups, self.limits(groups, 0.5), strict=True):
            geometry, own = self._fit(group)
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
            bounds[self._links(groups) <= _STRAY_LINKS] = np.inf
        np.fill_diagonal(bounds, np.inf)
        while count > least and bounds.min() < limit:
            a, b = divmod(int(bounds.argmin()), len(bounds))
            if (gain := self.gain(groups[a], groups[b])) > bounds[a, b]:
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


def _distances(
    some: Matches, others: Matches, pairs: Int[np.ndarray, "pairs 2"], flow_weight: float
) -> Float[np.ndarray, "n m"]:
    """The mean squared distance in the pairs that see both tracks; infinite if there is none.

    The displacements are scaled to the usual gap between a pair's frames. Otherwise two tracks
    that are only briefly seen together would seem to move alike.
    """
    seen_a, seen_b = (1.0 - np.isnan(matches[:, :, 0, 0]).T for matches in (some, others))

    def summed_squares(frame_weights: list[float]) -> Float[np.ndarray, "n m"]:
        a, b = (np.einsum("pnfi,f->npi", np.nan_to_num(m), frame_weights) for m in (some, others))
        products = a.reshape(len(a), -1) @ b.reshape(len(b), -1).T
        return np.sum(a**2, axis=2) @ seen_b.T + seen_a @ np.sum(b**2, axis=2).T - 2 * products

    gaps = np.diff(pairs)[:, 0] ** 2.0
    counts, common_gaps = seen_a @ seen_b.T, (seen_a * gaps[None]) @ seen_b.T
    places = summed_squares([0.5, 0.5]) / np.maximum(counts, 1)
    flows = summed_squares([-1, 1]) * mean_of_known(gaps) / np.maximum(common_gaps, 1)
    return np.where(counts > 0, places + flow_weight**2 * flows, np.inf)


def _groups_of(labels: Labels) -> list[Group]:
    return [tuple(np.flatnonzero(labels == one).tolist()) for one in np.unique(labels[labels >= 0])]


def _labels_of(groups: list[Group], n: int) -> Labels:
    labels = np.full(n, -1)
    for label, group in enumerate(groups):
        labels[list(group)] = label
    return labels
