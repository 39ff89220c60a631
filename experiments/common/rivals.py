"""What practitioners use in place of subspace clustering."""

import importlib.util
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.cluster import KMeans, SpectralClustering
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import normalize

_COMPONENTS = 50


def components(X: Any, seed: int) -> np.ndarray:
    """50 principal components of unit rows; of sparse rows, 50 singular vectors after TF-IDF."""
    count = min(_COMPONENTS, min(X.shape) - 1)
    if scipy.sparse.issparse(X):
        weighted = TfidfTransformer().fit_transform(X.astype(float))
        return normalize(TruncatedSVD(count, random_state=seed).fit_transform(weighted))
    return PCA(count, random_state=seed).fit_transform(normalize(X.astype(float)))


class Rival:
    def __init__(self, n_clusters: int, random_state: int) -> None:
        self.n_clusters, self.seed = n_clusters, random_state

    def _k_means(self, points: np.ndarray) -> np.ndarray:
        return KMeans(self.n_clusters, n_init=10, random_state=self.seed).fit_predict(points)


class Means(Rival):
    """k-means on the components."""

    def fit_predict(self, X: Any) -> np.ndarray:
        return self._k_means(components(X, self.seed))


class Umap(Rival):
    """The components, UMAP to five dimensions, and k-means."""

    def fit_predict(self, X: Any) -> np.ndarray:
        from umap import UMAP

        flatten = UMAP(15, 5, min_dist=0, n_epochs=200, random_state=self.seed)
        return self._k_means(flatten.fit_transform(components(X, self.seed)))


class Spectral(Rival):
    """scikit-learn's k-NN spectral clustering on unit rows, with its quicker solver if large."""

    def fit_predict(self, X: Any) -> np.ndarray:
        model = SpectralClustering(
            self.n_clusters,
            affinity="nearest_neighbors",
            eigen_solver="lobpcg" if X.shape[0] > 3000 else None,
            random_state=self.seed,
        )
        return model.fit_predict(normalize(X.astype(float)))


def installed() -> dict[str, Any]:
    """The rivals by name, the strongest first."""
    if importlib.util.find_spec("umap"):
        return {"UMAP": Umap, "k-means": Means}
    print('Skipped the UMAP recipe; it needs pip install ".[benchmark]".')
    return {"k-means": Means}
