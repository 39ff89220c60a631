"""Choosing among candidate partitions, and mending the winner, without labels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.auto.margins import Judge

Labels = Int[np.ndarray, "n"]

_CLEAR_MARGIN = 0.2  # a point moves only if another cluster beats its own by this much
_ROUNDS = 3
_FAIR_SHARE = 0.7  # of the mean margin, which the weakest cluster should reach


class Weights(NamedTuple):
    margin: float = 1.0
    shortfall: float = 0.5
    balance: float = 0.5


def score(
    partitions: list[Labels], judge: Judge, weights: Weights
) -> dict[str, Float[np.ndarray, "candidates"]]:
    """Three measures of each partition, and their weighted sum, `score`.

    The mean `margin` alone favours splitting off a tiny tight cluster and merging two real ones.
    `balance`, 0 for equal sizes, resists that, but would rather halve a large cluster than keep
    a small one. Such halves have a thin margin, which `shortfall` measures, from 0 downwards.
    """
    sizes = np.array([np.bincount(labels, minlength=judge.n_clusters) for labels in partitions])
    margin = np.array([judge(labels).values.mean() for labels in partitions])
    weakest = np.array([_cluster_margins(labels, judge).min() for labels in partitions])
    measures = {
        "margin": margin,
        "shortfall": np.minimum(weakest - _FAIR_SHARE * margin, 0),
        "balance": np.log(np.maximum(sizes, 0.5) / sizes.mean()).mean(axis=1),
    }
    return measures | {"score": np.array(weights) @ np.array(list(measures.values()))}


def _cluster_margins(labels: Labels, judge: Judge) -> Float[np.ndarray, "k"]:
    return np.bincount(labels, judge(labels).values) / np.maximum(np.bincount(labels), 1)


def dissolve_outliers(labels: Labels, judge: Judge, one_more: Callable[[], Labels]) -> Labels:
    """Free a cluster that is only a heap of outliers, such as dark images of many people.

    The heap holds a place that two real clusters then have to share. So cut the graph into one
    more part, and hand the points of the least coherent part to their next best clusters.
    """
    margins = _cluster_margins(labels, judge)
    if margins.min() >= np.median(margins) / 2:
        return labels
    finer = one_more()
    heap = _cluster_margins(finer, judge).argmin()
    mended = renumbered(np.where(finer == heap, judge(finer).rivals, finer))
    after = _cluster_margins(mended, judge)
    return mended if len(after) == len(margins) and after.min() >= np.median(after) / 2 else labels


def reassign(labels: Labels, judge: Judge) -> Labels:
    """Move the points that another cluster explains clearly better, while none is emptied."""
    for _ in range(_ROUNDS):
        margins = judge(labels)
        moved = np.where(margins.values < -_CLEAR_MARGIN, margins.rivals, labels)
        if len(np.unique(moved)) < len(np.unique(labels)):
            break
        labels = renumbered(moved)
    return labels


def renumbered(labels: Labels) -> Labels:
    """Number the clusters from 0, in order of first appearance."""
    _, first, codes = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes].astype(np.int32)
