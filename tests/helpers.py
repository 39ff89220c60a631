import contextlib

import h5py
import jax
import numpy as np
from scipy.spatial.transform import Rotation


def union(k=3, dim=3, d=20, size=25, noise=0.0, seed=0):
    """Unit points from random subspaces, in order. `size` and `dim` may be lists."""
    rng = np.random.default_rng(seed)
    sizes, dims = np.broadcast_to(size, k), np.broadcast_to(dim, k)
    bases = [np.linalg.qr(rng.normal(size=(d, r)))[0] for r in dims]
    X = np.vstack(
        [rng.normal(size=(m, U.shape[1])) @ U.T for m, U in zip(sizes, bases, strict=True)]
    )
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    return X + noise * rng.normal(size=X.shape), np.repeat(np.arange(k), sizes)


def low_rank(n, d, rank, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, rank)) @ rng.normal(size=(rank, d)) / np.sqrt(rank * d)


@contextlib.contextmanager
def compilations():
    """Yield a list that grows by one for each program that XLA compiles."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def subspace_points(labels, noise, seed=0, signed=True):
    """A unit point from a 3-dimensional subspace of 30 features for each label."""
    rng = np.random.default_rng(seed)
    bases = np.linalg.qr(rng.normal(size=(labels.max() + 1, 30, 3)))[0]
    weights = rng.normal(size=(len(labels), 3))
    weights = (weights if signed else abs(weights)) / np.linalg.norm(weights, axis=1, keepdims=True)
    return np.einsum("ndr,nr->nd", bases[labels], weights) + noise * rng.normal(
        size=(len(labels), 30)
    )


def scene(height, width, field=10):
    """Pixel coordinates, and three classes that each recur in several fields."""
    P = np.argwhere(np.ones((height, width)))
    return P, (P[:, 0] // field + 2 * (P[:, 1] // (field * 6 // 5))) % 3


def write_73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def rigid_tracks(sizes=(50, 30, 30), frames=24):
    """Bodies that turn and drift before an affine camera: (tracks, frames, 2), and their labels."""
    rng, time, bodies = np.random.default_rng(0), np.linspace(0, 1, frames)[:, None], []
    for size in sizes:
        turns = Rotation.from_rotvec(time * rng.normal(size=3) * 0.4).as_matrix()[:, :2]
        path = rng.uniform(200, 500, 2) + time * rng.normal(size=2) * 60
        bodies.append(np.einsum("tij,nj->nti", turns, rng.normal(size=(size, 3)) * 50) + path)
    tracks = np.vstack(bodies)
    return tracks + 0.25 * rng.normal(size=tracks.shape), np.repeat(range(len(sizes)), sizes)
