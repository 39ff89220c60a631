"""HDF5 files, and with them MATLAB's version 7.3, as a flat mapping of arrays."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from scld_jax.support import memory

_DEEPEST = 16  # a limit on nesting, since a group can contain itself


def declared_bytes(path: Path) -> int:
    """Return the bytes that the file's arrays would take in memory."""
    import h5py

    sizes = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    return sum(sizes)


def read_hdf5(path: Path, notes: list[str], *, matlab: bool) -> dict[str, Any]:
    """Return the file's arrays by path. With `matlab`, transpose them and join paths with dots."""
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
        # Skip links, which could lead to other files, and "#refs#", which stores the contents of
        # cell arrays.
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
    """Return the sparse matrix in a group, as MATLAB, 10x or AnnData writes it, or None."""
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
    """Yield the (name, array) pairs of a MATLAB cell array, given each cell's own in `parts`.

    If each cell holds one value they form one vector. Otherwise they are `name{1}`, `name{2}`, …
    """
    values = [part.get("", np.zeros((2, 2))) for part in parts]
    if values and all(np.prod(value.shape) <= 1 for value in values):
        items = [v.sum() if hasattr(v, "nnz") else v.flat[0] if v.size else "" for v in values]
        yield name, np.array(items)
        return
    for number, part in enumerate(parts, 1):
        yield from ((f"{name}{{{number}}}{rest}", value) for rest, value in part.items())
