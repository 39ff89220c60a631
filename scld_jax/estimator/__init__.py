"""The scikit-learn estimator.

This file is its public face. `plan.py` checks its parameters, and `fit.py` lists a fit's steps.
"""

import contextlib
import functools
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int, Shaped
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted

from scld_jax import penalties
from scld_jax.ensemble.graphs import GraphOption, name_of
from scld_jax.estimator import archive, fit, revision, storage
from scld_jax.estimator.cleaning import clean_rows
from scld_jax.estimator.fit import Fit
from scld_jax.estimator.inputs import checked_weights, read_input
from scld_jax.estimator.markers import markers
from scld_jax.estimator.members import MemberLabels
from scld_jax.estimator.model import Model
from scld_jax.estimator.plan import Plan, make_plan
from scld_jax.estimator.suggestions import suggest_rows
from scld_jax.method import Method
from scld_jax.solver.kernels import Kernel
from scld_jax.solver.penalty import Function
from scld_jax.solver.robust import Corruption
from scld_jax.support import checks, memory
from scld_jax.support.arrays import dense
from scld_jax.support.jobs import Jobs, running_jobs
from scld_jax.support.names import known_of, named, numbered

# These attributes can be large, so they are made when first read, and never stored.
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
        random_state: Seeds the landmarks and the paper's k-means. The other steps that draw
            random numbers have fixed seeds.
        graph: "auto"; one of "blend", "paper", "dense", "sharp", "neighbors", "centred", "local",
            "windows" and "epipolar"; or a function from a `Solution` to an (n, n) affinity.
            "paper" takes X as given, and the others scale the points to unit length. With
            "precomputed", X is itself a graph's weights, dense or sparse, which need not be
            symmetric; `predict` then takes each new point's links to the fitted ones.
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
        view: "auto", or a function from rows of X to the features that are clustered in their
            place. It must treat each row by itself, since `predict` calls it on new rows. Or the
            name of a kind of data that you have added to `scld_jax/views/`.
        outliers: None puts every point in a cluster. "auto" gives −1 to the points that lie far
            outside their cluster's own noise, and a share below 1 gives it to that share of the
            points. They have no part in the subspaces or the count. With 0 it only scores them.

    Attributes:
        labels_: (n,) from 0 to `n_clusters_` − 1, and −1 for an outlier or a row with no value.
            With `known` labels they are the `names_` instead, and among text such a row has "".
        names_: Each cluster's name, in the order of `bases_`; None if they are 0, 1, 2, …
        contradicted_: The rows whose known label their neighbours speak against.
        confidence_: (n,) from 0 to 1. It ranks the labels by trust; it is no probability.
        residuals_: (n,) each point's distance from its cluster's subspace, over its observed
            entries, in the units of X. With a kernel, this and `bases_` are in the kernel's space.
        outlier_scores_: With `outliers`, (n,) as from `outlier_scores`. Otherwise None.
        warnings_: The messages of the fit's warnings.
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
            choice, its margin, balance, shortfall and score, its agreement with the others, and its
            share of the winner's vote. With positions, also reach and coherence. The highest score
            wins, but a graph that votes in the blend competes only if its cut was refined.
        view_weights_: Each view's share, by its place in the list that was fitted; or for one
            matrix by the names "points", "counts", "scattering", "windows" and "own".
        path_: "exact" if the winning graph holds every point, and otherwise "landmarks".
        landmarks_: The rows that the graph holds.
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

    _layout: dict[str, Any] | None  # how several tables were joined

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
        view: str | Callable[[Any], Any] = "auto",
        outliers: float | str | None = None,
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
        self.view = view
        self.outliers = outliers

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
                Or a list or `Views` of such tables about the same points, with a row of NaN or of
                zeros where a table lacks a point. Rows are paired by their order, so pandas objects
                must have equal indexes.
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
            self._fit(X, positions, known, visible)
        except BaseException:  # a fit that fails leaves the model as it was
            self.__dict__ = before
            raise
        for message in self.warnings_:
            warnings.warn(message, ClusterWarning, stacklevel=2)
        return self

    def predict(self, X: Any, *, visible: Any = None) -> Shaped[np.ndarray, "n"]:
        """Assign new points by their features alone; positions play no part here.

        Args:
            X: (n, d), like the fitted points.
            visible: With `tracks`, as in `fit`.

        Returns:
            The cluster that explains each row best, in the form of `labels_`. With `outliers`, a
            row that none explains gets −1.
        """
        with self._new_rows(X, visible) as (model, X, cleaned, jobs):
            return named(model.predict(X, cleaned, jobs, self.shard), self.names_)

    def outlier_scores(self, X: Any, *, visible: Any = None) -> Float[np.ndarray, "n"]:
        """How unlike its cluster each point is, whatever its length. This needs `outliers`.

        Args:
            X: (n, d), like the fitted points.
            visible: With `tracks`, as in `fit`.

        Returns:
            Scores that are about 0 or less for typical points. "auto" rejects those above 1.
        """
        with self._new_rows(X, visible) as (model, X, cleaned, jobs):
            return model.outlier_scores(X, cleaned, jobs)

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
        is_known, clusters = np.isin(rows, self._known), numbered(self.labels_, self.names_)[rows]
        graph, count = self._graph[places][:, places], min(count, int(np.sum(~is_known)))
        return rows[suggest_rows(graph, 1 - self.confidence_[rows], clusters, is_known, count)]

    def markers(self, X: Any, count: int = 10) -> Shaped[np.ndarray, "k count"]:
        """The features that set each cluster apart from the other points.

        Args:
            X: The points that were fitted.
            count: How many features for each cluster.

        Returns:
            The features' names if X has any, and otherwise their columns; the most telling first.
        """
        return markers(self, X, count)

    def revise(
        self,
        X: Any,
        *,
        merge: Sequence[Sequence[Any]] = (),
        split: Sequence[Any] = (),
        move: Mapping[int, Any] | None = None,
        names: Mapping[Any, Any] | None = None,
        visible: Any = None,
    ) -> "SCLD":
        """Correct the clusters. They are given as in `labels_`, and the others keep their numbers.

        Args:
            X: The points that were fitted.
            merge: Groups of clusters, such as [[0, 3]]. Each keeps its first member's number.
            split: Clusters to cut in two. The smaller half of each gets the next unused number.
            move: The right cluster for some rows, which count from 0. Each of them pulls along
                the points of its old cluster that are like it.
            names: A name for some clusters, as text or a whole number.
            visible: With `tracks`, as in `fit`.

        Returns:
            A new fitted estimator, whose `predict` follows the corrections.
        """
        return revision.revised(self, X, visible, merge, split, move or {}, names or {})

    def residuals(self, X: Any, *, visible: Any = None) -> Float[np.ndarray, "n"]:
        """How far new points lie from the subspaces.

        Args:
            X: (n, d), like the fitted points.
            visible: With `tracks`, as in `fit`.

        Returns:
            Each row's distance from the subspace of its predicted cluster.
        """
        with self._new_rows(X, visible) as (model, X, cleaned, jobs):
            self._warn_of_unknown_lengths()
            return np.asarray(model.assign(X, cleaned, jobs, shard=self.shard).residuals)

    def score(
        self, X: Any, y: Any = None, *, sample_weight: Any = None, visible: Any = None
    ) -> float:
        """How well the subspaces explain points, with a probabilistic PCA for each cluster.

        It compares models of the same features. It cannot compare kernels, whose spaces differ, or
        reaches, since it sees no positions. On real data it does not find the number of clusters.

        Args:
            X: (n, d), like the fitted points.
            y: Ignored.
            sample_weight: (n,) each row's weight in the mean. The default is equal weights.
            visible: With `tracks`, as in `fit`.

        Returns:
            The mean log-likelihood of the observed entries of a row. Higher is better.
        """
        with self._new_rows(X, visible) as (model, X, cleaned, jobs):
            self._warn_of_unknown_lengths()
            weights = checked_weights(sample_weight, X.shape[0])
            return model.mean_log_likelihood(X, cleaned, weights, jobs)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to a file, which `scld_jax.load` and `scld predict` read.

        Args:
            path: The file, which is written whole or not at all. It holds no code.
        """
        archive.save(self, path)

    @functools.cached_property
    def affinity_matrix_(self) -> Float[np.ndarray, "m m"]:
        check_is_fitted(self)
        graph, rows = self._graph, self._graph_rows
        memory.require(8 * len(rows) ** 2, "affinity_matrix_", "Fit with path='landmarks'.")
        return dense(graph[np.ix_(rows, rows)])

    @functools.cached_property
    def bases_(self) -> list[Float[np.ndarray, "p d"]]:
        return np.split(self._in_own_columns("axes"), np.cumsum(self.dimensions_)[:-1])

    @functools.cached_property
    def offsets_(self) -> Float[np.ndarray, "k d"]:
        return self._in_own_columns("offsets")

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
        tags.input_tags.pairwise = "precomputed" in (self.kernel, self.graph)
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return {name: value for name, value in state.items() if name not in _ON_DEMAND}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(storage.upgraded(state))

    def _fit(self, X: Any, positions: Any, known: Any, visible: Any) -> None:
        X, kind, misread = read_input(
            self, X, visible, reset=True, positions=positions, known=known
        )
        positions = None if positions is None else checks.positions(positions, X.shape[0])
        with running_jobs(self.verbose) as jobs:
            plan = make_plan(self, X, kind, positions is not None, known_of(known, X, positions))
            if self.verbose:
                path = "landmarks" if plan.n_landmarks < X.shape[0] else "exact"
                size = f"{plan.n_landmarks:,} of {X.shape[0]:,}"
                print(f"Path: {path}, with {size} points in the search.", file=sys.stderr)
            result = fit.fit(X, positions, plan, jobs)
        self._keep(result, plan)
        self.__dict__.pop("_reading", None)  # how `scld cluster` read an earlier fit's files
        self.warnings_ = [misread, *result.warnings] if misread else result.warnings

    def _keep(self, result: Fit, plan: Plan) -> None:
        self._keep_model(result.model)
        rows, search = result.rows, result.last_search
        self._span, self._moved = result.span, np.empty(0, int)
        self.counts_ = result.chosen_count.evidence
        self.runners_up_ = result.chosen_count.ranking[1:3]
        self.names_ = plan.known.names_for(self.n_clusters_) if len(plan.known.names) else None
        self.labels_, self.confidence_ = named(rows.labels, self.names_), rows.confidence
        self.residuals_, self.cleaned_ = rows.residuals, rows.cleaned
        self.outlier_scores_ = rows.outlier_scores
        self._known, self.contradicted_ = plan.known.rows, rows.contradicted

        self.graph_, self.reach_ = search.winner.graph, search.winner.reach
        self.rho_ = float(search.partition.rhos[search.partition.best])
        self.scores_, self.view_weights_ = _score_table(search), result.view_weights

        in_graph = np.flatnonzero(result.first_search.rows_in_graph >= 0)
        in_graph = in_graph[np.argsort(result.landmarks[in_graph])]
        self.landmarks_ = result.landmarks[in_graph]
        self.path_ = "exact" if len(in_graph) == np.sum(rows.labels >= 0) else "landmarks"
        self._graph: Any = result.first_search.graph
        self._graph_rows = result.first_search.rows_in_graph[in_graph]

    def _keep_model(self, model: Model) -> None:
        for name in _ON_DEMAND:
            self.__dict__.pop(name, None)
        self.__dict__.update(storage.as_state(model))
        self.n_clusters_ = len(model.subspaces.offsets)
        self.dimensions_ = np.bincount(model.subspaces.owners, minlength=self.n_clusters_)

    def _model(self) -> Model:
        check_is_fitted(self)
        return storage.as_model(self.__dict__)

    def _in_own_columns(self, name: str) -> np.ndarray:
        """The subspaces' "axes" or "offsets", with all of X's columns."""
        model = self._model()
        return model.coordinates.restored(getattr(model.subspaces, name), self.n_features_in_)

    def _warn_of_unknown_lengths(self) -> None:
        if self.kernel == "precomputed" and self._model().coordinates.length is None:
            warnings.warn(
                "A precomputed kernel does not give a new point's product with itself, so only its "
                "part in the fitted points' span is measured. Pass the kernel as a function.",
                ClusterWarning,
                stacklevel=3,
            )

    @contextlib.contextmanager
    def _new_rows(self, X: Any, visible: Any) -> Iterator[tuple[Model, Any, Any, Jobs]]:
        """Yield the model, the new rows as given and as cleaned, and the jobs to run them on."""
        model = self._model()
        X, kind, _ = read_input(self, X, visible, reset=False)
        with running_jobs(self.verbose) as jobs:
            yield model, X, clean_rows(X, model.cleaner, kind, jobs), jobs


def _score_table(search: MemberLabels) -> dict[str, np.ndarray]:
    """A column for each name, and a row for each candidate that was in the running."""
    candidates, scores = search.candidates, search.partition.scores
    table = {"graph": [name_of(one.graph) for one in candidates], "rho": search.partition.rhos}
    if "coherence" in scores:
        table["reach"] = [one.reach for one in candidates]
    if table["graph"] != ["paper"]:  # Algorithm 2 at one ρ makes no choice
        table |= {name: column.astype(float) for name, column in scores.items()}
    return {
        name: np.asarray(column)[np.isfinite(scores["score"])] for name, column in table.items()
    }
