"""Naming a file's variables, and telling which of them are labels."""

import math
import re
from typing import Any

import numpy as np
import scipy.sparse

from scld_jax.files.names import label_rank
from scld_jax.files.points import some
from scld_jax.support import memory

Variables = dict[str, Any]

_BYTES_PER_SIDE = 50  # what a fit needs for each row and column, however sparse
# A sparse matrix may have this many rows and columns, and more for each entry that it stores.
# Hashed features leave most columns empty.
_FREE_SIDES, _SIDES_PER_ENTRY = {"points": 10**6, "features": 2**26}, 100


def described(name: str, array: Any) -> str:
    return (
        f"{name} ({'sparse ' * scipy.sparse.issparse(array)}{'×'.join(map(str, array.shape)) or 1})"
    )


def listed(variables: Variables) -> str:
    return some([described(*pair) for pair in variables.items()], 40) or "nothing"


def variable_called(variables: Variables, name: str) -> Any:
    if name not in variables:
        raise ValueError(f"There is no variable {name!r}; choose from {listed(variables)}.")
    return variables[name]


def is_one_dimensional(array: Any) -> bool:
    return math.prod(array.shape) == max(array.shape, default=0) > 1


def _one_hot_axis(array: Any) -> int | None:
    """The axis along which exactly one entry is 1 and the others are 0 or −1."""
    is_table = array.ndim == 2 and min(array.shape) > 1 and array.dtype.kind in "biuf"
    if not is_table or hasattr(array, "nnz") or not np.isin(array[:8, :8], (-1, 0, 1)).all():
        return None
    axis = int(array.shape[1] <= array.shape[0])
    is_one_hot = np.isin(array, (-1, 0, 1)).all() and np.all((array == 1).sum(axis) == 1)
    return axis if is_one_hot else None


def require_plausible_shape(X: Any) -> None:
    """A few bytes can declare a sparse matrix whose empty rows would take hours to cluster."""
    subject = f"A sparse matrix of {' × '.join(f'{side:,}' for side in X.shape)}"
    remedy = "Check the size that the file declares."
    memory.require(_BYTES_PER_SIDE * sum(X.shape), subject, remedy)
    for side, (noun, free) in zip(X.shape, _FREE_SIDES.items(), strict=False):
        if side > (limit := free + _SIDES_PER_ENTRY * X.nnz):
            raise ValueError(
                f"{subject} stores only {X.nnz:,} entries, for which the limit is {limit:,} "
                f"{noun}. {remedy} If it is right, drop the empty {noun}."
            )


def dense_labels(array: Any) -> np.ndarray:
    if not hasattr(array, "nnz"):
        return np.asarray(array)
    require_plausible_shape(array)
    size = 8 * math.prod(array.shape)
    memory.require(size, described("The table of labels", array), "Save them as one column.")
    return array.toarray()


def label_vector(array: Any) -> np.ndarray:
    array = dense_labels(array)
    axis = _one_hot_axis(array)
    return np.ravel(array) if axis is None else array.argmax(axis=axis)


def label_like(variables: Variables) -> Variables:
    """The variables that their names and their values mark as labels, or as a map of labels."""
    scenes = [array.shape for array in variables.values() if array.ndim == 3]
    found = {}
    for name, array in variables.items():
        last = re.split(r"[./]", re.sub(r"\{\d+\}$", "", name))[-1]
        marked = (
            label_rank(last)
            or last.lower() in ("y", "s")
            or last.lower().endswith(("label", "labels"))
        )
        is_place = last.lower() == "y" and any(
            other.lower().removeprefix("obs/") == name.lower()[:-1] + "x" and a.shape == array.shape
            for other, a in variables.items()
        )
        if not marked or is_place or hasattr(array, "nnz") or array.ndim > 2:
            continue
        could_be = is_one_dimensional(array) or label_rank(last) == 2
        repeats = could_be and len(np.unique(array)) < array.size
        if repeats or _one_hot_axis(array) is not None or any(array.shape == s[:2] for s in scenes):
            found[name] = array
    return found
