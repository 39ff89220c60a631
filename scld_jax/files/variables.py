"""Points from named arrays: which variable, which way round, and which labels."""

import itertools
import re
import shlex
from typing import Any

import numpy as np
import scipy.sparse

from scld_jax.files import cubes
from scld_jax.files.array_formats import Arrays
from scld_jax.files.benchmarks import benchmark_points
from scld_jax.files.contents import (
    Variables,
    described,
    is_one_dimensional,
    label_like,
    label_vector,
    listed,
    require_plausible_shape,
    variable_called,
)
from scld_jax.files.names import FEATURE_NAMES, OCCLUDED, VISIBLE, is_id_name
from scld_jax.files.points import Hints, Points, WarningNote, abridged, ambiguity_error
from scld_jax.support import trackers
from scld_jax.support.arrays import side_by_side

EXTERNAL_LABELS = "the file of labels"
_LEAST_SIDE = 8  # the fewest pixels on each side for a stack's slices to count as images


def array_points(arrays: Arrays, hints: Hints, notes: list[str]) -> Points:
    """Return the points among a file's arrays, with their labels, ids and positions.

    Labels from another file are passed as the variable `EXTERNAL_LABELS`, because their shape helps
    to tell which axis holds the points.
    """
    variables, hints = arrays.variables, hints._replace(labels=hints.labels or arrays.labels)
    unnamed = arrays.points == "either" and not hints.variable
    if unnamed and (benchmark := benchmark_points(variables, notes)):
        points, roles = benchmark
        if hints.points not in (None, "rows"):
            raise ValueError(
                f"This file's layout is known; --points {hints.points} needs --variable."
            )
        if hints.labels and roles.get(hints.labels) != "labels":
            points = points._replace(truth=label_vector(variable_called(variables, hints.labels)))
            roles = {n: r for n, r in roles.items() if r != "labels"} | {hints.labels: "labels"}
    else:
        points, roles = _infer_points(arrays, hints, notes)
    if hints.id:
        ids = _value_per_point(variable_called(variables, hints.id), points)
        points, roles[hints.id] = points._replace(ids=ids.tolist()), "id"
    if hints.known:
        known = variable_called(variables, hints.known)
        known = cubes.truth_from(known, points) if points.image_shape else label_vector(known)
        points, roles[hints.known] = points._replace(known=known), "known"
    if hints.positions:
        n = points.values.shape[0]
        found = [variable_called(variables, name) for name in hints.positions]
        points = points._replace(positions=np.hstack([_with_n_rows(part, n) for part in found]))
        roles |= dict.fromkeys(hints.positions, "position")
    inside = {name: array for name, array in variables.items() if name != EXTERNAL_LABELS}
    if unused := [described(name, array) for name, array in inside.items() if name not in roles]:
        notes.append(f"Not used: {abridged(unused, 40)}.")
    contents = [
        (described(name, array), roles.get(name, "not used")) for name, array in inside.items()
    ]
    return points._replace(contents=contents)


def _infer_points(arrays: Arrays, hints: Hints, notes: list[str]) -> tuple[Points, dict[str, str]]:
    """Return the points and {variable: role}, for a file that is not a known benchmark."""
    variables = arrays.variables
    name = hints.variable or arrays.main or _only_matrix(variables, hints, notes)
    parts = {name: variables[name]} if name in variables else _views(variables, name)
    X = next(iter(parts.values()))
    for title, part in parts.items():
        if part.ndim < 2 or part.dtype.kind not in "biuf" or 0 in part.shape:
            raise ValueError(
                f"{title} is {part.dtype}, of shape {part.shape}; points need a real matrix."
            )
    taken = {*parts, *hints.positions, hints.known}
    others = {key: array for key, array in variables.items() if key not in taken}
    labels = (
        {hints.labels: variable_called(variables, hints.labels)}
        if hints.labels
        else label_like(others)
    )
    ids = {hints.id: variable_called(variables, hints.id)} if hints.id else _id_like(others)
    if arrays.ids and not hints.id:  # those that the format declares come first
        ids = {arrays.ids: variables[arrays.ids]} | ids
    roles = dict.fromkeys(parts, "points")

    if hints.tracks and (X.ndim > 2 and X.shape[-1] == 2 or _visibility_masks(others)):
        lengths = {len(label_vector(array)) for array in labels.values()}
        X = _as_tracks(X, _visibility_masks(others), lengths, hints, notes)
        parts, roles = {name: X}, roles | dict.fromkeys(_visibility_masks(others), "gaps")
        hints = hints._replace(points="rows")
    if (cube := _as_cube(name, X, labels, arrays.points, hints, notes)) is not None:
        bands = _feature_names(others, cube.shape[2], roles)
        points = cubes.pixels(cube, notes, arrays.no_data, arrays.opaque, bands)
        fitting = [key for key in labels if hints.labels or labels[key].shape == cube.shape[:2]]
        if key := _only_label_name(fitting, notes):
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
    elif _is_image_shape(shape := (X.T if transposed else X).shape[1:]):
        points = points._replace(row_shape=shape)
    if key := _only_label_name(
        [k for k in vectors if hints.labels or len(vectors[k]) == values.shape[0]], notes
    ):
        points, roles[key] = points._replace(truth=vectors[key]), "labels"
    if key := next((k for k in ids if ids[k].size == values.shape[0]), None):
        points, roles[key] = points._replace(ids=np.ravel(ids[key]).tolist()), "id"
    return points._replace(features=_feature_names(others, values.shape[1], roles)), roles


