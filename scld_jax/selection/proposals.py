"""Each graph's best cut, as the cluster model leaves it, and how those compare."""

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from scld_jax.graph.kinds import kind_of
from scld_jax.selection import refine
from scld_jax.selection.assessor import Assessor
from scld_jax.selection.candidates import Candidate
from scld_jax.selection.model import Assessed
from scld_jax.selection.score import score
from scld_jax.selection.vote import agreement
from scld_jax.support.arrays import Data, Mask
from scld_jax.support.backend import namespace
from scld_jax.support.labels import on_all_rows


class Proposal(NamedTuple):
    """A graph's best cut, after any refining. Points that it does not cover are labelled −1."""

    labels: Int[Data, "*m n"]
    stands_alone: Bool[Data, "*m"]  # a dense graph made it, or the model has changed it
    measures: dict[str, Data]


def proposal_of(
    assessor: Assessor, case: Candidate, cut: Int[Data, "n"], start: Assessed, finer: Int[Data, "n"]
) -> Proposal:
    """`start` is the `cut` as assessed, and `finer` the same graph's cut into one more part."""
    xp, kind, (source, k, whole, sampled, sample) = namespace(cut), kind_of(case.graph), assessor
    labels, found = cut, start
    if source.places and case.reach and kind.reach_acts_on == "densities":
        average = partial(source.places.nearby.average, reach=case.reach)
        labels = refine.among_neighbors(whole, cut, k, average)
        found = assessor.assess(labels)
    elif kind.refined and case.may_stand_alone and not case.reach:
        if not kind.sparse:
            found = refine.dissolve(sampled, found, finer[sample], k, source.method)
        found = refine.reassign(sampled, found, k, source.method)
        # What the graph says of the other points stands only if the model left the sample alone.
        kept = xp.all(found.labels == start.labels)
        labels = xp.where(kept, cut, on_all_rows(sample, len(cut), found.labels))
    stands_alone = xp.asarray(xp.any(labels != cut) | (not kind.sparse))
    return Proposal(labels, stands_alone, assessor.measure(labels, found))


def compared(
    proposals: Proposal, allowed: Mask, placed: Data, assessor: Assessor
) -> dict[str, Data]:
    """The proposals' measures and scores."""
    xp, method, terms = namespace(proposals), assessor.source.method, proposals.measures
    alike = agreement(proposals.labels, allowed.astype(np.float32), assessor.k)
    table = terms | {"agreement": alike}
    scores = score(table, method, placed)
    if len(assessor.sample) < proposals.labels.shape[1]:
        # A graph that holds only the scored points was cut to suit them, which flatters it.
        partial_graph = ((proposals.labels < 0) & assessor.source.real[None, :]).any(axis=1)
        table["sampled"] = xp.where(partial_graph, abs(terms["margin"]), 0)
        scores -= method.optimism * xp.where(placed, 0, table["sampled"])
    return table | {"score": xp.where(allowed, scores, -np.inf)}
