"""The estimator's parameters, checked and resolved for one X."""

import numbers
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from sklearn.utils import check_random_state

from scld_jax import penalties
from scld_jax.ensemble.candidates import Candidate, checked_candidates
from scld_jax.ensemble.graphs import GraphKind, GraphOption, kind_of
from scld_jax.ensemble.spectra import sampled_rows
from scld_jax.method import Method, checked_method
from scld_jax.solver import kernels
from scld_jax.solver.penalty import Penalty, bind
from scld_jax.solver.robust import Corruption
from scld_jax.support import checks, memory, process, sharding
from scld_jax.support.names import Known
from scld_jax.views.base import DataKind

_MOST_COUNTED = 1000  # clusters; each count needs an eigenvector of four graphs


class Plan(NamedTuple):
    """All that a fit is told. A value that was "auto", and is still open, is None."""

    kind: DataKind
    n_clusters: int | None
    max_clusters: int
    known: Known
    seed: int

    completes: bool  # NaN is a missing entry, and no error
    corruption: Corruption
    kernel: kernels.Kernel
    affine: bool
    rejects: bool  # outliers get −1
    outlier_share: float | None

    penalty: Penalty
    rho: float | None
    graph: GraphOption
    candidates: tuple[Candidate, ...]
    method: Method

    n_landmarks: int  # the points in the first search, which may be all of them
    use_all_rows: bool  # dense graphs hold all those points, however many they are
    may_enlarge: bool  # more points may join a second search
    shard: bool

    @property
    def cleans(self) -> bool:
        return self.completes or bool(self.corruption)

    @property
    def graph_kind(self) -> GraphKind:
        return kind_of(self.graph)


def make_plan(options: Any, X: Any, kind: DataKind, has_positions: bool, known: Known) -> Plan:
    """The plan for an estimator's parameters, or an error that names the parameter at fault."""
    n = X.shape[0]
    _check_options(options, X)
    kind.check(X.shape[1], has_positions)
    k, most = _cluster_counts(options, n, known)
    method = checked_method(options.method, n, k or 3)

    rho, graph = _auto_or_number("rho", options.rho, float), options.graph
    if asks_for_paper(options) and kind.is_plain and not has_positions:
        graph = "paper"
    candidates = checked_candidates(
        graph,
        options.reach,
        method,
        n,
        has_positions=has_positions,
        has_windows=kind.has_windows,
        one_rho=bool(rho),
    )
    graph_kind = kind_of(graph)
    if graph_kind.calls_jax or options.shard or options.penalty is not penalties.logdet:
        process.require_jax()

    m = _n_landmarks(options, n, k or most, graph_kind, method)
    if m < min(n, 2 * (k or 2)):
        raise ValueError(f"n_landmarks={m} is too few; each cluster needs 20 or more.")
    # Landmarks are not each other's nearest by position.
    if m < n and not (candidates := tuple(one for one in candidates if one.graph != "local")):
        raise ValueError("graph='local' needs every point in the graph; use path='exact'.")
    are_landmarks_auto = options.n_landmarks == "auto"
    plan = Plan(
        kind=kind,
        n_clusters=k,
        max_clusters=most,
        known=known,
        seed=_seed(options),
        completes=kind.completes,
        corruption=options.corruption,
        kernel=options.kernel,
        affine=kind.affine,
        rejects=options.outliers is not None,
        outlier_share=checks.outlier_share(options.outliers),
        penalty=bind(options.penalty),
        rho=rho,
        graph=graph,
        candidates=candidates,
        method=method,
        n_landmarks=m,
        use_all_rows=not are_landmarks_auto or options.path != "auto" or graph_kind.keeps_rows,
        may_enlarge=m < n and are_landmarks_auto and graph_kind.is_sparse and not has_positions,
        shard=options.shard,
    )
    _require_memory(X, plan)
    return plan


def asks_for_paper(options: Any) -> bool:
    """Whether `rho` and `graph` select the paper's Algorithm 2, where the points are plain."""
    return options.graph == "paper" or (options.rho != "auto" and options.graph == "auto")


