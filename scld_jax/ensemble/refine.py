"""Improving a cut with the clusters' densities.

Without positions, a change is kept only on true subspaces, which a large mean margin shows. On
clusters of other shapes the densities fit badly, and the graph is the better guide.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from scld_jax.ensemble.candidates import Candidate
from scld_jax.ensemble.density import Densities, Margins
from scld_jax.ensemble.graphs import kind_of
from scld_jax.ensemble.score import Measures, Scorer, measures_of, score
from scld_jax.method import Method
from scld_jax.support.arrays import Data, Scalar
from scld_jax.support.backend import branch, namespace, repeat
from scld_jax.support.labels import memberships, on_all_rows, renumber, sizes_of
from scld_jax.support.loop import iterate


class Steps(NamedTuple):
    """Which of this module's steps a candidate's cut goes through."""

    smoothing_reach: int
    dissolves: bool
    reassigns: bool

    @classmethod
    def of(cls, candidate: Candidate) -> "Steps":
        kind = kind_of(candidate.graph)
        reassigns = kind.is_refined and candidate.is_refined and not candidate.reach
        reach = 0 if kind.takes_reach else candidate.reach
        return cls(reach, reassigns and not kind.is_sparse, reassigns)


def refine(
    scorer: Scorer, steps: Steps, cut: Int[Data, "n"], finer: Int[Data, "n"]
) -> tuple[Int[Data, "n"], Measures]:
    """The cut after these steps, and its measures.

    The steps see only the scorer's sample. If they change a label there, the other rows get −1,
    and `label_the_rest` labels them anew if this cut wins.
    """
    xp, k, method = namespace(cut), scorer.k, scorer.spectra.method
    if steps.smoothing_reach:
        cut = smooth_by_position(scorer, cut, steps.smoothing_reach)
    result = start = scorer.margins(cut)
    if steps.dissolves:
        result = dissolve_weakest(scorer.sampled, result, finer[scorer.sample], k, method)
    if steps.reassigns:
        result = reassign(scorer.sampled, result, k, method)
    changed = on_all_rows(scorer.sample, len(cut), result.labels)
    labels = xp.where(xp.all(result.labels == start.labels), cut, changed)
    return labels, scorer.measure(labels, result)


def reassign(densities: Densities, start: Margins, k: int, method: Method) -> Margins:
    """Move the points that another cluster explains clearly better, while the margins rise.

    On true subspaces the first round gains much. If it does not, the points would only drift.
    """
    xp = namespace(start)

    def step(state: tuple[Margins, Data]) -> tuple[tuple[Margins, Data], Data]:
        old, least_gain = state
        moved = xp.where(old.margins < -method.clear_margin, old.rivals, old.labels)
        is_new = xp.any(moved != old.labels) & (_count(moved, k) == _count(old.labels, k))
        new = branch(is_new, lambda: densities.margins(moved, k), lambda: old)
        gain = new.margins.sum() - old.margins.sum()
        is_better = gain > least_gain * xp.abs(old.margins).sum()
        kept = branch(is_better, lambda: new, lambda: old)
        return (kept, xp.zeros_like(least_gain)), is_better.astype(np.float32)

    first = start, xp.asarray(method.first_gain, np.float32)
    last = iterate(step, first, tol=0, max_iter=method.reassign_rounds)[0][0]
    return branch(_are_subspaces(last, method), lambda: last, lambda: start)


def dissolve_weakest(
    densities: Densities, start: Margins, finer: Int[Data, "n"], k: int, method: Method
) -> Margins:
    """Undo a cluster of outliers, such as the dark images of many people, if the score rises.

    Such a cluster takes a place, so that two real clusters have to share one. The graph's `finer`
    cut, into k + 1 parts, separates those two. Its part with the least total margin is given up,
    and each of that part's points joins its next best cluster.
    """
    xp = namespace(start)

    def attempt() -> Margins:
        labels, margins, rivals = densities.margins(finer, k + 1)
        weakest = xp.argmin(margins @ memberships(labels, k + 1)).astype(labels.dtype)
        new = densities.margins(renumber(xp.where(labels == weakest, rivals, labels), k + 1), k)
        before, after = (score(measures_of(one, k, method), method) for one in (start, new))
        return branch(after > before + method.dissolve_gain, lambda: new, lambda: start)

    return branch(_are_subspaces(start, method), attempt, lambda: start)


def smooth_by_position(scorer: Scorer, labels: Int[Data, "n"], reach: int) -> Int[Data, "n"]:
    """Give each point the cluster with the highest mean log-density over the points in its reach.

    The clusters' sizes are left out. Counted once for each neighbour, they would feed the largest.
    """
    xp, k, places = namespace(labels), scorer.k, scorer.spectra.places
    real = scorer.whole.seen.any(axis=0)

    def step(_: Scalar, old: Data) -> Data:
        assert places
        densities = xp.where(real[:, None], scorer.whole(old, k, sized=False), 0)
        best = places.nearby.average(densities, reach).argmax(axis=1)
        new = xp.where(real, best, -1).astype(np.int32)
        return xp.where(_count(new, k) == _count(old, k), new, old)

    return repeat(scorer.spectra.method.smoothing_rounds, step, labels)


def label_the_rest(scorer: Scorer, labels: Int[Data, "n"]) -> Int[Data, "n"]:
    """Give the points that a graph on a sample left at −1 the cluster that explains them best."""
    if scorer.sampled is scorer.whole:
        return labels
    xp, is_due = namespace(labels), scorer.whole.seen.any(axis=0) & (labels < 0)

    def completed() -> Data:
        return xp.where(is_due, scorer.whole.margins(labels, scorer.k).rivals, labels)

    return branch(is_due.any(), completed, lambda: labels)


def _count(labels: Int[Data, "n"], k: int) -> Scalar:
    """The number of clusters that are not empty."""
    return (sizes_of(labels, k) > 0).sum()


def _are_subspaces(partition: Margins, method: Method) -> Scalar:
    n = (partition.labels >= 0).sum().astype(np.float32)
    return partition.margins.sum() > method.subspace_margin * n
