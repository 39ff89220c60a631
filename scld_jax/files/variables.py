"""Points from files of named arrays: .npy, .npz and .mat."""

import zipfile
from pathlib import Path

import numpy as np

from scld_jax import memory
from scld_jax.datasets.hopkins import tracks
from scld_jax.datasets.yale import HEIGHT, WIDTH
from scld_jax.files.points import Hints, Points, names_ids, names_labels

Variables = dict[str, np.ndarray]


def read_numpy(path: Path, notes: list[str]) -> Variables:
    """A .npy file is memory-mapped. Arrays of Python objects need pickle, and are never loaded."""
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {path.stem: loaded}
        with loaded:
            size = sum(member.file_size for member in loaded.zip.infolist())
            memory.require(size, f"Reading {path}", "Save the points as .npy, which is streamed.")
            if {"format", "indptr", "shape"} <= set(loaded):
                from scipy.sparse import load_npz

                return {path.stem: load_npz(path)}
            variables = {}
            for name in loaded:
                try:
                    variables[name] = np.asarray(loaded[name])
                except ValueError as error:
                    notes.append(f"Skipped {name}: {str(error).split(' when ')[0]}.")
            return variables
    except (ValueError, EOFError, zipfile.BadZipFile, zipfile.zlib.error) as error:  # type: ignore[attr-defined]
        raise ValueError(
            f"{path} is damaged, or holds Python objects, which only pickle could load. Save a "
            "plain numeric array with numpy.save."
        ) from error


def choose_points(variables: Variables, hints: Hints, notes: list[str], *, matlab: bool) -> Points:
    if matlab and not hints.variable and (benchmark := _benchmark(variables, hints, notes)):
        return benchmark
    matrices = [
        name
        for name, array in variables.items()
        if sum(side > 1 for side in array.shape) > 1 and array.dtype.kind in "biufc"
    ]
    if not hints.variable and len(matrices) != 1:
        fix = "Choose one with --variable." if matrices else "Save the points as a 2-D array."
        found = f"Found {len(matrices)} numeric matrices, among: {_listed(variables)}."
        raise ValueError(" ".join([found, *notes, fix]))
    name = hints.variable or matrices[0]
    X = _named(variables, name)
    if X.ndim < 2 or X.dtype.kind not in "biuf":
        raise ValueError(f"{name} is {X.dtype}, of shape {X.shape}; points need a real matrix.")

    vectors = {
        key: np.ravel(array)
        for key, array in variables.items()
        if key != name and array.size == max(array.shape, default=0) > 1
    }
    if hints.labels:
        labels = {hints.labels: np.ravel(_named(variables, hints.labels))}
    else:
        labels = {key: vector for key, vector in vectors.items() if _holds_labels(key, vector)}
    transposed = _points_are_columns(name, X, labels, hints, notes, matlab)
    values = X.T if transposed else X
    values = values.reshape(len(values), -1) if values.ndim > 2 else values
    n = values.shape[0]
    notes.append(f"The points are the {'columns' if transposed else 'rows'} of {name}.")

    truth = [key for key in labels if hints.labels or len(labels[key]) == n]
    if len(truth) > 1:
        notes.append(f"Any of {', '.join(truth)} could be the labels; choose with --labels.")
    ids = [hints.id] if hints.id else [k for k in vectors if names_ids(k) and len(vectors[k]) == n]
    return Points(
        values,
        notes,
        ids=np.ravel(_named(variables, ids[0])).tolist() if ids else None,
        truth=labels[truth[0]] if len(truth) == 1 else None,
        transposed=transposed,
    )


def _benchmark(variables: Variables, hints: Hints, notes: list[str]) -> Points | None:
    x, Y = variables.get("x", np.empty(0)), variables.get("Y", np.empty(0))
    if x.ndim == 3 and len(x) == 3:
        notes.append(f"Tracks through {x.shape[2]} frames, taken as affine subspaces.")
        truth = _named(variables, hints.labels) if hints.labels else variables.get("s")
        return Points(tracks(x), notes, truth=None if truth is None else truth.ravel(), affine=True)
    if Y.ndim == 3 and len(Y) == HEIGHT * WIDTH:
        notes.append("Y is pixels × images × subjects; the subjects are the labels.")
        return Points(Y.T.reshape(-1, len(Y)), notes, truth=np.arange(Y[0].size) // Y.shape[1])
    return None


def _listed(variables: Variables) -> str:
    shapes = (f"{name} ({'×'.join(map(str, array.shape))})" for name, array in variables.items())
    return ", ".join(shapes) or "nothing"


def _named(variables: Variables, name: str) -> np.ndarray:
    if name not in variables:
        raise ValueError(f"There is no variable {name!r}; choose from {_listed(variables)}.")
    return variables[name]


def _holds_labels(name: str, vector: np.ndarray) -> bool:
    name = name.rpartition(".")[2].lower()
    named = names_labels(name) or name in ("y", "s") or name.endswith(("label", "labels"))
    return named and len(np.unique(vector)) < len(vector)


def _points_are_columns(
    name: str, X: np.ndarray, labels: Variables, hints: Hints, notes: list[str], matlab: bool
) -> bool:
    if hints.points:
        return hints.points == "columns"
    rows, columns = X.shape[0], X.shape[-1]
    lengths = {len(vector) for vector in labels.values()}
    if (rows in lengths) != (columns in lengths):
        return columns in lengths
    if matlab and (rows <= columns or X.ndim > 2):
        raise ValueError(
            f"{_listed({name: X})} could hold its points as rows or as columns. "
            "Set --points rows or --points columns."
        )
    if matlab:
        notes.append(f"If the {columns} columns are the points, set --points columns.")
    return False
