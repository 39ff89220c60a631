"""What a kind of data must provide, and what it may.

A `View` maps rows to the features that are clustered. A `DataKind` makes the views for one fit.
To add a kind, put a file like this one in this folder, and choose it with `SCLD(view="roots")`:

    import dataclasses

    import numpy as np

    from scld_jax.support.arrays import dense
    from scld_jax.views.base import DataKind, View

    @dataclasses.dataclass(frozen=True)
    class Roots(View):
        offset: float  # a view's fields are stored with the model

        def features(self, batch, jobs):
            return np.sqrt(np.maximum(dense(batch.cleaned) - self.offset, 0))

    class RootsKind(DataKind, name="roots"):
        def views(self, batch):
            return [("roots", Roots(offset=float(batch.cleaned.min())))]
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax.ensemble.factoring import Table
from scld_jax.ensemble.spectra import Prior, Spectra
from scld_jax.ensemble.weights import weigh_by_structure
from scld_jax.subspaces import Subspaces, fit_subspaces
from scld_jax.support.arrays import Matrix, squared_lengths
from scld_jax.support.jobs import Jobs
from scld_jax.views.coordinates import Coordinates

STORED_VIEWS: dict[str, type["View"]] = {}  # by the class's name in lower case, as pickles have it
STORED_MEASURES: dict[str, type["OutlierMeasure"]] = {}  # likewise
NAMED_KINDS: dict[str, type["DataKind"]] = {}  # by the name that `SCLD(view=)` takes


def _register(registry: dict[str, Any], name: str, cls: type) -> None:
    """A name that changed hands would silently change the models that were stored with it."""
    if (taken := registry.get(name)) and taken.__module__ != cls.__module__:
        raise TypeError(f"The name {name!r} is taken by {taken.__module__}; choose another.")
    registry[name] = cls


class Batch(NamedTuple):
    """Some rows of X, in each form that a view may start from. Most start from `cleaned`."""

    given: Matrix
    cleaned: Matrix  # with gaps filled and errors corrected; as given if there is no cleaning
    points: Matrix  # the cleaned rows in the fit's `Coordinates`, such as a kernel's

    def take(self, rows: slice | np.ndarray) -> "Batch":
        return Batch(*(X[rows] for X in self))


@dataclasses.dataclass(frozen=True)
class View:
    """One description of the points. Its fields hold all that it learned from the fitted rows."""

    may_be_affine: ClassVar[bool] = True  # whether `affine=True` applies to its features

    def __init_subclass__(cls) -> None:
        _register(STORED_VIEWS, cls.__name__.lower(), cls)

    def features(self, batch: Batch, jobs: Jobs) -> Matrix:
        """A row for each row of the batch, made from it alone. A zero row means "not seen"."""
        raise NotImplementedError

    def table(self, batch: Batch, affine: bool, jobs: Jobs) -> Table:
        points: Any = self.features(batch, jobs)
        return Table(points, squared_lengths(points) > 0, affine and self.may_be_affine)


@dataclasses.dataclass(frozen=True)
class Whole(View):
    """The points themselves. This view sees every point, even the origin."""

    def table(self, batch: Batch, affine: bool, jobs: Jobs) -> Table:
        return Table(batch.points, np.ones(batch.points.shape[0], bool), affine)


NamedViews = list[tuple[str | int, View]]  # `view_weights_` shows the weights by these names


@dataclasses.dataclass(frozen=True)
class OutlierMeasure:
    """A kind of data's own test for outliers. Its fields are stored with the model."""

    def __init_subclass__(cls) -> None:
        _register(STORED_MEASURES, cls.__name__.lower(), cls)

    def scores(self, batch: Batch, unseen: Any) -> Float[np.ndarray, "m"]:
        """A finite score for each row, from that row alone. An outlier's is above 1.

        `unseen` is each row's squared length outside the coordinates of `batch.points`.
        """
        raise NotImplementedError


class Labelled(NamedTuple):
    """Labelled rows in the fit's coordinates, from which the clusters' subspaces are fitted."""

    coordinates: Coordinates
    given: Matrix
    cleaned: Float[np.ndarray, "m d"] | None  # None if there was no cleaning
    threshold: float  # the residual that the cleaning forgave
    labels: Int[np.ndarray, "m"]
    rank: int  # the dimension that all the points span together
    view_names: list[str | int]  # of the views that got a weight

    @classmethod
    def of(
        cls, batch: Batch, is_cleaned: bool, coordinates: Coordinates, **others: Any
    ) -> "Labelled":
        given = coordinates(batch.given) if is_cleaned else batch.points
        return cls(coordinates, given, np.asarray(batch.points) if is_cleaned else None, **others)


