"""From the user's points to one padded factorisation."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from scld_jax.compiling import program
from scld_jax.exact import shrink
from scld_jax.padding import bucket, pad
from scld_jax.spectrum import Spectrum, factor


class Frame(NamedTuple):
    """The map x → ((x − origin) / unit, constant), optionally onto the unit sphere."""

    origin: Float[np.ndarray, "d"]
    unit: float
    constant: float  # 1 makes affine subspaces linear; 0 leaves them alone
    spherical: bool

    @classmethod
    def fit(cls, X: Float[np.ndarray, "n d"], *, affine: bool, as_given: bool) -> "Frame":
        """Remove the data's units, and with `affine` its offset, unless it is to stay as given."""
        if as_given:
            return cls(np.zeros(X.shape[1]), 1.0, float(affine), False)
        peak = np.abs(X).max() or 1.0  # dividing first keeps the squares in range
        origin = (X / peak).mean(axis=0) if affine else np.zeros(X.shape[1])
        spread = np.linalg.norm(X / peak - origin) / np.sqrt(len(X))
        return cls(origin * peak, float(peak * (spread or 1)), float(affine), True)

    def apply(self, X: Float[np.ndarray, "n d"]) -> Float[np.ndarray, "n lifted"]:
        points = (X - self.origin) / self.unit
        if self.constant:
            points = np.column_stack([points, np.full(len(X), self.constant)])
        if not self.spherical:
            return points
        # Dropping the last digits gives the same bits, and so the same labels, in any units.
        return unit_length(points).astype(np.float32).astype(float)


def unit_length(points: Float[np.ndarray, "n d"]) -> Float[np.ndarray, "n d"]:
    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    return points / np.where(lengths > 0, lengths, 1)


_factor = program()(factor)
_shrink = program()(shrink)


class Factored(NamedTuple):
    """Points, and their spectrum padded to a shared shape."""

    points: Float[np.ndarray, "n d"]
    spectrum: Spectrum
    mask: Bool[np.ndarray, "padded"]

    @classmethod
    def of(cls, points: Float[np.ndarray, "n d"], weight: float = 1) -> "Factored":
        """Each landmark stands for `weight` points, so that ρ means the same on both paths."""
        (n, d), points = points.shape, points * weight**0.5
        padded, mask = pad(points, (bucket(n, 64), bucket(d, 64)))
        spectrum = _factor(padded, mask)
        if not spectrum.finite:
            raise ValueError("X is too large to square; scale it towards 1, or use rho='auto'.")
        return cls(points, spectrum, mask)

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(np.asarray(self.spectrum.values)))

    def gains(self, rho: float) -> Float[np.ndarray, "r"]:
        """The eigenvalues of Z at this ρ."""
        return np.asarray(_shrink(self.spectrum.values, rho))

    def rhos(
        self, positions: Float[np.ndarray, "m"], fewest: int, most: int
    ) -> Float[np.ndarray, "m"]:
        """Values of ρ that keep from `fewest` (position 0) to `most` (position 1) dimensions.

        The number kept is tr Z, which does not depend on the data's units. Keeping nearly all
        of them would make Z the identity, so `most` is capped.
        """
        values = np.asarray(self.spectrum.values)[: self.rank]
        if not len(values):
            return np.ones(len(positions))
        high = min(most, 0.95 * len(values), len(self.points) / 2)
        low = min(fewest, high / 2)
        grid = np.geomspace(0.01 / values[0], 100 / values[-1], 64)
        traces = np.interp(np.log(np.outer(grid, values)), _LOG_LOADS, _GAINS).sum(axis=1)
        return np.exp(np.interp(low * (high / low) ** positions, traces, np.log(grid)))

    def whitening(self, rho: float, width: int) -> Float[np.ndarray, "d width"]:
        """The matrix that takes a point, old or new, to its row of M = V√Z."""
        width = min(width, max(self.rank, 1))
        vectors, values = jax.device_get(self.spectrum[:2])
        scale = np.sqrt(self.gains(rho)) / np.where(values > 0, values, np.inf)
        return self.points.T @ (vectors[: len(self.points), :width] * scale[:width])


# `shrink` inverted: ρλ = z / ((1 + z²)(1 − z)). A table of it is enough to place a grid.
_GAINS = 1 / (1 + np.exp(-np.linspace(-20, 20, 401)))
_LOG_LOADS = np.log(_GAINS / ((1 + _GAINS**2) * (1 - _GAINS)))
