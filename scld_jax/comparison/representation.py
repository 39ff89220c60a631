"""What a spectral method computes before it draws any random number."""

from typing import Any, NamedTuple

from jaxtyping import Array, Int

from scld_jax.comparison.padding import Task
from scld_jax.graph.ncut import Embedding, ncut
from scld_jax.support.loop import Status


class Representation(NamedTuple):
    """A method's graph, the coefficients that it came from, and how its authors embed it."""

    affinity: Any
    coefficients: Any = None
    status: Any = Status.CONVERGED.value
    embedding: Embedding = "unit"

    def cut(self, task: Task) -> Int[Array, "rows"]:
        return ncut(
            task.key, self.affinity, task.n_clusters, embedding=self.embedding, **task.padding
        )
