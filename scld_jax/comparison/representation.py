"""What a spectral method computes before it draws any random number, and its cut."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Int

from scld_jax.graph.eigen import Accuracy
from scld_jax.graph.kmeans import seeding_draws
from scld_jax.graph.ncut import Embedding, cut, embed
from scld_jax.graph.sparse import Neighbors, degrees, scaled
from scld_jax.support.arrays import inverse_sqrt
from scld_jax.support.loop import Status


class Representation(NamedTuple):
    """A method's graph, the coefficients that it came from, and how its authors embed it."""

    affinity: Any
    coefficients: Any = None
    status: Any = Status.CONVERGED.value
    embedding: Embedding = "unit"


class Embedded:
    """The stages of `ncut` in NumPy, as the estimator runs them, with one embedding for all keys.

    Compiling them for each method and shape would take longer than most methods do.
    """

    def __init__(self, found: Representation, k: int, mask: Bool[np.ndarray, "rows"]) -> None:
        graph = scaled(jax.tree.map(np.asarray, found.affinity), mask)
        self._vectors = embed(graph, k, Accuracy(k), isinstance(graph, Neighbors))[1]
        self._scale = inverse_sqrt(degrees(graph)) if found.embedding == "random_walk" else None
        self._k, self._mask = k, mask

    def cut(self, key: Any) -> Int[np.ndarray, "rows"]:
        draws = np.asarray(seeding_draws(key, self._k, n_init=10))
        return np.asarray(cut(draws, self._vectors, self._k, self._mask, self._scale))
