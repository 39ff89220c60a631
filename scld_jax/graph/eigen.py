"""The top eigenpairs of a symmetric matrix whose spectrum lies in [−1, 1]."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from scld_jax.graph.sparse import Graph
from scld_jax.solver.spectrum import symmetric_eigenpairs
from scld_jax.support.arrays import Data, Scalar, squared_lengths
from scld_jax.support.backend import namespace, orthonormal, repeat, replaced_if
from scld_jax.support.loop import Status, iterate

_DEGREES = (8, 24)  # the range of the number of products between two orthogonalisations
_GAIN = 5  # the logarithm of how far a round should lift the top above the rest
_SPARE = 9  # vectors beyond those wanted; convergence depends on the gap to the last of them
_MIN_RANGE = 0.5  # damping a narrower range would swamp the lower vectors with the top one
_ROUGH_ROUNDS = 4  # by then only vectors with nearly equal values are still mixed
_SPARSE_ROUNDS = 100  # what is mixed by then has values too close to tell clusters apart

Eigenpairs = tuple[Float[Data, "slots"], Float[Data, "n slots"]]


class Accuracy(NamedTuple):
    """What must converge. Vectors beyond a gap are slow to, and often only their values matter."""

    vectors: Scalar  # this many may point out of the block by at most `angle`, in radians
    angle: Scalar = 1e-4
    values: Scalar = 0  # this many have a residual of at most 5% of their distance from 1
    lowest: Scalar = -1  # a lower bound on the spectrum; a tighter one saves products


def top_eigenpairs(
    matrix: Graph, slots: int, accuracy: Accuracy, rough: bool = False
) -> Eigenpairs:
    """The `slots` largest eigenpairs, largest first.

    Chebyshev-filtered subspace iteration. Being a block method, it finds repeated eigenvalues,
    which a perfect clustering has. If it stalls, a full `eigh` takes over, unless the matrix is
    sparse. A `rough` result stops after a few rounds, however far it has come.
    """
    xp, n, dtype = namespace(matrix), matrix.shape[0], matrix.dtype
    width, is_dense = slots + _SPARE + slots // 4, isinstance(matrix, jax.Array | np.ndarray)

    def directly(dense: Any) -> Eigenpairs:
        values, vectors = symmetric_eigenpairs(dense)
        return values[:slots], vectors[:, :slots]

    if n <= (2 if rough else 10) * width:
        return directly(matrix if is_dense else matrix @ xp.eye(n, dtype=dtype))
    floor = 100 * np.finfo(dtype).eps

    def step(state: Eigenpairs) -> tuple[Eigenpairs, Scalar]:
        values, vectors = state
        basis = orthonormal(_filter(matrix, vectors, accuracy.lowest, values[-1]))
        image = matrix @ basis
        values, rotation = symmetric_eigenpairs(basis.T @ image)
        vectors = basis @ rotation
        residuals = squared_lengths((image @ rotation - values[None, :] * vectors).T) ** 0.5
        rank = xp.arange(width)
        for_vectors = residuals / (accuracy.angle * (values - values[-1]) + floor)
        for_values = residuals / (0.05 * xp.maximum(1 - values, 1e-3))
        excess = xp.where(rank < accuracy.values, for_values, 0)
        return (values, vectors), xp.max(xp.where(rank < accuracy.vectors, for_vectors, excess))

    # A constant start, drawn point by point so that padding leaves the real points' part alone.
    vectors = xp.asarray(np.random.default_rng(0).standard_normal((n, width)), dtype)
    rounds = _ROUGH_ROUNDS if rough else 10 + n // (2 * width) if is_dense else _SPARSE_ROUNDS
    start = (xp.zeros(width, dtype), vectors)
    (values, vectors), _, status = iterate(step, start, tol=1, max_iter=rounds)
    found = values[:slots], vectors[:, :slots]
    if rough or not is_dense:
        return found
    return replaced_if(status == Status.MAX_ITER, directly, matrix, found)


def _filter(
    matrix: Graph, block: Float[Data, "n width"], lowest: Scalar, edge: Scalar
) -> Float[Data, "n width"]:
    """Apply the Chebyshev polynomial that is small on [lowest, edge] and steep above it."""
    xp = namespace(block)
    edge = xp.maximum(edge, 0)
    radius = (xp.maximum(edge - lowest, _MIN_RANGE) / 2).astype(block.dtype)
    centre = edge - radius
    steepness = xp.arccosh(xp.maximum((1 - centre) / radius, 1.0001))
    degree = xp.clip(_GAIN / steepness, *_DEGREES).astype(np.int32)

    def recur(index: Scalar, pair: tuple[Data, Data]) -> tuple[Data, Data]:
        previous, current = pair
        gain = xp.where(index == 0, 1, 2).astype(block.dtype) / radius
        following = matrix @ current
        following -= centre * current
        following *= gain
        following -= previous
        return current, following

    return repeat(degree, recur, (xp.zeros_like(block), block))[1]
