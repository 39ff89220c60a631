"""Points from named arrays: which variable, which way round, and which labels."""

import math
import re
import shlex
from typing import Any

import numpy as np
import scipy.sparse

from scld_jax.files import cubes
from scld_jax.files.array_formats import Arrays
from scld_jax.files.benchmarks import benchmark_points
from scld_jax.files.names import label_rank, names_ids
from scld_jax.files.points import Hints, Points, ask, some
from scld_jax.support import memory
from scld_jax.support.arrays import side_by_side

Variables = dict[str, Any]

OUTSIDE = "the file of labels"
_BYTES_PER_SIDE = 50  # what a fit needs for each row and column, however sparse
_LEAST_SIDE = 8  # of an image in a stack


def array_points(arrays: Arrays, hints: Hints, notes: list[str]) -> Points:
    """Labels from another file come as the variable `OUTSIDE`, as their shape is evidence."""
    variables = arrays.variables
    if (
        arrays.points == "either"
        and not hints.variable
        and (known := benchmark_points(variables, notes))
    ):
        points, roles = known
        if hints.labels:
            points = points._replace(truth=label_vector(named(variables, hints.labels)))
            roles = {n: r for n, r in roles.items() if r != "labels"} | {hints.labels: "labels"}
    else:
        points, roles = _general(arrays, hints, notes)
    if hints.positions:
        n, found = points.values.shape[0], [named(variables, name) for name in hints.positions]
        points = points._replace(positions=np.hstack([_per_point(part, n) for part in found]))
        roles |= dict.fromkeys(hints.positions, "position")
    inside = {name: array for name, array in variables.items() if name != OUTSIDE}
    if unused := [described(name, array) for name, array in inside.items() if name not in roles]:
        notes.append(f"Not used: {some(unused, 40)}.")
    contents = [
        (described(name, array), roles.get(name, "not used")) for name, array in inside.items()
    ]
    return points._replace(contents=contents)


def _general(arrays: Arrays, hints: Hints, notes: list[str]) -> tuple[Points, dict[str, str]]:
    variables = arrays.variables
    name = hints.variable or arrays.main or _only_matrix(variables, hints, notes)
    parts = {name: variables[name]} if name in variables else _views(variables, name)
    X = next(iter(parts.values()))
    for title, part in parts.items():
        if part.ndim < 2 or part.dtype.kind not in "biuf" or 0 in part.shape:
            raise ValueError(
                f"{title} is {part.dtype}, of shape {part.shape}; points need a real matrix."
            )
    others = {key: array for key, array in variables.items() if key not in parts}
    labels = {hints.labels: named(variables, hints.labels)} if hints.labels else label_like(others)
    ids = {hints.id: named(variables, hints.id)} if hints.id else _id_like(others)
    roles = dict.fromkeys(parts, "points")

    if (cube := _as_cube(name, X, labels, arrays.points, hints)) is not None:
        points = cubes.pixels(cube, arrays.no_data, notes)
        fitting = [key for key in labels if hints.labels or labels[key].shape == cube.shape[:2]]
        if key := _one_of(fitting, notes):
            points, roles[key] = (
                points._replace(truth=cubes.truth_from(labels[key], points)),
                "labels",
            )
        return points, roles

    vectors = {key: label_vector(array) for key, array in labels.items()}
    lengths = {len(v) for v in vectors.values()} & {*X.shape} or {v.size for v in ids.values()}
    transposed = _points_are_columns(name, X, lengths, arrays.points, hints, notes)
    views = {key: _as_rows(part, transposed) for key, part in parts.items()}
    values = _joined(views, notes)
    notes.append(f"The points are the {'columns' if transposed else 'rows'} of {name}.")
    points = Points(values, notes, transposed=transposed)
    if len(views) > 1:
        points = points._replace(view_widths=tuple(view.shape[1] for view in views.values()))
    elif _is_picture(shape := (X.T if transposed else X).shape[1:]):
        points = points._replace(row_shape=shape)
    if key := _one_of(
        [k for k in vectors if hints.labels or len(vectors[k]) == values.shape[0]], notes
    ):
        points, roles[key] = points._replace(truth=vectors[key]), "labels"
    if key := next((k for k in ids if hints.id or ids[k].size == values.shape[0]), None):
        points, roles[key] = points._replace(ids=np.ravel(ids[key]).tolist()), "id"
    return points, roles


def described(name: str, array: Any) -> str:
    return (
        f"{name} ({'sparse ' * scipy.sparse.issparse(array)}{'×'.join(map(str, array.shape)) or 1})"
    )


def _listed(variables: Variables) -> str:
    return some([described(*pair) for pair in variables.items()], 40) or "nothing"


def named(variables: Variables, name: str) -> Any:
    if name not in variables:
        raise ValueError(f"There is no variable {name!r}; choose from {_listed(variables)}.")
    return variables[name]


def _is_vector(array: Any) -> bool:
    return math.prod(array.shape) == max(array.shape, default=0) > 1


def _one_hot_axis(array: Any) -> int | None:
    """The axis along which exactly one entry is 1 and the others are 0 or −1."""
    if (
        array.ndim != 2
        or min(array.shape) < 2
        or array.dtype.kind not in "biuf"
        or hasattr(array, "nnz")
    ):
        return None
    axis = int(array.shape[1] <= array.shape[0])
    if not np.isin(array[:8, :8], (-1, 0, 1)).all():
        return None
    return (
        axis if np.isin(array, (-1, 0, 1)).all() and np.all((array == 1).sum(axis) == 1) else None
    )


