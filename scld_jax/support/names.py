"""The labels that a user knows, under any names, and the clusters' numbers for those names."""

import itertools
import numbers
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

from scld_jax.support import checks
from scld_jax.support.arrays import side_by_side
from scld_jax.support.rows import take

_UNKNOWN = {"", "-1", "-1.0", "nan", "<NA>", "NaT"}  # as text; "None" and "NA" can be names


class Known(NamedTuple):
    clusters: Int[np.ndarray, "n"]  # −1 where unknown
    names: Shaped[np.ndarray, "classes"]  # sorted; cluster c is the class names[c]

    @property
    def rows(self) -> Int[np.ndarray, "m"]:
        return np.flatnonzero(self.clusters >= 0)

    def names_for(self, k: int) -> Shaped[np.ndarray, "k"]:
        """A name for each of k clusters. Further ones get free numbers, or "cluster 1", …"""
        text, taken = self.names.dtype.kind == "U", set(self.names.tolist())
        fresh = (f"cluster {number + 1}" if text else number for number in itertools.count())
        free = (name for name in fresh if name not in taken)
        return np.array([*self.names.tolist(), *itertools.islice(free, k - len(self.names))])


def known_of(given: Any, X: Any, positions: np.ndarray | None) -> Known:
    """The `known` argument of a fit, checked against X."""
    n = X.shape[0]
    if given is None:
        return Known(np.full(n, -1), np.empty(0, int))
    cells = _cells(given)
    cells = cells[:, 0] if cells.shape[1:] == (1,) else cells
    checks.known_labels_fit(cells.shape, n)
    if cells.dtype.kind in "iuf":
        rows = np.flatnonzero((cells != -1) & ~np.isnan(cells))
    else:
        cells = np.array([_decoded(cell) for cell in cells], object)
        rows = np.flatnonzero([c is not None and str(c).strip() not in _UNKNOWN for c in cells])
    names, codes = np.unique(of_one_type(cells[rows].tolist()), return_inverse=True)
    clusters = np.full(n, -1)
    clusters[rows] = codes
    if len(rows):  # positions tell copies apart
        parts = [take(X, rows), *([] if positions is None else [positions[rows]])]
        checks.copies_agree(side_by_side(parts), rows, clusters)
    return Known(clusters, names)


def _cells(given: Any) -> np.ndarray:
    if np.ma.isMaskedArray(given):
        return np.where(np.ma.getmaskarray(given), "", given.data.astype(object))
    return np.array(given, object) if isinstance(given, list | tuple) else np.asarray(given)


def _decoded(cell: Any) -> Any:
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else cell


def of_one_type(labels: list[Any]) -> np.ndarray:
    """The labels as whole numbers, other numbers or text. A column with gaps holds 2 as 2.0."""
    if not all(isinstance(label, numbers.Real) for label in labels):
        return np.array([str(label) for label in labels])
    return np.array(labels, int if all(label % 1 == 0 for label in labels) else float)


def named(clusters: Int[np.ndarray, "n"], names: np.ndarray | None) -> Shaped[np.ndarray, "n"]:
    """The clusters by their names. A row with no value is −1 among numbers, and "" among text."""
    if names is None:
        return clusters
    return np.append(names, "" if names.dtype.kind == "U" else -1)[clusters]


def numbered(labels: Shaped[np.ndarray, "n"], names: np.ndarray | None) -> Int[np.ndarray, "n"]:
    """The inverse of `named`."""
    if names is None:
        return labels
    order = np.argsort(names)
    found = order[np.searchsorted(names[order], labels).clip(max=len(names) - 1)]
    return np.where(names[found] == labels, found, -1)
