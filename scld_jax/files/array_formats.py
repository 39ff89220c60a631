"""Reading files of named arrays, each with its usual library. Sparse arrays stay sparse."""

import gzip
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse

from scld_jax.files.formats import import_optional, readable
from scld_jax.files.hdf5 import declared_bytes, read_hdf5
from scld_jax.files.matlab import read_variables
from scld_jax.files.text import as_plain_text
from scld_jax.support import memory

_SPARSE_KEYS = set("format data shape indices indptr row col coords offsets _is_array".split())  # noqa: SIM905


class Arrays(NamedTuple):
    """A file's variables, and what its format says about them."""

    variables: dict[str, Any]
    main: str | None = None  # the variable that holds the points
    # `points` is how the format lays out its points: "rows", "columns", "pixels", "pages" (a
    # scene's bands or a stack's images, on the first axis), or "either" (rows or columns).
    points: str | None = None
    no_data: float | None = None  # the value that marks a missing entry
    labels: str | None = None  # the variable that holds the labels
    ids: str | None = None  # the variable that holds the ids
    opaque: np.ndarray | None = None  # a scene's pixels that are not transparent
    first_index: int | None = None  # the number that a LIBSVM file gives its first feature


def read_numpy(path: Path, notes: list[str]) -> Arrays:
    """Read .npz, or memory-map .npy. Arrays of Python objects need pickle, so are not loaded."""
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return Arrays({path.stem: loaded})
        with loaded:
            size = sum(member.file_size for member in loaded.zip.infolist())
            memory.require_to_read(path, size)
            variables, names = {}, set(loaded)
            if {"format", "data", "shape"} <= names:
                variables["X"] = scipy.sparse.load_npz(path)
                names -= _SPARSE_KEYS
            for name in [name for name in loaded if name in names]:
                try:
                    variables[name] = np.asarray(loaded[name])
                except ValueError as error:
                    notes.append(f"Skipped {name}: {str(error).split(' when ')[0]}.")
            return Arrays(variables)
    except (ValueError, EOFError, KeyError, zipfile.BadZipFile, zipfile.zlib.error) as error:  # type: ignore[attr-defined]
        raise ValueError(
            f"{path.name} is not readable: it holds Python objects, which only pickle could "
            "load, or is cut short. Save a plain numeric array with numpy.save."
        ) from error


def read_matlab(path: Path, notes: list[str]) -> Arrays:
    return Arrays(read_variables(path, notes), points="either")


def read_plain_hdf5(path: Path, notes: list[str]) -> Arrays:
    with readable(path, "HDF5 file"):
        variables = read_hdf5(path, notes, matlab=False)
    # 10x Genomics and Loom hold features × cells.
    cells = [name for name in variables if f"{name}/barcodes" in variables]
    if len(cells) == 1:
        return Arrays(variables, cells[0], "columns", ids=f"{cells[0]}/barcodes")
    if "matrix" in variables and any(name.startswith("col_attrs/") for name in variables):
        return Arrays(variables, "matrix", "columns")
    return Arrays(variables)


def side_files(path: Path) -> list[Path]:
    """Return the files that 10x Genomics writes beside its matrix: barcodes, then features."""
    prefix, found, _ = path.name.partition("matrix.mtx")
    names = (f"{prefix}{kind}.tsv" for kind in ("barcodes", "features", "genes"))
    places = (path.with_name(name + end) for name in names for end in ("", ".gz"))
    return [place for place in places if found and place.is_file()]


def with_side_files(arrays: Arrays, path: Path) -> Arrays:
    """Return `arrays` with the barcodes, genes and orientation that 10x's side files give, if any.

    The length of either side file shows whether the points are rows or columns.
    """
    for side in side_files(path):
        with readable(side, "list of names"):
            raw = gzip.decompress(side.read_bytes()) if side.suffix == ".gz" else side.read_bytes()
            lines = [line.split("\t") for line in raw.decode().splitlines() if line]
        rows, columns = arrays.variables["X"].shape
        if "barcodes" in side.name and len(lines) in (rows, columns):
            way = "columns" if len(lines) == columns else "rows"
            barcodes = {"barcodes": np.array([cells[0] for cells in lines])}
            arrays = Arrays(arrays.variables | barcodes, "X", way, ids="barcodes")
        elif "barcodes" not in side.name and (arrays.ids or len(lines) == rows):
            genes = {"genes": np.array([cells[:2][-1] for cells in lines])}  # an id, then a symbol
            way = arrays.points if arrays.ids and arrays.points else "columns"
            arrays = Arrays(arrays.variables | genes, "X", way, ids=arrays.ids)
    return arrays


def read_anndata(path: Path, notes: list[str]) -> Arrays:
    anndata = import_optional("anndata", "anndata")
    with readable(path, "AnnData file"):
        memory.require_to_read(path, declared_bytes(path))
        data = anndata.read_h5ad(path)
    variables = {"X": data.X} if data.X is not None else {}
    variables |= {f"layers/{name}": value for name, value in data.layers.items() if name}
    variables |= {f"obsm/{name}": value for name, value in data.obsm.items()}
    variables |= {"raw": data.raw.X} if data.raw else {}
    variables = {n: v if scipy.sparse.issparse(v) else np.asarray(v) for n, v in variables.items()}
    if list(data.var_names) != list(map(str, range(data.n_vars))):  # AnnData's default
        variables["var_names"] = np.array(data.var_names, str)
    variables |= {"raw/var_names": np.array(data.raw.var_names, str)} if data.raw else {}
    for name, column in [*data.obs.items(), ("names", data.obs_names)]:  # the ids come last
        values = np.asarray(column)
        name = f"obs/{name}" if name in variables else name
        variables[name] = values.astype(str) if values.dtype == object else values
    return Arrays(variables, "X" if "X" in variables else None, "rows", ids=list(variables)[-1])


def read_matrix_market(path: Path, notes: list[str]) -> Arrays:
    with readable(path, "Matrix Market file"), as_plain_text(path) as plain:
        rows, columns, entries, layout, *_ = scipy.io.mminfo(plain)
        # SciPy's own count of a dense matrix's entries can overflow.
        memory.require_to_read(path, 32 * (rows * columns if layout == "array" else entries))
        return Arrays({"X": scipy.io.mmread(plain)}, points="either")


def read_libsvm(path: Path, notes: list[str]) -> Arrays:
    from sklearn.datasets import load_svmlight_file

    with readable(path, "LIBSVM file"), as_plain_text(path) as plain, plain.open("rb") as file:
        X, labels = load_svmlight_file(file, zero_based=True)
    first = int(X.nnz > 0 and X.indices.min() > 0)
    X = type(X)((X.data, X.indices - first, X.indptr), (X.shape[0], X.shape[1] - first))
    return Arrays({"X": X, "labels": labels}, "X", "rows", first_index=first)
