"""A user's own features: `SCLD(view=function)`."""

import dataclasses
from collections.abc import Callable
from typing import Any

from sklearn.utils import check_array

from scld_jax.support.arrays import Matrix
from scld_jax.support.jobs import Jobs
from scld_jax.support.rows import take
from scld_jax.views.base import Batch, DataKind, NamedViews, View


@dataclasses.dataclass(frozen=True)
class Function(View):
    function: Callable[[Any], Any]

    def features(self, batch: Batch, jobs: Jobs) -> Matrix:
        # The function gets a copy, since the rows may be the user's own X.
        features, n = self.function(batch.cleaned.copy()), batch.cleaned.shape[0]
        try:
            features = check_array(features, accept_sparse="csr")
            if features.shape[0] != n:
                raise ValueError(f"it returned {features.shape[0]} rows for {n}.")
        except ValueError as error:
            raise ValueError(
                "The view function must return a matrix of finite numbers, with a row for each "
                f"row that it is given: {str(error).splitlines()[0]}"
            ) from None
        return take(features, slice(None))


class ByFunction(DataKind):
    def views(self, batch: Batch) -> NamedViews:
        return [("own", Function(self.options.view))]
