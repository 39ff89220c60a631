"""The scikit-learn estimator."""

import contextlib
import functools
import numbers
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float, Int, Shaped
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from scld_jax import penalties
from scld_jax.fitting import stored
from scld_jax.fitting.fit import Fit, fit
from scld_jax.fitting.jobs import Jobs, jax_settings
from scld_jax.fitting.known import Known, known_of, named, numbered
from scld_jax.fitting.predictor import Assignment
from scld_jax.fitting.settings import settings_for
from scld_jax.fitting.suggestions import most_telling
from scld_jax.fitting.validation import as_tracks, as_weights, require_same_index, validated
from scld_jax.graph.kinds import GraphOption
from scld_jax.method import Method
from scld_jax.solver.kernels import Kernel
from scld_jax.solver.penalty import Function
from scld_jax.solver.robust import Corruption
from scld_jax.support import checks, memory, process, sharding
from scld_jax.support.arrays import dense, spans_of

_ON_DEMAND = ("affinity_matrix_", "bases_", "offsets_")


class ClusterWarning(UserWarning):
    """The labels exist but should not be trusted. The message says what to try."""


class SCLD(ClusterMixin, BaseEstimator):
    """Cluster points that lie near a union of subspaces.

    Args:
        n_clusters: A number, or "auto" to choose from 1 to `max_clusters`.
        rho: "auto" chooses ρ and the graph without labels, whatever the data's units. A number,
            with `graph` left alone, gives exactly the paper's Algorithm 2 on the exact path; with
            positions, tracks, images or several views it sets the label-free method's ρ instead.
        affine: Let the subspaces miss the origin.
        random_state: Seeds the landmarks and the paper's k-means. Nothing else is random.
        graph: "auto"; one of "blend", "paper", "dense", "sharp", "neighbors", "centred", "local",
            "windows" and "epipolar"; or a function from a `Solution` to an (n, n) affinity.
            "paper" takes X as given, and the others scale the points to unit length.
        max_clusters: The bound for `n_clusters="auto"`.
        path: "exact" puts every point in every graph. "landmarks" factors a random sample and
            streams the rest, so X may be a memory map. "auto" takes landmarks beyond 20,000 points,
            or beyond 1.5 × `n_landmarks` if that is given or the graph is "paper" or a function.
        n_landmarks: A number; or "auto" for 2048, or 50 per cluster if that is more, with a second
            search on many more points where those leave doubt.
        missing: "error" or "complete": what to do about NaN, and about masked entries.
        corruption: None, "entries" or "points": first correct wrong entries, or whole points.
        shard: Spread the streamed rows over `jax.devices()`. All processes make the same calls.
        verbose: Show the path taken and progress, on standard error.
        penalty: A function of one singular value; see `scld_jax.penalties`.
        kernel: "linear", "rbf", "precomputed" or a function, as in `solve`. With "precomputed",
            `predict` takes each new point's inner products with the fitted ones.
        reach: With `positions`, how many of the nearest points inform each one: a number, 0 for
            none, or "auto".
        tracks: X is point tracks, with NaN where a point is unseen: rows x1, y1, x2, y2, …, an
            array of (tracks, frames, 2) or (frames, tracks, 2), or a DataFrame of frame, id, x and
            y, whose tracks are then labelled in the order of their ids.
        method: The label-free method's numbers, if they are not to be the defaults.
        image_shape: The rows are images of this (height, width), with any colours last. Their
            scattering is then tried beside their pixels.

    Attributes:
        labels_: (n,) from 0 to `n_clusters_` − 1, and −1 for a row with no value. With `known`
            labels they are the `names_` instead, and among text such a row has "".
        names_: With `known` labels, each cluster's name, in the order of `bases_`; else None.
        contradicted_: The rows whose known label their neighbours speak against.
        confidence_: (n,) from 0 to 1. It ranks the labels by trust; it is no probability.
        residuals_: (n,) each point's distance from its cluster's subspace, over its observed
            entries, in the units of X. With a kernel, this and `bases_` are in the kernel's space.
        n_clusters_: The number of clusters found.
        counts_: With `n_clusters="auto"`, a column per name and a row per count: n_clusters,
            modularity, gap and score (highest wins). Otherwise None.
        runners_up_: The next best counts, best first.
        bases_: Cluster c is `offsets_[c]` plus the span of the orthonormal rows of `bases_[c]`.
        offsets_: (k, d), zero unless `affine`.
        dimensions_: (k,) the number of rows of each basis.
        rho_: The chosen ρ. Passing it back with `n_clusters_`, `graph_` and `reach_` repeats the
            fit.
        graph_: The chosen graph, or "blend" for the vote of the neighbour graphs.
        reach_: The chosen reach; 0 if positions were not given, or did not help.
        scores_: A column per name and a row per candidate: graph, rho and, where there was a
            choice, margin, balance, shortfall, agreement and score (highest wins). Where they
            apply, also sampled, reach and coherence.
        view_weights_: Each view's share, by its place in the list that was fitted; or for one
            matrix by the names "points", "counts", "scattering" and "windows".
        path_: "landmarks" if a sample was taken, or the chosen graph holds only one; else "exact".
        landmarks_: The rows of that sample, or all of them.
        affinity_matrix_: The graph on those rows as a dense array, made when it is first read.
        cleaned_: (n, d) the completed or corrected points; None if there was no cleaning.

    Examples:
        >>> import jax
        >>> from scld_jax import clustering_error, datasets
        >>> X, truth = datasets.make_subspaces(jax.random.key(0), dtype="float32")
        >>> model = SCLD(random_state=0).fit(X)
        >>> model.dimensions_.tolist(), float(clustering_error(truth, model.labels_))
        ([4, 4, 4, 4, 4], 0.0)
    """

    _layout: dict[str, Any] | None  # of several views

    def __init__(
        self,
        n_clusters: int | str = "auto",
        rho: float | str = "auto",
        affine: bool = False,
        random_state: int | np.random.RandomState | None = None,
        *,
        graph: GraphOption = "auto",
        max_clusters: int = 20,
        path: str = "auto",
        n_landmarks: int | str = "auto",
        missing: str = "error",
        corruption: Corruption = None,
        shard: bool = False,
        verbose: bool = False,
        penalty: Function = penalties.logdet,
        kernel: Kernel = "linear",
        reach: int | str = "auto",
        tracks: bool = False,
        method: Method | None = None,
        image_shape: tuple[int, ...] | None = None,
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
        self.penalty = penalty
        self.kernel = kernel
        self.reach = reach
        self.tracks = tracks
        self.method = method
        self.image_shape = image_shape

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        positions: Any = None,
        known: Any = None,
        visible: Any = None,
    ) -> "SCLD":
        """Cluster the rows of X.

        Args:
            X: (n, d): an array, a memory map, a DataFrame, a sparse matrix or an AnnData object.
                Or a list of such views of the same points, with a row of NaN or of zeros where a
                view lacks a point.
            y: Ignored.
            positions: Each point's time, (n,) or (n, 1), or its place, (n, 2), in any units.
            known: (n,) the labels that you know, as numbers or text, and elsewhere −1, a missing
                value or "". Those points keep them, and the clusters take their names.
            visible: With `tracks`, whether each point is seen in each frame, or its probability.

        Returns:
            The fitted estimator.
        """
        before = self.__dict__.copy()
        try:
            doubts = self._fit(X, positions, known, visible)
        except BaseException:  # a fit that fails leaves the model as it was
            self.__dict__ = before
            raise
        for doubt in doubts:
            warnings.warn(doubt, ClusterWarning, stacklevel=2)
        return self

    def _fit(self, X: Any, positions: Any, known: Any, visible: Any) -> list[str]:
        X, misread = self._as_rows(X, visible, None)
        require_same_index(X, positions=positions, known=known)
        X = validated(self, X, reset=True)
        n = X.shape[0]
        positions = None if positions is None else checks.positions(positions, n)
        spans = spans_of(self._layout["widths"]) if self._layout else []
        settings = settings_for(
            self, X, spans, positions is not None, known_of(known, X, positions)
        )
        if (
            settings.is_paper
            or callable(settings.graph)
            or settings.shard
            or settings.image_shape
            or not settings.penalty.is_logdet
        ):
            process.require_jax()
        if self.verbose:
            path = "landmarks" if settings.n_landmarks < n else "exact"
            size = f"{settings.n_landmarks:,} of {n:,}"
            print(f"Path: {path}, with {size} points in the search.", file=sys.stderr)
        with self._jobs() as jobs:
            result = fit(X, positions, self._seed(), settings, jobs)
        self._keep(result, settings.known)
        return [doubt for doubt in (misread, *result.doubts) if doubt]

    def predict(self, X: Any, *, visible: Any = None) -> Shaped[np.ndarray, "n"]:
        """Assign new points by their features alone; positions play no part here.

        Args:
            X: (n, d), like the fitted points.
            visible: With `tracks`, as in `fit`.

        Returns:
            The cluster that explains each row best, in the form of `labels_`.
        """
        return named(np.asarray(self._assign(X, visible).labels), self.names_)

    def suggest(self, count: int = 10) -> Int[np.ndarray, "count"]:
        """The fitted points that are most worth labelling next, to pass as `known`.

        Args:
            count: How many. There are fewer if the graph has no more that are unknown.

        Returns:
            Their rows, the best first.
        """
        check_is_fitted(self)
        checks.counts(count=count)
        if self.confidence_ is None:
            raise ValueError("A model from version 0.1 has no confidence; fit it again.")
        rows, places = self.landmarks_, self._graph_rows
        graph, told = self._graph[places][:, places], np.isin(rows, self._known)
        clusters, count = numbered(self.labels_, self.names_)[rows], min(count, int(np.sum(~told)))
        return rows[most_telling(graph, 1 - self.confidence_[rows], clusters, told, count)]

    def residuals(self, X: Any, *, visible: Any = None) -> Float[np.ndarray, "n"]:
        """How far new points lie from the subspaces.

        Args:
            X: (n, d), like the fitted points.
            visible: With `tracks`, as in `fit`.

        Returns:
            Each row's distance from the subspace of its predicted cluster.
        """
        found = np.asarray(self._assign(X, visible).residuals)
        self._warn_of_unknown_lengths()
        return found

    def score(
        self, X: Any, y: Any = None, *, sample_weight: Any = None, visible: Any = None
    ) -> float:
        """How well the subspaces explain points, with a probabilistic PCA for each cluster.

        It compares models of the same features. It cannot compare kernels, whose spaces differ, or
        reaches, since it sees no positions.

        Args:
            X: (n, d), like the fitted points.
            y: Ignored.
            sample_weight: (n,) each row's weight in the mean. The default is equal weights.
            visible: With `tracks`, as in `fit`.

        Returns:
            The mean log-likelihood of the observed entries of a row. Higher is better.
        """
        with self._new_rows(X, visible) as (predictor, X, cleaned, jobs):
            self._warn_of_unknown_lengths()
            return predictor.mean_log_likelihood(X, cleaned, as_weights(sample_weight, X), jobs)

    @functools.cached_property
    def affinity_matrix_(self) -> Float[np.ndarray, "m m"]:
        check_is_fitted(self)
        graph, rows = self._graph, self._graph_rows
        memory.require(8 * len(rows) ** 2, "affinity_matrix_", "Fit with path='landmarks'.")
        return dense(graph[np.ix_(rows, rows)])

    @functools.cached_property
    def bases_(self) -> list[Float[np.ndarray, "p d"]]:
        return np.split(self._in_x("axes"), np.cumsum(self.dimensions_)[:-1])

    @functools.cached_property
    def offsets_(self) -> Float[np.ndarray, "k d"]:
        return self._in_x("offsets")

    def __dir__(self) -> list[str]:
        """A notebook reads every attribute that is listed, which would build the large ones."""
        unbuilt = set(_ON_DEMAND) - vars(self).keys()
        return [name for name in object.__dir__(self) if name not in unbuilt]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "labels_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "complete" or bool(self.tracks)
        tags.input_tags.pairwise = self.kernel == "precomputed"
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return {name: value for name, value in state.items() if name not in _ON_DEMAND}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(stored.upgraded(state))

    def _keep(self, result: Fit, known: Known) -> None:
        for name in _ON_DEMAND:
            self.__dict__.pop(name, None)
        choice, subspaces = result.choice, result.predictor.subspaces
        self.n_clusters_, self.cleaned_ = len(subspaces.offsets), result.cleaned
        self.names_ = known.names_for(self.n_clusters_) if len(known.names) else None
        self.labels_ = named(result.labels, self.names_)
        self.residuals_, self.confidence_ = result.residuals, result.confidence
        self._known, self.contradicted_ = known.rows, result.contradicted
        self.dimensions_ = np.bincount(subspaces.owners, minlength=self.n_clusters_)
        self.counts_, self.runners_up_ = result.counted.table, result.counted.runners_up
        self.graph_, self.rho_, self.reach_ = choice.graph, choice.rho, choice.reach
        self.scores_, self.view_weights_ = choice.scores, result.view_weights

        inside = np.flatnonzero(choice.places >= 0)
        inside = inside[np.argsort(result.landmarks[inside])]
        self.landmarks_ = result.landmarks[inside]
        self.path_ = "exact" if len(inside) == np.sum(result.labels >= 0) else "landmarks"
        self._graph: Any = choice.matrix
        self._graph_rows = choice.places[inside]
        self.__dict__.update(stored.as_state(result.predictor))

    def _in_x(self, name: str) -> np.ndarray:
        check_is_fitted(self)
        predictor = stored.as_predictor(self.__dict__)
        return predictor.features.restored(getattr(predictor.subspaces, name), self.n_features_in_)

    def _warn_of_unknown_lengths(self) -> None:
        if (
            self.kernel == "precomputed"
            and stored.as_predictor(self.__dict__).features.length is None
        ):
            warnings.warn(
                "A precomputed kernel does not give a new point's product with itself, so only its "
                "part in the fitted points' span is measured. Pass the kernel as a function.",
                ClusterWarning,
                stacklevel=3,
            )

    def _as_rows(self, X: Any, visible: Any, width: int | None) -> tuple[Any, str | None]:
        if visible is not None and not self.tracks:
            raise ValueError("visible is for point tracks; set tracks=True.")
        require_same_index(X, visible=visible)
        return as_tracks(X, visible, width) if self.tracks else (X, None)

    def _seed(self) -> int:
        state = check_random_state(self.random_state)
        if isinstance(self.random_state, numbers.Integral):
            return int(self.random_state)  # the key that `scld_jax.cluster` would be given
        seed = int(state.randint(2**31))
        return sharding.from_first_process(seed) if self.shard else seed

    @contextlib.contextmanager
    def _jobs(self) -> Iterator[Jobs]:
        with jax_settings(), process.single_threaded_blas() as threads:
            yield Jobs(threads, self.verbose)

    @contextlib.contextmanager
    def _new_rows(self, X: Any, visible: Any) -> Iterator[tuple[Any, ...]]:
        check_is_fitted(self)
        X = self._as_rows(X, visible, self.n_features_in_)[0]
        X, predictor = validated(self, X, reset=False), stored.as_predictor(self.__dict__)
        with self._jobs() as jobs:
            complete = self.missing == "complete" or self.tracks
            yield predictor, X, predictor.cleaned(X, complete, jobs), jobs

    def _assign(self, X: Any, visible: Any) -> Assignment:
        with self._new_rows(X, visible) as (predictor, X, cleaned, jobs):
            return predictor.assign(X, cleaned, jobs, shard=self.shard)
