"""HDF5 files, and with them MATLAB's version 7.3, as a flat mapping of arrays."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from scld_jax.support import memory

_DEEPEST = 16  # groups can hold themselves


def declared_bytes(path: Path) -> int:
    """What the file's arrays would take in memory."""
    import h5py

    sizes = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    return sum(sizes)


def read_hdf5(path: Path, notes: list[str], *, matlab: bool) -> dict[str, Any]:
    import h5py

    memory.require_to_read(path, declared_bytes(path))

    def walk(name: str, item: Any, depth: int) -> Iterator[tuple[str, Any]]:
        kind = item.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if (
            depth > _DEEPEST
            or getattr(item, "external", None)
            or getattr(item, "is_virtual", False)
        ):
            notes.append(f"Skipped {name}, which refers to other data.")
        elif isinstance(item, h5py.Group):
            yield from group(name, item, depth)
        elif item.attrs.get("MATLAB_empty"):
            yield name, np.empty((0, 0))
        elif kind == "char":
            rows = np.atleast_2d(item[()]).T
            yield name, np.array(["".join(map(chr, row)).strip() for row in rows])
        elif kind == "cell":
            parts = [dict(walk("", item.file[place], depth + 1)) for place in item[()].ravel()]
            yield from cell_contents(name, parts)
        elif h5py.check_string_dtype(item.dtype):
            yield name, np.asarray(item.asstr(errors="replace")[()], str)
        elif item.dtype.kind in "biuf" and item.shape is not None:
            yield name, np.asarray(item[()]).T if matlab else np.asarray(item[()])
        elif item.dtype.names:
            notes.append(
                f"Skipped {name}: a table of records, as pandas writes, is not read. Convert it "
                "with pandas.read_hdf(path).to_parquet(new_path)."
            )
        else:
            notes.append(f"Skipped {name}, which holds neither plain numbers nor text.")

    def group(name: str, item: Any, depth: int) -> Iterator[tuple[str, Any]]:
        # Links could lead to other files; "#refs#" holds the insides of cells.
        keys = [key for key in item if not key.startswith("#")]
        own = [key for key in keys if isinstance(item.get(key, getlink=True), h5py.HardLink)]
        notes.extend(f"Skipped the link {key}." for key in keys if key not in own)
        if (matrix := _sparse(item, own)) is not None:
            yield name or "X", matrix
            own = [
                key for key in own if key not in ("data", "indices", "indptr", "shape", "ir", "jc")
            ]
        for key in own:
            yield from walk(
                f"{name}{'.' if matlab else '/'}{key}" if name else key, item[key], depth + 1
            )

    with h5py.File(path, "r") as file:
        return dict(walk("", file, 0))


def _sparse(group: Any, keys: list[str]) -> Any:
    """MATLAB's sparse matrices, and the compressed kind that 10x and AnnData write."""
    if "MATLAB_sparse" in group.attrs:
        parts = [
            group[key][()] if key in keys else np.zeros(0, int) for key in ("data", "ir", "jc")
        ]
        return scipy.sparse.csc_array(
            tuple(parts), (int(group.attrs["MATLAB_sparse"]), len(parts[2]) - 1)
        )
    if {"data", "indices", "indptr"} <= set(keys) and ("shape" in keys or "shape" in group.attrs):
        parts = [group[key][()] for key in ("data", "indices", "indptr")]
        shape = tuple(map(int, group["shape"][()] if "shape" in keys else group.attrs["shape"]))
        declared = str(group.attrs.get("encoding-type", ""))
        by_columns = "csc" in declared or ("csr" not in declared and len(parts[2]) == shape[1] + 1)
        return (scipy.sparse.csc_array if by_columns else scipy.sparse.csr_array)(
            tuple(parts), shape
        )
    return None


def cell_contents(name: str, parts: list[dict[str, Any]]) -> Iterator[tuple[str, Any]]:
    """A MATLAB cell array: one vector if each cell holds one value, else `name{1}`, `name{2}`, …"""
    values = [part.get("", np.zeros((2, 2))) for part in parts]
    if values and all(np.prod(value.shape) <= 1 for value in values):
        items = [v.sum() if hasattr(v, "nnz") else v.flat[0] if v.size else "" for v in values]
        yield name, np.array(items)
        return
    for number, part in enumerate(parts, 1):
        yield from ((f"{name}{{{number}}}{rest}", value) for rest, value in part.items())
