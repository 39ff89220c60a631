"""The numbers of the label-free method. Pickles name this module, so it stays where it is."""

import dataclasses
import functools
import numbers
import warnings
from typing import Any

# Fields of earlier releases whose mechanism is gone, with their defaults.
_RETIRED = {
    "layout_rounds": 32,
    "layout_links": 1.8,
    "layout_dimensions": 8,
    "layout_rivals": 64,
    "repulsion": 3,
    "agreement": 0.3,
    "optimism": 0.08,
}


def _accepting_retired_fields(cls: Any) -> Any:
    """The same class, which now warns of a retired field and otherwise ignores it."""
    initialise = cls.__init__

    @functools.wraps(initialise)
    def tolerant(self: Any, **fields: Any) -> None:
        for name in sorted(fields.keys() & _RETIRED.keys()):
            message = f"Method's {name} no longer has any effect; leave it out."
            warnings.warn(message, FutureWarning, stacklevel=2)
            del fields[name]
        initialise(self, **fields)

    cls.__init__ = tolerant
    for name, default in _RETIRED.items():
        setattr(cls, name, default)
    return cls


def _positive(default: float) -> Any:
    """A field that must be above 0. The others may be 0 too."""
    return dataclasses.field(default=default, metadata={"positive": True})


@_accepting_retired_fields
@dataclasses.dataclass(frozen=True, kw_only=True)
class Method:
    """The settings of the label-free method, for `SCLD(method=)` and `select(method=)`.

    ρ is set by the number of dimensions that Z keeps, tr Z, which does not depend on the data's
    units. All `dimensions` below are per cluster, and 0 means ρ → 0: plain principal components.
    The fields come in the order of the steps in docs/method.md.

    Attributes:
        centred_dimensions: Where the graphs of neighbours by the angle about the mean are built.
        unsigned_dimensions: Where the graphs of neighbours by |cos| are built.
        dense_dimensions: Where the dense graphs are built.
        window_dimensions: Where the graphs of the tracks' windows are built.
        epipolar_dimensions: Where the graphs of the windows' products are built.
        other_dimensions: Where the paper's graph, or a user's own, is tried.
        most_dimensions: This many must fit in the data, or all `dimensions` are lowered to suit.
            The densities see as many eigenvectors per cluster.
        rank_share: Z keeps at most this share of the data's rank.
        point_share: Z keeps at most this many dimensions per point.
        width: The eigenvectors that go into a graph, per cluster. The rest are mostly noise.
        typical_count: Graphs and densities get the eigenvectors of at least this many clusters.
            To find the number of clusters, graphs are built as for this many.
        degree: A point has this many neighbours times ln(n/k).
        most_neighbors: The bound on that.
        window_neighbors: The number of neighbours among tracks, where an object may be small.
        balancing_rounds: The rounds that scale a neighbour graph towards equal degrees.
        pieces: A neighbour graph is cut into each of these times k pieces, then merged into k.
        extra_pieces: How many more pieces there are in each cut that is merged.
        sparse_angle: The accuracy of a neighbour graph's eigenvectors, in radians.
        dense_angle: The accuracy of a dense graph's.
        polishing_rounds: Rounds in which each point joins the cluster that a short walk reaches.
        walk_steps: The length of that walk.
        settled_one_in: Polishing ends once at most one point in this many moves.
        model_dimensions: Where the clusters' densities are fitted.
        widest_model: The most eigenvectors that the densities see. Their cost is cubic in it.
        ridge: ε in a cluster's shape, I + AᵀA/ε.
        capacity: A density is fitted to at most this many times the mean cluster's points,
        least_capacity: or to this many points, if that is more.
        balance: The weight of equal sizes in a partition's score, beside the mean margin.
        least_balance: The bound on that term, so that clear subspaces can win at any sizes.
        shortfall: The weight against one weak cluster, on very clear subspaces.
        fair_share: A cluster is weak if its mean margin is under this share of the partition's.
        subspace_margin: The mean margin from which the clusters count as true subspaces.
        very_clear: They count as very clear from this many times that margin.
        temperature: A cut whose score is lower by this has 1/e of the vote.
        vote_rounds: The most rounds of k-means in the vote.
        tie: Scores that differ by no more than this are equal.
        clear_margin: The lead in log-density that it takes to move a point to another cluster, or
            in mean margin to prefer a later view to the first.
        first_gain: The share by which the first moves of points must raise the margins.
        reassign_rounds: The most rounds of such moves.
        dissolve_gain: How much the score must rise for the weakest cluster to be dissolved.
        faint_view: A view gets no weight unless its cut is cheaper than by chance by this share.
        clear_view: It gets its full weight from this share.
        view_neighbors: The neighbours whose mean cosine then scales that weight.
        view_limit: The most log-density that one view can hold against a cluster.
        significance: The standard errors by which adjacent points must be more alike than any two.
        reach: With positions, the number of nearest points that inform each one, unless given.
        reaches: The multiples of the reach that neighbour graphs are built for.
        placed_dimensions: Where the graphs of points that are averaged by position are built.
        smoothing_rounds: The rounds of averaging a dense graph's densities by position.
        coherence: The weight in the score of how seldom adjacent points differ in label.
        border_weight: The weight within that of the logarithm of the share that do differ.
        border_floor: What is added to that share first.
        faint_margin: With positions, margins count as shares of the best one, or of this.
        placed_balance: The `balance` with positions, which even out the sizes by themselves.
        placed_temperature: The `temperature` with positions, where the score has another scale.
        cut_kernel: With known labels, the weight in the kernel of sharing a cluster in every cut.
        known_ridge: The ridge of the regression on the known labels.
        trust: The prior mean for a point's label-free cluster. A known label has 1.
        trust_power: The trust is multiplied by this power of the share of labels that agree.
        contradiction: The lead by which another class contradicts a known label that is left out.
        walk_on: In `revise`, the chance that a walk towards the moved points takes another step.
        old_label: The weight of the old labels on that walk. A moved point's label has 1.
        resolution: The resolution of the modularity that rates each number of clusters.
        gap_dimensions: The dimensions, in all, of the sharp graph in which eigengaps are sought.
        gap_floor: What is added to the Laplacian eigenvalues first.
        clear_gap: The log-ratio of successive ones from which a gap counts.
        gap_weight: The weight of the gap beyond that.
        least_cluster: A gap that leaves a cluster under this share of the mean does not count.
        lead: The share of what shuffled data leaves unexplained that clusters must explain.
        count_excess: Counts are scored up to this many times `max_clusters`, or times 20.
        suspect_neighbors: With outliers, the nearest neighbours that measure a point's isolation.
        suspect_slack: A suspect's isolation is less than this below that of shuffled data,
        suspect_excess: and this much above the points' lower quartile. Both are in ln tan².
        outlier_lead: Joining the background takes this share of its lead over an even density.
        outlier_slack: Or it takes an outlier's distance, plus this many times that lead.
        outlier_rounds: The rounds of choosing between the background and the clusters.
        subspace_lead: A background whose own density leads an even one by this much is a subspace.
        outlier_spreads: An outlier's angle is this many median deviations above its cluster's,
        outlier_excess: and at least this far above it, in ln tan².
        sample: The dense graphs and the scores use only this many points, if there are many.
        sample_slack: No sample is taken from under this many times its size.
        exact_neighbors: Beyond this many points, neighbours are found through pivots.
        pivot_spacing: One point in this many is a pivot.
        pivots_per_point: A point can be a neighbour for this many pivots' points.
        top_eigenvectors: The estimator computes only this many, if that is under a quarter of all,
        top_per_cluster: or this many per cluster, if that is more.
        full_spectrum: Up to this rank, it computes them all if a graph asks for more than those.
        exact_points: The estimator factors all the points up to this many, and else landmarks.
        landmarks: Their number, unless `n_landmarks` is given,
        landmarks_per_cluster: or this many per cluster, if that is more.
        unanimous: More points join a second search unless the agreement is above this,
        distinct_share: or the landmarks' share of distinct directions is below this.
        most_points: The most points in that search.
        most_entries: The most coordinates in it.
        training_points: The most points that the densities are refitted to, beyond the landmarks.
        training_entries: The most entries of X that are held for that.
        refit_rounds: The rounds of labelling those points and refitting.
        undecided: The densities overrule the blend if the points that they move are linked
            this strongly to their new clusters, as a share of their links to the old ones.
        model_axes: The most axes of a cluster's density in the model that labels new points.

    Examples:
        >>> Method(pieces=[1, 2])
        Method(pieces=(1, 2))
    """

    # Graphs
    centred_dimensions: tuple[float, ...] = (1,)
    unsigned_dimensions: tuple[float, ...] = (7,)
    dense_dimensions: tuple[float, ...] = (3, 9)
    window_dimensions: tuple[float, ...] = (4, 5.5)
    epipolar_dimensions: tuple[float, ...] = (4.5, 5.4)
    other_dimensions: tuple[float, ...] = (1.9, 2.4, 3, 4, 5.7, 9.4)
    most_dimensions: float = _positive(12)
    rank_share: float = _positive(0.95)
    point_share: float = _positive(0.5)
    width: int = _positive(32)
    typical_count: int = _positive(8)
    degree: float = _positive(2.5)
    most_neighbors: int = _positive(16)
    window_neighbors: int = _positive(9)
    balancing_rounds: int = 10

    # Cuts
    pieces: tuple[float, ...] = (1, 1.5, 2.2)
    extra_pieces: int = 2
    sparse_angle: float = _positive(0.15)
    dense_angle: float = _positive(0.02)
    polishing_rounds: int = 8
    walk_steps: int = _positive(3)
    settled_one_in: int = _positive(500)

    # Densities, scores and the vote
    model_dimensions: float = _positive(3)
    widest_model: int = _positive(384)
    ridge: float = _positive(0.3)
    capacity: int = _positive(3)
    least_capacity: int = _positive(32)
    balance: float = 0.3
    least_balance: float = -1
    shortfall: float = 0.22
    fair_share: float = 0.7
    subspace_margin: float = _positive(0.75)
    very_clear: float = 1.75
    temperature: float = _positive(0.045)
    vote_rounds: int = _positive(10)
    tie: float = 1e-4

    # Refining
    clear_margin: float = 0.09
    first_gain: float = 0.15
    reassign_rounds: int = 40
    dissolve_gain: float = 0.005

    # Several views
    faint_view: float = 0.1
    clear_view: float = 0.25
    view_neighbors: int = _positive(5)
    view_limit: float = _positive(6)

    # Positions
    significance: float = 5
    reach: int = _positive(25)
    reaches: tuple[float, ...] = (0.6, 2)
    placed_dimensions: tuple[float, ...] = (0.6, 3)
    smoothing_rounds: int = 3
    coherence: float = 0.8
    border_weight: float = 0.3
    border_floor: float = _positive(0.03)
    faint_margin: float = _positive(0.02)
    placed_balance: float = 0.225
    placed_temperature: float = _positive(0.18)

    # Known labels
    cut_kernel: float = 0.7
    known_ridge: float = _positive(1)
    trust: float = 0.6
    trust_power: float = 8
    contradiction: float = 0.4

    # Corrections
    walk_on: float = 0.6
    old_label: float = _positive(0.35)

    # The number of clusters
    resolution: float = _positive(0.54)
    gap_dimensions: float = _positive(7)
    gap_floor: float = _positive(3e-4)
    clear_gap: float = 1.3
    gap_weight: float = 1.2
    least_cluster: float = 0.04
    lead: float = 0.12
    count_excess: float = 1.4

    # Outliers
    suspect_neighbors: int = _positive(2)
    suspect_slack: float = 1
    suspect_excess: float = 1.5
    outlier_lead: float = 0.33
    outlier_slack: float = 2.5
    outlier_rounds: int = _positive(4)
    subspace_lead: float = 1.1
    outlier_spreads: float = 4
    outlier_excess: float = _positive(1)

    # Many points
    sample: int = _positive(2048)
    sample_slack: float = 1.5
    exact_neighbors: int = 4096
    pivot_spacing: int = _positive(128)
    pivots_per_point: int = _positive(16)
    top_eigenvectors: int = _positive(256)
    top_per_cluster: int = _positive(8)
    full_spectrum: int = 3072
    exact_points: int = 20_000
    landmarks: int = _positive(2048)
    landmarks_per_cluster: int = 50
    unanimous: float = 0.95
    distinct_share: float = 0.9
    most_points: int = 100_000
    most_entries: int = 40_000_000
    training_points: int = 30_000
    training_entries: int = 20_000_000
    refit_rounds: int = _positive(2)
    undecided: float = 0.6
    model_axes: int = _positive(32)

    def graph_width(self, k: int) -> int:
        """How many eigenvectors go into a graph for k clusters."""
        return self.width * max(k, self.typical_count)

    def model_width(self, k: int) -> int:
        """How many eigenvectors the densities of k clusters see."""
        return min(int(self.most_dimensions * max(k, self.typical_count)), self.widest_model)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value, several = getattr(self, field.name), isinstance(field.default, tuple)
            if several != isinstance(value, tuple | list):
                wanted = "a tuple of numbers" if several else "one number"
                raise TypeError(f"Method's {field.name} must be {wanted}; got {value!r}.")
            for number in value if several else [value]:
                _check(field, number)
            object.__setattr__(self, field.name, tuple(value) if several else value)
        if not (self.centred_dimensions + self.unsigned_dimensions and self.window_dimensions):
            raise ValueError("Method needs a neighbour graph, and one for windows.")
        if min(*self.pieces or [0], self.sample_slack, self.count_excess) < 1:
            raise ValueError("Method needs pieces, sample_slack and count_excess of 1 or more.")
        if self.walk_on >= 1:
            raise ValueError("Method needs walk_on below 1.")
        if self.most_dimensions <= 1 or self.clear_view <= self.faint_view:
            raise ValueError(
                "Method needs most_dimensions above 1, and clear_view above faint_view."
            )

    def __repr__(self) -> str:
        fields = [f for f in dataclasses.fields(self) if getattr(self, f.name) != f.default]
        return f"Method({', '.join(f'{f.name}={getattr(self, f.name)!r}' for f in fields)})"


