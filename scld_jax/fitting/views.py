"""Views: the descriptions of the points that are clustered. Only this stage knows what they are."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from scld_jax.fitting.features import Features
from scld_jax.fitting.images import Scattering
from scld_jax.fitting.jobs import Jobs
from scld_jax.fitting.rows import take_finite
from scld_jax.fitting.settings import Settings
from scld_jax.fitting.tracks import Window, windows_of, with_products
from scld_jax.graph.kinds import OF_WINDOWS
from scld_jax.selection.factoring import Table
from scld_jax.support.arrays import Matrix, dense, squared_lengths

FALLBACK = 1e-4  # the weight of a view that speaks only for points that no other view sees
_MOST_FILLED = 0.1  # of the used columns, in sparse counts


class Batch(NamedTuple):
    """Some rows of X, in each form that a view may start from."""

    given: Matrix
    cleaned: Matrix  # as given, if there is no cleaning
    points: Matrix  # the cleaned rows in the fit's coordinates


class Rows(NamedTuple):
    """All of X, from which any batch can be read."""

    X: Any
    cleaned: Float[np.ndarray, "n d"] | None
    features: Features

    @property
    def present(self) -> np.ndarray:
        """False for a row with no value."""
        if self.cleaned is None:
            return np.ones(self.X.shape[0], bool)
        return ~np.isnan(self.cleaned[:, 0])

    @property
    def usable(self) -> Any:
        return self.X if self.cleaned is None else self.cleaned

    def read(self, rows: Int[np.ndarray, "m"]) -> tuple[Matrix, Matrix]:
        """As given, and as cleaned."""
        given = take_finite(self.X, rows, nan=self.cleaned is not None)
        return given, given if self.cleaned is None else self.cleaned[rows]

    def batch(self, rows: Int[np.ndarray, "m"]) -> Batch:
        given, cleaned = self.read(rows)
        return Batch(given, cleaned, self.features(cleaned))

    def block(self, given: Matrix, part: slice) -> Batch:
        """For a `part` of X that has been read already."""
        cleaned = given if self.cleaned is None else self.cleaned[part]
        return Batch(given, cleaned, self.features(cleaned))


class Whole(NamedTuple):
    """The points themselves."""


class Part(NamedTuple):
    """One of the tables that the user gave."""

    columns: Int[np.ndarray, "used"]
    sparse: bool


class Counts(NamedTuple):
    """Sparse counts, as square roots that are weighted by how rare their columns are."""

    columns: Int[np.ndarray, "used"]
    rarity: Float[np.ndarray, "used"]


View: TypeAlias = Whole | Part | Counts | Scattering | Window
VIEWS: dict[str, Any] = {  # by their names in a pickle
    "whole": Whole,
    "part": Part,
    "counts": Counts,
    "scattering": Scattering,
    "window": Window,
}


def table_of(view: View, batch: Batch, affine: bool, jobs: Jobs) -> Table:
    """Apart from the whole points, a view does not see one whose row in it is zero."""
    points: Any
    match view:
        case Whole():
            return Table(batch.points, np.ones(batch.points.shape[0], bool), affine)
        case Part(columns, sparse):
            points = (scipy.sparse.csr_array if sparse else dense)(batch.cleaned[:, columns])
        case Counts(columns, rarity):
            points = scipy.sparse.csr_array(batch.cleaned[:, columns])
            points.data = np.sqrt(np.maximum(points.data, 0)) * rarity[points.indices]
        case Scattering():
            points = view(batch.cleaned, jobs)
        case Window():
            points = view.features(dense(batch.given), dense(batch.cleaned))
    return Table(points, squared_lengths(points) > 0, affine and isinstance(view, Part))


def views_for(batch: Batch, settings: Settings) -> list[tuple[str | int, View]]:
    """The views to cluster these landmarks in, each with the name that its weight is shown by."""
    X, whole = batch.cleaned, [("points", Whole())]
    if settings.spans:
        tables = [_of_table(X, span, settings) for span in settings.spans]
        return [(number, view) for number, views in enumerate(tables) for view in views]
    if settings.image_shape:
        return [*whole, ("scattering", Scattering(settings.image_shape))]
    if settings.in_windows:
        windows = windows_of(dense(batch.given))
        if settings.graph in OF_WINDOWS and not windows:
            raise ValueError("Too few tracks are seen in the same frames; use graph='auto'.")
        windows += with_products(windows)
        return [*whole, *(("windows", window) for window in windows)]
    if settings.is_paper or settings.kernel != "linear":
        return [*whole]
    return [*whole, *(("counts", view) for view in _of_table(X, slice(0, None), settings)[1:])]


def _of_table(X: Matrix, span: slice, settings: Settings) -> list[View]:
    """These columns as they are; and as counts, if they are non-negative and nearly all zero."""
    table = X[:, span] if settings.spans else X
    uses = np.asarray((table != 0).sum(axis=0)).ravel()
    n, used = X.shape[0], np.flatnonzero(uses) if uses.any() else np.zeros(1, int)
    sparse = bool(uses.sum() <= _MOST_FILLED * n * len(used)) and not settings.affine
    part = Part(span.start + used, sparse)
    if not sparse or not uses.any() or table.min() < 0:
        return [part]
    return [part, Counts(part.columns, np.log((n + 1) / uses[used]))]
