"""All that a fitted `SCLD` can say of new rows, from one pass over them."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.estimator.cleaning import share_of_evidence
from scld_jax.views import kind_for


class Prediction(NamedTuple):
    clusters: Int[np.ndarray, "n"]  # −1 for an outlier, or a row with no value
    residuals: Float[np.ndarray, "n"]  # from the likeliest cluster's subspace
    confidence: Float[np.ndarray, "n"]  # NaN if the model is from before version 0.4


def predict_rows(estimator: Any, X: Any) -> Prediction:
    """The clusters that `predict` gives, by number, with their residuals and their confidence."""
    with estimator._new_rows(X, None) as (model, X, cleaned, jobs):
        clusters, margins, residuals = model.screened(X, cleaned, jobs, estimator.shard)
        if model.confidence_scale is None:
            return Prediction(clusters, residuals, np.full(len(clusters), np.nan))
        evidence = share_of_evidence(X, model.subspaces, clusters, kind_for(estimator), jobs)
        confidence = np.where(clusters < 0, 0, model.confidence_scale(margins) * evidence)
        return Prediction(clusters, residuals, confidence)
