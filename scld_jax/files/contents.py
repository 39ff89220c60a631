"""Describing a file's variables, and finding those that hold labels."""

import math
import re
from typing import Any

import numpy as np
import scipy.sparse

from scld_jax.files.names import label_rank
from scld_jax.files.points import abridged
from scld_jax.support import memory

Variables = dict[str, Any]

_BYTES_PER_SIDE = 50  # memory that a fit needs for each row and column, however sparse the matrix
# A sparse matrix may have this many rows and columns, and more for each entry that it stores.
# Hashed features leave most columns empty.
_FREE_SIDES, _SIDES_PER_ENTRY = {"points": 10**6, "features": 2**26}, 100


def described(name: str, array: Any) -> str:
    """Return a variable's name with its shape, such as "X (sparse 3×4)"."""
    return (
        f"{name} ({'sparse ' * scipy.sparse.issparse(array)}{'×'.join(map(str, array.shape)) or 1})"
    )


def listed(variables: Variables) -> str:
    return abridged([described(*pair) for pair in variables.items()], 40) or "nothing"


def variable_called(variables: Variables, name: str) -> Any:
    if name not in variables:
        raise ValueError(f"There is no variable {name!r}; choose from {listed(variables)}.")
    return variables[name]


def is_one_dimensional(array: Any) -> bool:
    return math.prod(array.shape) == max(array.shape, default=0) > 1


def _one_hot_axis(array: Any) -> int | None:
    """Return the axis along which one entry is 1 and the others are 0 or −1, or None."""
    is_table = array.ndim == 2 and min(array.shape) > 1 and array.dtype.kind in "biuf"
    if not is_table or hasattr(array, "nnz") or not np.isin(array[:8, :8], (-1, 0, 1)).all():
        return None
    axis = int(array.shape[1] <= array.shape[0])
    is_one_hot = np.isin(array, (-1, 0, 1)).all() and np.all((array == 1).sum(axis) == 1)
    return axis if is_one_hot else None


def require_plausible_shape(X: Any) -> None:
    """Refuse a sparse matrix whose shape is too large for memory, or for its number of entries.

    A few bytes can declare a matrix whose empty rows would take hours to cluster.
    """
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
    """Return the labels as a vector, decoding them if they are one-hot."""
    array = dense_labels(array)
    axis = _one_hot_axis(array)
    return np.ravel(array) if axis is None else array.argmax(axis=axis)


def label_like(variables: Variables) -> Variables:
    """Return the variables whose names and values suggest labels, or a scene's map of labels."""
    scenes = [array.shape for array in variables.values() if array.ndim == 3]
    found = {}
    for name, array in variables.items():
        last = re.split(r"[./]", re.sub(r"\{\d+\}$", "", name))[-1]
        named_as_labels = (
            label_rank(last)
            or last.lower() in ("y", "s")
            or last.lower().endswith(("label", "labels"))
        )
        is_coordinate = last.lower() == "y" and any(
            other.lower().removeprefix("obs/") == name.lower()[:-1] + "x" and a.shape == array.shape
            for other, a in variables.items()
        )
        if not named_as_labels or is_coordinate or hasattr(array, "nnz") or array.ndim > 2:
            continue
        has_label_shape = is_one_dimensional(array) or label_rank(last) == 2
        repeats = has_label_shape and len(np.unique(array)) < array.size
        if repeats or _one_hot_axis(array) is not None or any(array.shape == s[:2] for s in scenes):
            found[name] = array
    return found
