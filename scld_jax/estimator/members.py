"""Labelling the members, which are the points in the search.

The members are at first the landmarks. More points join a second search if that is likely to help.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import issparse

from scld_jax.ensemble.candidates import Candidate, list_candidates
from scld_jax.ensemble.graphs import BLEND, kind_of
from scld_jax.ensemble.search import Partition, search
from scld_jax.estimator.diagnostics import about_partition
from scld_jax.estimator.factors import Factors, Members, factor_views, weigh_views
from scld_jax.estimator.plan import Plan
from scld_jax.estimator.sample import Sample
from scld_jax.graph.sparse import Neighbors, as_matrix
from scld_jax.support import memory
from scld_jax.support.arrays import Matrix, spread_order
from scld_jax.support.backend import first_copies
from scld_jax.support.jobs import Jobs
from scld_jax.support.labels import (
    in_rows,
    largest_for_unplaced,
    renumber_by_points,
    shared_by_copies,
)

_THREADED_FROM = 600  # points; with fewer, threads gain nothing
_FAINT_VOTE = 0.01  # a graph with a smaller share is left out of the blend's matrix
_BYTES_PER_ENTRY = 40  # of an enlarged search, with the copies that the graphs make
_BLOCK_ENTRIES, _BLOCK_ROWS = 2**22, (32, 512)  # of X at a time, and the range of rows in that
_SORTED_BY = 12  # the number of coordinates whose signs put like points side by side


class MemberLabels(NamedTuple):
    """The outcome of a search, with an entry for each member."""

    labels: Int[np.ndarray, "m"]
    confidence: Float[np.ndarray, "m"]
    rows_in_graph: Int[np.ndarray, "m"]  # its row of the winning graph, or −1 if it has none
    graph: Matrix | None  # that graph; None after a second search, where it is too large to keep
    voters: list[Neighbors]  # if the blend won, the graphs that voted
    candidates: tuple[Candidate, ...]
    partition: Any  # the search's `Partition`, without its graphs
    warnings: list[str]
    is_final: bool = False  # the kind of data has overruled the search, so no more are to be run

    @property
    def winner(self) -> Candidate:
        return self.candidates[self.partition.best]


def search_members(factors: Factors, k: int, plan: Plan, jobs: Jobs) -> MemberLabels:
    """Run the search, and pass its labels from the rows of the spectra to the members."""
    spectra, (points, rows, copies), candidates = factors.spectra, factors.members, plan.candidates
    if plan.graph == "auto" and spectra.prior.graph != "auto":
        candidates = list_candidates(spectra.prior.graph, 0, plan.method, one_rho=bool(plan.rho))
    uses_jax = plan.graph_kind.calls_jax
    threads = 1 if uses_jax or len(rows) < _THREADED_FROM else jobs.threads
    partition: Any = search(
        jax.random.key(plan.seed) if uses_jax else None,
        spectra,
        k,
        candidates,
        plan.rho,
        use_all_rows=plan.use_all_rows,
        map_jobs=Jobs(threads, jobs.verbose, "graphs"),
    )

    labels = shared_by_copies(largest_for_unplaced(partition.labels[rows], k), copies, k, k)
    labels = renumber_by_points(labels, points, 0, k)
    winner, n = candidates[partition.best], len(spectra.real)
    held = kind_of(winner.graph).rows(n, k, plan.method, plan.use_all_rows)
    is_blend, is_first_search = winner.graph == BLEND, len(rows) == len(factors.landmarks.rows)
    warning = about_partition(factors, partition, candidates, held, labels.max() + 1, plan)
    return MemberLabels(
        labels=labels,
        confidence=partition.confidence[rows].astype(float),
        rows_in_graph=in_rows(np.arange(len(held)), held, n)[rows],
        graph=_winning_graph(partition, is_blend) if is_first_search else None,
        voters=[one for one in partition.cuts.graphs if is_blend and isinstance(one, Neighbors)],
        candidates=candidates,
        partition=partition._replace(cuts=partition.cuts._replace(graphs=None)),
        warnings=[warning] if warning else [],
    )


def _winning_graph(partition: Partition, is_blend: bool) -> Matrix:
    """The blend's graph is the sum of its voters', weighted by their votes."""
    graphs = partition.cuts.graphs
    assert graphs
    if not is_blend:
        return as_matrix(graphs[partition.best]).astype(np.float32, copy=False)
    pairs = zip(partition.scores["vote"], graphs, strict=False)  # the blends have no graph
    return sum(vote * as_matrix(graph) for vote, graph in pairs if vote > _FAINT_VOTE)


def search_more_points(
    sample: Sample, factors: Factors, found: MemberLabels, k: int, plan: Plan, jobs: Jobs
) -> tuple[Factors, MemberLabels]:
    """Search again with many more points than the landmarks, if the first search left doubt.

    That does not help on true subspaces, where a dense graph wins or all the candidates agree. Nor
    does it if the landmarks repeat: copies count once, so more points would hide their density.
    """
    method, rows = plan.method, factors.members.rows
    agreement = found.partition.scores["agreement"][np.isfinite(found.partition.scores["score"])]
    is_clear = found.winner.graph == "dense" or agreement.max() > method.unanimous
    has_many_copies = rows.max() <= method.distinct_share * len(rows)
    if not plan.may_enlarge or plan.cleans or found.is_final or is_clear or has_many_copies:
        return factors, found
    try:
        factors = enlarge_sample(sample, factors, k, plan, jobs)
    except MemoryError as error:
        shortage = f"Only the landmarks were searched. {error}"
        return factors, found._replace(warnings=[shortage, *found.warnings])
    return factors, search_members(factors, k, plan._replace(use_all_rows=False), jobs)


def enlarge_sample(sample: Sample, factors: Factors, k: int, plan: Plan, jobs: Jobs) -> Factors:
    """The factors with all the points as members, or a large sample of them.

    Each point is read once and kept as a few hundred coordinates on the landmarks' eigenvectors, so
    time and memory grow linearly.
    """
    (n, d), method = sample.rows.X.shape, plan.method
    width = max(method.widest_model, method.top_per_cluster * k)
    entries = sum(min(width, len(spectrum.values)) for spectrum in factors.spectra.views)
    most = min(method.most_points, method.most_entries // entries)
    # If not all the points fit, the classifier labels them, so a smaller sample is enough.
    size = most if n <= most else min(most, method.training_points)
    points = sample.sampler.union(sample.landmarks, sample.sampler.draw(size))
    points = points[sample.is_kept[points]]
    subject, remedy = f"Linking {len(points):,} points", "Free some, or give n_landmarks."
    memory.require(_BYTES_PER_ENTRY * len(points) * entries, subject, remedy)

    # Landmarks miss many rare columns of wide sparse rows, so more rows give the eigenvectors.
    tables = factors.landmarks.directions
    is_wide = any(issparse(table) and table.shape[1] > method.full_spectrum for table in tables)
    if is_wide and not plan.kind.added_entries(d):
        some = points[np.sort(spread_order(len(points))[: len(sample.training_rows)])]
        larger = sample._replace(landmarks=some, batch=sample.rows.read(some))
        factors = weigh_views(factor_views(larger, plan, jobs), k, plan, jobs)
    project = factors.projector(width, plan.affine)

    def project_block(rows: np.ndarray) -> list[np.ndarray]:
        return [part.astype(np.float32) for part in project(sample.rows.read(rows), jobs)]

    step = np.clip(_BLOCK_ENTRIES // d, *_BLOCK_ROWS)
    blocks = jobs.named("rows")(project_block, np.split(points, range(step, len(points), step)))
    views = [np.vstack(parts) for parts in zip(*blocks, strict=True)]

    copies = first_copies(np.column_stack([first_copies(view) for view in views]))
    distinct, rows = np.unique(copies, return_inverse=True)
    # With like points side by side, a graph's products stay in cache.
    order = np.lexsort(views[0][distinct, :_SORTED_BY].T[::-1] > 0)
    pairs = zip(factors.spectra.views, views, strict=True)
    enlarged = [spectrum._replace(vectors=view[distinct[order]]) for spectrum, view in pairs]
    return factors._replace(
        spectra=factors.spectra._replace(views=enlarged),
        members=Members(points, np.argsort(order)[rows], copies),
    )
