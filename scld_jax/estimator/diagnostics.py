"""Signs that a result should not be trusted. Each function returns a message, or None."""

from typing import Any

import numpy as np

from scld_jax.ensemble.candidates import Candidate
from scld_jax.ensemble.count import Count, eigengaps
from scld_jax.ensemble.graphs import Recipe, build_graph, kind_of
from scld_jax.estimator.factors import Factors
from scld_jax.estimator.plan import Plan
from scld_jax.graph.eigen import Accuracy
from scld_jax.graph.ncut import embed
from scld_jax.graph.sparse import Graph, degrees

_DISCONNECTED = 1e-6  # a Laplacian eigenvalue this small is a separate piece
_REASSURING_GAP, _GAP_FLOOR = np.log(2), 0.02
_CLEAR_MARGIN = 0.5  # chance gives a smaller mean margin
_SELF_LOOP_SHARE = 0.8
_CHANCE_SHARE = 0.75  # a cut must cost less than this share of the cut of shuffled data
_TOSS_UP = 0.01  # a difference between two counts' scores


def about_partition(
    factors: Factors,
    partition: Any,
    candidates: tuple[Candidate, ...],
    rows: np.ndarray,
    n_found: int,
    plan: Plan,
) -> str | None:
    """What is wrong with the search's `Partition`. Its winning graph holds these `rows`."""
    spectra, members = factors.spectra, factors.members.rows
    k, n_found = partition.cuts.eigenvalues.shape[1] - 1, max(n_found, len(plan.known.names))
    if n_found == k and k in (1, len(members), members.max() + 1):
        return None
    if k > 1 and all(np.count_nonzero(one.values) <= 1 for one in spectra.views):
        if plan.affine:
            return "The graph is degenerate: all points are the same. Check the features."
        return (
            "The graph is degenerate: all points lie on one line through the origin. "
            "Check the features, or set affine=True."
        )
    if n_found < k:
        return f"The graph is degenerate: it has only {n_found} distinct groups. Lower n_clusters."

    # The rest concerns one graph: the winner, or the graph with the most votes in the blend.
    leader = partition.scores["vote"].argmax()
    values, rho = partition.cuts.eigenvalues[leader], partition.rhos[leader]
    graph, is_paper = candidates[leader].graph, kind_of(candidates[leader].graph).as_given
    if eigengaps(values, _GAP_FLOOR)[k - 1] > _REASSURING_GAP:
        return None
    top = spectra.views[0].values.max()
    if is_paper and (message := _about_rho(partition.cuts.graphs[leader], rho, top)):
        return message
    # Points on a curve have only their own few neighbours, so there pieces mean nothing.
    if 1 - values[k] < _DISCONNECTED and (is_paper or partition.margins.min() > 1):
        return (
            f"The graph falls into more than {k} separate pieces, so they were grouped "
            "arbitrarily. Raise n_clusters, or use n_clusters='auto'."
        )
    is_clear = 1 - values[k - 1] < _DISCONNECTED or partition.margins.mean() > _CLEAR_MARGIN
    if is_clear or candidates[leader].reach:
        return None
    shuffled = spectra.shuffled(None if is_paper else plan.method.graph_width(k))
    chance_graph = build_graph(graph, Recipe(shuffled, rho, k, rows))
    by_chance, _ = embed(chance_graph, k, Accuracy(0, values=k), rough=True)
    if np.mean(1 - values[1:k]) > _CHANCE_SHARE * np.mean(1 - by_chance[1:]):
        return (
            f"The graph shows no cluster structure: its {k} clusters are about as weak as those "
            f"of shuffled data. Try {' or '.join(_untried_options(plan))}; if that does not help, "
            "the points may not lie near subspaces."
        )
    return None


def _about_rho(graph: Graph, rho: Any, top_eigenvalue: Any) -> str | None:
    """The paper's graph has a self-loop of 1 at each point, which shows a ρ that is far off."""
    sums, start = degrees(graph), f"The graph is degenerate: at rho={rho:g},"
    is_all_loops = np.median(1 / sums[sums > 0]) > _SELF_LOOP_SHARE
    if is_all_loops and rho * top_eigenvalue < 1:
        return f"{start} the points have no weight in Z. Raise rho, or use rho='auto'."
    if is_all_loops:
        return f"{start} points are linked only to themselves. Lower rho, or use rho='auto'."
    if sums.mean() > 0.8 * len(sums):
        return f"{start} all points look alike. Raise rho, or use rho='auto'."
    return None


def _untried_options(plan: Plan) -> list[str]:
    if plan.graph == "precomputed":
        return ["similarities, if X holds distances", "a sparser graph"]
    is_open = {
        "rho='auto'": plan.rho,
        "n_clusters='auto'": plan.n_clusters,
        "affine=True": not plan.affine,
        "kernel='rbf'": plan.kernel == "linear" and not plan.completes,
    }
    return [option for option in is_open if is_open[option]] or ["other features"]


def about_count(count: Count, max_clusters: int) -> str | None:
    if count.evidence is None:
        return None
    scores, gaps, best = count.evidence["score"], count.evidence["gap"], count.value
    if scores.argmax() >= max_clusters:
        return (
            f"There seem to be {scores.argmax() + 1} clusters or more, but max_clusters="
            f"{max_clusters} allows only {best}. Raise max_clusters."
        )
    close = [str(k) for k in count.ranking[1:4] if scores[k - 1] > scores[best - 1] - _TOSS_UP]
    if best == 1 and gaps.max() > _REASSURING_GAP:  # modularity overlooks small clusters
        close = close or [str(gaps.argmax() + 1)]
    if close:
        return (
            f"The number of clusters is a toss-up: {best} is barely ahead of "
            f"{' and '.join(close)}. Set n_clusters if you know it."
        )
    return None


def about_contradicted_labels(rows: np.ndarray) -> str | None:
    if not len(rows):
        return None
    listed = ", ".join(map(str, rows[:10])) + ", …" * (len(rows) > 10)
    return (
        f"{len(rows):,} of the known labels contradict their neighbours; they are kept, so check "
        f"them. Their rows (counting from 0): {listed}."
    )


def about_empty_rows(rows: np.ndarray) -> str | None:
    if not len(rows):
        return None
    return (
        f"{len(rows):,} of the rows have no more values than their subspace has dimensions, so "
        "they fit it whatever they are. Their confidence is 0; ignore their labels and residuals. "
        f"The first is row {rows[0]} (counting from 0)."
    )
