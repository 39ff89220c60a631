"""Taking the units out of the points, so that only their directions count."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.sparse import issparse

from scld_jax.support.arrays import Data, Mask, made_unit, squared_lengths
from scld_jax.support.backend import keep_rows, namespace, overwritten


class Frame(NamedTuple):
    """The map x → ((x − origin) / unit, constant)."""

    origin: Float[Data, "d"] | None
    unit: Float[Data, ""] | float
    constant: bool  # a constant 1 makes affine subspaces linear

    @classmethod
    def fit(cls, X: Any, affine: bool, mask: Mask | None = None) -> "Frame":
        """X may be a SciPy sparse array, unless `affine`."""
        xp = namespace(X, mask)
        peak = xp.maximum(X.max(), -X.min())  # dividing first keeps the squares in range
        peak = xp.where(peak > 0, peak, 1)[()]
        if not affine:
            return cls(None, peak, False)
        count = len(X) if mask is None else xp.sum(mask).astype(X.dtype)
        origin = (X / peak).sum(axis=0) / count
        spread = (squared_lengths(keep_rows(X / peak - origin[None, :], mask)).sum() / count) ** 0.5
        return cls(origin * peak, peak * xp.where(spread > 0, spread, 1)[()], True)

    def lift(self, X: Any) -> Any:
        points = (X if self.origin is None else X - self.origin[None, :]) / self.unit
        if not self.constant:
            return points
        xp = namespace(points)
        return xp.hstack([points, xp.ones((len(points), 1), points.dtype)])

    def directions(self, X: Any) -> Any:
        """Dropping the last digits gives the same bits, and so the same labels, in any units."""
        points = made_unit(self.lift(X))
        if issparse(points):
            return points.tocsr().astype(np.float32).astype(X.dtype)
        return overwritten(points, ..., points.astype(np.float32))
