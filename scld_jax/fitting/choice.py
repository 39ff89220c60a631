"""The search as the estimator runs it: the partition, its graph, and any doubt about it."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from scld_jax.fitting import diagnosis
from scld_jax.fitting.jobs import Jobs
from scld_jax.fitting.settings import Settings
from scld_jax.fitting.spectra import Spectra
from scld_jax.graph.kinds import BLEND, GraphOption, name_of
from scld_jax.graph.sparse import Neighbors, as_matrix
from scld_jax.selection.candidates import Candidate, candidates
from scld_jax.selection.search import Result, search
from scld_jax.selection.source import rows_in
from scld_jax.support.arrays import Data, Matrix
from scld_jax.support.labels import largest_for_unplaced, renumber, shared_by_copies

_THREADED_FROM = 600
_FAINT_SHARE = 0.01  # of the vote; a graph with less is left out of the blend's matrix


class Choice(NamedTuple):
    """What the search found, with one entry for each member. It does not see known labels."""

    labels: Int[np.ndarray, "m"]
    confidence: Float[np.ndarray, "m"]
    places: Int[np.ndarray, "m"]  # its row of `matrix`, or −1 if the graph does not hold it
    matrix: Matrix | None  # None if further points have joined the landmarks
    neighbors: list[Neighbors]  # the graphs whose cuts voted; none if one stood alone
    graph: GraphOption
    rho: float
    reach: int
    scores: dict[str, np.ndarray]
    doubt: str | None
    search: Result  # without its graphs


def choose(spectra: Spectra, k: int, seed: int, settings: Settings, jobs: Jobs) -> Choice:
    source, (points, rows, copies), tried = spectra.source, spectra.members, settings.candidates
    if "windows" in spectra.names and settings.graph == "auto":
        tried = candidates("windows", 0, settings.method, one_rho=bool(settings.rho))
    key = jax.random.key(seed) if settings.is_paper else None  # no other graph needs JAX
    # JAX, a user's function and small arrays gain nothing from threads.
    alone = settings.is_paper or callable(settings.graph) or len(rows) < _THREADED_FROM
    run = jobs.named("graphs")._replace(threads=1 if alone else jobs.threads).__call__
    result: Any = search(
        key, source, k, tried, settings.rho, everyone=settings.everyone, map_jobs=run
    )

    winner, size = tried[result.best], len(result.labels)
    held = rows_in(winner.graph, size, settings.everyone, settings.method)
    places = np.full(size, -1)
    places[held] = np.arange(len(held))
    placed = largest_for_unplaced(result.labels[rows], k)
    labels = numbered(shared_by_copies(placed, copies, k, k), points, 0, k)
    groups = max(labels.max() + 1, len(settings.known.names))
    doubt = _doubt(spectra, result, tried[result.leader], held, groups, settings)
    voters = result.graphs if winner.graph == BLEND else []
    return Choice(
        labels,
        result.confidence[rows].astype(float),
        places[rows],
        _matrix(result, winner) if len(rows) == len(spectra.data.rows) else None,
        [graph for graph in voters if isinstance(graph, Neighbors)],
        winner.graph,
        float(result.rhos[result.best]),
        winner.reach,
        _scores(result, tried, source.places is not None),
        doubt,
        result._replace(graphs=None),
    )


def numbered(
    labels: Int[Data, "m"], points: Int[np.ndarray, "m"], named: int, k: int
) -> Int[np.ndarray, "m"]:
    """The `named` clusters come first, and the others as their `points` appear in X."""
    order = np.argsort(points)
    in_order = renumber(np.append(np.arange(named), labels[order]), k)[named:]
    return in_order[np.argsort(order)]


def _matrix(result: Result, winner: Candidate) -> Matrix:
    """The winner's graph. The blend's is the sum of the others, weighted by their votes."""
    assert result.graphs
    if winner.graph != BLEND:
        return as_matrix(result.graphs[result.best]).astype(np.float32, copy=False)
    pairs = zip(result.shares, result.graphs, strict=True)
    return sum(share * as_matrix(graph) for share, graph in pairs if share > _FAINT_SHARE)


def _scores(result: Result, tried: tuple[Candidate, ...], placed: bool) -> dict[str, np.ndarray]:
    table: dict[str, Any] = {"graph": [name_of(one.graph) for one in tried], "rho": result.rhos}
    if placed:
        table["reach"] = [candidate.reach for candidate in tried]
    if table["graph"] != ["paper"]:
        table |= {name: column.astype(float) for name, column in result.scores.items()}
    running = np.isfinite(result.scores["score"])
    return {name: np.asarray(column)[running] for name, column in table.items()}


def _doubt(
    spectra: Spectra,
    result: Result,
    leader: Candidate,
    held: np.ndarray,
    found: int,
    settings: Settings,
) -> str | None:
    k, rows = len(result.eigenvalues) - 1, spectra.members.rows
    if found == k and k in (1, len(rows), rows.max() + 1):
        return None
    options = {
        "rho='auto'": settings.rho,
        "n_clusters='auto'": settings.n_clusters,
        "affine=True": not settings.affine,
        "kernel='rbf'": settings.kernel == "linear" and not settings.complete,
    }
    untried = [option for option, open_ in options.items() if open_] or ["other features"]
    return diagnosis.too_few_groups(
        found, k, spectra.rank, settings.affine
    ) or diagnosis.partition_doubt(spectra.source, result, leader, held, untried)
