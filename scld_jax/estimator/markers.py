"""The features that set each cluster apart from the others, by the rank-sum statistic.

Ranks make features comparable whatever their units, and a few extreme values do not sway them.
"""

import numbers
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int, Shaped
from scipy.stats import rankdata
from sklearn.utils.validation import check_is_fitted

from scld_jax.estimator.fitted_points import require_fitted_points
from scld_jax.estimator.inputs import read_input
from scld_jax.files.points import Points
from scld_jax.support import checks
from scld_jax.support.arrays import dense, divide, spans_of
from scld_jax.support.names import numbered
from scld_jax.support.rows import as_array, take_finite
from scld_jax.views.tables import unpacked

_MOST_ENTRIES, _ROWS = 2**22, (1_000, 10_000)  # that are ranked, and the range of rows in that
_FEWEST_MEMBERS = 100  # that a sample takes from a cluster, if it has as many
_RARER_SIGN = 0.1  # the least share of each sign in a feature that has both
_FEWEST_COUNTED = 100  # features in a table of counts; with fewer, they may be codes in mixed units


class Features(NamedTuple):
    """The fitted points in their own units."""

    tables: list[Any]  # one for each view, with a row for each point
    names: Shaped[np.ndarray, "d"]  # text, or the columns' numbers


class Effects(NamedTuple):
    """How each feature differs between each cluster and all the other clusters.

    An effect size is the area under the ROC curve: the chance that a member has a larger value than
    a point of another cluster, where a tie counts as half. So 0.5 means no difference.
    """

    higher: Float[np.ndarray, "k d"]  # the effect size of the values
    wider: Float[np.ndarray, "k d"]  # that of their distances from their cluster's median, or 0
    inside: Float[np.ndarray, "k d"]  # the members' mean
    outside: Float[np.ndarray, "k d"]  # the other points' mean

    def ranking(self, count: int) -> Int[np.ndarray, "k count"]:
        """Each cluster's best markers. Of equal effects, the larger relative difference wins."""
        gap = divide(self.inside - self.outside, np.abs(self.inside) + np.abs(self.outside))
        return np.lexsort((-gap, -np.maximum(self.higher, self.wider)))[:, :count]


def markers(model: Any, X: Any, count: int = 10) -> Shaped[np.ndarray, "k count"]:
    """The features that are highest in each cluster, beside their values in the other clusters.

    They are ranked as by a rank-sum test. Counts, as of genes or words, are first divided by each
    row's total. A feature with values of both signs is also a marker where it varies more.

    Args:
        model: A fitted estimator.
        X: The points that it was fitted to, in any form that `fit` takes, or as `Points`.
        count: How many markers for each cluster. There are fewer if X has fewer features.

    Returns:
        A row for each cluster, the best marker first: names if X has some, and otherwise columns'
        numbers from 0.
    """
    checks.counts(count=count)
    features = features_of(model, X)
    if is_pairwise(model):
        raise ValueError("A precomputed kernel or graph has no features, and so no markers.")
    if model.n_clusters_ < 2:
        raise ValueError("Markers set a cluster apart from the others; fit two clusters or more.")
    return features.names[effects_of(model, features).ranking(count)]


def is_pairwise(model: Any) -> bool:
    """Whether X's columns are the points themselves."""
    return "precomputed" in (model.kernel, model.graph)


def features_of(model: Any, X: Any, visible: Any = None) -> Features:
    """Return X's tables and names, after checking that it holds the fitted points."""
    check_is_fitted(model)
    X, given = (X.values, X.features) if isinstance(X, Points) else (X, None)
    X = unpacked(X)
    widths = list(model._layout["widths"]) if model._layout else [model.n_features_in_]
    if model._layout and checks.are_views(X):
        tables, parts = [_indexable(table) for table in X], X
    elif model._layout:  # a file's views stand side by side
        joined = _indexable(X)
        tables, parts = [joined[:, span] for span in spans_of(widths)], [None] * len(widths)
    else:
        tables, parts = [read_input(model, X, visible, reset=False).X], [X]
    shapes, fitted = [table.shape for table in tables], [(len(model.labels_), w) for w in widths]
    if shapes != fitted:
        raise ValueError(
            f"X must be the points that the model was fitted to, of shape "
            f"{' and '.join(map(str, fitted))}; got {' and '.join(map(str, shapes))}."
        )
    require_fitted_points(model, tables if model._layout else tables[0])
    own = [getattr(part, "var_names", getattr(part, "columns", None)) for part in parts]
    own = [None if n is None or len(n) != w else n for n, w in zip(own, widths, strict=True)]
    if given is None and len(own) == 1:
        given = getattr(model, "feature_names_in_", None) if own[0] is None else own[0]
    elif given is None and any(names is not None for names in own):
        given = [
            f"{view}:{name}"
            for view, (names, width) in enumerate(zip(own, widths, strict=True))
            for name in (range(width) if names is None else names)
        ]
    if given is not None and len(given) != sum(widths):
        raise ValueError(f"X has {sum(widths):,} features but {len(given):,} names for them.")
    return Features(tables, np.arange(sum(widths)) if given is None else _as_names(list(given)))


def _indexable(table: Any) -> Any:
    table = as_array(table)
    return table.tocsr() if scipy.sparse.issparse(table) else np.asarray(table)


def _as_names(names: list[Any]) -> np.ndarray:
    """Numbers, such as wavelengths, stay numbers. Anything else becomes text."""
    are_numbers = all(isinstance(name, numbers.Real) for name in names)
    return np.array(names if are_numbers else list(map(str, names)))


