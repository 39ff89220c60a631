"""What a spectral method computes before it draws any random number, and its cut."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from scld_jax.graph.eigen import Accuracy
from scld_jax.graph.kmeans import seeding_draws
from scld_jax.graph.ncut import Embedding, cut, embed, ncut
from scld_jax.graph.sparse import Neighbors, degrees, scaled
from scld_jax.support.arrays import Data, inverse_sqrt
from scld_jax.support.loop import Status


class Representation(NamedTuple):
    """A method's graph, the coefficients that it came from, and how its authors embed it."""

    affinity: Any
    coefficients: Any = None
    status: Any = Status.CONVERGED.value
    embedding: Embedding = "unit"


def cutter(
    found: Representation, k: int, mask: Bool[np.ndarray, "rows"]
) -> Callable[[Any], Int[Data, "rows"]]:
    """Return `ncut` of the graph, as a function of the key.

    Compiling it for each method and shape would take longer than most methods do. It runs a sparse
    graph in SciPy by itself. For a dense one, its stages run here in NumPy, as in the estimator.
    """
    if isinstance(found.affinity, Neighbors):
        sparse = found.affinity.tocsr()
        return lambda key: ncut(key, sparse, k, embedding=found.embedding, mask=mask)
    graph = scaled(np.asarray(found.affinity), mask)
    _, vectors = embed(graph, k, Accuracy(k))
    scale = inverse_sqrt(degrees(graph)) if found.embedding == "random_walk" else None
    return lambda key: cut(np.asarray(seeding_draws(key, k, n_init=10)), vectors, k, mask, scale)
