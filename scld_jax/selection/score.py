"""Scoring partitions without labels."""

import numpy as np
from jaxtyping import Float, Int

from scld_jax.method import Method
from scld_jax.selection.model import Assessed
from scld_jax.support.arrays import Data, Mask, divide
from scld_jax.support.backend import namespace
from scld_jax.support.labels import memberships

_FAIR_SHARE = 0.7  # of the mean margin; `shortfall` is measured from there
_FAINT_MARGIN = 0.02
_RARITY, _FEWEST_BORDERS = 0.3, 0.03  # the second is a share of the adjacent pairs
_VERY_CLEAR = 1.75
_TIE = 1e-4


def measures(found: Assessed, slots: int, method: Method) -> dict[str, Data]:
    """Three measures of one partition.

    The mean `margin` alone favours splitting off a tiny tight cluster and merging two real ones.
    `balance`, 0 for equal sizes, resists that. `shortfall`, from 0 downwards, shows one weak
    cluster.
    """
    xp, members = namespace(found), memberships(found.labels, slots)
    sizes = members.sum(axis=0)
    margin = divide(found.margins.sum(), sizes.sum())
    weakest = divide(found.margins @ members, sizes).min()
    balance = xp.log(xp.maximum(sizes, 0.5) / xp.maximum(sizes.mean(), 0.5)).mean()
    return {
        "margin": margin,
        "shortfall": xp.minimum(weakest - _FAIR_SHARE * margin, 0),
        "balance": xp.maximum(balance, method.least_balance),
    }


def score(terms: dict[str, Data], method: Method, placed: Data | bool = False) -> Data:
    """The margin and the balance; and where positions say something, the coherence."""
    xp, margin, balance = namespace(terms, placed), terms["margin"], terms["balance"]
    is_very_clear = margin.max() > _VERY_CLEAR * method.subspace_margin
    plain = margin + method.balance * balance + is_very_clear * method.shortfall * terms["shortfall"]
    if "coherence" not in terms:
        return plain
    relative = margin / xp.maximum(margin.max(), _FAINT_MARGIN)
    # Halving the borders is worth something even where they are already few.
    coherence = terms["coherence"] - _RARITY * xp.log(1 - terms["coherence"] + _FEWEST_BORDERS)
    by_position = relative + method.coherence * coherence + method.placed_balance * balance
    return xp.where(placed, by_position, plain)


def first_best(scores: Float[Data, "m"]) -> Int[Data, ""]:
    """Rounding must not break ties."""
    xp = namespace(scores)
    return xp.asarray(xp.argmax(scores >= scores.max() - _TIE))


def votes_for(
    terms: dict[str, Data], voters: Mask, method: Method, placed: Data
) -> Float[Data, "m"]:
    """Shares that add up to 1. Near ties are averaged, and a clear lead decides alone."""
    xp, own = namespace(terms), {name: column * voters for name, column in terms.items()}
    scores = xp.where(voters, score(own, method, placed), -np.inf)
    temperature = xp.where(placed, method.placed_temperature, method.temperature)
    weights = xp.exp((scores - scores.max()) / temperature).astype(np.float32)
    return weights / weights.sum()


def confidence(margins: Float[Data, "n"], support: Float[Data, "n"]) -> Float[Data, "n"]:
    """From 0 to 1: the model's preference for a label, times the partitions' support for it."""
    return support * (1 + namespace(margins).tanh(margins)) / 2
