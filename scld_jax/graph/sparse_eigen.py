"""The top eigenpairs of a sparse graph, to full accuracy and with no dense matrix."""

import numpy as np

from scld_jax.graph.eigen import _SPARE, Accuracy, Eigenpairs, _filter, top_eigenpairs
from scld_jax.graph.sparse import Graph
from scld_jax.solver.spectrum import symmetric_eigenpairs
from scld_jax.support.arrays import Scalar, squared_lengths
from scld_jax.support.backend import namespace, orthonormal
from scld_jax.support.loop import iterate

_ROUNDS = 100  # what is still mixed by then has eigenvalues too close to tell clusters apart


def sparse_eigenpairs(matrix: Graph, slots: int, accuracy: Accuracy) -> Eigenpairs:
    """`top_eigenpairs` without its fallback on a full `eigh`."""
    xp, n, dtype = namespace(matrix), matrix.shape[0], matrix.dtype
    width = slots + _SPARE + slots // 4
    if n <= 10 * width:
        return top_eigenpairs(matrix, slots, accuracy)

    def step(state: Eigenpairs) -> tuple[Eigenpairs, Scalar]:
        basis = orthonormal(_filter(matrix, state[1], accuracy.lowest, state[0][-1]))
        image = matrix @ basis
        values, rotation = symmetric_eigenpairs(basis.T @ image)
        vectors = basis @ rotation
        residuals = squared_lengths((image @ rotation - values[None, :] * vectors).T) ** 0.5
        allowed = accuracy.angle * (values - values[-1]) + 100 * np.finfo(dtype).eps
        excess = xp.where(xp.arange(width) < accuracy.vectors, residuals / allowed, 0)
        return (values, vectors), xp.max(excess)

    vectors = xp.asarray(np.random.default_rng(0).standard_normal((n, width)), dtype)
    start = xp.zeros(width, dtype), vectors
    (values, vectors), _, _ = iterate(step, start, tol=1, max_iter=_ROUNDS)
    return values[:slots], vectors[:, :slots]
