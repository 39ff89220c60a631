"""The methods that come with the package, with the setting and the grid of each."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from scld_jax import baselines, penalties
from scld_jax.comparison import later, published
from scld_jax.comparison.competitor import Competitor, Labeller, Outcome, Setting
from scld_jax.comparison.padding import Task
from scld_jax.comparison.representation import Representation, cutter
from scld_jax.estimator import SCLD
from scld_jax.support.arrays import unit_rows

_PENALTIES = {"scld": "logdet", "scld_nuclear": "nuclear", "scld_ridge": "ridge"}
_GRAPHS = ("auto", "blend", "centred", "neighbors", "dense")

_PUBLISHED = {"scld_paper": "SCLD", "lrr": "LRR", "ssc": "SSC", "lsa": "LSA", "lrsc": "LRSC"}
_FACTORS = (1 / 16, 1 / 4, 1, 4, 16)  # a grid is these times the published value
_LSA_NEIGHBORS = (3, 5, 8, 12, 20)
# The paper's settings for faces assume Yale B's units, in which this is a row's RMS length.
_FACE_LENGTH = 16.44

# Each method's setting, the values that tuning tries for its first entry, and its work.
_LATER: dict[str, tuple[Setting, Sequence[float], float]] = {
    "lsr": ({"lam": 0.1}, (1e-5, 1e-3, 0.1, 1.0, 10.0), 1),
    "ssc_omp": ({"n_atoms": 5}, (2, 3, 5, 10, 20), 1),
    "ensc": ({"gamma": 50.0, "tau": 0.9}, (3.0, 10.0, 50.0, 200.0, 1000.0), 10),
    "tsc": ({"n_neighbors": 5}, (3, 5, 10, 20, 40), 1),
    "bdr": ({"gamma": 1.0, "lam": 50.0, "mass": 0.4}, (0.001, 0.01, 0.1, 1.0, 10.0), 30),
    "dssc": ({"lam": 1.0, "eta": 0.05}, (1e-3, 0.1, 1.0, 10.0, 50.0), 3),
    "k_subspaces": ({"dimension": 5}, (2, 3, 5, 9, 15), 1),
}
# BDR's authors also give a setting for motion, which takes the tracks as they are.
_BDR_FOR_MOTION = {"gamma": 0.007, "lam": 0.07, "mass": 0.7}

NAMES = (*_PENALTIES, *_PUBLISHED, *_LATER)


def built_in(name: str, are_tracks: bool) -> Competitor:
    """Return one of the `NAMES`. Tracks lie in affine subspaces, and end in a column of ones."""
    if name in _PENALTIES:
        setting = {"graph": "auto"} | ({"affine": True} if are_tracks else {})
        prepare = partial(_default, penalty=_PENALTIES[name])
        return Competitor(prepare, setting, _varied(setting, _GRAPHS))
    if name in _PUBLISHED:
        return _published(_PUBLISHED[name], are_tracks)
    setting, values, work = _LATER[name]
    method = _k_subspaces if name == "k_subspaces" else partial(_spectral, later.METHODS[name])
    if name == "bdr" and are_tracks:
        return Competitor(method, _BDR_FOR_MOTION, _around(_BDR_FOR_MOTION), work)
    return Competitor(partial(_on_unit_rows, method), setting, _varied(setting, values), work)


def _published(name: str, are_tracks: bool) -> Competitor:
    setting = (published.FOR_MOTION if are_tracks else published.FOR_FACES)[name]
    method = partial(_spectral, published.METHODS[name])
    return Competitor(
        method if are_tracks else partial(_in_units_of_faces, method),
        setting,
        _varied(setting, _LSA_NEIGHBORS) if name == "LSA" else _around(setting),
        published.WORK[name],
        drops_constant=are_tracks and name in published.WITHOUT_CONSTANT,
    )


def _varied(setting: Setting, values: Sequence[Any]) -> list[Setting]:
    return [setting | {next(iter(setting)): value} for value in values]


def _around(setting: Setting) -> list[Setting]:
    return _varied(setting, [next(iter(setting.values())) * factor for factor in _FACTORS])


def _on_unit_rows(method: Callable[..., Labeller], task: Task, **setting: Any) -> Labeller:
    return method(task._replace(X=unit_rows(task.X)), **setting)


def _in_units_of_faces(method: Callable[..., Labeller], task: Task, **setting: Any) -> Labeller:
    length = np.linalg.norm(task.X) / np.sqrt(task.mask.sum())
    return method(task._replace(X=task.X * (_FACE_LENGTH / length)), **setting)


def _default(task: Task, penalty: str, **setting: Any) -> Labeller:
    model = SCLD(int(task.n_clusters), penalty=getattr(penalties, penalty), **setting)  # type: ignore[arg-type]

    def label(key: Any) -> Outcome:
        seed = int(np.asarray(jax.random.key_data(key))[-1])
        return Outcome(model.set_params(random_state=seed).fit_predict(task.X))

    return label


def _spectral(represent: Callable[..., Representation], task: Task, **setting: Any) -> Labeller:
    found = represent(task, **setting)
    cut = cutter(found, int(task.n_clusters), np.asarray(task.mask))  # type: ignore[arg-type]
    return lambda key: Outcome(cut(key), found.coefficients, found.status)


def _k_subspaces(task: Task, dimension: int) -> Labeller:
    dimension = max(min(dimension, task.X.shape[1] // 2), 1)  # larger subspaces would all meet

    def label(key: Any) -> Outcome:
        k: Any = task.n_clusters
        fit = baselines.k_subspaces(key, task.X, k, dimension, mask=task.mask)
        return Outcome(fit.labels, status=fit.status)

    return label
