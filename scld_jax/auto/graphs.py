"""The candidate graphs, and their spectral embeddings."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from scld_jax.affinity import angular_affinity
from scld_jax.alm import Schedule, solve_spectrum
from scld_jax.arrays import leading, unit_rows, with_diagonal
from scld_jax.auto.frame import Factored
from scld_jax.compiling import program
from scld_jax.eigen import Accuracy
from scld_jax.kmeans import best_of_restarts
from scld_jax.ncut import graph_eigenpairs
from scld_jax.padding import bucket
from scld_jax.spectrum import Spectrum

SEARCHED = ("dense", "sharp", "neighbors")
KINDS = ("paper", *SEARCHED)
_MAX_NEIGHBORS = 16


class Graph(NamedTuple):
    """paper: Algorithm 2's cos⁴. dense: the same without self-loops. sharp: cos⁸, likewise.
    neighbors: |cos| between each point and its few nearest."""

    kind: str
    rho: float


class Embedding(NamedTuple):
    """The top eigenpairs of a normalised graph."""

    values: Float[np.ndarray, "count"]
    vectors: Float[Array, "padded slots"]


def affinity(data: Factored, graph: Graph, n_clusters: int) -> Float[Array, "padded padded"]:
    if graph.kind == "paper":
        return _paper_affinity(data.spectrum, graph.rho)
    # A random graph needs a degree of order log(size) to stay connected.
    degree = np.clip(round(2.5 * np.log(len(data.points) / n_clusters)), 1, _MAX_NEIGHBORS)
    neighbors = int(degree) if graph.kind == "neighbors" else 0
    gains = data.gains(graph.rho)
    return _loopless_affinity(data.spectrum.vectors, gains, neighbors, graph.kind == "sharp")


def embed(data: Factored, graph: Graph, n_clusters: int, *, vectors: int, values: int) -> Embedding:
    """The first `vectors` eigenvectors, and the first `values` ≥ `vectors` eigenvalues."""
    values = min(values, len(data.points))
    matrix, slots = affinity(data, graph, n_clusters), min(bucket(values, 4), len(data.mask))
    # Candidates only have to be told apart, which needs fewer digits than the paper's result.
    lowest, angle = (0, 1e-4) if graph.kind == "paper" else (-1, 3e-3)
    found = _eigenpairs(matrix, Accuracy(vectors, angle, values), data.mask, slots, lowest)
    return Embedding(np.asarray(found[0], float)[:values], found[1])


def partition(
    key: PRNGKeyArray, data: Factored, embedding: Embedding, n_clusters: int
) -> Int[np.ndarray, "n"]:
    labels = _partition(key, embedding.vectors, n_clusters, data.mask)
    return np.asarray(labels)[: len(data.points)]


_eigenpairs = program("slots")(graph_eigenpairs)


@program()
def _partition(key: PRNGKeyArray, vectors: Array, n_clusters: Any, mask: Array) -> Array:
    rows = unit_rows(leading(vectors, n_clusters))
    return best_of_restarts(key, rows, n_clusters, mask, vectors.shape[1], 10)


@program()
def _paper_affinity(spectrum: Spectrum, rho: float) -> Float[Array, "n n"]:
    return angular_affinity(solve_spectrum(spectrum, rho, Schedule(), 100))


@program()
def _loopless_affinity(
    vectors: Float[Array, "n r"], gains: Float[Array, "r"], neighbors: int, sharp: bool
) -> Float[Array, "n n"]:
    """One program for the three kinds, in float32, which halves the cost of all that follows."""
    rows = unit_rows(vectors * jnp.sqrt(gains)[None, :]).astype(jnp.float32)
    cosines = jnp.abs(with_diagonal(rows @ rows.T, 0))

    def nearest() -> Array:
        # Ties stay together, or points on one line would fall into arbitrary cliques.
        bar = jax.lax.top_k(cosines, _MAX_NEIGHBORS)[0][:, neighbors - 1] - 1e-6
        votes = (cosines >= bar[:, None]).astype(rows.dtype) + (cosines >= bar[None, :])
        return cosines * votes

    return jax.lax.cond(neighbors > 0, nearest, lambda: jnp.where(sharp, cosines**8, cosines**4))
