"""The label-free method: cut a few graphs, score the cuts, and let them vote.

Where the points lie on true subspaces, one graph stands alone instead.
"""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from scld_jax.graph.kinds import BLEND, kind_of
from scld_jax.graph.positions import informative
from scld_jax.graph.sparse import Graph
from scld_jax.selection.assessor import Assessor
from scld_jax.selection.candidates import Candidate
from scld_jax.selection.cuts import Cuts, count_of_cuts, cuts_of
from scld_jax.selection.proposals import Proposal, compared, proposal_of
from scld_jax.selection.score import confidence, first_best, votes_for
from scld_jax.selection.source import Source, rows_in
from scld_jax.selection.vote import agreement, support, vote
from scld_jax.support.arrays import Data, Scalar
from scld_jax.support.backend import Map, branch, each, each_case, namespace
from scld_jax.support.labels import memberships, on_all_rows, renumber

_LEAD = 0.01  # by which a blend that wins is shown ahead of the leader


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
    placed, allowed = _use_of_positions(source, tried, blends, k)

    # Cut each graph in a few ways, and measure each cut.
    cases, centred = zip(*map(_case_of, tried), strict=True)
    counts = [count_of_cuts(one, method) for one in tried]
    cut_one = partial(_cut, key, source, k, max(counts), everyone)
    cuts, graphs = each_case(cut_one, cases, (rhos[: len(tried)], xp.asarray(centred)), map_jobs)
    owners = np.repeat(np.arange(len(tried)), counts)
    partitions = cuts.partitions[owners, np.concatenate([np.arange(count) for count in counts])]
    found = each(assessor.assess, partitions, map_jobs=map_jobs)
    terms = each(lambda pair: assessor.measure(*pair), (partitions, found))

    # The cluster model refines each graph's best cut, and the best of those is the leader.
    def propose(case: Candidate, graph: Data) -> tuple[Proposal, None]:
        best = first_best(votes_for(terms, xp.asarray(owners) == graph, method, placed))
        start = jax.tree.map(lambda part: part[best], found)
        return proposal_of(assessor, case, partitions[best], start, cuts.finer[graph]), None

    proposals, _ = each_case(propose, cases, xp.arange(len(tried)), map_jobs)
    table = compared(proposals, allowed, placed, assessor)
    leader = first_best(table["score"])

    # Unless the leader stands alone, the neighbour graphs vote: all of them, or the one named.
    alone = proposals.stands_alone[leader]
    blended = ~alone & bool(blends)
    sparse = np.array([kind_of(one.graph).sparse for one in tried])
    voters = xp.where(blended, (allowed & sparse)[owners], xp.asarray(owners) == leader)
    alike = agreement(found.labels, voters.astype(np.float32), k)
    votes = votes_for(terms | {"agreement": alike}, voters, method, placed)
    labels = branch(
        alone,
        lambda: assessor.extended(proposals.labels[leader]),
        lambda: vote(partitions, votes, k, map_jobs),
    )

    margins = assessor.whole.assess(labels, k, map_jobs).margins
    running = allowed[owners].astype(np.float32)
    trust = confidence(margins, support(labels, partitions, running, k))
    shares = votes @ memberships(xp.asarray(owners), len(tried))
    best = xp.where(blended, len(tried) + placed * (len(blends) - 1), leader)
    return Result(
        renumber(labels, k),
        margins,
        xp.where(labels < 0, 0, trust),
        best,
        leader,
        rhos,
        _with_blends(table, shares, len(blends), best),
        shares,
        cuts.eigenvalues[leader],
        graphs,
        partitions,
        (running / running.sum() + votes) / 2,
        placed,
    )


def _use_of_positions(
    source: Source, tried: tuple[Candidate, ...], blends: tuple[Candidate, ...], k: int
) -> tuple[Bool[Data, ""], Bool[Data, "graphs"]]:
    """Whether the positions count, and which graphs are then in the running."""
    xp, reaches = namespace(source.spectra), np.array([candidate.reach for candidate in tried])
    placed = xp.asarray(bool(blends and blends[0].reach))  # the user has fixed the reach
    if source.places and (reaches.any() or len(tried) == 1):  # a lone one repeats such a search
        rows = xp.hstack(source.model_rows(k))
        placed = xp.asarray(placed | informative(source.places, rows, source.method.significance))
    return placed, placed | (reaches == reaches.min())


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


def _with_blends(table: dict[str, Data], shares: Data, count: int, best: Data) -> dict[str, Data]:
    """A row for each blend. The one that won has its voters' mean measures, and the top score."""
    xp = namespace(table)
    won = xp.arange(count) + len(shares) == best
    means = {name: shares @ xp.where(shares > 0, column, 0) for name, column in table.items()}
    row = means | {"score": xp.where(won, table["score"].max() + _LEAD, -np.inf)}
    return {name: xp.append(table[name], xp.broadcast_to(row[name], count)) for name in table}
