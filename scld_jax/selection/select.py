"""The label-free method as a pure JAX function."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from scld_jax import penalties
from scld_jax.graph.kinds import GraphOption, keeps_rows, name_of
from scld_jax.graph.positions import Nearby, Places, nearby
from scld_jax.method import Method, method_of
from scld_jax.selection.candidates import Candidate, checked_candidates
from scld_jax.selection.factoring import Table, factored, sorting_keys
from scld_jax.selection.guidance import guided
from scld_jax.selection.search import search
from scld_jax.selection.source import Source, require_sample
from scld_jax.selection.weights import by_structure
from scld_jax.solver.gains import GainCurve
from scld_jax.solver.kernels import Kernel, gram_or_points
from scld_jax.solver.penalty import Function, Penalty, bind
from scld_jax.solver.solution import raise_if_non_finite
from scld_jax.solver.spectrum import spectrum_of
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, as_float, keep_pairs, spans_of
from scld_jax.support.backend import first_copies, keep_rows, namespace
from scld_jax.support.labels import largest_for_unplaced, shared_by_copies
from scld_jax.support.loop import Status
from scld_jax.support.process import standard_promotion


@jax.tree_util.register_static
class Names(tuple[str, ...]):
    """Strings that pass through `jit` and `vmap` untouched."""


class Selection(NamedTuple):
    """What `select` returns.

    Attributes:
        labels: From 0; known points keep theirs. Padding gets −1, and so does every point of a
            failed problem.
        rho: The chosen ρ, which is for points of unit length unless the graph is "paper".
        scores: Each candidate's score; the highest wins. One that was out of the running has −∞.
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
) -> Selection:
    """Cluster without a ρ to tune: cut several graphs, and let the partitions vote.

    It runs the same stages as `SCLD`, under `jit` and `vmap`. Each new shape takes some seconds to
    compile, so for a single fit the estimator is quicker.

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
    n, settings = len(views[0]), method_of(method)
    checks.one_of("affine", affine, False, True)
    k = checks.cluster_slots(n_clusters, None, n, mask)
    candidates = checked_candidates(graph, reach, settings, placed=positions is not None)
    most = max(candidate.reach for candidate in candidates)
    checks.reach(most, n)
    require_sample(n, k, settings)
    near = None if positions is None else _nearby(positions, most, n, mask)
    (data, is_gram), bound = gram_or_points(views[0], kernel, mask), bind(penalty)
    plan = _Plan(k, candidates, settings, bool(affine), kernel == "precomputed")
    # A user's graph is traced anew, since it may close over values that have changed.
    run = jax.jit(partial(_select), static_argnames="plan") if callable(graph) else _compiled
    told = None if known is None else _checked_known(known, views, k, mask, near is not None)
    result = run(key, views, data if is_gram else None, bound, near, mask, told, plan)
    raise_if_non_finite(result.status, views[0], mask, bound)
    return result


def _checked_views(X: Any, mask: Mask | None, graph: GraphOption, kernel: Kernel) -> list[Data]:
    views = list(X) if checks.are_views(X) else [X]
    for view in views:
        checks.points(view)
    checks.same_lengths([view.shape for view in views])
    checks.point_mask(mask, len(views[0]))
    if len(views) == 1:
        return views
    if graph == "paper" or kernel != "linear":
        raise ValueError("Several views do not go with graph='paper' or a kernel; leave it out.")
    filled = [jnp.where(jnp.isnan(view).all(axis=1, keepdims=True), 0, view) for view in views]
    for number, view in enumerate(filled):
        checks.finite(f"X[{number}]", view, mask)
    return list(filled)


def _checked_known(known: Any, views: list[Data], k: int, mask: Mask | None, placed: bool) -> Data:
    """Under `jit`, a label that is out of range makes the problem fail instead."""
    is_traced = not checks.known((known, mask))
    given, mask = (known, mask) if is_traced else jax.device_get((np.asarray(known), mask))
    xp = namespace(given, mask)
    given = xp.asarray(given)
    checks.known_labels_fit(given.shape, len(views[0]))
    if given.dtype.kind not in "biuf":
        raise ValueError("select takes known labels as numbers from 0; SCLD takes any names.")
    absent = xp.isnan(given) if mask is None else xp.isnan(given) | ~xp.asarray(mask)
    told = xp.where(absent, -1, given)
    told = xp.where((told % 1 == 0) & (told >= -1) & (told < k), told, k).astype(np.int32)
    if not is_traced and (told == k).any():
        raise ValueError(
            f"known[{told.argmax()}] is {given[told.argmax()]}, but {k} clusters are numbered from "
            f"0 to {k - 1}, with -1 for unknown. Renumber the labels, or raise n_clusters."
        )
    if not (is_traced or placed) and checks.known(views):
        rows = np.flatnonzero(told >= 0)
        checks.copies_agree(np.hstack([np.asarray(view)[rows] for view in views]), rows, told)
    return told


def _nearby(positions: Any, reach: int, n: int, mask: Mask | None) -> Nearby:
    """Known positions stay in float64: in float32, times since 1970 are two minutes apart."""
    P = checks.positions(positions, n, mask)
    if checks.known((P, mask)):
        indices, distances = nearby(P, reach, None if mask is None else np.asarray(mask))
        return Nearby(indices, distances / (distances[np.isfinite(distances)].max() or 1))
    centred = as_float(P - np.nanmedian(P, axis=0, keepdims=True) if checks.known(P) else P)
    P, finite = _finite(keep_rows(centred, mask))
    indices, distances = nearby(P, reach, mask)
    return Nearby(indices, jnp.where(finite, distances, jnp.nan))


class _Plan(NamedTuple):
    """The static arguments."""

    k: int
    candidates: tuple[Candidate, ...]
    method: Method
    affine: bool
    precomputed: bool


def _select(
    key: PRNGKeyArray,
    views: list[Array],
    gram: Array | None,
    penalty: Penalty,
    near: Nearby | None,
    mask: Mask | None,
    known: Array | None,
    plan: _Plan,
) -> Selection:
    k, candidates, is_paper = plan.k, plan.candidates, plan.candidates[0].graph == "paper"
    real = jnp.ones(len(views[0]), bool) if mask is None else jnp.asarray(mask)
    X, finite = _finite(_joined(views, real, plan))
    copies = first_copies(X, real) if near is None else jnp.arange(len(X))
    spans = spans_of([view.shape[1] for view in views])
    keys = [*sorting_keys(X, spans, plan.precomputed), ~real]
    in_place = keeps_rows(candidates[0].graph)
    order = jnp.arange(len(X)) if in_place else jnp.lexsort(keys)

    if gram is None:
        tables = _tables(X[order], real[order], spans, plan)
    else:
        finite &= jnp.isfinite(gram).all()
        tables = [Table(_coordinates(gram, order, copies, real), real[order], plan.affine)]
    data = factored(tables, real[order], as_given=is_paper, merge=near is None and not in_place)
    rows, places = data.rows[jnp.argsort(order)], None
    if near is not None:
        finite &= ~jnp.isnan(near.distances).any()
        places = Places(near.renumbered(order[data.kept], rows, data.filled))

    curve, equal = GainCurve.of(penalty), jnp.full(len(views), 1 / len(views), jnp.float32)
    source = Source(data.spectra, equal, penalty, curve, plan.method, places)
    weights = by_structure(source, k) if len(views) > 1 else equal
    source = source._replace(weights=weights)
    found = search(key, source, k, candidates, everyone=in_place)

    placed = jnp.where(real, largest_for_unplaced(found.labels[rows], k), -1)
    labels = shared_by_copies(placed, copies, k, k)
    trust, invalid = found.confidence[rows], real.sum() < k
    if known is not None:
        told, has_any = guided(source, found, rows, known, k), (known >= 0).any()
        labels = jnp.where(has_any, told.labels, labels)
        trust = jnp.where(has_any, told.confidence, trust)
        invalid |= (known == k).any()
    finite &= jnp.isfinite(curve.logits).all() & jnp.isfinite(found.eigenvalues).all()
    status = jnp.where(finite, Status.CONVERGED, Status.NON_FINITE)
    status = jnp.where(invalid, Status.INVALID_PARAMETER, status).astype(jnp.int32)
    sound = status == Status.CONVERGED
    return Selection(
        jnp.where(sound & real, labels, -1),
        jnp.where(sound, found.rhos[found.best], jnp.nan),
        jnp.where(sound, found.scores["score"], jnp.nan),
        status,
        jnp.where(sound & real, trust, 0),
        jnp.asarray(found.best),
        jnp.asarray(found.rhos),
        jnp.array([candidate.reach for candidate in candidates]),
        Names(name_of(candidate.graph) for candidate in candidates),
    )


def _joined(views: list[Array], real: Array, plan: _Plan) -> Array:
    """The views side by side, with zeros for the padding."""
    given = [keep_rows(as_float(view), real) for view in views]
    return keep_pairs(given[0], real) if plan.precomputed else jnp.hstack(given)


def _tables(X: Array, real: Array, spans: list[slice], plan: _Plan) -> list[Table]:
    """One of several views does not see a point whose row in it is zero."""
    if len(spans) == 1:
        return [Table(X, real, plan.affine)]
    return [Table(X[:, span], X[:, span].any(axis=1), plan.affine) for span in spans]


def _coordinates(gram: Array, order: Array, copies: Array, real: Array) -> Array:
    """The points in the kernel's space, in this `order`. Copies get the very same row."""
    vectors, values, _, _ = spectrum_of(gram[order][:, order], real[order], is_gram=True)
    return (jnp.sqrt(values)[None, :] * vectors)[jnp.argsort(order)[copies[order]]]


def _finite(X: Array) -> tuple[Array, Array]:
    """X, or zeros if any of it is not finite; and which it is."""
    finite = jnp.isfinite(X).all()
    return jnp.where(finite, X, 0), finite


_compiled = jax.jit(_select, static_argnames="plan")