def _feature_names(variables: Variables, width: int, roles: dict[str, str]) -> list[str] | None:
    """Return the names in a variable such as `genes` or `wavelengths`, and record its role."""
    for pattern, (name, array) in itertools.product(FEATURE_NAMES, variables.items()):
        is_vector = isinstance(array, np.ndarray) and is_one_dimensional(array)
        if is_vector and array.size == width and name not in roles and re.fullmatch(pattern, name):
            roles[name] = "feature names"
            cells = np.ravel(array)
            return [c.decode(errors="replace") if isinstance(c, bytes) else str(c) for c in cells]
    return None


def _visibility_masks(variables: Variables) -> Variables:
    """Return the variables named like visibility or occlusion masks, with the latter inverted."""
    grids = {name: a for name, a in variables.items() if a.ndim > 1 and a.dtype.kind in "biuf"}
    shown = {name: a for name, a in grids.items() if re.fullmatch(VISIBLE, name)}
    return shown | {name: a <= 0.5 for name, a in grids.items() if re.fullmatch(OCCLUDED, name)}


def _as_tracks(X: Any, masks: Variables, lengths: set[int], hints: Hints, notes: list[str]) -> Any:
    """Return X with a row for each track. The labels' `lengths` show which axis that is."""
    counted = [side in lengths for side in X.shape[-3:-1]]
    frames_first = counted[1] if X.ndim > 2 and sum(counted) == 1 else None
    frames_first = hints.points == "columns" if hints.points else frames_first
    visible = np.all([mask > 0.5 for mask in masks.values()], axis=0) if masks else None
    rows, frames_first, is_certain = trackers.from_array(
        X.T if X.ndim == 2 and frames_first else X, visible, frames_first
    )
    note = f"Took {len(rows):,} tracks of {rows.shape[1] // 2:,} frames."
    advice = " The axes could be the other way round; set --points columns if frames come first."
    notes.append(note if is_certain else WarningNote(note + advice))
    return rows


def _value_per_point(array: Any, points: Points) -> np.ndarray:
    """Return the array as a vector. A map of the scene is read at the pixels that are points."""
    is_map = points.image_shape and array.shape == points.image_shape
    return array[tuple(points.positions.T)] if is_map else np.ravel(array)


def _id_like(variables: Variables) -> Variables:
    return {
        name: array
        for name, array in variables.items()
        if is_id_name(name) and is_one_dimensional(array)
    }


def _only_label_name(names: list[str], notes: list[str]) -> str | None:
    """Return the name if there is exactly one, and otherwise None, with a note if several."""
    if len(names) > 1:
        notes.append(f"Any of {abridged(names)} could be the labels; choose with --labels.")
    return names[0] if len(names) == 1 else None


def _views(variables: Variables, name: str) -> Variables:
    """Return the cells `name{1}`, `name{2}`, … of a cell array, or else the variable `name`."""
    views = {k: v for k, v in variables.items() if re.fullmatch(re.escape(name) + r"\{\d+\}", k)}
    return views or {name: variable_called(variables, name)}


