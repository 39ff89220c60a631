"""The stored form of a fitted `SCLD`: plain dictionaries, so a pickle names no internal class."""

from typing import Any

import numpy as np

from scld_jax import penalties
from scld_jax.fitting.classifier import Classifier
from scld_jax.fitting.cleaning import Cleaner
from scld_jax.fitting.features import Features
from scld_jax.fitting.predictor import Predictor, ViewModel
from scld_jax.fitting.subspaces import Subspaces
from scld_jax.fitting.views import FALLBACK, VIEWS


def as_state(predictor: Predictor) -> dict[str, Any]:
    names = {kind: name for name, kind in VIEWS.items()}
    return {
        "_features": predictor.features._asdict(),
        "_cleaner": predictor.cleaner._asdict() if predictor.cleaner else None,
        "_views": [
            (names[type(view)], view._asdict(), weight, classifier._asdict())
            for view, weight, classifier in predictor.models
        ],
        "_subspaces": predictor.subspaces._asdict(),
    }


def as_predictor(state: dict[str, Any]) -> Predictor:
    return Predictor(
        Features(**state["_features"]),
        Cleaner(**state["_cleaner"]) if state["_cleaner"] else None,
        [
            ViewModel(VIEWS[name](**view), weight, Classifier(**classifier))
            for name, view, weight, classifier in state["_views"]
        ],
        Subspaces(**state["_subspaces"]),
    )


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """A state of any release, as this one has it."""
    if "penalty" not in state:
        state = _from_version_1(state)
    return state if "method" in state else _from_version_2(state)


def _from_version_2(state: dict[str, Any]) -> dict[str, Any]:
    """Its one classifier, and those of any windows, become a list of views."""
    state = state | {"method": None, "image_shape": None}
    if "labels_" in state:
        whole, windows = state.pop("_classifier"), state.pop("_windows")
        state |= {"_layout": None, "names_": None, "contradicted_": np.empty(0, int)}
        state |= {
            "_known": np.empty(0, int),
            "view_weights_": {"windows" if windows else "points": 1.0},
        }
        state["_views"] = [
            ("whole", {}, FALLBACK if windows else 1.0, whole),
            *(
                ("window", _with_frames(**window), 1.0, classifier)
                for window, classifier in windows
            ),
        ]
    return state


def _with_frames(start: int, centres: np.ndarray, unit: float) -> dict[str, Any]:
    frames = start + np.arange(len(centres))
    return {"frames": frames, "centres": centres, "unit": unit, "products": True}


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """It has no confidence, and the points to compute one from are gone."""
    state = state | {
        "penalty": penalties.logdet,
        "kernel": "linear",
        "reach": "auto",
        "tracks": False,
    }
    if "labels_" in state:
        graph = state.pop("affinity_matrix_")
        state |= {
            "_graph": graph,
            "_graph_rows": np.arange(len(graph)),
            "_features": {},
            "_windows": [],
        }
        state |= {"reach_": 0, "counts_": None, "runners_up_": (), "confidence_": None}
    return state
