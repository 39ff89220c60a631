"""The scikit-learn estimator."""

import functools
import numbers
import sys
import warnings
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from scld_jax import checks, memory, sharding
from scld_jax.auto import cleaning, fitting, graphs, rows
from scld_jax.auto.classifier import Classifier, classify
from scld_jax.auto.search import Plan
from scld_jax.auto.subspaces import Subspaces, log_likelihoods
from scld_jax.robust import Corruption

_LANDMARKS, _LANDMARKS_PER_CLUSTER = 2048, 50
_EXACT_UP_TO = 1.5  # times the landmarks; sampling fewer points than this would save little
_SMALL = 2e6
_thread_pools = functools.cache(ThreadpoolController)


class ClusterWarning(UserWarning):
    """The labels exist but should not be trusted. The message says what to try."""


class SCLD(ClusterMixin, BaseEstimator):
    """Cluster points that lie near a union of subspaces.

    Parameters
    ----------
    n_clusters : int or "auto"
        "auto" chooses from 2 to `max_clusters`.
    rho : float or "auto"
        "auto" chooses ρ and the graph without labels, whatever the data's units. A number, with
        `graph` left alone, gives exactly the paper's Algorithm 2 on the exact path.
    affine : bool
        Let the subspaces miss the origin, as motion tracks do.
    random_state : int, RandomState or None
        Seeds k-means and the choice of landmarks.
    graph : "auto", "paper", "dense", "sharp" or "neighbors"
        "paper" is cos⁴ on X as given. The others scale the points to unit length and have no
        self-loops: cos⁴, cos⁸, and |cos| between near neighbours.
    max_clusters : int
        The bound for `n_clusters="auto"`.
    path : "auto", "exact" or "landmarks"
        "exact" puts every point in the graph. "landmarks" puts a random sample in it and streams
        the rest, so X may be a memory map. "auto" is exact up to 1.5 × `n_landmarks` points.
    n_landmarks : int or "auto"
        "auto" is 2048, or 50 per cluster if that is more.
    missing : "error" or "complete"
        What to do about NaN, and about the masked entries of a masked array.
    corruption : None, "entries" or "points"
        First correct grossly wrong entries, or whole points.
    shard : bool
        Spread the streamed rows over `jax.devices()`. Every process must make the same calls.
    verbose : bool
        Show the path taken and progress, on standard error.

    Attributes
    ----------
    labels_ : (n,) from 0 to `n_clusters_` − 1
    residuals_ : (n,) each point's distance from its cluster's subspace, in the units of X
    bases_, offsets_, dimensions_ : cluster c is `offsets_[c]` plus the span of the
        `dimensions_[c]` orthonormal rows of `bases_[c]`
    rho_, graph_ : the choice made; passing both back repeats the fit without the search
    scores_ : a column per name, a row per candidate: graph, rho and, where there was a choice,
        margin, shortfall, balance and score (highest wins)
    path_, landmarks_ : the path taken, and the rows that are in the graph
    affinity_matrix_ : that graph
    cleaned_ : (n, d) the points that were clustered; None without `missing` or `corruption`

    Examples
    --------
    >>> from scld_jax import clustering_error, datasets
    >>> X, truth = datasets.make_subspaces(jax.random.key(0), dtype="float32")
    >>> model = SCLD(random_state=0).fit(X)
    >>> model.dimensions_.tolist(), float(clustering_error(truth, model.labels_))
    ([4, 4, 4, 4, 4], 0.0)
    """

    def __init__(
        self,
        n_clusters: int | str = "auto",
        rho: float | str = "auto",
        affine: bool = False,
        random_state: int | np.random.RandomState | None = None,
        *,
        graph: str = "auto",
        max_clusters: int = 20,
        path: str = "auto",
        n_landmarks: int | str = "auto",
        missing: str = "error",
        corruption: Corruption = None,
        shard: bool = False,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.rho = rho
        self.affine = affine
        self.random_state = random_state
        self.graph = graph
        self.max_clusters = max_clusters
        self.path = path
        self.n_landmarks = n_landmarks
        self.missing = missing
        self.corruption = corruption
        self.shard = shard
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> "SCLD":
        """Cluster the rows of X: an array, a memory map, a DataFrame or a sparse matrix."""
        X = self._validated(X, reset=True)
        n, d = X.shape
        settings = self._settings(n)
        m = settings.n_landmarks
        _require_memory(n, d, settings)
        path = "landmarks" if m < n else "exact"
        if self.verbose:
            print(f"Path: {path}, with {m:,} of {n:,} points in the graph.", file=sys.stderr)
        # Idle BLAS threads spin, and on a small problem they halve the speed of JAX's own.
        threads = 1 if m * max(m, d) < _SMALL else None
        with jax.enable_x64(True), _thread_pools().limit(limits=threads, user_api="blas"):
            result = fitting.fit(X, self._seed(), settings, self._progress)

        search, subspaces = result.search, result.model.subspaces
        self.labels_, self.residuals_ = result.labels, result.residuals
        self.n_clusters_, self.offsets_ = len(subspaces.offsets), subspaces.offsets
        self.dimensions_ = np.bincount(subspaces.owners, minlength=self.n_clusters_)
        self.bases_ = np.split(subspaces.axes, np.cumsum(self.dimensions_)[:-1])
        self.graph_, self.rho_, self.scores_ = *search.graph, search.scores
        self.affinity_matrix_ = search.affinity
        self.path_, self.landmarks_, self.cleaned_ = path, result.landmarks, result.cleaned
        # Plain dictionaries, so that a pickle names no internal class.
        self._classifier, self._subspaces = (part._asdict() for part in result.model)
        self._cleaner = result.cleaner._asdict() if result.cleaner else None
        if result.doubt:
            warnings.warn(result.doubt, ClusterWarning, stacklevel=2)
        return self

    def predict(self, X: Any) -> Int[np.ndarray, "n"]:
        """The cluster that explains each row best."""
        return self._assign(self._prepared(X))[0]

    def residuals(self, X: Any) -> Float[np.ndarray, "n"]:
        """Each row's distance from the subspace of its predicted cluster."""
        return self._assign(self._prepared(X))[1]

    def score(self, X: Any, y: Any = None) -> float:
        """The mean log-likelihood of X, with a probabilistic PCA per cluster. Higher is better."""
        X = self._prepared(X)

        def one_block(model: fitting.Model, block: np.ndarray) -> np.ndarray:
            return log_likelihoods(model.subspaces, block, classify(model.classifier, block))

        mean = float(rows.map_blocks(one_block, self._model(), X, self._progress).mean())
        if not np.isfinite(mean):
            self._assign(X)  # names the entry at fault
        return mean

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "labels_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "complete"
        return tags

    def _validated(self, X: Any, *, reset: bool) -> Any:
        if np.ma.isMaskedArray(X):
            X = np.ma.filled(X.astype(float), np.nan)
        # Finiteness is checked as the rows are read, which names the entry and saves a pass.
        return validate_data(
            self,
            X,
            reset=reset,
            accept_sparse="csr",
            ensure_all_finite=False,
            ensure_min_samples=2 if reset else 1,
        )

    def _settings(self, n: int) -> fitting.Settings:
        checks.one_of("graph", self.graph, "auto", *graphs.KINDS)
        checks.one_of("path", self.path, "auto", "exact", "landmarks")
        checks.one_of("missing", self.missing, "error", "complete")
        checks.one_of("corruption", self.corruption, None, "entries", "points")
        checks.one_of("affine", self.affine, False, True)
        checks.counts(max_clusters=self.max_clusters)
        k = _auto_or_number("n_clusters", self.n_clusters, numbers.Integral)
        rho = _auto_or_number("rho", self.rho, numbers.Real)
        m = _auto_or_number("n_landmarks", self.n_landmarks, numbers.Integral)
        checks.cluster_slots(k or 1, None, n)
        m = m or max(_LANDMARKS, _LANDMARKS_PER_CLUSTER * (k or self.max_clusters))
        if self.path == "exact" or n <= m * (_EXACT_UP_TO if self.path == "auto" else 1):
            m = n
        elif m < 2 * (k or 2):
            raise ValueError(f"n_landmarks={m} is too few; each cluster needs 20 or more.")
        kinds: tuple[str, ...] = (self.graph,)
        if self.graph == "auto":
            kinds = ("paper",) if rho else graphs.SEARCHED
        plan = Plan(k and int(k), rho and float(rho), kinds, self.max_clusters)
        complete = self.missing == "complete"
        return fitting.Settings(
            plan, int(m), bool(self.affine), complete, self.corruption, self.shard
        )

    def _seed(self) -> int:
        state = check_random_state(self.random_state)
        if isinstance(self.random_state, numbers.Integral):
            return int(self.random_state)  # the key that `scld_jax.cluster` would be given
        seed = int(state.randint(2**31))
        return sharding.from_first_process(seed) if self.shard else seed

    def _progress(self, items: Iterable[Any], name: str) -> Iterable[Any]:
        return tqdm(items, name, leave=False) if self.verbose else items

    def _model(self) -> fitting.Model:
        return fitting.Model(Classifier(**self._classifier), Subspaces(**self._subspaces))

    def _prepared(self, X: Any) -> Any:
        check_is_fitted(self)
        X = self._validated(X, reset=False)
        if self._cleaner is None:
            return X
        with jax.enable_x64(True):
            cleaner = cleaning.Cleaner(**self._cleaner)
            return cleaning.clean_rows(cleaner, X, self.missing == "complete", self._progress)

    def _assign(self, X: Any) -> tuple[Int[np.ndarray, "n"], Float[np.ndarray, "n"]]:
        with jax.enable_x64(True):
            return fitting.assign(self._model(), X, self._progress, self.shard)


def _auto_or_number(name: str, value: Any, kind: type) -> Any:
    """None for "auto"."""
    if isinstance(value, str) and value == "auto":
        return None
    number: Any = value
    if isinstance(value, bool) or not isinstance(value, kind) or not 0 < number < np.inf:
        noun = "integer" if kind is numbers.Integral else "number"
        raise ValueError(f"{name} must be 'auto' or a positive {noun}; got {value!r}.")
    return value


def _require_memory(n: int, d: int, settings: fitting.Settings) -> None:
    m = settings.n_landmarks
    graph, points = 45 * m * m, 60 * m * d
    per_point = 30 + (16 * d if settings.complete or settings.corruption else 0)
    if graph > max(points, per_point * n):
        remedy = "Use path='landmarks'." if m == n else "Lower n_landmarks."
    else:
        remedy = "Use fewer points or features; PCA keeps subspaces apart."
    subject = f"Clustering {n:,} × {d:,} values, with {m:,} points in the graph,"
    memory.require(graph + points + per_point * n, subject, remedy)
