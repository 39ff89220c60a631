"""A user's own features: `SCLD(view=function)`."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils import check_array

from scld_jax.support.arrays import Matrix, dense
from scld_jax.support.jobs import Jobs
from scld_jax.support.rows import take
from scld_jax.views.base import Batch, DataKind, NamedViews, View

_CHECKED_ROWS = 16  # the rows on which a function must show that it treats each by itself


@dataclasses.dataclass(frozen=True)
class Function(View):
    function: Callable[[Any], Any]

    def features(self, batch: Batch, jobs: Jobs) -> Matrix:
        # The function gets a copy, since the rows may be the user's own X.
        features, n = self.function(batch.cleaned.copy()), batch.cleaned.shape[0]
        if len(shape := np.shape(features)) != 2 or shape[0] != n:
            raise ValueError(
                "The view function must return a matrix with a row for each row that it is given; "
                f"for {n} rows it returned the shape {shape}."
            )
        options = {"accept_sparse": "csr", "input_name": "from the view function"}
        return take(check_array(features, **options), slice(None))


class ByFunction(DataKind):
    def views(self, batch: Batch) -> NamedViews:
        view, first = Function(self.options.view), min(_CHECKED_ROWS, batch.cleaned.shape[0])
        together, alone = (
            dense(view.features(batch.take(slice(count)), Jobs()))[0] for count in (first, 1)
        )
        slack = 1e-3 * np.abs(together).max()
        if alone.shape != together.shape or np.abs(alone - together).max() > slack:
            raise ValueError(
                "The view function gives a row other features alone than among other rows, so "
                "predict would be wrong. Fit any scaler first, and pass its transform."
            )
        return [("own", view)]
