"""`select`: the label-free method as a pure function, which also works under `jit` and `vmap`."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from scld_jax import penalties
from scld_jax.ensemble.candidates import Candidate, checked_candidates, list_candidates
from scld_jax.ensemble.factoring import Table, factor_tables, sorting_keys, with_rows
from scld_jax.ensemble.graphs import GraphOption, kind_of, name_of
from scld_jax.ensemble.known import apply_known_labels
from scld_jax.ensemble.outliers import find_background, find_suspects, limit_for_share
from scld_jax.ensemble.search import search
from scld_jax.ensemble.spectra import Spectra
from scld_jax.ensemble.weights import weigh_by_structure
from scld_jax.graph.positions import Nearby, Places, nearby
from scld_jax.method import Method, checked_method
from scld_jax.solver.gains import GainCurve
from scld_jax.solver.kernels import Kernel, gram_or_points
from scld_jax.solver.penalty import Function, Penalty, bind
from scld_jax.solver.solution import raise_if_non_finite
from scld_jax.solver.spectrum import spectrum_of
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, as_float, keep_pairs, spans_of
from scld_jax.support.backend import Map, first_copies, keep_rows, namespace
from scld_jax.support.jobs import Jobs, running_jobs
from scld_jax.support.labels import largest_for_unplaced, shared_by_copies
from scld_jax.support.loop import Status
from scld_jax.support.process import standard_promotion


@jax.tree_util.register_static
class Names(tuple[str, ...]):
    """Strings that pass through `jit` and `vmap` untouched."""


class Selection(NamedTuple):
    """What `select` returns.

    Attributes:
        labels: From 0; known points keep theirs. Padding and outliers get −1, and so does every
            point of a failed problem.
        rho: The chosen ρ, which is for points of unit length unless the graph is "paper".
        scores: Each candidate's score; one that was out of the running has −∞. The highest wins,
            but a neighbour graph that votes in the blend competes only if its cut was refined.
        status: A `Status`.
        confidence: How far to trust each label, from 0 to 1. A known label has 1, or 0 if its
            neighbours contradict it.
        best: The winner's place among the candidates.
        rhos: Each candidate's ρ.
        reaches: Each candidate's reach over the positions; 0 for none.
        graphs: Each candidate's kind of graph, by name; "blend" is the neighbour graphs' vote.
    """

    labels: Int[Array, "*batch n"]
    rho: Float[Array, "*batch"]
    scores: Float[Array, "*batch m"]
    status: Int[Array, "*batch"]
    confidence: Float[Array, "*batch n"]
    best: Int[Array, "*batch"]
    rhos: Float[Array, "*batch m"]
    reaches: Int[Array, "*batch m"]
    graphs: Names

    @property
    def converged(self) -> Bool[Array, "*batch"]:
        return self.status == Status.CONVERGED


@standard_promotion
def select(
    key: PRNGKeyArray,
    X: Data | Sequence[Data],
    n_clusters: int,
    *,
    affine: bool = False,
    graph: GraphOption = "auto",
    penalty: Function = penalties.logdet,
    kernel: Kernel = "linear",
    positions: Any = None,
    reach: int | str = "auto",
    mask: Mask | None = None,
    method: Method | None = None,
    known: Any = None,
    outliers: float | str | None = None,
) -> Selection:
    """Cluster without a ρ to tune: cut several graphs, and let the partitions vote.

    It runs the same search as `SCLD`. On concrete arrays it runs at once, in NumPy and float64.
    Under `jit` and `vmap`, or with a function as the graph, it compiles for each new shape.

    Args:
        key: Seeds k-means for `graph="paper"`. The other graphs are cut with no random step.
        X: The points, (n, d), in any units; or a list of views of them, with a row of NaN or of
            zeros where a view lacks a point.
        n_clusters: How many clusters; static under `jit`.
        affine: Let the subspaces miss the origin.
        graph: "auto", one kind by name, or a function from a `Solution` to an (n, n) affinity.
        penalty: A function of one singular value.
        kernel: As in `solve`.
        positions: Each point's time, (n, 1), or place, (n, 2), in any units.
        reach: How many of the nearest points by position inform each one; 0 for none.
        mask: (n,), False for rows that are padding.
        method: The method's numbers, if they are not to be the defaults.
        known: (n,) each point's cluster, below `n_clusters`, or −1 or NaN where it is unknown.
        outliers: "auto", or the share of the points, that get −1 and are left out of the search.
            It is static under `jit`.

    Returns:
        The labels, the chosen ρ, every candidate's score, and a status.

    Examples:
        >>> from scld_jax import clustering_error, datasets
        >>> X, truth = datasets.make_subspaces(jax.random.key(0))
        >>> found = select(jax.random.key(0), X, 5, graph="sharp")
        >>> float(clustering_error(truth, found.labels))
        0.0
    """
    views = _checked_views(X, mask, graph, kernel)
    n, has_positions = len(views[0]), positions is not None
    checks.one_of("affine", affine, False, True)
    k = checks.cluster_slots(n_clusters, None, n, mask)
    method = checked_method(method, n, k)
    candidates = checked_candidates(graph, reach, method, n, has_positions=has_positions)
    gram, is_gram = gram_or_points(views[0], kernel, mask)
    inputs = _Inputs(
        key,
        views,
        gram if is_gram else None,
        bind(penalty),
        _nearby(positions, max(one.reach for one in candidates), n, mask)
        if has_positions
        else None,
        np.ones(n, bool) if mask is None else mask,
        None if known is None else _checked_known(known, views, k, mask, has_positions),
    )
    rejection = outliers is not None, checks.outlier_share(outliers)
    options = _Options(k, candidates, method, bool(affine), kernel == "precomputed", *rejection)

    if callable(graph):  # it is traced anew, since it may close over values that have changed
        result = jax.jit(partial(_traced, options=options))(inputs)
    elif checks.is_concrete(inputs) and not checks.is_tracing():
        result = _at_once(inputs, options)
    else:
        result = _compiled(inputs, options)
    raise_if_non_finite(result.status, views[0], mask, inputs.penalty)
    return result


class _Inputs(NamedTuple):
    key: PRNGKeyArray
    views: list[Data]
    gram: Data | None  # the kernel's matrix, unless the kernel is linear
    penalty: Penalty
    nearby: Nearby | None
    real: Mask
    known: Data | None


class _Options(NamedTuple):
    """The arguments that are static under `jit`."""

    k: int
    candidates: tuple[Candidate, ...]
    method: Method
    affine: bool
    precomputed: bool
    rejects: bool
    outlier_share: float | None


def _at_once(inputs: _Inputs, options: _Options) -> Selection:
    """Run the stages on NumPy arrays, which compiles nothing."""
    views, gram = jax.tree.map(lambda part: np.asarray(part, float), (inputs.views, inputs.gram))
    near, real, known = jax.tree.map(np.asarray, (inputs.nearby, inputs.real, inputs.known))
    inputs = _Inputs(inputs.key, views, gram, inputs.penalty, near, real, known)
    with running_jobs() as jobs, np.errstate(all="ignore"):
        uses_jax = kind_of(options.candidates[0].graph).calls_jax
        result = _select(inputs, options, Jobs() if uses_jax else jobs)
    return jax.device_put(result)


def _traced(inputs: _Inputs, options: _Options) -> Selection:
    return _select(inputs._replace(views=[as_float(view) for view in inputs.views]), options)


_compiled = jax.jit(_traced, static_argnames="options")


def _select(inputs: _Inputs, options: _Options, map_jobs: Map = map) -> Selection:
    if options.rejects:
        inputs = inputs._replace(real=inputs.real & ~_outliers(inputs, options, map_jobs))
    xp, real, known = namespace(inputs.views), inputs.real, inputs.known
    k, candidates = options.k, options.candidates
    spectra, rows, copies, is_finite = _factor(inputs, options, map_jobs)
    keeps_rows = kind_of(candidates[0].graph).keeps_rows
    partition = search(
        inputs.key, spectra, k, candidates, use_all_rows=keeps_rows, map_jobs=map_jobs
    )

    labels = xp.where(real, largest_for_unplaced(partition.labels[rows], k), -1)
    labels, confidence = shared_by_copies(labels, copies, k, k), partition.confidence[rows]
    is_invalid = real.sum() < k
    if known is not None:
        guided = apply_known_labels(spectra, partition, rows, known, k)
        labels = xp.where((known >= 0).any(), guided[0], labels)
        confidence = xp.where((known >= 0).any(), guided[1], confidence)
        is_invalid |= (known == k).any()

    is_finite &= xp.isfinite(partition.cuts.eigenvalues).all()
    status = xp.where(is_finite, Status.CONVERGED, Status.NON_FINITE)
    status = xp.where(is_invalid, Status.INVALID_PARAMETER, status).astype(np.int32)
    is_sound = status == Status.CONVERGED
    return Selection(
        labels=xp.where(is_sound & real, labels, -1),
        rho=xp.where(is_sound, partition.rhos[partition.best], np.nan),
        scores=xp.where(is_sound, partition.scores["score"], np.nan),
        status=status,
        confidence=xp.where(is_sound & real, confidence, 0),
        best=xp.asarray(partition.best),
        rhos=xp.asarray(partition.rhos),
        reaches=xp.array([one.reach for one in candidates]),
        graphs=Names(name_of(one.graph) for one in candidates),
    )


def _outliers(inputs: _Inputs, options: _Options, map_jobs: Map) -> Mask:
    """The background, or a share of the points with it first. A known point is never one."""
    k, share = options.k, options.outlier_share
    # Whatever graph the user has chosen, this step needs points of unit length.
    plain = options._replace(candidates=list_candidates("auto", 0, options.method))
    spectra, rows, _, _ = _factor(inputs._replace(nearby=None), plain, map_jobs)
    classes = find_background(spectra, find_suspects(spectra, k), k, share, map_jobs)
    xp, excess = namespace(spectra.views), classes.excess[rows]
    is_free = inputs.real if inputs.known is None else inputs.real & (inputs.known < 0)
    is_junk = is_free & classes.is_junk & (classes.labels[rows] == k)
    if share is None:
        return is_junk
    ranked = xp.where(is_free, excess + is_junk * xp.ptp(excess), excess.min())
    return ranked > limit_for_share(ranked, inputs.real, share)


def _factor(
    inputs: _Inputs, options: _Options, map_jobs: Map
) -> tuple[Spectra, Int[Data, "n"], Int[Data, "n"], Bool[Data, ""]]:
    """The spectra, each point's row in them, its first copy, and whether the input was finite."""
    _, views, gram, penalty, near, real, _ = inputs
    xp, n, kind = namespace(views), len(real), kind_of(options.candidates[0].graph)
    X = xp.hstack([keep_rows(view, real) for view in views])
    X, is_finite = _finite(keep_pairs(X, real) if options.precomputed else X)
    copies = first_copies(X, real) if near is None else xp.arange(n)
    spans = spans_of([view.shape[1] for view in views])
    keys = [*sorting_keys(X, spans, options.precomputed), ~real]
    order = xp.arange(n) if kind.keeps_rows else xp.lexsort(keys)
    X, real, ranks = X[order], real[order], xp.argsort(order)

    if gram is not None:  # the points' coordinates in the kernel's space, equal for copies
        is_finite &= xp.isfinite(gram).all()
        vectors, values, _, _ = spectrum_of(gram[order][:, order], real, is_gram=True)
        X = (xp.sqrt(values)[None, :] * vectors)[ranks[copies[order]]]
    tables = [Table(X, real, options.affine)]
    if len(spans) > 1:  # one of several views does not see a point whose row in it is zero
        tables = [Table(X[:, span], X[:, span].any(axis=1), options.affine) for span in spans]
    merge = near is None and not kind.keeps_rows
    factored = factor_tables(tables, real, as_given=kind.as_given, merge=merge, map_jobs=map_jobs)

    rows, curve = factored.rows[ranks], jax.tree.map(xp.asarray, GainCurve.of(penalty))
    padded = [with_rows(spectrum, min(options.k + 1, n)) for spectrum in factored.spectra]
    equal = xp.full(len(views), 1 / len(views), np.float32)
    spectra = Spectra(padded, equal, penalty, curve, options.method)
    if len(views) > 1:
        spectra = spectra._replace(weights=weigh_by_structure(spectra, options.k, map_jobs))
    if near is not None:
        is_finite &= ~xp.isnan(near.distances).any()
        spectra = spectra._replace(places=Places(near.renumbered(order, rows, real)))
    return spectra, rows, copies, is_finite & xp.isfinite(curve.logits).all()


