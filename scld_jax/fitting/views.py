"""Views: the descriptions of the points that are clustered. Only this stage knows what they are."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse
from jaxtyping import Bool, Float, Int

from scld_jax.fitting.features import Features
from scld_jax.fitting.rows import take_finite
from scld_jax.fitting.settings import Settings
from scld_jax.fitting.tracks import Window, windows_for
from scld_jax.selection.factoring import Table
from scld_jax.support.arrays import Matrix, dense, squared_lengths

FALLBACK = 1e-4  # the weight of a view that speaks only for points that no other view sees
_MOST_FILLED = 0.1  # of the used columns, in sparse counts


class Batch(NamedTuple):
    """Some rows of X, in each form that a view may start from."""

    given: Matrix
    cleaned: Matrix  # as given, if there is no cleaning
    points: Matrix  # the cleaned rows in the fit's coordinates

    @classmethod
    def of(cls, given: Matrix, cleaned: np.ndarray | None, features: Features) -> "Batch":
        usable = given if cleaned is None else cleaned
        return cls(given, usable, features(usable))


class Rows(NamedTuple):
    """All of X, from which any batch can be read."""

    X: Any
    cleaned: Float[np.ndarray, "n d"] | None
    features: Features

    @property
    def present(self) -> Bool[np.ndarray, "n"]:
        """False for a row with no value."""
        if self.cleaned is None:
            return np.ones(self.X.shape[0], bool)
        return ~np.isnan(self.cleaned[:, 0])

    def batch(self, rows: Int[np.ndarray, "m"]) -> Batch:
        given = take_finite(self.X, rows, nan=self.cleaned is not None)
        return Batch.of(given, None if self.cleaned is None else self.cleaned[rows], self.features)


class Whole(NamedTuple):
    """The points themselves."""


class Counts(NamedTuple):
    """Sparse counts, as square roots that are weighted by how rare their columns are."""

    columns: Int[np.ndarray, "used"]
    rarity: Float[np.ndarray, "used"]

    @classmethod
    def fit(cls, X: Matrix) -> "Counts | None":
        """None unless the values are non-negative and nearly all zero."""
        uses = np.asarray((X != 0).sum(axis=0)).ravel()
        n, columns = X.shape[0], np.flatnonzero(uses)
        if not 0 < uses.sum() <= _MOST_FILLED * n * len(columns) or X.min() < 0:
            return None
        return cls(columns, np.log((n + 1) / uses[columns]))

    def __call__(self, X: Matrix) -> Matrix:
        counts = scipy.sparse.csr_array(X[:, self.columns])
        counts.data = np.sqrt(np.maximum(counts.data, 0)) * self.rarity[counts.indices]
        return counts


View: TypeAlias = Whole | Window | Counts
VIEWS: dict[str, Any] = {"whole": Whole, "window": Window, "counts": Counts}  # names in a pickle


def table_of(view: View, batch: Batch, affine: bool) -> Table:
    if isinstance(view, Whole):
        return Table(batch.points, np.ones(batch.points.shape[0], bool), affine)
    points = view.features(dense(batch.given)) if isinstance(view, Window) else view(batch.cleaned)
    return Table(points, squared_lengths(points) > 0, False)


def views_for(batch: Batch, settings: Settings) -> list[View]:
    """The views to cluster these landmarks in."""
    if settings.tracks and settings.graph in ("auto", "windows"):
        forced = settings.graph == "windows"
        return [Whole(), *windows_for(dense(batch.given), dense(batch.points), forced)]
    plain = settings.is_paper or settings.kernel != "linear" or settings.affine
    counts = None if plain else Counts.fit(batch.cleaned)
    return [Whole(), counts] if counts else [Whole()]


def has_windows(views: list[View]) -> bool:
    return any(isinstance(view, Window) for view in views)
