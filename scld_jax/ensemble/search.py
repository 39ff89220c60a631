"""The search for the best partition into k clusters.

Each candidate proposes one partition. A graph proposes its best cut, and the blend proposes the
vote of all the neighbour graphs' cuts. The proposals are refined, and the highest score wins.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from scld_jax.ensemble.candidates import Candidate
from scld_jax.ensemble.cuts import GraphCuts
from scld_jax.ensemble.graphs import BLEND, GraphOption, Recipe, build_graph, kind_of
from scld_jax.ensemble.refine import Steps, label_the_rest, refine
from scld_jax.ensemble.score import Measures, Scorer, first_best, score
from scld_jax.ensemble.spectra import Spectra
from scld_jax.ensemble.vote import agreement, support, vote, votes_of
from scld_jax.graph.positions import informative
from scld_jax.graph.sparse import Graph
from scld_jax.method import Method
from scld_jax.support.arrays import Data, Scalar
from scld_jax.support.backend import Map, each, each_case, namespace
from scld_jax.support.labels import memberships, on_all_rows, renumber


class Cuts(NamedTuple):
    """All the cuts of all the graphs. A row that a graph does not hold is labelled −1."""

    labels: Int[Data, "cuts n"]
    owners: Int[np.ndarray, "cuts"]  # each cut's graph
    finer: Int[Data, "graphs n"]
    eigenvalues: Float[Data, "graphs k+1"]
    graphs: list[Graph] | None  # a traced search does not keep them


class Partition(NamedTuple):
    """What the search found, for each row of the spectra, and how it came to that."""

    labels: Int[Data, "n"]  # −1 for a row that has no direction
    margins: Float[Data, "n"]
    confidence: Float[Data, "n"]  # from 0 to 1
    best: Int[Data, ""]  # the index of the winning candidate
    rhos: Float[Data, "candidates"]
    scores: Measures  # each candidate's measures, its share of the winner's `vote`, and its `score`
    cuts: Cuts
    cut_weights: Float[Data, "cuts"]  # the mean of equal shares and the shares in that vote
    uses_positions: Bool[Data, ""]


def search(
    key: PRNGKeyArray | None,
    spectra: Spectra,
    k: int,
    candidates: tuple[Candidate, ...],
    rho: float | None = None,
    *,
    use_all_rows: bool = False,
    map_jobs: Map = map,
) -> Partition:
    """Partition the rows of the spectra into k clusters.

    A given `rho` is the last candidate's, and the others keep their ratios to it. `use_all_rows`
    puts every row in the dense graphs too. Outside `jit`, `map_jobs` may run jobs side by side.
    """
    xp, method, scorer = namespace(spectra.views), spectra.method, Scorer.of(spectra, k)
    rhos = spectra.rho_at(tuple(one.dimensions for one in candidates), k)
    rhos = rhos if rho is None else rho * (rhos / rhos[-1])
    uses_positions, is_running = _use_of_positions(spectra, candidates, k)

    # 1. Cut every graph, and measure every cut.
    graphs = [one for one in candidates if one.graph != BLEND]
    cuts = _cut_graphs(key, spectra, k, graphs, rhos[: len(graphs)], use_all_rows, map_jobs)
    measures = each(
        lambda cut: scorer.measure(cut, scorer.margins(cut)), cuts.labels, map_jobs=map_jobs
    )

    # 2. Each candidate weighs the cuts that belong to it, and proposes a partition.
    belongs = xp.asarray(_graphs_of(candidates, graphs)[:, cuts.owners])
    votes = each(lambda own: votes_of(measures, own, method, uses_positions), belongs)
    proposals = _propose(cuts, votes, k, method)

    # 3. Refine the proposals, and keep the best.
    refined, measures = _refine_all(scorer, candidates, proposals, cuts, map_jobs)
    scores = xp.where(is_running, score(measures, method, uses_positions), -np.inf)
    best = _winner(candidates, scores, (refined != proposals).any(axis=1), method)
    labels = label_the_rest(scorer, refined[best])

    # A label deserves confidence if the densities prefer it and the cuts support it.
    margins = scorer.whole.margins(labels, k, map_jobs).margins
    running_cuts = is_running[cuts.owners].astype(np.float32)
    confidence = support(labels, cuts.labels, running_cuts, k) * (1 + xp.tanh(margins)) / 2
    table = measures | {
        "agreement": agreement(refined, is_running.astype(np.float32), k),
        "vote": votes[best] @ memberships(xp.asarray(cuts.owners), len(candidates)),
        "score": scores,
    }
    return Partition(
        labels=renumber(labels, k),
        margins=margins,
        confidence=xp.where(labels < 0, 0, confidence),
        best=best,
        rhos=rhos,
        scores=table,
        cuts=cuts,
        cut_weights=(running_cuts / running_cuts.sum() + votes[best]) / 2,
        uses_positions=uses_positions,
    )


def _use_of_positions(
    spectra: Spectra, candidates: tuple[Candidate, ...], k: int
) -> tuple[Bool[Data, ""], Bool[Data, "candidates"]]:
    """Whether the positions are used, and which candidates are then in the running.

    They are used if adjacent points are alike, or if the user has fixed the blend's reach. Then
    the blend without a reach drops out. Otherwise the candidates with a reach do.
    """
    xp, reaches = namespace(spectra.views), np.array([one.reach for one in candidates])
    blends = [one for one in candidates if one.graph == BLEND]
    is_used = xp.asarray(bool(blends and blends[0].reach))
    if spectra.places and (reaches.any() or len(candidates) == 1):
        rows = xp.hstack(spectra.model_rows(k))
        is_used = xp.asarray(
            is_used | informative(spectra.places, rows, spectra.method.significance)
        )
    plain_blends = [one for one in blends if not one.reach]
    with_positions = np.array([one not in plain_blends or len(blends) == 1 for one in candidates])
    return is_used, xp.where(is_used, with_positions, reaches == reaches.min())


def _cut_graphs(
    key: PRNGKeyArray | None,
    spectra: Spectra,
    k: int,
    graphs: list[Candidate],
    rhos: Float[Data, "graphs"],
    use_all_rows: bool,
    map_jobs: Map,
) -> Cuts:
    xp, method, real = namespace(spectra.views), spectra.method, spectra.real
    counts = [len(method.pieces) if kind_of(one.graph).is_sparse else 1 for one in graphs]

    def cut_one(
        case: tuple[GraphOption, int], values: tuple[Scalar, Scalar]
    ) -> tuple[GraphCuts, Graph]:
        (name, reach), (rho, centred), kind = case, values, kind_of(case[0])
        rows = kind.rows(len(real), k, method, use_all_rows)
        graph = build_graph(name, Recipe(spectra, rho, k, rows, reach, centred))
        labels, finer, eigenvalues = kind.cut(key, graph, k, real[rows], method)
        # Every graph returns as many cuts as any other, by repeats, so that they can be stacked.
        labels = labels[np.arange(max(counts)) % len(labels)]
        labels, finer = (on_all_rows(rows, len(real), part) for part in (labels, finer))
        return GraphCuts(labels, finer, eigenvalues), graph

    # JAX compiles each case once, so a plain centred graph goes as "neighbors" with a flag.
    is_centred = [one.graph == "centred" and not one.reach for one in graphs]
    cases = [
        ("neighbors" if flag else one.graph, one.reach)
        for one, flag in zip(graphs, is_centred, strict=True)
    ]
    stacked, built = each_case(cut_one, cases, (rhos, xp.asarray(is_centred)), map_jobs)
    owners = np.repeat(np.arange(len(graphs)), counts)
    labels = stacked.labels[owners, np.concatenate([np.arange(count) for count in counts])]
    return Cuts(labels, owners, stacked.finer, stacked.eigenvalues, built)


def _graphs_of(
    candidates: tuple[Candidate, ...], graphs: list[Candidate]
) -> Bool[np.ndarray, "candidates graphs"]:
    """The graphs that belong to each candidate: the graph itself, or a blend's voters."""
    voters = [
        [one.is_voter and (blend.reach > 0 or one.reach == 0) for one in graphs]
        for blend in candidates[len(graphs) :]
    ]
    return np.vstack([np.eye(len(graphs), dtype=bool), *voters])


