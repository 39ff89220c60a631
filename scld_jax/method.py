"""The numbers of the label-free method. Pickles name this module, so it stays where it is."""

import dataclasses
import functools
import math
import numbers
import warnings
from typing import Any

_SIGNED = ("least_balance",)
_POSITIVE = (
    *("most_dimensions", "width", "degree", "most_neighbors", "window_neighbors", "reach"),
    *("model_dimensions", "ridge", "sample", "temperature"),
    *("subspace_margin", "typical_count", "resolution", "gap_dimensions", "gap_floor"),
    "placed_temperature",
)


# Fields that earlier releases had, with their defaults.
_RETIRED = {
    "layout_rounds": 32,
    "layout_links": 1.8,
    "layout_dimensions": 8,
    "layout_rivals": 64,
    "repulsion": 3,
    "agreement": 0.3,
    "optimism": 0.08,
}


def _with_retired_fields(cls: Any) -> Any:
    """The class, which now warns of the retired fields and otherwise ignores them."""
    init = cls.__init__

    @functools.wraps(init)
    def tolerant(self: Any, **fields: Any) -> None:
        for name in sorted(fields.keys() & _RETIRED.keys()):
            message = f"Method's {name} no longer has any effect; leave it out."
            warnings.warn(message, FutureWarning, stacklevel=2)
            del fields[name]
        init(self, **fields)

    cls.__init__ = tolerant
    for name, default in _RETIRED.items():
        setattr(cls, name, default)
    return cls


