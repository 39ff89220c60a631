"""The points as a dictionary, in which `ssc_omp` and `ensc` code each point by the others."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from scld_jax.support.arrays import Mask, as_float
from scld_jax.support.backend import keep_rows

CHUNK = 16  # points whose correlations stay in cache together
_GRAM_POINTS = 4096  # up to here, XXᵀ takes at most 134 MB
_GRAM_BLOCK = 512  # points
_GRAM_FEATURES = 32  # up to here, computing a row of XXᵀ is as quick as reading it


class Dictionary(NamedTuple):
    """Inner products of the points. They are stored only where that is quicker and they fit."""

    points: Float[Array, "n d"]
    gram: Float[Array, "n n"] | None

    @classmethod
    def of(cls, X: Array, mask: Mask | None) -> "Dictionary":
        X = keep_rows(as_float(X), mask)
        n, d = X.shape
        return cls(X, _gram(X) if n <= _GRAM_POINTS and d > _GRAM_FEATURES else None)

    def products(self, some: Int[Array, "a"], others: Int[Array, "b"]) -> Float[Array, "a b"]:
        if self.gram is None:
            return self.points[some] @ self.points[others].T
        return self.gram[some[:, None], others[None, :]]

    def correlations(
        self, j: Int[Array, ""], atoms: Int[Array, "m"], c: Float[Array, "m"]
    ) -> Float[Array, "n"]:
        """Each point's inner product with the residual xⱼ − Σ c·atoms; 0 for point j itself."""
        X, gram = self
        if gram is None:
            found = (X[j] - c @ X[atoms]) @ X.T
        else:
            # Memory sets the pace, so no rows are gathered, and unused atoms reread row j.
            rows = jnp.where(c != 0, atoms, j)
            found = jax.lax.fori_loop(
                0, len(c), lambda i, total: total - c[i] * gram[rows[i]], gram[j], unroll=8
            )
        return jnp.where(jnp.arange(len(found)) == j, 0, found)


def _gram(X: Float[Array, "n d"]) -> Float[Array, "n n"]:
    """XXᵀ by halves, since XLA's product would compute both of its triangles."""
    if len(X) <= _GRAM_BLOCK:
        return X @ X.T
    top, bottom = X[: len(X) // 2], X[len(X) // 2 :]
    corner = top @ bottom.T
    return jnp.block([[_gram(top), corner], [corner.T, _gram(bottom)]])
