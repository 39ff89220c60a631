"""The paper's five methods, each with its authors' graph, and the settings of its Table 1."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from scld_jax import baselines
from scld_jax.comparison.padding import Task
from scld_jax.comparison.representation import Representation
from scld_jax.graph.affinity import angular_affinity, symmetric_affinity
from scld_jax.solver.solve import solve
from scld_jax.support.arrays import Scalar

# The first entry of each setting is the one that a grid varies.
FOR_MOTION: dict[str, dict[str, Any]] = {
    "LRR": {"lam": 4.0},
    "SSC": {"alpha": 800.0, "affine": True},
    "LSA": {"n_neighbors": 8, "dimension": 5},
    "LRSC": {"tau": 420.0, "alpha": 5000.0, "alpha_for_two": 3000.0},
    "SCLD": {"rho": 55.0},
}
FOR_FACES: dict[str, dict[str, Any]] = {  # in the paper's second and third scenarios
    "LRR": {"lam": 0.18},
    "SSC": {"alpha": 20.0},
    "LSA": {"n_neighbors": 3, "dimension": 5},
    "LRSC": {"tau": 0.045, "alpha": 0.045},
    "SCLD": {"rho": 0.03},
}
# SSC has its own affine constraint, and LSA was published on the bare coordinates.
WITHOUT_CONSTANT = ("SSC", "LSA")
WORK = {"LRR": 10, "SSC": 30, "LSA": 1, "LRSC": 1, "SCLD": 1}  # see `plan_shapes`


def scld(task: Task, rho: Scalar) -> Representation:
    solution = solve(task.X, rho, mask=task.mask)
    return Representation(angular_affinity(solution), solution, solution.status)


def lrr(task: Task, lam: Scalar) -> Representation:
    solution = baselines.lrr(task.X, lam, mask=task.mask)
    affinity = angular_affinity(solution, cutoff=1e-4)
    return Representation(affinity, solution, solution.status, "random_walk")


def ssc(task: Task, alpha: Scalar, affine: bool = False) -> Representation:
    solve = baselines.ssc_affine if affine else baselines.ssc_robust
    code = solve(task.X, alpha, mask=task.mask)
    affinity = baselines.ssc_affinity(code.coefficients, mass=0.7 if affine else 1.0)
    return Representation(affinity, code.coefficients, code.status)


def lsa(task: Task, n_neighbors: int, dimension: int) -> Representation:
    affinity = baselines.lsa(
        task.X,
        4 * task.n_clusters,
        n_neighbors=n_neighbors,
        dimension=dimension,
        max_rank=4 * task.max_clusters,
        mask=task.mask,
    )
    return Representation(affinity)


def lrsc(
    task: Task, tau: Scalar, alpha: Scalar, alpha_for_two: Scalar | None = None
) -> Representation:
    if alpha_for_two is not None:
        alpha = jnp.where(task.n_clusters == 2, alpha_for_two, alpha)
    solution = baselines.lrsc(task.X, tau, alpha, mask=task.mask)
    return Representation(symmetric_affinity(solution.matrix()), solution, solution.status)


METHODS: dict[str, Callable[..., Representation]] = {
    "LRR": lrr,
    "SSC": ssc,
    "LSA": lsa,
    "LRSC": lrsc,
    "SCLD": scld,
}
