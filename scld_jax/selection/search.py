"""The label-free method: cut a few graphs, let the cuts vote, and keep the best result."""

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from scld_jax.graph.kinds import BLEND, kind_of
from scld_jax.graph.positions import informative
from scld_jax.graph.sparse import Graph
from scld_jax.selection import refine
from scld_jax.selection.assessor import Assessor
from scld_jax.selection.candidates import Candidate
from scld_jax.selection.cuts import Cuts, count_of_cuts, cuts_of
from scld_jax.selection.score import confidence, first_best, score, votes_for
from scld_jax.selection.source import Source, rows_in
from scld_jax.selection.vote import agreement, support, vote
from scld_jax.support.arrays import Data, Scalar
from scld_jax.support.backend import Map, each, each_case, namespace
from scld_jax.support.labels import memberships, on_all_rows, renumber


class Result(NamedTuple):
    labels: Int[Data, "n"]  # −1 for a zero point
    margins: Float[Data, "n"]
    confidence: Float[Data, "n"]
    best: Int[Data, ""]  # the candidate that gave the labels, which may be the blend
    leader: Int[Data, ""]  # the single graph with the highest score
    rhos: Float[Data, "candidates"]
    scores: dict[str, Float[Data, "candidates"]]
    shares: Float[Data, "graphs"]  # of the vote
    eigenvalues: Float[Data, "k+1"]  # the leader's
    graphs: list[Graph] | None  # a traced search does not keep them
    partitions: Int[Data, "cuts n"]
    credit: Float[Data, "cuts"]  # half equal among those in the running, and half by their votes
    placed: Bool[Data, ""]  # the positions counted


def search(
    key: PRNGKeyArray | None,
    source: Source,
    k: int,
    candidates: tuple[Candidate, ...],
    rho: float | None = None,
    *,
    everyone: bool = False,
    map_jobs: Map = map,
) -> Result:
    """Partition the points into k clusters.

    A given `rho` is that of the last candidate, and the others keep their ratios to it. `everyone`
    puts all points in the dense graphs too, whatever that costs. Outside `jit`, `map_jobs` may run
    the graphs side by side.
    """
    xp, method, assessor = namespace(source.spectra), source.method, Assessor.of(source, k)
    tried = tuple(candidate for candidate in candidates if candidate.graph != BLEND)
    blends = candidates[len(tried) :]
    usual = source.rho_at(tuple(candidate.dimensions for candidate in candidates), k)
    rhos = usual if rho is None else rho * (usual / usual[-1])
    placed, allowed = _use_of_positions(source, candidates, blends, k)

    # Cut each graph in a few ways, and measure each cut.
    cases, centred = zip(*map(_case_of, tried), strict=True)
    counts = [count_of_cuts(one, method) for one in tried]
    cut_one = partial(_cut, key, source, k, max(counts), everyone)
    cuts, graphs = each_case(cut_one, cases, (rhos[: len(tried)], xp.asarray(centred)), map_jobs)
    owners = np.repeat(np.arange(len(tried)), counts)
    partitions = cuts.partitions[owners, np.concatenate([np.arange(count) for count in counts])]
    found = each(assessor.assess, partitions, map_jobs=map_jobs)
    terms = each(lambda pair: assessor.measure(*pair), (partitions, found))

    # A graph's row has its own cuts, and a blend's row those of the graphs that vote.
    in_blend = [[not g.competes and (b.reach or not g.reach) for g in tried] for b in blends]
    members = np.vstack([np.eye(len(tried)), *in_blend]).astype(bool)[:, owners]
    votes = each(lambda own: votes_for(terms, own, method, placed), xp.asarray(members))

    def propose(case: Candidate, row: tuple[Data, Data]) -> tuple[tuple, None]:
        own, finer = row
        cut = vote(partitions, own, k) if case.graph == BLEND else partitions[first_best(own)]
        labels, measured = _refined(assessor, case, cut, finer)
        return (labels, measured, xp.any(labels != cut) | case.competes), None

    finer = cuts.finer[np.minimum(np.arange(len(candidates)), len(tried) - 1)]
    rows = [one._replace(dimensions=0) for one in candidates]
    (proposals, table, competes), _ = each_case(propose, rows, (votes, finer), map_jobs)
    scores = xp.where(allowed, score(table, method, placed), -np.inf)
    competing = xp.where(competes, scores, -np.inf)
    order = np.roll(np.arange(len(candidates)), len(blends))  # the blend wins a tie
    best = xp.asarray(order)[first_best(competing[order])]
    labels = assessor.extended(proposals[best])

    margins = assessor.whole.assess(labels, k, map_jobs).margins
    running = allowed[owners].astype(np.float32)
    trust = confidence(margins, support(labels, partitions, running, k))
    shares = votes[best] @ memberships(xp.asarray(owners), len(tried))
    alike = agreement(proposals, allowed.astype(np.float32), k)
    leader = xp.argmax(shares)
    return Result(
        renumber(labels, k),
        margins,
        xp.where(labels < 0, 0, trust),
        best,
        leader,
        rhos,
        table | {"agreement": alike, "vote": xp.pad(shares, (0, len(blends))), "score": scores},
        shares,
        cuts.eigenvalues[leader],
        graphs,
        partitions,
        (running / running.sum() + votes[best]) / 2,
        placed,
    )


