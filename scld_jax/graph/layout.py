"""Laying a graph out in two dimensions for `plot.embedding`, as t-SNE and UMAP do.

Links pull their ends together, and all points push each other apart, both with forces that fade
with distance.
"""

import numpy as np
from jaxtyping import Float

from scld_jax.graph.sparse import Neighbors, degrees
from scld_jax.support.arrays import Data, Mask, Scalar, divide, squared_lengths, unit_rows
from scld_jax.support.backend import keep_rows, namespace, repeat

_ROUNDS = 400
_SAMPLED = 256  # the points, drawn anew in each round, that push the others away
_REPULSION = 2  # how hard they push, beside the pull of the links
_MOMENTUM = 0.8
_PACE = 1.7  # at first, and half that in the end; the pull would overshoot beyond 1 + momentum
_RADIUS = 3  # of the start; forces fade from a distance of 1
_CORE = 0.55  # keeps the push between close points finite
_STEPS = 4  # between two updates of the links' pull, which changes slowly


def layout(graph: Neighbors, vectors: Float[Data, "n m"], real: Mask) -> Float[Data, "n 2"]:
    """Coordinates for the `real` points, starting from the graph's top eigen`vectors`."""
    xp, rng, count = namespace(graph), np.random.default_rng(0), real.sum().astype(np.float32)
    mixing = rng.standard_normal((vectors.shape[1], 2), np.float32)
    draws = rng.random((_ROUNDS, _SAMPLED), np.float32)
    pushers = xp.argsort(~real, stable=True)[(draws * count).astype(np.int32)]
    blocks = _ROUNDS // _STEPS
    inverse = divide(1, degrees(graph))[:, None]

    def advance(block: Scalar, state: tuple[Data, Data]) -> tuple[Data, Data]:
        springs = _springs(graph, state[0])
        weights = degrees(springs)[:, None]
        pace = xp.asarray(_PACE * (1 - 0.5 * block / blocks), np.float32)

        def move(step: Scalar, now: tuple[Data, Data]) -> tuple[Data, Data]:
            Y, velocity = now
            pull = inverse * (springs @ Y - weights * Y)
            push = _REPULSION * _push(Y, Y[pushers[block * _STEPS + step]])
            velocity = _MOMENTUM * velocity + pace * (pull + push)
            return Y + velocity, velocity

        return repeat(_STEPS, move, state)

    mixed = unit_rows(vectors) @ mixing
    centred = keep_rows(mixed - divide(mixed.sum(axis=0, keepdims=True), count), real)
    start = divide(_RADIUS * centred, divide(squared_lengths(centred).sum(), count) ** 0.5)
    return repeat(blocks, advance, (start, 0 * start))[0]


def _springs(graph: Neighbors, Y: Float[Data, "n d"]) -> Neighbors:
    """The graph, with each link weakened by 1 + its squared length."""
    xp = namespace(Y)
    offsets = xp.take(Y, graph.indices.T, axis=0)  # (q, n, d), so that Y is subtracted in long runs
    offsets -= Y[None]
    offsets *= offsets
    squares = offsets @ xp.ones(Y.shape[1], Y.dtype)
    return Neighbors(graph.indices, graph.weights / (1 + squares.T))


def _push(Y: Float[Data, "n d"], pushers: Float[Data, "m d"]) -> Float[Data, "n d"]:
    """The mean over the pushers of (y − r) / (core + ‖y − r‖²)², from two matrix products."""
    xp, ones = namespace(Y), namespace(Y).ones((max(len(Y), len(pushers)), 1), Y.dtype)
    left = xp.concatenate([Y, ones[: len(Y)], squared_lengths(Y)[:, None]], axis=1)
    ends = [squared_lengths(pushers)[:, None] + _CORE, ones[: len(pushers)]]
    right = xp.concatenate([-2 * pushers, *ends], axis=1)
    spans = left @ right.T
    spans *= spans
    sums = (1 / spans) @ (right / len(pushers))
    return sums[:, -1:] * Y + sums[:, :-2] / 2
