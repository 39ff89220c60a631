"""SCLD in NumPy, twice: as the paper writes it, and with the spectral shortcut.

These are the speed baselines, and the tests' oracle. They share no code with the library.
"""

import numpy as np
import scipy.linalg
from sklearn.cluster import KMeans


def prox_by_roots(a: np.ndarray, beta: float) -> np.ndarray:
    """The best root of βz³ − βaz² + (β + 2)z − βa for each a, from its companion matrix."""
    companion = np.zeros((len(a), 3, 3))
    companion[:, 0] = np.column_stack([a, np.full_like(a, -1 - 2 / beta), a])
    companion[:, 1, 0] = companion[:, 2, 1] = 1
    roots = np.linalg.eigvals(companion)
    cost = np.log1p(roots.real**2) + beta / 2 * (roots.real - a[:, None]) ** 2
    return roots.real[np.arange(len(a)), np.where(roots.imag == 0, cost, np.inf).argmin(axis=1)]


def literal_solve(
    X: np.ndarray,
    rho: float,
    beta: float = 0.3,
    gamma: float = 1.1,
    max_iter: int = 100,
    z0: np.ndarray | None = None,
) -> tuple[np.ndarray, int]:
    """Algorithm 1: a linear solve, an SVD and n cubics per iteration. Returns Z and the count."""
    eye, fit = np.eye(len(X)), 2 * rho * X @ X.T
    Z, Y, count, moving = eye if z0 is None else z0, np.zeros_like(eye), 0, True
    while moving and count < max_iter:
        W = np.linalg.solve(beta * eye + fit, fit + Y + beta * Z)
        U, singular, Vt = _svd(W - Y / beta)
        previous, Z = Z, (U * prox_by_roots(singular, beta)) @ Vt
        Y, beta, count = Y + beta * (Z - W), gamma * beta, count + 1
        moving = bool(np.linalg.norm(Z - previous) > 1e-5 * np.linalg.norm(previous))
    return Z, count


def _svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    try:
        return np.linalg.svd(matrix)
    except np.linalg.LinAlgError:  # the default driver can fail on many equal singular values
        return scipy.linalg.svd(matrix, lapack_driver="gesvd")


def affinity(U: np.ndarray, singular: np.ndarray) -> np.ndarray:
    kept = singular > 1e-6 * singular.max()
    M = U[:, kept] * np.sqrt(singular[kept])
    M /= np.linalg.norm(M, axis=1, keepdims=True)
    return np.square(np.square(M @ M.T))


def _normalised(W: np.ndarray) -> np.ndarray:
    scale = W.sum(axis=1) ** -0.5
    return scale[:, None] * W * scale


def _kmeans(vectors: np.ndarray, seed: int) -> np.ndarray:
    rows = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return KMeans(vectors.shape[1], n_init=10, random_state=seed).fit_predict(rows)


def literal_cluster(X: np.ndarray, k: int, rho: float, seed: int) -> np.ndarray:
    U, singular, _ = _svd(literal_solve(X, rho)[0])
    return _kmeans(np.linalg.eigh(_normalised(affinity(U, singular)))[1][:, -k:], seed)


def spectral_cluster(X: np.ndarray, k: int, rho: float, seed: int) -> np.ndarray:
    """One thin SVD, the loop on scalars, and only the k eigenvectors that NCut needs."""
    n = len(X)
    U, singular, _ = np.linalg.svd(X, full_matrices=False)
    fit = 2 * rho * np.append(singular**2, 0)
    counts = np.append(np.ones_like(singular), n - len(singular))
    z, y, beta = np.ones_like(fit), np.zeros_like(fit), 0.3
    for _ in range(100):
        w = (fit + y + beta * z) / (beta + fit)
        previous, z = z, prox_by_roots(w - y / beta, beta)
        y, beta = y + beta * (z - w), 1.1 * beta
        if counts @ (z - previous) ** 2 <= 1e-10 * counts @ previous**2:
            break
    graph = _normalised(affinity(U, np.abs(z[:-1])))
    return _kmeans(scipy.linalg.eigh(graph, subset_by_index=(n - k, n - 1))[1], seed)
