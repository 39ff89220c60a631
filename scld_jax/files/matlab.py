"""MATLAB files of every version, as a flat mapping of arrays."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from scld_jax.files.formats import readable
from scld_jax.files.hdf5 import cell_contents, read_hdf5
from scld_jax.support import memory


def read_variables(path: Path, notes: list[str] | None = None) -> dict[str, Any]:
    """Return the arrays by name, in MATLAB's shapes. Names nest as `struct.field` and `cell{1}`."""
    notes = [] if notes is None else notes
    with path.open("rb") as file, readable(path, "MATLAB file"):
        if scipy.io.matlab.matfile_version(file)[0] == 2:
            return read_hdf5(path, notes, matlab=True)
        listed = scipy.io.whosmat(file)
        sizes = (max(s) if kind == "sparse" else math.prod(s) for _, s, kind in listed)
        memory.require_to_read(path, 8 * sum(sizes))
        variables = scipy.io.loadmat(file)
    named = ((key, value) for key, value in variables.items() if not key.startswith("__"))
    return dict(pair for key, value in named for pair in _flatten(key, value, notes))


def _flatten(name: str, value: Any, notes: list[str]) -> Iterator[tuple[str, Any]]:
    """Yield (name, array) for each array inside a MATLAB value."""
    if hasattr(value, "nnz") or value.dtype.kind in "biufc":
        yield name, value
    elif value.dtype.kind == "U":
        yield name, np.char.strip(value)
    elif value.dtype.names and value.size == 1 and type(value) is np.ndarray:
        for field in value.dtype.names:
            yield from _flatten(f"{name}.{field}", value.flat[0][field], notes)
    elif value.dtype == object and all(hasattr(cell, "dtype") for cell in value.flat):
        yield from cell_contents(name, [dict(_flatten("", c, notes)) for c in value.ravel("F")])
    else:
        notes.append(
            f"Skipped {name or 'a cell'}, which is neither an array, a struct nor a cell array."
        )
