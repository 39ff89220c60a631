"""Subspace clustering by LogDet rank minimisation. Points are rows everywhere.

The public interface is `__all__` here and in each subpackage; module paths are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from scld_jax import baselines, datasets, penalties
from scld_jax.ensemble.select import Selection, select
from scld_jax.files.points import Points
from scld_jax.files.reading import read
from scld_jax.graph.affinity import angular_affinity, symmetric_affinity
from scld_jax.graph.kmeans import kmeans
from scld_jax.graph.ncut import ncut
from scld_jax.images.scattering import scattering
from scld_jax.method import Method
from scld_jax.metrics import Scores, clustering_error, scores
from scld_jax.pipeline import Clustering, cluster, sweep
from scld_jax.reporting import report
from scld_jax.solver.alm import w_step, y_step, z_step
from scld_jax.solver.exact import solve_exact
from scld_jax.solver.objective import logdet, objective
from scld_jax.solver.prox import prox
from scld_jax.solver.robust import RobustSolution, solve_robust
from scld_jax.solver.solution import Solution
from scld_jax.solver.solve import solve
from scld_jax.support.loop import Status, iterate
from scld_jax.support.sharding import sharded_map

__version__ = "0.4.0"

if TYPE_CHECKING:
    from scld_jax import plot
    from scld_jax.comparison.results import Comparison
    from scld_jax.comparison.run import compare
    from scld_jax.estimator import SCLD, ClusterWarning
    from scld_jax.estimator.archive import load
    from scld_jax.views.tables import Views

__all__ = [
    "SCLD",
    "ClusterWarning",
    "Clustering",
    "Comparison",
    "Method",
    "Points",
    "RobustSolution",
    "Scores",
    "Selection",
    "Solution",
    "Status",
    "Views",
    "angular_affinity",
    "baselines",
    "cluster",
    "clustering_error",
    "compare",
    "datasets",
    "iterate",
    "kmeans",
    "load",
    "logdet",
    "ncut",
    "objective",
    "penalties",
    "plot",
    "prox",
    "read",
    "report",
    "scattering",
    "scores",
    "select",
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
    if name == "load":
        return importlib.import_module("scld_jax.estimator.archive").load
    if name == "Views":
        return importlib.import_module("scld_jax.views.tables").Views
    if name == "compare":
        return importlib.import_module("scld_jax.comparison.run").compare
    if name == "Comparison":
        return importlib.import_module("scld_jax.comparison.results").Comparison
    raise AttributeError(f"module 'scld_jax' has no attribute {name!r}")
