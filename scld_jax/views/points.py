"""Plain points, which is the default. Sparse counts also get a view that suits counts."""

import dataclasses
from typing import ClassVar

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from scld_jax.support.arrays import Matrix, dense
from scld_jax.support.jobs import Jobs
from scld_jax.views.base import Batch, DataKind, NamedViews, View, Whole


@dataclasses.dataclass(frozen=True)
class Part(View):
    """Some of X's columns, as they are."""

    columns: Int[np.ndarray, "used"]
    sparse: bool

    def features(self, batch: Batch, jobs: Jobs) -> Matrix:
        return (scipy.sparse.csr_array if self.sparse else dense)(batch.cleaned[:, self.columns])


@dataclasses.dataclass(frozen=True)
class Counts(View):
    """The square roots of counts, times the logarithm of how rarely their column is used."""

    columns: Int[np.ndarray, "used"]
    rarity: Float[np.ndarray, "used"]

    may_be_affine: ClassVar[bool] = False

    def features(self, batch: Batch, jobs: Jobs) -> Matrix:
        points = scipy.sparse.csr_array(batch.cleaned[:, self.columns])
        points.data = np.sqrt(np.maximum(points.data, 0)) * self.rarity[points.indices]
        return points


@dataclasses.dataclass(frozen=True)
class Points(DataKind):
    most_filled: float = 0.1  # a table is sparse if at most this share of its entries is not 0

    is_plain: ClassVar[bool] = True

    def check(self, n_features: int, has_positions: bool) -> None:
        """Plain points go with every option."""

    def views(self, batch: Batch) -> NamedViews:
        counts = self.views_of_table(batch.cleaned)[1:] if self.options.kernel == "linear" else []
        return [("points", Whole()), *(("counts", view) for view in counts)]

    def views_of_table(self, table: Matrix, first_column: int = 0) -> list[View]:
        """The table's used columns; and the same as counts, if it is sparse and not negative."""
        uses = np.asarray((table != 0).sum(axis=0)).ravel()
        n, used = table.shape[0], np.flatnonzero(uses) if uses.any() else np.zeros(1, int)
        is_sparse = bool(uses.sum() <= self.most_filled * n * len(used)) and not self.options.affine
        part = Part(first_column + used, is_sparse)
        if not is_sparse or not uses.any() or table.min() < 0:
            return [part]
        return [part, Counts(part.columns, np.log((n + 1) / uses[used]))]