def _check(field: dataclasses.Field, value: Any) -> None:
    """The bound on the size keeps the scores, which are float32, finite."""
    name, whole, positive = field.name, field.type is int, field.metadata.get("positive")
    if not isinstance(value, numbers.Integral if whole else numbers.Real):
        raise TypeError(f"Method's {name} must be a {'whole ' * whole}number; got {value!r}.")
    if not abs(value) <= 1e30:  # type: ignore[operator]
        raise ValueError(f"Method's {name} must be finite, and at most 1e30; got {value!r}.")
    if (value < 0 and name != "least_balance") or (value == 0 and positive):
        bound = "above 0" if positive else "0 or more"
        raise ValueError(f"Method's {name} must be {bound}; got {value!r}.")


def checked_method(given: Any, n: int, k: int) -> Method:
    """A user's `method` for n points in k clusters. None means the defaults."""
    if given is not None and not isinstance(given, Method):
        raise TypeError(f"method must be a scld_jax.Method, or None; got {given!r}.")
    method = given or Method()
    if n > method.sample_slack * method.sample and method.sample < min(n, 2 * k):
        raise ValueError(
            f"Method(sample={method.sample}) is too few points for {k} clusters; the least is "
            f"{2 * k}. Raise it, to 20 or more for each cluster."
        )
    return method
