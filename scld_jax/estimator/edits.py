"""The arguments of `SCLD.revise`, checked, and the clusters' names after each edit."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

from scld_jax.support import checks
from scld_jax.support.names import of_one_type


class Edits(NamedTuple):
    """A revision, with the clusters numbered by their places in the fitted model."""

    merged_into: Int[np.ndarray, "k"]
    split: list[int]  # after the merges. The smaller half of the i-th becomes cluster k + i.
    rows: Int[np.ndarray, "moved"]
    targets: Int[np.ndarray, "moved"]  # after the merges; −1 makes a point an outlier
    names: list[Any]  # of the k clusters, and then of the new halves


def checked_edits(old: list[Any], n: int, merge: Any, split: Any, move: Any, names: Any) -> Edits:
    """`old` holds the clusters' present names, and n is the number of points."""
    if not all(isinstance(given, Mapping) for given in (move, names)):
        raise TypeError("move and names must be dictionaries: {row: cluster} and {cluster: name}.")
    if np.ndim(split) != 1 or not all(np.ndim(group) == 1 and len(group) > 1 for group in merge):
        raise ValueError("Give merge as groups of clusters, [[0, 3]], and split as a list, [2].")
    merged_into = np.arange(len(old))
    for group in merge:  # a group takes its first member's name
        members = merged_into[[_place(cluster, old) for cluster in group]]
        merged_into[np.isin(merged_into, members)] = members[0]
    halved = list(dict.fromkeys(int(merged_into[_place(cluster, old)]) for cluster in split))

    for row in move:
        if not (checks.is_integer(row) and 0 <= row < n):
            raise ValueError(f"move names row {row!r}, but the rows are numbered 0 to {n - 1}.")
    targets = [-1 if to in (-1, "") else merged_into[_place(to, old)] for to in move.values()]

    extended = [*old, *_fresh_names(old, len(halved))]
    renamed, owners = list(extended), np.append(merged_into, len(old) + np.arange(len(halved)))
    for cluster, name in names.items():
        if not isinstance(name, str | numbers.Integral) or str(name).strip() in ("", "-1"):
            raise ValueError(f"A cluster's name must be text or a whole number; got {name!r}.")
        renamed[owners[_place(cluster, extended)]] = name
    return Edits(merged_into, halved, np.array(list(move), int), np.array(targets, int), renamed)


def final_names(names: list[Any]) -> Shaped[np.ndarray, "k"] | None:
    """The surviving clusters' names, all of one type; or None if they are just 0 to k − 1."""
    found = of_one_type(names)
    values, counts = np.unique(found, return_counts=True)
    if counts.max() > 1:
        raise ValueError(
            f"Two clusters would both be called {values[counts.argmax()].item()!r}. Merge them, or "
            "give them different names."
        )
    return None if found.tolist() == list(range(len(found))) else found


def _place(cluster: Any, names: list[Any]) -> int:
    """Once one cluster has a text name all do, so the number 2 also finds the name "2"."""
    texts = [str(name) for name in names]
    if cluster in names or str(cluster) in texts:
        return names.index(cluster) if cluster in names else texts.index(str(cluster))
    raise ValueError(f"There is no cluster {cluster!r}. The clusters are {', '.join(texts)}.")


def _fresh_names(names: list[Any], count: int) -> list[Any]:
    """The numbers after the highest in use, so that no cluster takes over another's old number."""
    used = [int(name) for name in map(str, names) if name.isdecimal()]
    first = max(len(names) - 1, *used) + 1 if used else len(names)
    return list(range(first, first + count))
