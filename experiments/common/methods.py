"""The methods that the paper compares, with the settings of its Table 1."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import scld_jax as scld
from experiments.common import paper
from experiments.common.runner import Method, Task
from scld_jax import baselines
from scld_jax.comparison import published
from scld_jax.comparison.representation import Representation

Outcome = dict[str, jax.Array]

WITHOUT_CONSTANT = published.WITHOUT_CONSTANT
_FIRST_SCENARIO = {"SSC": {"alpha": 8.0}, "LRSC": {"tau": 0.4}}  # where it differs from the others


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


def cut(task: Task, affinity: jax.Array, status: Any) -> Outcome:
    return _outcome(task, Representation(affinity, status=status))


def lrr(task: Task, lam: Any) -> Outcome:
    return _outcome(task, published.lrr(task, lam))


def ssc_robust(task: Task, alpha: Any) -> Outcome:
    return _outcome(task, published.ssc(task, alpha))


def for_motion(name: str) -> Method:
    if name == "SCLD":
        return scld_method(paper.MOTION_RHO)
    return _rival(name, published.FOR_MOTION[name])


def for_faces(name: str, scenario: int) -> Method:
    if name == "SCLD":
        return scld_method(paper.FACE_RHO[scenario])
    changes = _FIRST_SCENARIO.get(name, {}) if scenario == 1 else {}
    rival = _rival(name, published.FOR_FACES[name] | changes)

    def after_rpca(task: Task) -> Outcome:
        return rival.apply(task._replace(X=baselines.rpca(task.X, mask=task.mask).low_rank))

    return Method(name, after_rpca, rival.work + 30) if scenario == 3 else rival


def _rival(name: str, setting: dict[str, Any]) -> Method:
    def apply(task: Task) -> Outcome:
        return _outcome(task, published.METHODS[name](task, **setting))

    return Method(name, apply, published.WORK[name])


def _outcome(task: Task, found: Representation) -> Outcome:
    options: dict[str, Any] = task.padding | {"embedding": found.embedding}
    labels = scld.ncut(task.key, found.affinity, task.n_clusters, **options)
    return {"labels": labels, "status": jnp.asarray(found.status)}
