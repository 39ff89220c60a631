"""The two measures of coefficients from You, Robinson and Vidal (CVPR 2016).

Both leave out the diagonal, since a point that rebuilds itself says nothing about its subspace.
"""

from typing import Any

import numpy as np
import scipy.sparse
from jaxtyping import Bool, Int
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

from scld_jax.solver.solution import Solution
from scld_jax.support.arrays import dense, divide

_MOST_FOR_DENSE_SOLVER = 1000  # points in a class


def magnitudes(coefficients: Any, mask: Bool[np.ndarray, "rows"]) -> Any:
    """Return |C| for the real points, with a zero diagonal. It is sparse if C is."""
    C = getattr(coefficients, "coefficients", coefficients)
    if isinstance(C, Solution):
        C = C.matrix()
    elif hasattr(C, "tocsr"):
        C = scipy.sparse.csr_array(C.tocsr())
    elif hasattr(C, "todense"):  # JAX's sparse arrays
        C = C.todense()
    if np.shape(C) != (len(mask),) * 2:
        raise ValueError(
            f"The coefficients must have shape {(len(mask),) * 2}, with a column for each point; "
            f"got {np.shape(C)}."
        )
    if scipy.sparse.issparse(C):
        C = abs(C[mask][:, mask]).astype(float)
        C = C - scipy.sparse.diags_array(C.diagonal())
    else:
        C = np.abs(np.asarray(C, float)[np.ix_(mask, mask)])
        np.fill_diagonal(C, 0)
    if not np.isfinite(C.sum()):
        raise ValueError("The coefficients are not all finite.")
    return C


def subspace_error(C: Any, labels: Int[np.ndarray, "n"]) -> float:
    """The mean share of a column of |C| that is outside its class. An empty column counts as 1."""
    by_class = C.T @ np.eye(labels.max() + 1)[labels]
    return float(1 - divide(by_class[np.arange(len(labels)), labels], by_class.sum(axis=1)).mean())


def connectivity(C: Any, labels: Int[np.ndarray, "n"]) -> float:
    """The least, over the classes, of the second eigenvalue of its normalised Laplacian."""
    classes = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    return min(_second_eigenvalue(C[rows][:, rows]) for rows in classes if len(rows) > 1)


def _second_eigenvalue(C: Any) -> float:
    graph = C + C.T
    if connected_components(graph > 0)[0] > 1:
        return 0.0
    scale = graph.sum(axis=0) ** -0.5
    graph = graph * scale[:, None] * scale[None, :]
    if len(scale) <= _MOST_FOR_DENSE_SOLVER:
        return max(float(1 - np.linalg.eigvalsh(dense(graph))[-2]), 0.0)
    start = np.random.default_rng(0).random(len(scale))
    return max(float(1 - eigsh(graph, 2, which="LA", v0=start, tol=1e-8)[0].min()), 0.0)