@dataclasses.dataclass(frozen=True)
class DataKind:
    """What is known about one kind of data. Only `views` is required of a subclass.

    The methods come in the order in which a fit calls them.
    """

    options: Any  # the estimator, for its parameters

    is_plain: ClassVar[bool] = False  # then a number for `rho` means the paper's Algorithm 2
    is_affine: ClassVar[bool] = False  # its subspaces miss the origin, whatever `affine` says
    has_gaps: ClassVar[bool] = False  # NaN is expected, and the values have little noise
    has_windows: ClassVar[bool] = False  # the graphs "windows" and "epipolar" can be built

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name:
            _register(NAMED_KINDS, name, cls)

    @property
    def affine(self) -> bool:
        """Whether the subspaces may miss the origin in this fit."""
        return bool(self.options.affine) or self.is_affine

    @property
    def completes(self) -> bool:
        """Whether NaN is a missing entry in this fit, and no error."""
        return self.options.missing == "complete" or self.has_gaps

    def as_rows(self, X: Any, visible: Any, width: int | None) -> tuple[Any, str | None]:
        """X with one row a point, and any warning about that. A fitted model gives its `width`."""
        if visible is not None:
            raise ValueError("visible is for point tracks; set tracks=True.")
        return X, None

    def check(self, n_features: int, has_positions: bool) -> None:
        """Raise an error if the data or the other options do not suit this kind."""
        self.refuse("view= does", "graph='paper'", "tracks=True", "image_shape", "a kernel")

    def refuse(self, subject: str, *options: str) -> None:
        """Raise an error if any of these options is in use."""
        given = self.options
        in_use = {
            "graph='paper'": given.graph == "paper",
            "tracks=True": given.tracks,
            "image_shape": given.image_shape is not None,
            "view=": given.view != "auto",
            "a kernel": given.kernel != "linear",
            "kernel='precomputed'": given.kernel == "precomputed",
            "missing='complete'": given.missing == "complete",
            "corruption": given.corruption,
            "outliers": given.outliers is not None,
            "landmarks": given.path == "landmarks" or given.n_landmarks != "auto",
            "graph='precomputed'": given.graph == "precomputed",
        }
        if found := [option for option in options if in_use[option]]:
            raise ValueError(f"{subject} not go with {found[0]}; leave one of them out.")

    @property
    def spans(self) -> list[slice]:
        """Where X is several tables side by side, the columns of each."""
        return []

    def added_entries(self, n_features: int) -> int:
        """How many numbers the views add to a row, if that is enough to matter for the memory."""
        return 0

    @property
    def fills_own_gaps(self) -> bool:
        """Whether `fill_gaps` replaces the general completion of missing entries."""
        return False

    def fill_gaps(self, rows: Float[np.ndarray, "m d"]) -> Float[np.ndarray, "m d"]:
        """The rows with their gaps filled, each from itself alone, as far as that is possible."""
        return rows

    def outliers(self, batch: Batch) -> OutlierMeasure | None:
        """This kind's own test for outliers, fitted to these rows; or None for the general one.

        The rest of the fit sees only the rows that pass the test.
        """
        return None

    def views(self, batch: Batch) -> NamedViews:
        """The views in which to cluster these rows, fitted to them."""
        raise NotImplementedError

    def prior(self, views: NamedViews, batch: Batch) -> Prior:
        return Prior()

    def weights(self, views: NamedViews, spectra: Spectra, k: int, jobs: Jobs) -> np.ndarray:
        """Each view's weight, on any scale. Views of one name share the weight of one."""
        names = [name for name, _ in views]
        return np.asarray(weigh_by_structure(spectra, k, jobs)) / list(map(names.count, names))

    def weights_by_graph(self, views: NamedViews) -> dict[str, np.ndarray]:
        """For each graph that has weights of its own, those weights."""
        return {}

    def partition(
        self, batch: Batch, counts: range, search: Callable[[int], Int[np.ndarray, "m"]]
    ) -> Int[np.ndarray, "m"] | None:
        """This kind's own labels for the rows, from 0 to k − 1; or None to leave it to the search.

        k must be one of the `counts`. `search(k)` gives the search's labels for any of them.
        """
        return None

    def subspaces(self, rows: Labelled, jobs: Jobs) -> Subspaces:
        """The subspaces that describe the clusters in X's own units."""
        return fit_subspaces(
            rows.given,
            rows.labels,
            affine=self.affine,
            rank=rows.rank,
            cleaned=rows.cleaned,
            threshold=rows.threshold,
            jobs=jobs,
        )

    def warnings(
        self, batch: Batch, labels: np.ndarray, confidence: np.ndarray | None
    ) -> Iterator[str]:
        """Reasons to distrust the result. With known labels, `confidence` is None."""
        return iter(())
