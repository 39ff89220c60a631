"""The methods that the paper compares, with the settings of its Table 1."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import scld_jax as scld
from experiments.common import paper
from experiments.common.runner import Method, Task
from scld_jax import baselines

Outcome = dict[str, jax.Array]

# SSC has its own affine constraint, and LSA was published on the bare coordinates.
WITHOUT_CONSTANT = ("SSC", "LSA")
_WORK = {"LRR": 10, "SSC": 30, "LSA": 1, "LRSC": 1}


def scld_method(rho: float) -> Method:
    def apply(task: Task) -> Outcome:
        result = scld.cluster(task.key, task.X, task.n_clusters, rho, **task.padding)
        return {"labels": result.labels, "status": result.status}

    return Method("SCLD", apply)


def scld_sweep(rhos: np.ndarray) -> Method:
    def apply(task: Task) -> Outcome:
        result = scld.sweep(task.key, task.X, task.n_clusters, rhos, **task.padding)
        return {"labels": result.labels, "status": result.status}

    return Method("SCLD sweep", apply, work=len(rhos) / 2)


def cut(task: Task, affinity: jax.Array, status: Any, **options: Any) -> Outcome:
    labels = scld.ncut(task.key, affinity, task.n_clusters, **task.padding, **options)
    return {"labels": labels, "status": jnp.asarray(status)}


def lrr(task: Task, lam: Any) -> Outcome:
    solution = baselines.lrr(task.X, lam, mask=task.mask)
    affinity = scld.angular_affinity(solution, cutoff=1e-4)
    return cut(task, affinity, solution.status, embedding="random_walk")


def ssc_affine(task: Task) -> Outcome:
    code = baselines.ssc_affine(task.X, 800.0, mask=task.mask)
    return cut(task, baselines.ssc_affinity(code.coefficients, mass=0.7), code.status)


def ssc_robust(task: Task, alpha: Any) -> Outcome:
    code = baselines.ssc_robust(task.X, alpha, mask=task.mask)
    return cut(task, baselines.ssc_affinity(code.coefficients), code.status)


def lsa(task: Task, n_neighbors: int, dimension: int) -> Outcome:
    affinity = baselines.lsa(
        task.X,
        4 * task.n_clusters,
        n_neighbors=n_neighbors,
        dimension=dimension,
        max_rank=4 * task.max_clusters,
        mask=task.mask,
    )
    return cut(task, affinity, scld.Status.CONVERGED)


def lrsc(task: Task, tau: float, alpha: Any) -> Outcome:
    solution = baselines.lrsc(task.X, tau, alpha, mask=task.mask)
    return cut(task, scld.symmetric_affinity(solution.matrix()), solution.status)


def for_motion(name: str) -> Method:
    if name == "SCLD":
        return scld_method(paper.MOTION_RHO)
    choices: dict[str, Callable[[Task], Outcome]] = {
        "LRR": lambda task: lrr(task, 4.0),
        "SSC": ssc_affine,
        "LSA": lambda task: lsa(task, n_neighbors=8, dimension=5),
        "LRSC": lambda task: lrsc(task, 420.0, jnp.where(task.n_clusters == 2, 3000.0, 5000.0)),
    }
    return Method(name, choices[name], _WORK[name])


def for_faces(name: str, scenario: int) -> Method:
    if name == "SCLD":
        return scld_method(paper.FACE_RHO[scenario])
    choices: dict[str, Callable[[Task], Outcome]] = {
        "LRR": lambda task: lrr(task, 0.18),
        "SSC": lambda task: ssc_robust(task, 8.0 if scenario == 1 else 20.0),
        "LSA": lambda task: lsa(task, n_neighbors=3, dimension=5),
        "LRSC": lambda task: lrsc(task, 0.4 if scenario == 1 else 0.045, 0.045),
    }

    def after_rpca(task: Task) -> Outcome:
        return choices[name](task._replace(X=baselines.rpca(task.X, mask=task.mask).low_rank))

    if scenario == 3:
        return Method(name, after_rpca, _WORK[name] + 30)
    return Method(name, choices[name], _WORK[name])
