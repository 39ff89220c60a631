"""SSC by orthogonal matching pursuit (You, Robinson and Vidal, CVPR 2016)."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array

from scld_jax.baselines.dictionary import CHUNK, Dictionary
from scld_jax.baselines.ssc import SparseCode
from scld_jax.graph.sparse import SparseColumns
from scld_jax.support import checks
from scld_jax.support.arrays import (
    Data,
    Mask,
    Scalar,
    inverse_sqrt,
    spoiled_unless,
    squared_lengths,
)
from scld_jax.support.batching import map_in_chunks
from scld_jax.support.loop import Status


def ssc_omp(
    X: Data, n_atoms: int, *, tol: Scalar = 1e-6, mask: Mask | None = None
) -> SparseCode[SparseColumns]:
    """Rebuild each point from a few others, its atoms, by orthogonal matching pursuit.

    Each step adds the point that has the largest |inner product| with the residual, and refits all
    the coefficients by least squares.

    Args:
        X: The points, (n, d), usually of unit length.
        n_atoms: The most atoms for each point; about the dimension of a subspace.
        tol: A point takes no more atoms once its squared residual is at most this share of its
            squared length.
        mask: (n,), False for rows that are padding.

    Returns:
        Sparse coefficients, with the atoms in the order of their choice. `n_iter` is the most
            atoms that any point took.

    Examples:
        >>> X = jnp.array([[1.0, 0.0], [0.0, 1.0], [0.6, 0.8]])
        >>> C = ssc_omp(X, 2).coefficients
        >>> C.indices[2].tolist(), [f"{value:.1f}" for value in C.values[2]]
        ([1, 0], ['0.8', '0.6'])
    """
    checks.problem(X, mask, tol=tol)
    checks.counts(n_atoms=n_atoms)
    return _ssc_omp(X, tol, mask, min(int(n_atoms), *X.shape))


@partial(jax.jit, static_argnames="n_atoms")
def _ssc_omp(X: Array, tol: Scalar, mask: Mask | None, n_atoms: int) -> SparseCode[SparseColumns]:
    dictionary = Dictionary.of(X, mask)
    lengths = squared_lengths(dictionary.points)
    eps = jnp.finfo(lengths.dtype).eps

    def pursue(j: Array) -> tuple[Array, Array]:
        def add_atom(t: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            # Row i of `basis` combines the atoms into the ith vector of their Gram–Schmidt basis.
            atoms, c, basis, squared_residual = state
            correlations = dictionary.correlations(j, atoms, c)
            new = jnp.argmax(jnp.abs(correlations)).astype(jnp.int32)
            overlap = basis @ dictionary.products(atoms, new[None])[:, 0]
            outside = lengths[new] - overlap @ overlap
            useful = (
                (squared_residual > tol * lengths[j])
                & (jnp.abs(correlations[new]) > 4 * eps * jnp.sqrt(lengths[j] * lengths[new]))
                & (outside > 16 * eps * lengths[new])
                & ~jnp.any(atoms == new)
            )
            scale = jnp.where(useful, inverse_sqrt(outside), 0)
            vector = scale * (-overlap @ basis).at[t].set(1)
            coordinate = scale * correlations[new]
            return (
                atoms.at[t].set(jnp.where(useful, new, j)),
                c + coordinate * vector,
                basis.at[t].set(vector),
                squared_residual - coordinate**2,
            )

        zeros = jnp.zeros((n_atoms, n_atoms), lengths.dtype)
        start = jnp.full(n_atoms, j), zeros[0], zeros, lengths[j]
        return jax.lax.fori_loop(0, n_atoms, add_atom, start)[:2]

    atoms, c = map_in_chunks(pursue, jnp.arange(len(X), dtype=jnp.int32), CHUNK)
    finite = jnp.isfinite(lengths.sum())
    return SparseCode(
        SparseColumns(atoms, spoiled_unless(finite, c)),
        jnp.count_nonzero(c, axis=1).max().astype(jnp.int32),
        jnp.where(finite, Status.CONVERGED, Status.NON_FINITE).astype(jnp.int32),
    )
