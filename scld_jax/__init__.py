"""Subspace clustering by LogDet rank minimisation. Points are rows everywhere.

The public interface is `__all__` here and in each subpackage; module paths are internal.
"""

from scld_jax import baselines, datasets
from scld_jax.affinity import angular_affinity, symmetric_affinity
from scld_jax.alm import solve, w_step, y_step, z_step
from scld_jax.exact import solve_exact
from scld_jax.kmeans import kmeans
from scld_jax.logdet import logdet, objective, prox
from scld_jax.metrics import clustering_error
from scld_jax.ncut import ncut
from scld_jax.pipeline import Clustering, cluster, sweep
from scld_jax.solution import Solution, Status

__all__ = [
    "Clustering",
    "Solution",
    "Status",
    "angular_affinity",
    "baselines",
    "cluster",
    "clustering_error",
    "datasets",
    "kmeans",
    "logdet",
    "ncut",
    "objective",
    "prox",
    "solve",
    "solve_exact",
    "sweep",
    "symmetric_affinity",
    "w_step",
    "y_step",
    "z_step",
]
