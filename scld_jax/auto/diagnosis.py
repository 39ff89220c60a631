"""Signs that a partition should not be trusted."""

import jax
import numpy as np

from scld_jax.auto import graphs
from scld_jax.auto.frame import Factored
from scld_jax.auto.search import Result, gaps

_DISCONNECTED = 1e-6  # a Laplacian eigenvalue this small is a separate piece
_CLEAR_GAP, _GAP_FLOOR = np.log(2), 0.02
_SELF_LOOP_SHARE = 0.8
_CHANCE_SHARE = 0.75  # a cut must be under this share of the cut in shuffled data


def diagnose(data: Factored, result: Result) -> str | None:
    """What is wrong and what to do about it, or None."""
    k, values = result.n_clusters, result.eigenvalues
    found = result.labels.max() + 1
    trivial = k in (1, len(data.points))
    if found == k and (trivial or gaps(values, _GAP_FLOOR)[k - 1] > _CLEAR_GAP):
        return None
    if data.rank <= 1:
        return (
            "The graph is degenerate: all points lie on one line through the origin. "
            "Check the features, or set affine=True."
        )
    if found < k:
        return f"The graph is degenerate: it has only {found} distinct groups. Lower n_clusters."
    if result.graph.kind == "paper":
        degrees = result.affinity.sum(axis=1)
        if np.median(1 / degrees[degrees > 0]) > _SELF_LOOP_SHARE:
            return (
                f"The graph is degenerate: at rho={result.graph.rho:g}, points are linked only to "
                "themselves. Lower rho, or use rho='auto'."
            )
        if degrees.mean() > 0.8 * len(data.points):
            return (
                f"The graph is degenerate: at rho={result.graph.rho:g}, all points look alike. "
                "Raise rho, or use rho='auto'."
            )
    if 1 - values[k] < _DISCONNECTED:
        return (
            f"The graph falls into more than {k} separate pieces, so they were grouped "
            "arbitrarily. Raise n_clusters, or use n_clusters='auto'."
        )
    if 1 - values[k - 1] < _DISCONNECTED:
        return None
    if np.mean(1 - values[1:k]) > _CHANCE_SHARE * _cut_by_chance(data, result):
        return (
            f"The graph shows no cluster structure: its {k} clusters are about as weak as those "
            "of shuffled data. Try rho='auto', n_clusters='auto' or affine=True; if none helps, "
            "the points may not lie near subspaces."
        )
    return None


def _cut_by_chance(data: Factored, result: Result) -> float:
    """The same graph's cut once each principal component is shuffled on its own."""
    vectors, n = np.array(data.spectrum.vectors), len(data.points)
    vectors[:n] = np.random.default_rng(0).permuted(vectors[:n], axis=0)
    shuffled = data._replace(spectrum=data.spectrum._replace(vectors=jax.device_put(vectors)))
    k = result.n_clusters
    values = graphs.embed(shuffled, result.graph, k, vectors=0, values=k + 1).values
    return float(np.mean(1 - values[1:k]))
