"""MATLAB files of every version, as a flat mapping of numeric arrays."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from scld_jax import memory


def read_variables(path: Path) -> dict[str, np.ndarray]:
    """Numeric variables by name, in MATLAB's shapes. A struct's fields are `struct.field`."""
    import scipy.io

    with path.open("rb") as file:
        try:
            if scipy.io.matlab.matfile_version(file)[0] == 2:
                return dict(_read_hdf5(path))
            variables = scipy.io.loadmat(file)
        except MemoryError:
            raise
        except Exception as error:  # a damaged file can fail anywhere inside the parsers
            raise ValueError(
                f"{path} is not a readable MATLAB file ({error}); save or download it again."
            ) from error
    return {name: array for key in variables for name, array in _flatten(key, variables[key])}


def _require_memory(name: str, shape: tuple[int, ...]) -> None:
    memory.require(8 * math.prod(shape), f"Reading {name}", "Save it as .npy, which is streamed.")


def _flatten(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if hasattr(value, "toarray"):
        _require_memory(name, value.shape)
        yield name, value.toarray()
    elif isinstance(value, np.ndarray) and not name.startswith("__"):
        if value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from _flatten(f"{name}.{field}", value.flat[0][field])
        elif value.dtype.kind in "biufc":
            yield name, value


def _read_hdf5(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    """Version 7.3 is HDF5, with the axes reversed."""
    import h5py
    import scipy.sparse

    def walk(prefix: str, group: Any) -> Iterator[tuple[str, np.ndarray]]:
        for key in group:
            # Links could lead to other files; "#refs#" holds the insides of cells.
            if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
                continue
            item, name = group[key], prefix + key
            if "MATLAB_sparse" in item.attrs:
                shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
                _require_memory(name, shape)
                parts = (item["data"][()], item["ir"][()], item["jc"][()])
                yield name, scipy.sparse.csc_array(parts, shape=shape).toarray()
            elif isinstance(item, h5py.Group):
                yield from walk(name + ".", item)
            elif item.dtype.kind in "biuf" and item.attrs.get("MATLAB_class") not in (
                b"char",
                "char",
            ):
                _require_memory(name, item.shape)
                yield name, np.asarray(item[()]).T

    with h5py.File(path, "r") as file:
        yield from walk("", file)