def _refined(assessor: Assessor, case: Candidate, cut: Data, finer: Data) -> tuple[Data, dict]:
    xp, (source, k, whole, sampled, sample) = namespace(cut), assessor
    kind = kind_of("centred" if case.graph == BLEND else case.graph)
    if source.places and case.reach and kind.reach_acts_on == "densities":
        average = partial(source.places.nearby.average, reach=case.reach)
        cut = refine.among_neighbors(whole, cut, k, average)
    labels, found = cut, assessor.assess(cut)
    if kind.refined and not case.reach and case.may_refine:
        start = found
        if not kind.sparse:
            found = refine.dissolve(sampled, found, finer[sample], k, source.method)
        found = refine.reassign(sampled, found, k, source.method)
        kept = xp.all(found.labels == start.labels)
        labels = xp.where(kept, cut, on_all_rows(sample, len(cut), found.labels))
    return labels, assessor.measure(labels, found)


def _use_of_positions(
    source: Source, candidates: tuple[Candidate, ...], blends: tuple[Candidate, ...], k: int
) -> tuple[Bool[Data, ""], Bool[Data, "candidates"]]:
    """Whether the positions count, and which candidates are then in the running."""
    xp, reaches = namespace(source.spectra), np.array([one.reach for one in candidates])
    placed = xp.asarray(bool(blends and blends[0].reach))  # the user has fixed the reach
    if source.places and (reaches.any() or len(candidates) == 1):
        rows = xp.hstack(source.model_rows(k))
        placed = xp.asarray(placed | informative(source.places, rows, source.method.significance))
    spare = np.array([one in blends[:-1] for one in candidates])
    return placed, xp.where(placed, ~spare, reaches == reaches.min())


def _case_of(candidate: Candidate) -> tuple[Candidate, bool]:
    """Graphs that differ only in ρ or centring share one case, which is traced once."""
    if candidate.graph == "centred" and not candidate.reach:
        return candidate._replace(graph="neighbors", dimensions=0), True
    return candidate._replace(dimensions=0), False


def _cut(
    key: PRNGKeyArray | None,
    source: Source,
    k: int,
    most_cuts: int,
    everyone: bool,
    case: Candidate,
    setting: tuple[Scalar, Scalar],
) -> tuple[Cuts, Graph]:
    """One graph's cuts, repeated up to the same number as every other's."""
    graph, reach, method, real = case.graph, case.reach, source.method, source.real
    members = rows_in(graph, len(real), everyone, method)
    rho, centred = setting
    matrix = source.graph(graph, rho, k, members, reach, centred)
    partitions, finer, values = cuts_of(key, matrix, case, k, real[members], method)
    ways, on_all = np.arange(most_cuts) % len(partitions), partial(on_all_rows, members, len(real))
    return Cuts(on_all(partitions[ways]), on_all(finer), values), matrix
