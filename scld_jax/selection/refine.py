"""Mending a partition with the cluster model, where that model fits the data."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Int

from scld_jax.method import Method
from scld_jax.selection.model import Assessed, ClusterModel
from scld_jax.selection.score import measures, score
from scld_jax.support.arrays import Data, Scalar
from scld_jax.support.backend import branch, namespace, repeat
from scld_jax.support.labels import memberships, renumber, sizes_of
from scld_jax.support.loop import iterate

_MAX_ROUNDS, _NEIGHBORHOOD_ROUNDS = 40, 3
_CLEAR_GAIN = 0.005  # in the score


def _used(labels: Int[Data, "n"], k: int) -> Scalar:
    return (sizes_of(labels, k) > 0).sum()


def _are_subspaces(found: Assessed, method: Method) -> Scalar:
    count = (found.labels >= 0).sum().astype(np.float32)
    return found.margins.sum() > method.subspace_margin * count


def reassign(model: ClusterModel, start: Assessed, k: int, method: Method) -> Assessed:
    """Move the points that another cluster explains clearly better, while the margins rise.

    True subspaces repay the first round well. Other clusters would only drift, so they stop there.
    Under heavy noise the model fits that noise, and the margins stay thin: then nothing is moved.
    """
    xp = namespace(start)

    def step(state: tuple[Assessed, Data]) -> tuple[tuple[Assessed, Data], Data]:
        old, needed = state
        moved = xp.where(old.margins < -method.clear_margin, old.rivals, old.labels)
        allowed = xp.any(moved != old.labels) & (_used(moved, k) == _used(old.labels, k))
        new = branch(allowed, lambda: model.assess(moved, k), lambda: old)
        better = new.margins.sum() - old.margins.sum() > needed * xp.abs(old.margins).sum()
        return (branch(better, lambda: new, lambda: old), needed * 0), better.astype(np.float32)

    first = (start, xp.asarray(method.first_gain, np.float32))
    last = iterate(step, first, tol=0, max_iter=_MAX_ROUNDS)[0][0]
    return branch(_are_subspaces(last, method), lambda: last, lambda: start)


def dissolve(
    model: ClusterModel, current: Assessed, finer: Int[Data, "n"], k: int, method: Method
) -> Assessed:
    """Free a cluster that is only a heap of outliers, such as dark images of many people.

    The heap holds a place that two real clusters then have to share. So take the graph's `finer`
    cut, into one more part, and hand the points of the least missed part to their next best.
    """
    xp = namespace(current)

    def attempt() -> Assessed:
        labels, margins, rivals = model.assess(finer, k + 1)
        heap = xp.argmin(margins @ memberships(labels, k + 1)).astype(labels.dtype)
        mended = model.assess(renumber(xp.where(labels == heap, rivals, labels), k + 1), k)
        before, after = (score(measures(one, k, method), method) for one in (current, mended))
        return branch(after > before + _CLEAR_GAIN, lambda: mended, lambda: current)

    return branch(_are_subspaces(current, method), attempt, lambda: current)


def among_neighbors(
    model: ClusterModel, labels: Int[Data, "n"], k: int, average: Callable[[Data], Data]
) -> Int[Data, "n"]:
    """Give each point the cluster that best explains its neighbourhood, wherever else that lies.

    The clusters' sizes are left out: counted once for each neighbour, they would feed the largest.
    """
    xp, real = namespace(labels), model.seen.any(axis=0)

    def step(_: Scalar, old: Data) -> Data:
        densities = average(xp.where(real[:, None], model.densities(old, k, sized=False), 0))
        new = xp.where(real, densities.argmax(axis=1), -1).astype(np.int32)
        return xp.where(_used(new, k) == _used(old, k), new, old)

    return repeat(_NEIGHBORHOOD_ROUNDS, step, labels)
