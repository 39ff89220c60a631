"""The top eigenpairs of a symmetric matrix whose spectrum lies in [−1, 1]."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from scld_jax.arrays import Scalar
from scld_jax.loop import iterate
from scld_jax.solution import Status

_DEGREE = 8  # products with the matrix between two orthogonalisations
_SPARE = 9  # vectors beyond those wanted; convergence depends on the gap to the last of them
_MIN_RANGE = 0.5  # damping a narrower range would swamp the lower vectors with the top one

Eigenpairs = tuple[Float[Array, "slots"], Float[Array, "n slots"]]


class Accuracy(NamedTuple):
    """What must converge. Vectors beyond a gap are slow to, and often only their values matter."""

    vectors: Scalar  # this many may point out of the block by at most `angle`, in radians
    angle: Scalar = 1e-4
    values: Scalar = 0  # this many have a residual of at most 5% of their distance from 1


def top_eigenpairs(
    matrix: Float[Array, "n n"], slots: int, accuracy: Accuracy, lowest: Scalar = -1
) -> Eigenpairs:
    """The `slots` largest eigenpairs, largest first.

    Chebyshev-filtered subspace iteration. Being a block method, it finds repeated eigenvalues,
    which a perfect clustering has. If it stalls, a full `eigh` takes over. `lowest` is a lower
    bound on the spectrum; a tighter one saves products.
    """
    n, width = len(matrix), slots + _SPARE + slots // 4

    def dense(matrix: Array) -> Eigenpairs:
        values, vectors = jnp.linalg.eigh(matrix, symmetrize_input=False)
        return values[: -slots - 1 : -1], vectors[:, : -slots - 1 : -1]

    if n <= 10 * width:
        return dense(matrix)
    floor = 100 * jnp.finfo(matrix.dtype).eps

    def step(state: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        values, rows = state
        basis = jnp.linalg.qr(_filter(matrix, rows, lowest, values[-1]).T)[0].T
        image = basis @ matrix
        values, rotation = jnp.linalg.eigh(image @ basis.T, symmetrize_input=False)
        values, rotation = values[::-1], rotation.T[::-1]
        rows = rotation @ basis
        residuals = jnp.linalg.norm(rotation @ image - values[:, None] * rows, axis=1)
        rank = jnp.arange(width)
        for_vectors = residuals / (accuracy.angle * (values - values[-1]) + floor)
        for_values = residuals / (0.05 * jnp.maximum(1 - values, 1e-3))
        excess = jnp.where(rank < accuracy.values, for_values, 0)
        return (values, rows), jnp.max(jnp.where(rank < accuracy.vectors, for_vectors, excess))

    # A constant start, drawn point by point so that padding leaves the real points' part alone.
    rows = jnp.asarray(np.random.default_rng(0).standard_normal((n, width)).T, matrix.dtype)
    start = (jnp.zeros(width, matrix.dtype), rows)
    (values, rows), _, status = iterate(step, start, tol=1, max_iter=10 + n // (2 * width))
    # A loop of zero or one turns: under vmap, `cond` would run the dense solver every time.
    # So would this loop if the solver's input did not depend on the carry: it would be hoisted.
    return jax.lax.while_loop(
        lambda carry: carry[0],
        lambda carry: (jnp.array(False), dense(jnp.where(carry[0], matrix, 0))),
        (status == Status.MAX_ITER, (values[:slots], rows[:slots].T)),
    )[1]


def _filter(
    matrix: Float[Array, "n n"],
    rows: Float[Array, "width n"],
    lowest: Scalar,
    edge: Float[Array, ""],
) -> Float[Array, "width n"]:
    """Apply the Chebyshev polynomial that is small on [lowest, edge] and steep above it."""
    edge = jnp.maximum(edge, 0)
    radius = jnp.maximum(edge - lowest, _MIN_RANGE) / 2
    centre = edge - radius

    def recur(degree: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        previous, current = pair
        gain = jnp.where(degree == 0, 1, 2) / radius
        return current, gain * (current @ matrix - centre * current) - previous

    return jax.lax.fori_loop(0, _DEGREE, recur, (jnp.zeros_like(rows), rows))[1]
