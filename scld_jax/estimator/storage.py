"""The stored form of a fitted `SCLD`: plain dictionaries, which name no internal class.

A pickle holds them, and so does the file that `archive.py` writes.
"""

import functools
from typing import Any

import numpy as np

from scld_jax import penalties
from scld_jax.estimator.classifier import Classifier, ViewDensities
from scld_jax.estimator.cleaning import Cleaner
from scld_jax.estimator.confidence import ConfidenceScale
from scld_jax.estimator.model import Model
from scld_jax.estimator.screen import ByDensity, Screen
from scld_jax.method import Method
from scld_jax.subspaces import Subspaces
from scld_jax.views.base import STORED_MEASURES, STORED_VIEWS
from scld_jax.views.coordinates import Coordinates

_FALLBACK_WEIGHT = 1e-4  # of the plain rows beside the windows, in version 2


def as_state(model: Model) -> dict[str, Any]:
    """The estimator's private attributes that hold the model."""
    return _classifier_state(model.classifier) | {
        "_cleaner": model.cleaner._asdict() if model.cleaner else None,
        "_features": model.coordinates._asdict(),
        "_subspaces": model.subspaces._asdict(),
        "_screen": _screen_state(model.screen) if model.screen else None,
        "_confidence_scale": model.confidence_scale._asdict() if model.confidence_scale else None,
    }


def as_model(state: dict[str, Any]) -> Model:
    """The inverse of `as_state`."""
    scale = state.get("_confidence_scale")
    return Model(
        cleaner=Cleaner(**state["_cleaner"]) if state["_cleaner"] else None,
        coordinates=Coordinates(**state["_features"]),
        classifier=_as_classifier(state),
        subspaces=Subspaces(**state["_subspaces"]),
        screen=_as_screen(*state["_screen"]) if state["_screen"] else None,
        confidence_scale=ConfidenceScale(**scale) if scale else None,
    )


def _classifier_state(classifier: Classifier) -> dict[str, Any]:
    views, weights, by_view, method = classifier
    stored = [
        (type(view).__name__.lower(), dict(vars(view)), weight, densities._asdict())
        for view, weight, densities in zip(views, weights, by_view, strict=True)
    ]
    return {"_views": stored, "_view_limit": method.view_limit}


def _as_classifier(state: dict[str, Any]) -> Classifier:
    stored = state["_views"]
    return Classifier(
        views=[STORED_VIEWS[name](**fields) for name, fields, _, _ in stored],
        weights=[weight for _, _, weight, _ in stored],
        by_view=[ViewDensities(**densities) for _, _, _, densities in stored],
        method=_method_with(state["_view_limit"]),
    )


@functools.cache
def _method_with(view_limit: float) -> Method:
    """Labelling needs no other field."""
    return Method(view_limit=view_limit)


def _screen_state(screen: Screen) -> tuple[str, dict[str, Any], float]:
    measure = screen.measure
    if not isinstance(measure, ByDensity):
        return type(measure).__name__.lower(), dict(vars(measure)), screen.limit
    fields = measure._asdict() | {"classifier": _classifier_state(measure.classifier)}
    return "density", fields, screen.limit


def _as_screen(name: str, fields: dict[str, Any], limit: float) -> Screen:
    if name != "density":
        return Screen(STORED_MEASURES[name](**fields), limit)
    measure = ByDensity(**fields)._replace(classifier=_as_classifier(fields["classifier"]))
    return Screen(measure, limit)


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """The state of any release's pickle, in this release's form, which is version 4."""
    if "penalty" not in state:
        state = _from_version_1(state)
    if "method" not in state:
        state = _from_version_2(state)
    return state if "view" in state else _from_version_3(state)


def _from_version_3(state: dict[str, Any]) -> dict[str, Any]:
    fitted: dict[str, Any] = {
        "_view_limit": 6,
        "_screen": None,
        "outlier_scores_": None,
        "warnings_": [],
    }
    return state | {"view": "auto", "outliers": None} | (fitted if "labels_" in state else {})


def _from_version_2(state: dict[str, Any]) -> dict[str, Any]:
    """Version 2's one classifier, and those of any windows, become a list of views."""
    state = state | {"method": None, "image_shape": None}
    if "labels_" in state:
        whole, windows = state.pop("_classifier"), state.pop("_windows")
        state |= {"_layout": None, "names_": None, "contradicted_": np.empty(0, int)}
        state |= {
            "_known": np.empty(0, int),
            "view_weights_": {"windows" if windows else "points": 1.0},
        }
        state["_views"] = [
            ("whole", {}, _FALLBACK_WEIGHT if windows else 1.0, whole),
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
    """Version 1 has no confidence, and the points to compute one from are gone."""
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