def label_vector(array: Any) -> np.ndarray:
    array = array.toarray() if hasattr(array, "nnz") else np.asarray(array)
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
        if not marked or hasattr(array, "nnz") or array.ndim > 2:
            continue
        repeats = (_is_vector(array) or label_rank(last) == 2) and len(
            np.unique(array)
        ) < array.size
        if repeats or _one_hot_axis(array) is not None or any(array.shape == s[:2] for s in scenes):
            found[name] = array
    return found


def _id_like(variables: Variables) -> Variables:
    return {
        name: array for name, array in variables.items() if names_ids(name) and _is_vector(array)
    }


def _one_of(names: list[str], notes: list[str]) -> str | None:
    if len(names) > 1:
        notes.append(f"Any of {some(names)} could be the labels; choose with --labels.")
    return names[0] if len(names) == 1 else None


def _views(variables: Variables, name: str) -> Variables:
    views = {k: v for k, v in variables.items() if re.fullmatch(re.escape(name) + r"\{\d+\}", k)}
    return views or {name: named(variables, name)}


def _only_matrix(variables: Variables, hints: Hints, notes: list[str]) -> str:
    matrices = {
        name: array
        for name, array in variables.items()
        if sum(side > 1 for side in array.shape) > 1 and array.dtype.kind in "biufc"
    }
    taken = {*label_like(variables), hints.labels, hints.id, *hints.positions}
    matrices = {name: array for name, array in matrices.items() if name not in taken} or matrices
    names = list(dict.fromkeys(re.sub(r"\{\d+\}$", "", name) for name in matrices))
    if not names:
        found = f"Found no numeric matrix among: {_listed(variables)}."
        raise ValueError(" ".join([found, *notes, "Save the points as a 2-D array."]))
    if len(names) > 1:
        options = ((described(n, a), f"--variable {shlex.quote(n)}") for n, a in matrices.items())
        raise ask("The points could be any of these matrices.", *list(options)[:40])
    return names[0]


def _as_cube(name: str, X: Any, labels: Variables, custom: str | None, hints: Hints) -> Any:
    """X as height × width × bands, if its points are pixels."""
    if X.ndim != 3:
        if "pixels" in (hints.points, custom) and hints.points in (None, "pixels"):
            raise ValueError(
                f"{described(name, X)} is no scene of height × width × bands. If its rows are "
                "the points, set --points rows."
            )
        return None
    maps = {array.squeeze().shape for array in labels.values()}
    bands_first = custom == "pages" or (X.shape[1:] in maps and X.shape[:2] not in maps)
    if hints.points == "pixels" or (
        not hints.points and (custom == "pixels" or maps & {X.shape[:2], X.shape[1:]})
    ):
        return np.moveaxis(X, 0, -1) if bands_first else X
    counted = {len(label_vector(array)) for array in labels.values()} & {len(X), X.shape[-1]}
    if hints.points or counted or not (custom or cubes.could_be_a_scene(X)):
        return None
    a, b, c = X.shape
    scene = f"{b * c} pixels with {a} bands" if bands_first else f"{a * b} pixels with {c} bands"
    raise ask(
        f"{described(name, X)} could be one scene or a stack of images.",
        (scene, "--points pixels"),
        (f"{a} images of {b} × {c}", "--points rows"),
        *[(f"{c} images of {a} × {b}", "--points columns")] * (not bands_first),
    )


def _points_are_columns(
    name: str, X: Any, lengths: set[int], custom: str | None, hints: Hints, notes: list[str]
) -> bool:
    if hints.points or custom == "rows":
        return hints.points == "columns"
    rows, columns = X.shape[0], X.shape[-1]
    if (rows in lengths) != (columns in lengths):
        return columns in lengths
    if custom == "either" and (rows <= columns or X.ndim > 2):
        raise ask(
            f"{described(name, X)} could hold its points either way.",
            (f"{rows} points", "--points rows"),
            (f"{columns} points", "--points columns"),
        )
    if custom == "either":
        notes.append(f"If the {columns} columns are the points, set --points columns.")
    return False


def _as_rows(X: Any, transposed: bool) -> Any:
    X = X.T if transposed else X
    if not scipy.sparse.issparse(X):
        return X.reshape(len(X), -1) if X.ndim > 2 else X
    subject = f"A sparse matrix of {X.shape[0]:,} × {X.shape[1]:,}"
    memory.require(
        _BYTES_PER_SIDE * sum(X.shape), subject, "Check the size that the file declares."
    )
    if hasattr(X, "check_format"):  # SciPy trusts the indices, and would crash on bad ones
        X.check_format()
    return scipy.sparse.csr_array(X)


def _is_picture(shape: tuple[int, ...]) -> bool:
    """Height × width, with at most four colours last."""
    return len(shape) in (2, 3) and min(shape[:2]) >= _LEAST_SIDE and max(shape[2:], default=1) <= 4


def _joined(views: Variables, notes: list[str]) -> Any:
    first, *others = views.values()
    if not others:
        return first
    if any(view.shape[0] != first.shape[0] for view in others):
        options = ((described(n, v), f"--variable {shlex.quote(n)}") for n, v in views.items())
        raise ask("The cells hold different numbers of points.", *options)
    one = shlex.quote(next(iter(views)))
    notes.append(f"The views {_listed(views)} stand side by side; --variable {one} takes one.")
    return side_by_side(list(views.values()))


def _per_point(array: Any, n: int) -> np.ndarray:
    array = np.atleast_2d(array)
    return array if len(array) == n else array.T