def _only_matrix(variables: Variables, hints: Hints, notes: list[str]) -> str:
    """Return the name of the one matrix or cell array that could hold the points."""
    matrices = {
        name: array
        for name, array in variables.items()
        if sum(side > 1 for side in array.shape) > 1 and array.dtype.kind in "biufc"
    }
    taken = {*label_like(variables), hints.labels, hints.id, hints.known, *hints.positions}
    taken |= set(_visibility_masks(variables)) if hints.tracks else set()
    matrices = {name: array for name, array in matrices.items() if name not in taken} or matrices
    names = list(dict.fromkeys(re.sub(r"\{\d+\}$", "", name) for name in matrices))
    if not names:
        found = f"Found no numeric matrix among: {listed(variables)}."
        raise ValueError(" ".join([found, *notes, "Save the points as a 2-D array."]))
    if len(names) > 1:
        options = ((described(n, a), f"--variable {shlex.quote(n)}") for n, a in matrices.items())
        raise ambiguity_error("The points could be any of these matrices.", *list(options)[:40])
    return names[0]


def _as_cube(
    name: str, X: Any, labels: Variables, format_layout: str | None, hints: Hints, notes: list[str]
) -> Any:
    """Return X as height × width × bands if its points are pixels, and otherwise None.

    `format_layout` is `Arrays.points`.
    """
    if X.ndim != 3:
        if "pixels" in (hints.points, format_layout) and hints.points in (None, "pixels"):
            raise ValueError(
                f"{described(name, X)} is no scene of height × width × bands. If its rows are "
                "the points, set --points rows."
            )
        return None
    maps = {array.squeeze().shape for array in labels.values()}
    bands_first = format_layout == "pages" or (X.shape[1:] in maps and X.shape[:2] not in maps)
    if hints.points == "pixels" or (
        not hints.points and (format_layout == "pixels" or maps & {X.shape[:2], X.shape[1:]})
    ):
        return np.moveaxis(X, 0, -1) if bands_first else X
    counted = {len(label_vector(array)) for array in labels.values()} & {len(X), X.shape[-1]}
    if hints.points or counted or not (format_layout or cubes.could_be_a_scene(X)):
        return None
    a, b, c = X.shape
    scene = f"{b * c} pixels with {a} bands" if bands_first else f"{a * b} pixels with {c} bands"
    if not format_layout:
        taken = f"{described(name, X)} is read as {a} images of {b} × {c}."
        notes.append(
            WarningNote(f"{taken} Set --points pixels if it is {scene}, or --points rows if not.")
        )
        return None
    raise ambiguity_error(
        f"{described(name, X)} could be one scene or a stack of images.",
        (scene, "--points pixels"),
        (f"{a} images of {b} × {c}", "--points rows"),
        *[(f"{c} images of {a} × {b}", "--points columns")] * (not bands_first),
    )


def _points_are_columns(
    name: str, X: Any, lengths: set[int], format_layout: str | None, hints: Hints, notes: list[str]
) -> bool:
    """Decide from the flag, else the format, else the `lengths` of the labels or ids."""
    if hints.points or format_layout in ("rows", "columns"):
        return (hints.points or format_layout) == "columns"
    rows, columns = X.shape[0], X.shape[-1]
    if (rows in lengths) != (columns in lengths):
        return columns in lengths
    if format_layout == "either" and (rows <= columns or X.ndim > 2):
        raise ambiguity_error(
            f"{described(name, X)} could hold its points either way.",
            (f"{rows} points", "--points rows"),
            (f"{columns} points", "--points columns"),
        )
    if format_layout == "either":
        notes.append(f"If the {columns} columns are the points, set --points columns.")
    return False


def _as_rows(X: Any, transposed: bool) -> Any:
    X = X.T if transposed else X
    if not scipy.sparse.issparse(X):
        return X.reshape(len(X), -1) if X.ndim > 2 else X
    require_plausible_shape(X)
    if hasattr(X, "check_format"):  # SciPy trusts the indices, and would crash on bad ones
        X.check_format()
    return scipy.sparse.csr_array(X)


def _is_image_shape(shape: tuple[int, ...]) -> bool:
    """Return whether the shape is height × width, optionally with up to four channels last."""
    return len(shape) in (2, 3) and min(shape[:2]) >= _LEAST_SIDE and max(shape[2:], default=1) <= 4


def _joined(views: Variables, notes: list[str]) -> Any:
    """Return the views side by side as one matrix."""
    first, *others = views.values()
    if not others:
        return first
    if any(view.shape[0] != first.shape[0] for view in others):
        options = ((described(n, v), f"--variable {shlex.quote(n)}") for n, v in views.items())
        raise ambiguity_error("The cells hold different numbers of points.", *options)
    one = shlex.quote(next(iter(views)))
    notes.append(f"The views {listed(views)} stand side by side; --variable {one} takes one.")
    return side_by_side(list(views.values()))


def _with_n_rows(array: Any, n: int) -> np.ndarray:
    array = np.atleast_2d(array)
    return array if len(array) == n else array.T
