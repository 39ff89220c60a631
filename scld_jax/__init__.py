"""Subspace clustering by LogDet rank minimisation. Points are rows everywhere.

The public interface is `__all__` here and in each subpackage; module paths are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from scld_jax import baselines, datasets
from scld_jax.affinity import angular_affinity, symmetric_affinity
from scld_jax.alm import solve, w_step, y_step, z_step
from scld_jax.exact import solve_exact
from scld_jax.kmeans import kmeans
from scld_jax.logdet import logdet, objective, prox
from scld_jax.metrics import clustering_error
from scld_jax.ncut import ncut
from scld_jax.pipeline import Clustering, cluster, sweep
from scld_jax.robust import RobustSolution, solve_robust
from scld_jax.sharding import sharded_map
from scld_jax.solution import Solution, Status

if TYPE_CHECKING:
    from scld_jax import plot
    from scld_jax.estimator import SCLD, ClusterWarning

__all__ = [
    "SCLD",
    "ClusterWarning",
    "Clustering",
    "RobustSolution",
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
    "plot",
    "prox",
    "sharded_map",
    "solve",
    "solve_exact",
    "solve_robust",
    "sweep",
    "symmetric_affinity",
    "w_step",
    "y_step",
    "z_step",
]


def __getattr__(name: str) -> Any:
    """Importing scikit-learn takes a second, so the parts that need it load on first use."""
    if name == "plot":
        return importlib.import_module("scld_jax.plot")
    if name in ("SCLD", "ClusterWarning"):
        return getattr(importlib.import_module("scld_jax.estimator"), name)
    raise AttributeError(f"module 'scld_jax' has no attribute {name!r}")