def _propose(
    cuts: Cuts, votes: Float[Data, "candidates cuts"], k: int, method: Method
) -> Int[Data, "candidates n"]:
    """Each graph's cut with the most votes, and then the outcome of each blend's vote."""
    xp, n_graphs = namespace(votes), len(cuts.finer)
    best_cuts = cuts.labels[each(lambda own: first_best(own, method), votes[:n_graphs])]
    if len(votes) == n_graphs:
        return best_cuts
    blends = each(lambda own: vote(cuts.labels, own, k, method.vote_rounds), votes[n_graphs:])
    return xp.vstack([best_cuts, blends])


def _refine_all(
    scorer: Scorer,
    candidates: tuple[Candidate, ...],
    proposals: Int[Data, "candidates n"],
    cuts: Cuts,
    map_jobs: Map,
) -> tuple[Int[Data, "candidates n"], Measures]:
    finer = namespace(proposals).vstack([cuts.finer, proposals[len(cuts.finer) :]])
    return each_case(
        lambda steps, pair: (refine(scorer, steps, *pair), None),
        [Steps.of(one) for one in candidates],
        (proposals, finer),
        map_jobs,
    )[0]


def _winner(
    candidates: tuple[Candidate, ...],
    scores: Float[Data, "candidates"],
    was_changed: Bool[Data, "candidates"],
    method: Method,
) -> Int[Data, ""]:
    """The index of the candidate with the highest score. A blend wins a tie.

    A voter's cut has had its say in the blend, so it competes only if refining has changed it.
    """
    xp = namespace(scores)
    competes = was_changed | np.array([not one.is_voter for one in candidates])
    order = np.argsort([one.graph != BLEND for one in candidates], stable=True)
    return xp.asarray(order)[first_best(xp.where(competes, scores, -np.inf)[order], method)]
