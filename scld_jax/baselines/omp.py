"""SSC by orthogonal matching pursuit (You, Robinson and Vidal, CVPR 2016)."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array

from scld_jax.baselines.ssc import SparseCode
from scld_jax.graph.sparse import SparseColumns
from scld_jax.support import checks
from scld_jax.support.arrays import Data, Mask, Scalar, as_float
from scld_jax.support.backend import keep_rows
from scld_jax.support.batching import map_in_chunks


def ssc_omp(X: Data, n_atoms: int, *, tol: Scalar = 1e-6, mask: Mask | None = None) -> SparseCode:
    """Rebuild each point from a few others, adding the one that best matches its residual.

    Args:
        X: The points, (n, d), of unit length.
        n_atoms: The most points that rebuild each point.
        tol: A point takes no more once its residual is at most this share of its length.
        mask: (n,), False for rows that are padding.

    Returns:
        C, as `SparseColumns`.
    """
    checks.problem(X, mask, tol=tol)
    checks.counts(n_atoms=n_atoms)
    return _ssc_omp(X, tol, mask, int(n_atoms))


@partial(jax.jit, static_argnames="n_atoms")
def _ssc_omp(X: Array, tol: Scalar, mask: Mask | None, n_atoms: int) -> SparseCode:
    X = keep_rows(as_float(X), mask)

    def code(j: Array) -> tuple[Array, Array]:
        def add(t: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            atoms, c = state
            residual = X[j] - c @ X[atoms]
            best = jnp.argmax(jnp.abs(X @ residual).at[atoms].set(-1).at[j].set(-1))
            go = jnp.linalg.norm(residual) > tol * jnp.linalg.norm(X[j])
            atoms = atoms.at[t].set(jnp.where(go, best, j))
            A = jnp.where((atoms != j)[:, None], X[atoms], 0)
            return atoms, jnp.linalg.pinv(A @ A.T, hermitian=True) @ (A @ X[j])

        return jax.lax.fori_loop(
            0, n_atoms, add, (jnp.full(n_atoms, j), jnp.zeros(n_atoms, X.dtype))
        )

    C = SparseColumns(*map_in_chunks(code, jnp.arange(len(X)), 256))
    return SparseCode(C, jnp.int32(n_atoms), jnp.int32(0))
