"""A graph that the user has built: `SCLD(graph="precomputed")`.

The search cuts that graph itself. Its spectral embedding serves as the points' one view, in which
the cuts are scored and new points are labelled.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float

from scld_jax.ensemble.spectra import Prior
from scld_jax.graph.eigen import Accuracy
from scld_jax.graph.ncut import embed
from scld_jax.graph.sparse import degrees
from scld_jax.subspaces import Subspaces, fit_subspaces
from scld_jax.support.arrays import Matrix, divide, inverse_sqrt
from scld_jax.support.jobs import Jobs
from scld_jax.views.base import Batch, DataKind, Labelled, NamedViews, View


@dataclasses.dataclass(frozen=True)
class Embedding(View):
    """The mean of the fitted points' embeddings, weighted by a point's links to them."""

    of_fitted: Float[np.ndarray, "n r"]

    may_be_affine: ClassVar[bool] = False

    def features(self, batch: Batch, jobs: Jobs) -> Matrix:
        _require_similarities(batch.given)
        return np.asarray(batch.given @ self.of_fitted)


@dataclasses.dataclass(frozen=True)
class Affinities(DataKind):
    vectors_per_cluster: int = 3  # in the embedding
    walk_steps: int = 4  # each eigenvector is scaled by this power of its value over the second

    def check(self, n_features: int, has_positions: bool) -> None:
        others = "tracks=True", "image_shape", "view=", "a kernel", "missing='complete'"
        self.refuse("graph='precomputed' does", *others, "corruption", "outliers", "landmarks")
        if has_positions:
            raise ValueError("graph='precomputed' takes no positions; build them into the graph.")

    def views(self, batch: Batch) -> NamedViews:
        graph, k = _symmetric(batch.given), self.options.n_clusters
        k = self.options.max_clusters if isinstance(k, str) else k
        width = min(self.vectors_per_cluster * int(k), graph.shape[0])
        values, vectors = embed(graph, width, Accuracy(width, 0.05), rough=True)
        if k > 1 and width > 1 and values[1] <= 0:  # as it is for any Euclidean distances
            raise ValueError(
                "No group of points is linked more within than without. If X holds distances, turn "
                "them into similarities, such as exp(-distance**2)."
            )
        # The first eigenvalue is 1 in any graph, and would drown out those of a dense one.
        strengths = divide(np.maximum(values, 0), values[min(1, width - 1)]).clip(max=1)
        scales = inverse_sqrt(degrees(graph))[:, None] * strengths**self.walk_steps
        return [("graph", Embedding(np.asarray(vectors * scales, float)))]

    def prior(self, views: NamedViews, batch: Batch) -> Prior:
        given = _symmetric(batch.given)
        return Prior(counting_graph="precomputed", gap_graph="precomputed", given_graph=given)

    def subspaces(self, rows: Labelled, jobs: Jobs) -> Subspaces:
        """A graph has no coordinates, so its clusters get no axes."""
        return fit_subspaces(rows.given, rows.labels, affine=False, rank=0, jobs=jobs)

    def warnings(
        self, batch: Batch, labels: np.ndarray, confidence: np.ndarray | None
    ) -> Iterator[str]:
        graph = _symmetric(batch.given)
        if len(alone := np.flatnonzero(degrees(graph) <= graph.diagonal())):
            yield (
                f"{len(alone):,} of the points have no link to any other, so their labels mean "
                f"nothing. The first is row {alone[0]} (counting from 0)."
            )


def _symmetric(graph: Any) -> Matrix:
    """(W + Wᵀ)/2, with a largest weight of 1, in float32."""
    _require_similarities(graph)
    if not graph.max() > 0:
        raise ValueError("The graph has no links; all its weights are 0.")
    half = (graph / (2 * graph.max())).astype(np.float32)
    return half + half.T


def _require_similarities(rows: Any) -> None:
    if rows.min() < 0:
        raise ValueError(
            "With graph='precomputed', X holds the weights of links, which cannot be negative. "
            "Take the absolute values of coefficients, or turn distances into exp(-distance**2)."
        )
