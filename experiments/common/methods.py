"""The methods that the paper compares, with its settings."""

import jax

import scld_jax as scld
from experiments.common.runner import Method, Task

MOTION_RHO = 55.0


def scld_method(rho: float) -> Method:
    def apply(task: Task) -> dict[str, jax.Array]:
        result = scld.cluster(task.key, task.X, task.n_clusters, rho, **task.padding)
        return {"labels": result.labels, "status": result.status}

    return Method("SCLD", apply)
