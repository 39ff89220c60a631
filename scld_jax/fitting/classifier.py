"""The cluster model in a form that is stored, for points that were not in the graph."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import issparse

from scld_jax.fitting.jobs import Jobs
from scld_jax.selection.frame import Frame
from scld_jax.selection.model import density
from scld_jax.solver.spectrum import principal_axes
from scld_jax.support.arrays import Data, Matrix, divide, squared_lengths, unit_rows
from scld_jax.support.backend import namespace
from scld_jax.support.labels import memberships

_MAX_AXES = 32


class Classifier(NamedTuple):
    """The map from a point to its row of M = V√Z, and the main axes of each cluster there.

    With B = axes[owners == c], cluster c has the shape S = (I − BᵀB)⁻¹.
    """

    origin: Float[np.ndarray, "d"]
    unit: float
    whitening: Float[np.ndarray, "d r"]
    shift: Float[np.ndarray, "r"]  # the image of the affine constant
    axes: Float[np.ndarray, "total r"]
    owners: Int[np.ndarray, "total"]
    biases: Float[np.ndarray, "k"]  # the logarithm of size / √det S

    @classmethod
    def unfitted(cls, frame: Frame, whitening: Float[np.ndarray, "lifted r"]) -> "Classifier":
        d = len(whitening) - frame.constant
        origin = np.zeros(d) if frame.origin is None else np.asarray(frame.origin)
        shift, unset = whitening[d:].sum(axis=0), np.empty(0)
        return cls(origin, float(frame.unit), whitening[:d], shift, unset, unset, unset)

    def rows(self, X: Matrix) -> Float[Data, "n r"]:
        centred = X if issparse(X) else X - self.origin[None, :]  # sparse is not affine
        return (centred / self.unit) @ self.whitening + self.shift[None, :]

    def fitted(
        self, rows: Float[np.ndarray, "n r"], labels: np.ndarray, ridge: float, jobs: Jobs
    ) -> "Classifier":
        k, seen = labels.max() + 1, rows.any(axis=1)
        groups = [unit_rows(rows[(labels == cluster) & seen]) for cluster in range(k)]
        axes, biases = zip(*jobs(lambda group: _main_axes(group, ridge), groups), strict=True)
        owners = np.repeat(np.arange(k), [len(part) for part in axes])
        return self._replace(axes=np.concatenate(axes), owners=owners, biases=np.array(biases))

    def unsized(self, labels: Int[np.ndarray, "m"]) -> "Classifier":
        """As if the clusters that it was fitted to were all of one size."""
        return self._replace(biases=self.biases - np.log(np.bincount(labels).clip(min=1)))

    def densities(self, rows: Float[Data, "n r"]) -> Float[Data, "n k"]:
        xp, owned = namespace(rows), memberships(self.owners, len(self.biases))
        explained = divide((rows @ self.axes.T) ** 2 @ owned, squared_lengths(rows)[:, None])
        return density(
            xp.maximum(1 - explained, 1e-12), -2 * self.biases[None, :], 1, rows.shape[1]
        )


def _main_axes(members: Float[Data, "m r"], ridge: float) -> tuple[Float[Data, "p r"], float]:
    """S with its lesser eigenvalues averaged, which is cheaper to apply and fits less noise."""
    m, r = members.shape
    if not m:
        return members, np.log(0.5)
    values, vectors = principal_axes(members)
    # Keep an axis while it is above average, and above the Marchenko–Pastur edge of the rest.
    tails = np.append(np.cumsum(values[::-1])[::-1], 0)
    rest, edge = tails / np.maximum(r - np.arange(len(tails)), 1), (1 + np.sqrt(r / m)) ** 2
    stands_out = values > np.maximum(edge * np.minimum(rest[:-1], 2 * rest[1:]), rest[0])
    kept = min(int(np.cumprod(stands_out).sum()), _MAX_AXES, r - 1)
    ratios = (rest[kept] + ridge) / (values[:kept] + ridge)
    return vectors[:kept] * np.sqrt(1 - ratios)[:, None], np.log(ratios).sum() / 2 + np.log(m)


def best_of(densities: Float[Data, "n k"]) -> tuple[Int[Data, "n"], Float[Data, "n"]]:
    """Each point's best cluster, and its margin over the next."""
    xp, labels = namespace(densities), densities.argmax(axis=1)
    others = xp.where(labels[:, None] == xp.arange(densities.shape[1])[None, :], -np.inf, densities)
    return labels.astype(np.int32), densities.max(axis=1) - others.max(axis=1)
