"""One factorisation, many graphs, one partition."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, PRNGKeyArray

from scld_jax.auto import graphs, selection
from scld_jax.auto.frame import Factored, unit_length
from scld_jax.auto.graphs import Graph
from scld_jax.auto.margins import Judge
from scld_jax.padding import bucket

Progress = Callable[[Iterable[Any], str], Iterable[Any]]

# Where each kind of graph is tried, on a log scale from 1 to 12 dimensions kept per cluster.
_POSITIONS = {
    "paper": (0.25, 0.35, 0.45, 0.55, 0.7, 0.9),
    "dense": (0.35, 0.45, 0.55, 0.7, 0.9),
    "sharp": (0.3, 0.45, 0.6),
    "neighbors": (0.2, 0.5, 0.8),
}
_MOST_PER_CLUSTER = 12
_JUDGE_POSITION = 0.45
_JUDGE_WIDTH = 384
_COUNTING_FLOOR = 0.001


class Plan(NamedTuple):
    """What to try. The last two fields exist for the ablation."""

    n_clusters: int | None
    rho: float | None
    kinds: tuple[str, ...]
    max_clusters: int
    weights: selection.Weights = selection.Weights()
    steps: tuple[str, ...] = ("dissolve", "reassign")


class Result(NamedTuple):
    labels: selection.Labels
    n_clusters: int
    graph: Graph
    eigenvalues: Float[np.ndarray, "k+1"]
    scores: dict[str, np.ndarray]
    whitening: Float[np.ndarray, "d r"]
    affinity: Float[np.ndarray, "n n"]


def search(key: PRNGKeyArray, data: Factored, plan: Plan, progress: Progress) -> Result:
    k = plan.n_clusters or _count_clusters(data, plan, progress)
    candidates = _candidates(data, plan, k, _MOST_PER_CLUSTER * k)
    embeddings = [
        graphs.embed(data, graph, k, vectors=k, values=k + 1)
        for graph in progress(candidates, "graphs")
    ]
    partitions = [graphs.partition(key, data, embedding, k) for embedding in embeddings]
    scores = dict(zip(("graph", "rho"), map(np.array, zip(*candidates, strict=True)), strict=True))

    width = min(2 * _MOST_PER_CLUSTER * k, _JUDGE_WIDTH)
    (rho,) = data.rhos(np.array([_JUDGE_POSITION]), k, _MOST_PER_CLUSTER * k)
    whitening = data.whitening(rho, width)

    def result(labels: selection.Labels, best: int) -> Result:
        affinity = np.asarray(graphs.affinity(data, candidates[best], k))
        affinity = affinity[: len(labels), : len(labels)].astype(np.float32)
        return Result(
            labels, k, candidates[best], embeddings[best].values, scores, whitening, affinity
        )

    if plan.kinds == ("paper",) and plan.rho is not None:
        return result(partitions[0], 0)

    padded_width = min(bucket(width, 64), len(data.spectrum.values))
    judge = Judge(unit_length(data.points @ whitening), k, padded_width)
    scores |= selection.score(partitions, judge, plan.weights)
    best = int(scores["score"].round(4).argmax())  # rounding noise must not break ties
    labels, steps = partitions[best], () if candidates[best].kind == "paper" else plan.steps
    if "dissolve" in steps and k < len(labels):

        def one_more() -> selection.Labels:
            finer = graphs.embed(data, candidates[best], k, vectors=k + 1, values=k + 1)
            return graphs.partition(key, data, finer, k + 1)

        labels = selection.dissolve_outliers(labels, judge, one_more)
    if "reassign" in steps:
        labels = selection.reassign(labels, judge)
    return result(labels, best)


def _candidates(data: Factored, plan: Plan, fewest: int, most: int) -> list[Graph]:
    if plan.rho is not None:
        return [Graph(kind, plan.rho) for kind in plan.kinds]
    return [
        Graph(kind, float(rho))
        for kind in plan.kinds
        for rho in data.rhos(np.array(_POSITIONS[kind]), fewest, most)
    ]


def gaps(eigenvalues: Float[np.ndarray, "m"], floor: float) -> Float[np.ndarray, "m-1"]:
    """Entry k − 1 is the log-ratio of Laplacian eigenvalues k + 1 and k, each plus `floor`."""
    return np.diff(np.log(np.maximum(1 - eigenvalues, 0) + floor))


def _count_clusters(data: Factored, plan: Plan, progress: Progress) -> int:
    """The count, from 2 up, after which the candidate graphs show the widest gap."""
    most = min(plan.max_clusters, len(data.points) // 2)
    if most <= 2:
        return max(most, 1)
    # Only the sharp graphs cut a small cluster's links to the large ones.
    kinds = ("sharp",) if "sharp" in plan.kinds else plan.kinds
    candidates = _candidates(data, plan._replace(kinds=kinds), 3, 5 * most)
    evidence = [
        gaps(graphs.embed(data, graph, 2, vectors=0, values=most + 1).values, _COUNTING_FLOOR)[1:]
        for graph in progress(candidates, "counting clusters")
    ]
    return 2 + int(np.sum(np.square(evidence), axis=0).argmax())