def _check_options(options: Any, X: Any) -> None:
    checks.one_of("path", options.path, "auto", "exact", "landmarks")
    checks.one_of("missing", options.missing, "error", "complete")
    checks.one_of("corruption", options.corruption, None, "entries", "points")
    checks.one_of("affine", options.affine, False, True)
    checks.one_of("tracks", options.tracks, False, True)
    kernels.check_name(options.kernel)
    cleans = options.missing == "complete" or options.corruption
    if cleans and (options.penalty is not penalties.logdet or options.kernel != "linear"):
        raise ValueError(
            "missing='complete' and corruption work only with the LogDet penalty and the linear "
            "kernel. Clean with those first, then fit the model's cleaned_ with yours."
        )
    if options.outliers is not None and options.corruption == "points":
        raise ValueError(
            "corruption='points' would move the outliers into the subspaces. Use it or outliers."
        )
    for name in ("kernel", "graph"):
        if getattr(options, name) == "precomputed" and X.shape[0] != X.shape[1]:
            raise ValueError(f"With {name}='precomputed', X must be square; got {X.shape}.")


def _cluster_counts(options: Any, n: int, known: Known) -> tuple[int | None, int]:
    """The number of clusters if it is given, and the bound on it otherwise."""
    checks.counts(max_clusters=options.max_clusters)
    k = _auto_or_number("n_clusters", options.n_clusters, int)
    checks.cluster_slots(k or 1, None, n)
    if k and len(known.names) > k:
        raise ValueError(
            f"The known labels name {len(known.names)} classes, more than n_clusters={k}. Raise "
            "n_clusters, or look for misspelt labels."
        )
    most = max(min(int(options.max_clusters), n), len(known.names))
    if not k and min(most, n // 3) > _MOST_COUNTED:
        raise ValueError(
            f"max_clusters={options.max_clusters} is over the limit of {_MOST_COUNTED:,}. Lower "
            "it, or give n_clusters."
        )
    return k, most


def _n_landmarks(options: Any, n: int, k: int, graph: GraphKind, method: Method) -> int:
    asked = _auto_or_number("n_landmarks", options.n_landmarks, int)
    m = min(asked or max(method.landmarks, method.landmarks_per_cluster * k), n)
    limit = m * method.sample_slack if options.path == "auto" else m
    if options.path == "auto" and not asked and not graph.keeps_rows:
        limit = max(limit, method.exact_points)
    return n if options.path == "exact" or options.graph == "precomputed" or n <= limit else m


def _seed(options: Any) -> int:
    state = check_random_state(options.random_state)
    if isinstance(options.random_state, numbers.Integral):
        return int(options.random_state)  # the seed of the key that `cluster` would be given
    seed = int(state.randint(2**31))
    return sharding.from_first_process(seed) if options.shard else seed


def _auto_or_number(name: str, value: Any, kind: type) -> Any:
    """The value as a positive number of this kind, or None for "auto"."""
    if isinstance(value, str) and value == "auto":
        return None
    number: Any = value.item() if getattr(value, "shape", None) == () else value
    wanted = numbers.Integral if kind is int else numbers.Real
    if isinstance(number, bool) or not isinstance(number, wanted) or not np.inf > number > 0:  # type: ignore[operator]
        noun = "integer" if kind is int else "number"
        raise ValueError(f"{name} must be 'auto' or a positive {noun}; got {value!r}.")
    return kind(number)


def _require_memory(X: Any, plan: Plan) -> None:
    """Raise an error if the memory that the fit would need, in bytes, is not free."""
    (n, d), m = X.shape, min(plan.n_landmarks + len(plan.known.rows), X.shape[0])
    links = 100 * m * max(candidate.reach for candidate in plan.candidates)
    memory.require(links, "Linking each point to all within its reach", "Lower reach.")

    entries = X.nnz / n if scipy.sparse.issparse(X) and not plan.cleans else d
    sample = m * (40 * (max(entries, 1) + plan.kind.added_entries(d)) + 8000)
    graph = 45 * (m if plan.use_all_rows else len(sampled_rows(m, plan.method))) ** 2
    graph *= plan.graph != "precomputed"
    results = n * (40 + 16 * d * plan.cleans)
    if graph > max(sample, results):
        remedy = "Use path='landmarks'." if m == n else "Lower n_landmarks."
    else:
        remedy = "Use fewer points or features; PCA keeps subspaces apart."
    subject = f"Clustering {n:,} × {d:,} values, with {m:,} points in the graph,"
    memory.require(graph + sample + results, subject, remedy)
