"""X as the estimator takes it."""

import itertools
from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from scld_jax.fitting.tables import Layout, Views, joined
from scld_jax.support import checks, trackers
from scld_jax.support.arrays import dense


def require_same_index(X: Any, **others: Any) -> None:
    """Refuse pandas objects whose indexes would pair their rows otherwise than their order does."""
    X = X._tables if isinstance(X, Views) else X
    views = {f"view {i}": view for i, view in enumerate(X)} if checks.are_views(X) else {"X": X}
    indexes = {
        name: part.index if hasattr(part, "iloc") else part.obs_names
        for name, part in (views | others).items()
        if hasattr(part, "iloc") or hasattr(part, "obs_names")
    }
    for (first, one), (second, other) in itertools.combinations(indexes.items(), 2):
        if len(one) != len(other) or one.equals(other):
            continue
        # An index that only counts the rows says nothing, unless the other is a shuffle of it.
        counts_rows = any(np.array_equal(index, np.arange(len(one))) for index in (one, other))
        if not counts_rows or set(one) == set(other):
            raise ValueError(
                f"The indexes of {first} and {second} differ. Put the rows in one order with "
                ".loc or .reindex, or pass .to_numpy() to pair them as they stand."
            )


def validated(model: Any, X: Any, *, reset: bool) -> Any:
    """One matrix. Several views are joined, and a fit notes their layout in the model."""
    X = X._tables if isinstance(X, Views) else X
    layout = None if reset or not model._layout else Layout(**model._layout)
    if model.image_shape is not None and _is_stack(X, model.image_shape):
        X = np.reshape(X, (len(X), -1))
    if checks.are_views(X) and len(X) == 1:
        X = X[0]
    several = checks.are_views(X)
    if not reset and several != bool(layout):
        wanted = f"a list of {len(layout.widths)} views" if layout else "one matrix"
        raise ValueError(f"The model was fitted to {wanted}; pass the new points in that form.")
    X, layout = joined(list(map(_as_array, X)), layout) if several else (_as_array(X), None)
    if reset:
        model._layout = layout and layout._asdict()
    # Finiteness is checked as the rows are read, which names the entry and saves a pass.
    return validate_data(
        model,
        X,
        reset=reset,
        accept_sparse="csr",
        ensure_all_finite=False,
        ensure_min_samples=2 if reset else 1,
    )


def as_tracks(X: Any, visible: Any, width: int | None) -> tuple[Any, str | None]:
    """Rows of coordinates, and any doubt about the axes. A fitted model knows their `width`."""
    if hasattr(X, "iloc") and (places := trackers.long_columns(list(getattr(X, "columns", ())))):
        frames, ids, *xy = (np.asarray(X.iloc[:, place]) for place in places)
        return trackers.from_long(frames, ids, np.column_stack(xy), visible)[0], None
    if checks.are_views(X) and len({np.shape(view) for view in X}) > 1:
        return X, None
    shape = np.shape(X)
    if len(shape) < 3 and visible is None:
        return X, None
    fitting = [2 * side == width for side in shape[-3:-1]]
    first = fitting[0] if len(shape) > 2 and sum(fitting) == 1 else None
    rows, _, clear = trackers.from_array(dense(_as_array(X)), visible, first)
    return rows, None if clear else (
        f"The tracks' axes could be either way round; they were taken as {len(rows):,} tracks of "
        f"{rows.shape[1] // 2:,} frames. To be sure, pass rows of x1, y1, x2, y2, …"
    )


def as_weights(given: Any, X: Any) -> np.ndarray:
    weights = np.ones(X.shape[0]) if given is None else np.asarray(given, float)
    if weights.shape != X.shape[:1] or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        raise ValueError(
            f"sample_weight needs a finite number from 0 for each of the {X.shape[0]:,} rows, and "
            "not all may be 0."
        )
    return weights


def _is_stack(X: Any, image_shape: Any) -> bool:
    """Images that are not flattened yet."""
    shape = np.shape(X[0]) if isinstance(X, list | tuple) and X else getattr(X, "shape", ())[1:]
    return len(shape) > 1 and np.ndim(image_shape) == 1 and shape[:2] == tuple(image_shape[:2])


def _as_array(X: Any) -> Any:
    X = _in_memory(X)
    if np.ma.isMaskedArray(X):
        X = np.ma.filled(X.astype(float), np.nan)
    elif hasattr(X, "iloc") and hasattr(X, "columns"):
        _require_numbers(X)
    elif "float" in (name := str(getattr(X, "dtype", ""))) and name.startswith(
        ("bfloat", "float8")
    ):
        X = np.asarray(X, np.float32)
    return X


def _in_memory(X: Any) -> Any:
    """An AnnData object stands for its matrix, which may still be in an HDF5 file."""
    if hasattr(X, "obs_names") and (X := X.X) is None:
        raise ValueError("This AnnData object has no X; pass one of its layers or obsm arrays.")
    if hasattr(X, "to_memory"):
        return X.to_memory()
    return X[()] if hasattr(X, "read_direct") else X


def _require_numbers(frame: Any) -> None:
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind in "biufc":
            continue
        try:
            if dtype.kind not in "mM":
                frame.iloc[:, place].astype(float)
                continue
        except (TypeError, ValueError):
            pass
        name = frame.columns[place]
        use = " If it is each row's time, pass it as positions." * (dtype.kind in "mM")
        raise ValueError(
            f"Column {name!r} holds {dtype} values, not numbers. Drop it with "
            f"X.drop(columns={name!r}), or encode it.{use}"
        )
