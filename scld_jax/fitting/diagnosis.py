"""Signs that a partition, or a count of clusters, should not be trusted."""

import numpy as np

from scld_jax.graph.eigen import Accuracy
from scld_jax.graph.ncut import embed
from scld_jax.graph.sparse import degrees
from scld_jax.selection.candidates import Candidate
from scld_jax.selection.count import gaps
from scld_jax.selection.search import Result
from scld_jax.selection.source import Source, graph_width

_DISCONNECTED = 1e-6  # a Laplacian eigenvalue this small is a separate piece
_REASSURING_GAP, _GAP_FLOOR = np.log(2), 0.02
_CLEAR_MARGIN = 0.5  # chance gives less
_SELF_LOOP_SHARE = 0.8
_CHANCE_SHARE = 0.75  # a cut must be under this share of the cut in shuffled data
_TOSS_UP = 0.01
_SURE_OF_MOTIONS = 0.8  # the mean confidence


def partition_doubt(
    source: Source, result: Result, chosen: Candidate, held: np.ndarray, untried: list[str]
) -> str | None:
    """What is wrong with the leader's graph and what to do, or None.

    `untried` are settings that might help.
    """
    values, rho = result.eigenvalues, result.rhos[result.leader]
    k = len(values) - 1
    if gaps(values, _GAP_FLOOR)[k - 1] > _REASSURING_GAP:
        return None
    if chosen.graph == "paper":
        assert result.graphs
        sums = degrees(result.graphs[result.leader])
        lonely = np.median(1 / sums[sums > 0]) > _SELF_LOOP_SHARE
        start = f"The graph is degenerate: at rho={rho:g},"
        if lonely and rho * source.spectra[0].values.max() < 1:
            return f"{start} the points have no weight in Z. Raise rho, or use rho='auto'."
        if lonely:
            return f"{start} points are linked only to themselves. Lower rho, or use rho='auto'."
        if sums.mean() > 0.8 * len(sums):
            return f"{start} all points look alike. Raise rho, or use rho='auto'."
    # Points on a curve have their own few neighbours, whatever the clusters.
    if 1 - values[k] < _DISCONNECTED and (chosen.graph == "paper" or result.margins.min() > 1):
        return (
            f"The graph falls into more than {k} separate pieces, so they were grouped "
            "arbitrarily. Raise n_clusters, or use n_clusters='auto'."
        )
    if 1 - values[k - 1] < _DISCONNECTED or result.margins.mean() > _CLEAR_MARGIN or chosen.reach:
        return None
    width = None if chosen.graph == "paper" else graph_width(source.method, k)
    graph = source.shuffled(width).graph(chosen.graph, rho, k, held)
    by_chance, _ = embed(graph, k, Accuracy(0, values=k), sure=False)
    if np.mean(1 - values[1:k]) > _CHANCE_SHARE * np.mean(1 - by_chance[1:]):
        return (
            f"The graph shows no cluster structure: its {k} clusters are about as weak as those "
            f"of shuffled data. Try {' or '.join(untried)}; if that does not help, the points "
            "may not lie near subspaces."
        )
    return None


def too_few_groups(found: int, k: int, rank: int, affine: bool) -> str | None:
    if k > 1 and rank <= 1:
        if affine:
            return "The graph is degenerate: all points are the same. Check the features."
        return (
            "The graph is degenerate: all points lie on one line through the origin. "
            "Check the features, or set affine=True."
        )
    if found < k:
        return f"The graph is degenerate: it has only {found} distinct groups. Lower n_clusters."
    return None


def count_doubt(table: dict[str, np.ndarray], ranked: np.ndarray, max_clusters: int) -> str | None:
    """`table` has the counts from 1, some beyond the bound. `ranked` are those within it."""
    scores, widest = table["score"], table["gap"].argmax()
    if scores.argmax() >= max_clusters:
        return (
            f"There seem to be {scores.argmax() + 1} clusters or more, but max_clusters="
            f"{max_clusters} allows only {ranked[0]}. Raise max_clusters."
        )
    close = [str(k) for k in ranked[1:4] if scores[k - 1] > scores[ranked[0] - 1] - _TOSS_UP]
    # Modularity overlooks small clusters.
    if ranked[0] == 1 and table["gap"][widest] > _REASSURING_GAP:
        close = close or [str(widest + 1)]
    if close:
        return (
            f"The number of clusters is a toss-up: {ranked[0]} is barely ahead of "
            f"{' and '.join(close)}. Set n_clusters if you know it."
        )
    return None


def motion_doubt(confidence: np.ndarray) -> str | None:
    """Rigid motions that were told apart leave little doubt, unlike most real clusters."""
    if confidence.mean() >= _SURE_OF_MOTIONS:
        return None
    return (
        "The tracks fit other groupings about as well, so a small object may be missed or the "
        "background split. Check the motions with plot.tracks, or --plot."
    )


def emptiness_doubt(rows: np.ndarray) -> str | None:
    if not len(rows):
        return None
    return (
        f"{len(rows):,} of the rows have no more values than their subspace has dimensions, so "
        "they fit it whatever they are. Their confidence is 0; ignore their labels and residuals. "
        f"The first is row {rows[0]} (counting from 0)."
    )


def label_doubt(rows: np.ndarray) -> str | None:
    if not len(rows):
        return None
    listed = ", ".join(map(str, rows[:10])) + ", …" * (len(rows) > 10)
    return (
        f"{len(rows):,} of the known labels contradict their neighbours; they are kept, so check "
        f"them. Their rows (counting from 0): {listed}."
    )