def _finite(X: Data) -> tuple[Data, Bool[Data, ""]]:
    """X, or zeros if any of it is not finite; and whether it is finite."""
    xp = namespace(X)
    is_finite = xp.isfinite(X).all()
    return xp.where(is_finite, X, 0), is_finite


def _checked_views(X: Any, mask: Mask | None, graph: GraphOption, kernel: Kernel) -> list[Data]:
    if graph == "precomputed":
        raise ValueError("select builds its own graphs. Cut a given one with ncut, or with SCLD.")
    views = list(X) if checks.are_views(X) else [X]
    for view in views:
        checks.points(view)
    checks.same_lengths([view.shape for view in views])
    checks.point_mask(mask, len(views[0]))
    if len(views) == 1:
        return views
    if graph == "paper" or kernel != "linear":
        raise ValueError("Several views do not go with graph='paper' or a kernel; leave it out.")
    xp = namespace(views)
    filled = [xp.where(xp.isnan(view).all(axis=1, keepdims=True), 0, view) for view in views]
    for number, view in enumerate(filled):
        checks.finite(f"X[{number}]", view, mask)
    return list(filled)


def _checked_known(
    known: Any, views: list[Data], k: int, mask: Mask | None, has_positions: bool
) -> Data:
    """Each point's class or −1. Under `jit`, a label that is out of range becomes k."""
    is_traced = not checks.is_concrete((known, mask))
    given, mask = (known, mask) if is_traced else jax.device_get((np.asarray(known), mask))
    xp = namespace(given, mask)
    given = xp.asarray(given)
    checks.known_labels_fit(given.shape, len(views[0]))
    if given.dtype.kind not in "iuf":
        raise ValueError("select takes known labels as numbers from 0; SCLD takes any names.")
    absent = xp.isnan(given) if mask is None else xp.isnan(given) | ~xp.asarray(mask)
    classes = xp.where(absent, -1, given)
    is_valid = (classes % 1 == 0) & (classes >= -1) & (classes < k)
    classes = xp.where(is_valid, classes, k).astype(np.int32)
    if not is_traced and not is_valid.all():
        row = is_valid.argmin()
        raise ValueError(
            f"known[{row}] is {given[row]}, but {k} clusters are numbered from 0 to {k - 1}, with "
            "-1 for unknown. Renumber the labels, or raise n_clusters."
        )
    if not (is_traced or has_positions) and checks.is_concrete(views):
        rows = np.flatnonzero(classes >= 0)
        checks.copies_agree(np.hstack([np.asarray(view)[rows] for view in views]), rows, classes)
    return classes


def _nearby(positions: Any, reach: int, n: int, mask: Mask | None) -> Nearby:
    """Each point's nearest by position.

    Concrete positions are compared in float64. In float32, times since 1970 are two minutes apart.
    """
    P = checks.positions(positions, n, mask)
    if checks.is_concrete((P, mask)):
        indices, distances = nearby(P, reach, None if mask is None else np.asarray(mask))
        return Nearby(indices, distances / (distances[np.isfinite(distances)].max() or 1))
    centred = as_float(P - np.nanmedian(P, axis=0, keepdims=True) if checks.is_concrete(P) else P)
    P, finite = _finite(keep_rows(centred, mask))
    indices, distances = nearby(P, reach, mask)
    return Nearby(indices, namespace(distances).where(finite, distances, np.nan))
