"""The estimator's parameters, checked and resolved for one X."""

import numbers
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.sparse

from scld_jax import penalties
from scld_jax.fitting.images import checked_shape
from scld_jax.fitting.known import Known
from scld_jax.graph.kinds import BLEND, GraphOption, keeps_rows, kind_of
from scld_jax.method import Method, method_of
from scld_jax.selection.candidates import Candidate, checked_candidates
from scld_jax.selection.source import require_sample, sampled_rows
from scld_jax.solver import kernels
from scld_jax.solver.penalty import Penalty, bind
from scld_jax.solver.robust import Corruption
from scld_jax.support import checks, memory

_LANDMARKS, _LANDMARKS_PER_CLUSTER = 2048, 50
_EXACT_UP_TO = 1.5  # times the landmarks; sampling fewer points than this would save little
_FACTORED_UP_TO = 20_000  # points, unless all must be in a dense graph
_MOST_COUNTED = 1000  # clusters; each count needs an eigenvector of two graphs
_SCATTERED = 3500  # entries of one channel's scattering


class Settings(NamedTuple):
    n_clusters: int | None
    max_clusters: int
    rho: float | None
    graph: GraphOption
    candidates: tuple[Candidate, ...]
    penalty: Penalty
    kernel: kernels.Kernel
    affine: bool
    tracks: bool
    n_landmarks: int
    may_widen: bool  # more points join a second search, if that of the landmarks leaves doubt
    everyone: bool  # dense graphs hold all the landmarks, however many
    complete: bool
    corruption: Corruption
    shard: bool
    method: Method
    image_shape: tuple[int, int, int] | None
    spans: list[slice]  # of the columns, where X is several tables side by side
    known: Known

    @property
    def is_paper(self) -> bool:
        return self.graph == "paper"

    @property
    def cleans(self) -> bool:
        return self.complete or bool(self.corruption)

    @property
    def in_windows(self) -> bool:
        return self.tracks and not self.is_paper

    @property
    def is_bridged(self) -> bool:
        """Windows need no completed tracks, so the gaps are merely bridged."""
        return self.in_windows and not self.corruption


