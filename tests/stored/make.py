"""Write a release's pickles: `python -m make FOLDER`, with that release first on the path."""

import pickle
import sys
from pathlib import Path

import numpy as np

import scld_jax
from scld_jax import SCLD

SETTINGS = {
    "plain": {},
    "fixed_rho": {"rho": 2.0},
    "affine_complete": {"affine": True, "missing": "complete"},
    "robust": {"corruption": "entries"},
    "landmarks": {"n_landmarks": 45},
    "kernel": {"kernel": "rbf"},
    "windows": {"tracks": True, "graph": "windows"},
    "positions": {"reach": 9},
    "points": {"corruption": "points"},
    "images": {"image_shape": (4, 5)},
    "views": {"method": None},
    "known": {"method": None},
    "counts": {"method": None},
    "method": {"method": None},
}


def points(rng, bases, affine):
    labels = np.repeat(np.arange(3), 30)
    X = np.einsum("nr,nrd->nd", rng.normal(size=(90, 2)), bases[labels, :2])
    return X + affine * 2 * bases[labels, 2] + 0.01 * rng.normal(size=X.shape)


def word_counts(rng):
    topics = np.arange(180)[None, :] % 3 == np.repeat(np.arange(3), 30)[:, None]
    return rng.poisson(0.002 + 0.25 * topics).astype(np.int8)


if __name__ == "__main__":
    for name, settings in SETTINGS.items():
        if not settings.keys() <= SCLD().get_params().keys():
            continue  # a later release's feature
        rng = np.random.default_rng(0)
        bases = rng.normal(size=(3, 3, 20)) / 20**0.5
        X, new = (points(rng, bases, settings.get("affine", False)) for _ in range(2))
        for rows in (X, new):
            if "missing" in settings:
                rows[rng.random(X.shape) < 0.05] = np.nan
            if "corruption" in settings:
                rows[rng.random(X.shape) < 0.02] = 2
        extra = {"positions": np.arange(90)} if "reach" in settings else {}
        if name == "views":
            X, new = ([rows[:, :12], 100 * rows[:, 12:]] for rows in (X, new))
        if name == "known":
            extra = {"known": np.where(np.arange(90) % 15, "", np.repeat(["a", "b", "c"], 30))}
        if name == "counts":
            X, new = word_counts(rng), word_counts(rng)
        if name == "method":
            settings = {"method": scld_jax.Method(layout_rounds=8, ridge=0.2)}
        model = SCLD(3, random_state=0, **settings).fit(X, **extra)
        record = {"extra": extra} | {
            "model": model,
            "X": X,
            "new": new,
            "predicted": model.predict(new),
        }
        record |= {"score": model.score(new), "residuals": model.residuals(new)}
        (Path(sys.argv[1]) / f"{name}.pickle").write_bytes(pickle.dumps(record))