@_with_retired_fields
@dataclasses.dataclass(frozen=True, kw_only=True)
class Method:
    """The settings of the label-free method, for `SCLD(method=)` and `select(method=)`.

    ρ is set by the number of dimensions that Z keeps, tr Z, which does not depend on the data's
    units. All `dimensions` below are per cluster, and 0 means ρ → 0: plain principal components.

    Attributes:
        centred_dimensions: Where the graphs of neighbours by the angle about the mean are built.
        unsigned_dimensions: Where those of neighbours by |cos| are built.
        dense_dimensions: Where the dense graphs, cos⁴, are built.
        window_dimensions: Where the graphs of a track's windows are built.
        epipolar_dimensions: Where those of the windows' products are built.
        most_dimensions: This many must fit in the data's rank, or all are lowered to suit. The
            cluster model sees as many eigenvectors.
        width: The eigenvectors that go into a graph, per cluster. The rest are mostly noise.
        degree: A point has this many neighbours times ln(n/k).
        most_neighbors: The bound on that.
        window_neighbors: Its number in the windows, where an object may be small.
        pieces: A neighbour graph is cut into each of these times k pieces, then merged into k.
        polishing_rounds: Rounds in which each point joins the cluster that a short walk reaches.
        model_dimensions: The ρ at which the cluster model sees the points.
        ridge: ε in a cluster's shape, I + AᵀA/ε.
        sample: With 1.5 times this many points or more, the model and the dense graphs use only
            this many.
        balance: The weight of equal sizes in a partition's score, beside the mean margin.
        least_balance: The bound on that term, so that clear subspaces can win at any sizes.
        temperature: A partition whose score is lower by this has 1/e of the vote.
        shortfall: The weight against one weak cluster, on very clear subspaces.
        subspace_margin: The mean margin from which the clusters count as true subspaces. Beyond
            it, the model may move points.
        clear_margin: The lead in margin that it takes to move a point to another cluster, or to
            prefer images' scattering to their pixels.
        first_gain: The share by which the first moves of points must raise the margins.
        reach: With positions, the number of nearest points that inform each one, unless given.
        placed_dimensions: Where the graphs of points that are averaged by position are built.
        reaches: The multiples of the reach that neighbour graphs are built for.
        coherence: The weight in the score of how seldom adjacent points differ in label.
        placed_balance: The `balance` with positions, which even out the sizes by themselves.
        placed_temperature: The `temperature` with positions, where the score has another scale.
        significance: The standard errors by which adjacent points must be more alike than any two.
        typical_count: To find the number of clusters, graphs are built as for this many. Any
            graph and the cluster model have at least this many clusters' eigenvectors.
        resolution: The resolution of the modularity that rates each count.
        gap_dimensions: The dimensions, in all, of the sharp graph in which gaps are sought.
        clear_gap: The log-ratio of successive Laplacian eigenvalues from which a gap counts too.
            Among tracks every gap counts.
        gap_floor: What is added to those eigenvalues first.
        gap_weight: The weight of the gap beyond that.
        lead: The share of what shuffled data leaves unexplained that clusters must explain.

    Examples:
        >>> Method(pieces=(1,)).temperature == Method().temperature
        True
    """

    centred_dimensions: tuple[float, ...] = (1,)
    unsigned_dimensions: tuple[float, ...] = (7,)
    dense_dimensions: tuple[float, ...] = (3, 9)
    window_dimensions: tuple[float, ...] = (4, 5.5)
    epipolar_dimensions: tuple[float, ...] = (4.5, 5.4)
    most_dimensions: float = 12
    width: int = 32
    degree: float = 2.5
    most_neighbors: int = 16
    window_neighbors: int = 9

    pieces: tuple[float, ...] = (1, 1.5, 2.2)
    polishing_rounds: int = 8

    model_dimensions: float = 3
    ridge: float = 0.3
    sample: int = 2048
    balance: float = 0.3
    least_balance: float = -1
    temperature: float = 0.045
    shortfall: float = 0.22
    subspace_margin: float = 0.75
    clear_margin: float = 0.09
    first_gain: float = 0.15

    reach: int = 25
    placed_dimensions: tuple[float, ...] = (0.6, 3)
    reaches: tuple[float, ...] = (0.6, 2)
    coherence: float = 0.8
    placed_balance: float = 0.225
    placed_temperature: float = 0.18
    significance: float = 5

    typical_count: int = 8
    resolution: float = 0.54
    gap_dimensions: float = 7
    clear_gap: float = 1.3
    gap_floor: float = 3e-4
    gap_weight: float = 1.2
    lead: float = 0.12

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value, several = getattr(self, field.name), isinstance(field.default, tuple)
            if several != isinstance(value, tuple | list):
                wanted = "a tuple of numbers" if several else "one number"
                raise TypeError(f"Method's {field.name} must be {wanted}; got {value!r}.")
            for number in value if several else [value]:
                _check(field.name, number, whole=field.type is int)
            object.__setattr__(self, field.name, tuple(value) if several else value)
        if not (self.centred_dimensions + self.unsigned_dimensions and self.window_dimensions):
            raise ValueError("Method needs a neighbour graph, and one for windows.")
        if min(self.pieces or [0]) < 1 or self.most_dimensions <= 1:
            raise ValueError("Method needs pieces of 1 or more, and most_dimensions above 1.")

    def __repr__(self) -> str:
        fields = [f for f in dataclasses.fields(self) if getattr(self, f.name) != f.default]
        return f"Method({', '.join(f'{f.name}={getattr(self, f.name)!r}' for f in fields)})"


def _check(name: str, value: Any, whole: bool) -> None:
    if not isinstance(value, numbers.Integral if whole else numbers.Real):
        raise TypeError(f"Method's {name} must be a {'whole ' * whole}number; got {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"Method's {name} must be finite; got {value!r}.")
    if (value < 0 and name not in _SIGNED) or (value == 0 and name in _POSITIVE):
        bound = "above 0" if name in _POSITIVE else "0 or more"
        raise ValueError(f"Method's {name} must be {bound}; got {value!r}.")


def method_of(given: Any) -> Method:
    """A user's `method`, where None means the defaults."""
    if given is not None and not isinstance(given, Method):
        raise TypeError(f"method must be a scld_jax.Method, or None; got {given!r}.")
    return given or Method()
