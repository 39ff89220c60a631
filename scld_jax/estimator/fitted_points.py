"""Checking that X holds the points that a model was fitted to, since it keeps no copy of them."""

from typing import Any

import numpy as np

from scld_jax.estimator.cleaning import clean_rows
from scld_jax.support.arrays import spread_order
from scld_jax.support.jobs import running_jobs
from scld_jax.support.names import numbered
from scld_jax.views import kind_for
from scld_jax.views.tables import Layout, join_tables

_CHECKED_ROWS = 128


def require_fitted_points(estimator: Any, X: Any) -> None:
    """Other points, or the same in another order, would silently get the wrong labels.

    The points are recognised by their residuals. X is one matrix, or a list of views as given.
    """
    labels, model = numbered(estimator.labels_, estimator.names_), estimator._model()
    if (X[0] if isinstance(X, list) else X).shape[0] == len(labels):
        places = np.flatnonzero(labels >= 0)
        some = np.sort(places[spread_order(len(places))[:_CHECKED_ROWS]])
        if isinstance(X, list):
            rows = join_tables([table[some] for table in X], Layout(**estimator._layout))[0]
        else:
            rows = X[some]
        own = X.diagonal()[some] if estimator.kernel == "precomputed" else None
        with running_jobs() as jobs:
            cleaned = clean_rows(rows, model.cleaner, kind_for(estimator), jobs)
            final = labels[some], np.zeros(len(some))
            found = model.assign(rows, cleaned, jobs, final=final, diagonal=own).residuals
        rounding = 1e-5 * model.subspaces.unit
        if np.isclose(found, estimator.residuals_[some], rtol=0.01, atol=rounding).mean() > 0.9:
            return
    raise ValueError(
        f"X must be the {len(labels):,} points that the model was fitted to, in the same order. If "
        "it is, the model is from an older version; fit it again."
    )
