"""Graphs held as each point's neighbours, at a cost of n·q in place of n².

All that the later stages ask of a graph is `graph @ block`, its `shape` and `dtype`, and `scaled`.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jaxtyping import Array, Float, Int

from scld_jax.support.arrays import Data, Matrix, inverse_sqrt
from scld_jax.support.backend import link_matrix, namespace, repeat, symmetric_product


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SparseColumns:
    """A sparse n×n matrix of coefficients, whose column j has `values[j]` in rows `indices[j]`.

    Attributes:
        indices: The points that rebuild each point.
        values: Their coefficients. An unused place has the value 0.
    """

    indices: Int[Data, "*batch n q"]
    values: Float[Data, "*batch n q"]

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.indices.shape[:-1], self.indices.shape[-2]

    def toarray(self) -> Float[Array, "n n"]:
        """The dense matrix."""
        columns = jnp.arange(self.shape[-1])[:, None]
        return jnp.zeros(self.shape, self.values.dtype).at[self.indices, columns].add(self.values)

    def tocsr(self) -> scipy.sparse.csr_array:
        """The matrix as a SciPy array. This does not work under `jit`."""
        rows = link_matrix(np.asarray(self.indices), np.asarray(self.values), self.shape[-1])
        matrix = rows.T.tocsr()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Neighbors:
    """A sparse graph A + Aᵀ, where row i of A has `weights[i]` in the columns `indices[i]`.

    Attributes:
        indices: Each point's neighbours.
        weights: The weights of its edges to them. An unused place has weight 0.
    """

    indices: Int[Data, "n q"]
    weights: Float[Data, "n q"]

    @property
    def shape(self) -> tuple[int, ...]:
        return SparseColumns(self.indices, self.weights).shape

    @property
    def dtype(self) -> Any:
        return self.weights.dtype

    @functools.cached_property
    def _product(self) -> Callable:
        return symmetric_product(self.indices, self.weights)

    def __matmul__(self, block: Float[Data, "n m"]) -> Float[Data, "n m"]:
        return self._product(block)

    def toarray(self) -> Float[Data, "n n"]:
        """The dense matrix."""
        half = SparseColumns(self.indices, self.weights).toarray()
        return half + half.T

    def tocsr(self) -> scipy.sparse.csr_array:
        """The matrix as a SciPy array. This does not work under `jit`."""
        half = SparseColumns(self.indices, self.weights).tocsr()
        return half + half.T


Graph: TypeAlias = Matrix | Neighbors


def as_matrix(graph: Graph) -> Matrix:
    """A graph in the form that is stored and shown: `Neighbors` become a SciPy array."""
    if not isinstance(graph, Neighbors):
        return graph
    half = link_matrix(graph.indices, graph.weights, len(graph.indices))
    return half + half.T


def degrees(graph: Graph) -> Float[Data, "n"]:
    return (graph @ namespace(graph).ones((graph.shape[0], 1), graph.dtype))[:, 0]


def scaled(graph: Graph, scale: Float[Data, "n"]) -> Any:
    """diag(scale) · graph · diag(scale)."""
    if isinstance(graph, Neighbors):
        return Neighbors(graph.indices, graph.weights * scale[:, None] * scale[graph.indices])
    by_rows = graph * scale[:, None]
    by_rows *= scale[None, :]
    return by_rows


def balanced(graph: Neighbors, rounds: int) -> Neighbors:
    """Scale towards equal degrees (Sinkhorn), so that popular points do not bridge clusters."""

    def step(_: Data, scale: Data) -> Data:
        return scale**0.5 * inverse_sqrt((graph @ scale[:, None])[:, 0])

    ones = namespace(graph).ones(graph.shape[0], graph.dtype)
    return scaled(graph, repeat(rounds, step, ones))
