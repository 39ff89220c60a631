"""X as the estimator takes it."""

from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data


def validated(model: Any, X: Any, *, reset: bool) -> Any:
    X = _in_memory(X)
    if np.ma.isMaskedArray(X):
        X = np.ma.filled(X.astype(float), np.nan)
    elif hasattr(X, "iloc") and hasattr(X, "columns"):
        _require_numbers(X)
    elif "float" in (name := str(getattr(X, "dtype", ""))) and name.startswith(
        ("bfloat", "float8")
    ):
        X = np.asarray(X, np.float32)
    # Finiteness is checked as the rows are read, which names the entry and saves a pass.
    return validate_data(
        model,
        X,
        reset=reset,
        accept_sparse="csr",
        ensure_all_finite=False,
        ensure_min_samples=2 if reset else 1,
    )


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
