"""The field's later methods, each with its authors' graph."""

from collections.abc import Callable

from scld_jax import baselines
from scld_jax.comparison.padding import Task
from scld_jax.comparison.representation import Representation


def lsr(task: Task, lam: float) -> Representation:
    coefficients = baselines.lsr(task.X, lam, mask=task.mask)
    return Representation(baselines.unit_affinity(coefficients), coefficients)


def ssc_omp(task: Task, n_atoms: int) -> Representation:
    code = baselines.ssc_omp(task.X, n_atoms, mask=task.mask)
    affinity = baselines.unit_affinity(code.coefficients)
    return Representation(affinity, code.coefficients, code.status)


def ensc(task: Task, gamma: float, tau: float) -> Representation:
    code = baselines.ensc(task.X, gamma, tau, mask=task.mask)
    affinity = baselines.unit_affinity(code.coefficients)
    return Representation(affinity, code.coefficients, code.status)


def tsc(task: Task, n_neighbors: int) -> Representation:
    return Representation(baselines.tsc(task.X, n_neighbors, mask=task.mask))


def bdr(task: Task, gamma: float, lam: float, mass: float) -> Representation:
    """BDR-Z. Its authors make the graph as SSC's do, from each point's largest coefficients."""
    learned = baselines.bdr(task.X, task.n_clusters, lam, gamma, mask=task.mask)
    affinity = baselines.ssc_affinity(learned.coefficients, mass=mass)
    return Representation(affinity, learned.coefficients, learned.status)


def dssc(task: Task, lam: float, eta: float) -> Representation:
    learned = baselines.dssc(task.X, lam, eta, mask=task.mask)
    return Representation(learned.affinity, learned.coefficients, learned.status)


METHODS: dict[str, Callable[..., Representation]] = {
    function.__name__: function  # type: ignore[misc]
    for function in (lsr, ssc_omp, ensc, tsc, bdr, dssc)
}