def effects_of(model: Any, features: Features) -> Effects:
    """Compare the clusters, on a sample if X is large. Outliers and missing values are left out."""
    clusters = numbered(model.labels_, model.names_)
    width = sum(getattr(table, "nnz", table.size) for table in features.tables) / len(clusters)
    rows = sample_by_cluster(clusters, int(np.clip(_MOST_ENTRIES / max(width, 1), *_ROWS)))
    rows = rows[clusters[rows] >= 0]
    places = clusters[rows], np.arange(len(rows))
    members = scipy.sparse.csr_array((np.ones(len(rows)), places), (model.n_clusters_, len(rows)))
    parts = [_effects(take_finite(table, rows, nan=True), members) for table in features.tables]
    return Effects(*map(np.hstack, zip(*parts, strict=True)))


def sample_by_cluster(clusters: Int[np.ndarray, "n"], size: int) -> Int[np.ndarray, "m"]:
    """About `size` rows in their order, drawn at random, with more from the small clusters."""
    n, sizes = len(clusters), np.bincount(clusters + 1)
    shares = np.maximum(size / n, divide(min(_FEWEST_MEMBERS, 4 * size / len(sizes)), sizes))
    return np.flatnonzero(np.random.default_rng(0).random(n) < shares[clusters + 1])


def _effects(table: Any, members: scipy.sparse.csr_array) -> Effects:
    """`members` has a row for each cluster, with a 1 for each of its rows of the table."""
    is_sparse = scipy.sparse.issparse(table)
    filled = table.copy()
    values = filled.data if is_sparse else filled
    gaps = table != table if np.isnan(values).any() else None
    values[np.isnan(values)] = 0
    seen = members.sum(axis=1)[:, None] - (0 if gaps is None else dense(members @ gaps))
    seen = np.broadcast_to(seen, (members.shape[0], table.shape[1]))
    others, sums = seen.sum(axis=0) - seen, dense(members @ filled)

    def area(compared: Any) -> Float[np.ndarray, "k d"]:
        ranked = (
            _sparse_rank_sums(compared, members, seen) if is_sparse else members @ _ranks(compared)
        )
        return 0.5 + divide(ranked - seen * (seen + others + 1) / 2, seen * others)

    # A cell that was sequenced more deeply has more of every gene.
    totals = filled.sum(axis=1)[:, None] if _are_counts(values, table.shape) else None
    higher = area(table if totals is None else _divided(table, totals))
    # A linear subspace has points on both sides of the origin, so only their spread marks it.
    below, above = (side.sum(axis=0) for side in (filled < 0, filled > 0))
    is_signed = np.minimum(below, above) > _RARER_SIGN * (below + above)
    wider = is_signed * (area(_deviations(table, members)) if is_signed.any() else 0 * higher)
    return Effects(higher, wider, divide(sums, seen), divide(sums.sum(axis=0) - sums, others))


def _are_counts(values: np.ndarray, shape: tuple[int, int]) -> bool:
    if shape[1] < _FEWEST_COUNTED or 2 * np.count_nonzero(values) > shape[0] * shape[1]:
        return False
    return values.min(initial=0) == 0 and values.max(initial=0) > 1 and not np.any(values % 1)


def _divided(table: Any, totals: Float[np.ndarray, "m 1"]) -> Any:
    """A true division, since a product with 1/total would part equal shares by its rounding."""
    if not scipy.sparse.issparse(table):
        return table / np.maximum(totals, 1)
    shares = table.copy()
    shares.data /= np.repeat(np.maximum(totals[:, 0], 1), np.diff(table.indptr))
    return shares


def _deviations(table: Any, members: scipy.sparse.csr_array) -> Any:
    """Each value's distance from its cluster's median, which for a sparse table is taken as 0."""
    if scipy.sparse.issparse(table):
        return abs(table)
    distances = np.empty_like(table)
    for rows in filter(len, np.split(members.indices, members.indptr[1:-1])):
        ordered = np.sort(table[rows], axis=0)  # NaN comes last
        count = np.sum(~np.isnan(ordered), axis=0)
        middle = np.take_along_axis(ordered, np.stack([(count - 1) // 2, count // 2]), axis=0)
        distances[rows] = np.abs(table[rows] - middle.mean(axis=0))
    return distances


def _ranks(table: Float[np.ndarray, "m d"]) -> Float[np.ndarray, "m d"]:
    """Each value's rank in its column, from 1; and 0 where it is missing."""
    columns = np.ascontiguousarray(table.T)
    gaps = np.isnan(columns)
    return np.where(gaps, 0, rankdata(np.where(gaps, np.inf, columns), axis=1)).T


def _sparse_rank_sums(
    table: Any, members: scipy.sparse.csr_array, seen: Float[np.ndarray, "k d"]
) -> Float[np.ndarray, "k d"]:
    """Each cluster's sum of ranks. Only stored values are sorted; a column's zeros all tie."""
    stored = table.tocsc()
    stored.data[np.isnan(stored.data)] = 0
    stored.eliminate_zeros()
    lengths = np.diff(stored.indptr)
    columns = np.repeat(np.arange(len(lengths)), lengths)
    distinct, codes = np.unique(stored.data, return_inverse=True)
    ranks = rankdata(columns * len(distinct) + codes) - stored.indptr[columns]
    zeros = seen.sum(axis=0) - lengths
    rank_of_zero = np.bincount(columns, stored.data < 0, len(lengths)) + (zeros + 1) / 2
    stored.data = ranks + zeros[columns] * (stored.data > 0) - rank_of_zero[columns]
    return dense(members @ stored) + seen * rank_of_zero