def settings_for(model: Any, X: Any, spans: list[slice], placed: bool, known: Known) -> Settings:
    n = X.shape[0]
    checks.one_of("path", model.path, "auto", "exact", "landmarks")
    checks.one_of("missing", model.missing, "error", "complete")
    checks.one_of("corruption", model.corruption, None, "entries", "points")
    checks.one_of("affine", model.affine, False, True)
    checks.one_of("tracks", model.tracks, False, True)
    checks.counts(max_clusters=model.max_clusters)
    k = _auto_or_number("n_clusters", model.n_clusters, int)
    rho = _auto_or_number("rho", model.rho, float)
    checks.cluster_slots(k or 1, None, n)
    if k and len(known.names) > k:
        raise ValueError(
            f"The known labels name {len(known.names)} classes, more than n_clusters={k}. Raise "
            "n_clusters, or look for misspelt labels."
        )
    _check_combinations(model, X, placed)

    graph, method = model.graph, method_of(model.method)
    shape = None if model.image_shape is None else checked_shape(model.image_shape, X.shape[1])
    _check_views(model, bool(shape), bool(spans))
    if rho and graph == "auto" and not (placed or model.tracks or shape or spans):
        graph = "paper"
    tried = checked_candidates(
        graph, model.reach, method, placed=placed, one_rho=bool(rho), tracks=model.tracks
    )
    checks.reach(max(candidate.reach for candidate in tried), n)
    require_sample(n, k or 3, method)
    most = max(min(int(model.max_clusters), n), len(known.names))
    if not k and min(most, n // 3) > _MOST_COUNTED:
        raise ValueError(
            f"max_clusters={model.max_clusters} is over the limit of {_MOST_COUNTED:,}. Lower it, "
            "or give n_clusters."
        )
    m = _landmarks(model, n, k or most, dense=keeps_rows(graph))
    if m < min(n, 2 * (k or 2)):
        raise ValueError(f"n_landmarks={m} is too few; each cluster needs 20 or more.")
    if m < n:  # landmarks are not each other's neighbours
        tried = tuple(candidate for candidate in tried if candidate.graph != "local")
        if not tried:
            raise ValueError("graph='local' needs every point in the graph; use path='exact'.")
    is_sparse = graph in ("auto", BLEND) or kind_of(graph).sparse
    with jax.enable_x64(True):
        penalty = bind(model.penalty)
    settings = Settings(
        n_clusters=k,
        max_clusters=most,
        rho=rho,
        graph=graph,
        candidates=tried,
        penalty=penalty,
        kernel=model.kernel,
        affine=bool(model.affine or model.tracks),
        tracks=bool(model.tracks),
        n_landmarks=m,
        may_widen=m < n and is_sparse and not placed and model.n_landmarks == "auto",
        everyone=model.n_landmarks != "auto" or model.path != "auto" or keeps_rows(graph),
        complete=model.missing == "complete" or bool(model.tracks),
        corruption=model.corruption,
        shard=model.shard,
        method=method,
        image_shape=shape,
        spans=spans,
        known=known,
    )
    _require_memory(X, settings)
    return settings


def _check_combinations(model: Any, X: Any, placed: bool) -> None:
    kernels.check_name(model.kernel)
    cleans = model.missing == "complete" or model.corruption
    if cleans and (model.penalty is not penalties.logdet or model.kernel != "linear"):
        raise ValueError(
            "missing='complete' and corruption work only with the LogDet penalty and the linear "
            "kernel. Clean with those first, then fit the model's cleaned_ with yours."
        )
    if model.kernel == "precomputed" and X.shape[0] != X.shape[1]:
        raise ValueError(f"With kernel='precomputed', X must be square; got {X.shape}.")
    if model.tracks and (X.shape[1] % 2 or X.shape[1] < 4):
        raise ValueError(
            f"Tracks need an even number of columns, x1, y1, x2, y2, …, for two frames or more; "
            f"got {X.shape[1]}. Drop any column of ids, labels or ones."
        )
    if model.tracks and (placed or model.kernel != "linear"):
        raise ValueError("tracks=True takes no positions and no kernel; leave them out.")


def _check_views(model: Any, images: bool, several: bool) -> None:
    clashes = {
        "graph='paper'": model.graph == "paper",
        "tracks=True": model.tracks,
        "kernel='precomputed'": model.kernel == "precomputed",
    }
    if several:
        clashes |= {
            "a kernel": model.kernel != "linear",
            "missing='complete'": model.missing == "complete",
            "corruption": model.corruption,
            "image_shape": images,
        }
    if (images or several) and (found := [name for name, used in clashes.items() if used]):
        subject = "Several views do" if several else "image_shape does"
        raise ValueError(f"{subject} not go with {found[0]}; leave one of them out.")


def _landmarks(model: Any, n: int, n_clusters: int, *, dense: bool) -> int:
    """How many points go into the search."""
    asked = _auto_or_number("n_landmarks", model.n_landmarks, int)
    m = asked or max(_LANDMARKS, _LANDMARKS_PER_CLUSTER * n_clusters)
    limit = m * _EXACT_UP_TO if model.path == "auto" else m
    if model.path == "auto" and not asked and not dense:
        limit = max(limit, _FACTORED_UP_TO)
    return n if model.path == "exact" or n <= limit else int(m)


def _entries_per_point(X: Any, settings: Settings) -> float:
    own = X.nnz / X.shape[0] if scipy.sparse.issparse(X) and not settings.cleans else X.shape[1]
    return max(own, 1) + (_SCATTERED * settings.image_shape[2] if settings.image_shape else 0)


def _auto_or_number(name: str, value: Any, kind: type) -> Any:
    """None for "auto"."""
    if isinstance(value, str) and value == "auto":
        return None
    number: Any = value.item() if getattr(value, "shape", None) == () else value
    wanted = numbers.Integral if kind is int else numbers.Real
    if isinstance(number, bool) or not isinstance(number, wanted) or not 0 < float(number) < np.inf:
        noun = "integer" if kind is int else "number"
        raise ValueError(f"{name} must be 'auto' or a positive {noun}; got {value!r}.")
    return kind(number)


def _require_memory(X: Any, settings: Settings) -> None:
    (n, d), m = X.shape, min(settings.n_landmarks + len(settings.known.rows), X.shape[0])
    entries = m * _entries_per_point(X, settings)
    graph = 45 * (m if settings.everyone else len(sampled_rows(m, settings.method))) ** 2
    points, per_point = 40 * entries + 8000 * m, 40 + 16 * d * settings.cleans
    links = 100 * m * max(candidate.reach for candidate in settings.candidates)
    memory.require(links, "Linking each point to all within its reach", "Lower reach.")
    if graph > max(points, per_point * n):
        remedy = "Use path='landmarks'." if m == n else "Lower n_landmarks."
    else:
        remedy = "Use fewer points or features; PCA keeps subspaces apart."
    subject = f"Clustering {n:,} × {d:,} values, with {m:,} points in the graph,"
    memory.require(graph + points + per_point * n, subject, remedy)
