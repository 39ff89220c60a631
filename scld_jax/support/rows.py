"""Reading rows of an array, a memory map or a sparse matrix, a block at a time."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import scipy.sparse
from jaxtyping import Int

from scld_jax.support import sharding
from scld_jax.support.arrays import dense
from scld_jax.support.jobs import Jobs

_BLOCK_ENTRIES = 2**18  # a block and its temporaries stay in cache
_DEVICE_ENTRIES = 2**21  # per device: each block of a sharded pass costs an exchange
_MIN_ROWS, _SPARSE_ROWS = 128, 2048


def as_array(X: Any) -> Any:
    """X in a form that scikit-learn takes. Masked entries become NaN."""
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


def take(X: Any, index: Any) -> Any:
    """These rows in float64. Sparse ones stay sparse."""
    if not scipy.sparse.issparse(X):
        return np.asarray(X[index], np.float64)
    block = scipy.sparse.csr_array(X[index], dtype=np.float64, copy=True)
    block.sum_duplicates()
    block.eliminate_zeros()
    return block


def take_finite(X: Any, index: Int[np.ndarray, "m"], nan: bool = False) -> Any:
    """These rows, which must be finite. `nan` allows NaN."""
    block = take(X, index)
    values = block.data if scipy.sparse.issparse(block) else block
    bad = np.isinf(values) if nan else ~np.isfinite(values)
    if bad.any():
        if scipy.sparse.issparse(block):
            rows, columns = (part[bad] for part in block.tocoo().coords)
        else:
            rows, columns = np.nonzero(bad)
        first = index[rows].argmin()
        raise NotFiniteError(
            int(index[rows[first]]), int(columns[first]), float(values[bad][first])
        )
    return block


class NotFiniteError(ValueError):
    """Carries the entry's place, so that the command line can name it as the file does."""

    def __str__(self) -> str:
        row, column, value = self.args
        place = f"at row {row}, column {column} (counting from 0)"
        if np.isnan(value):
            return f"X has NaN {place}. Drop or fill it, or set missing='complete'."
        return f"X has an infinite value {place}. Drop or replace it."


def map_blocks(function: Callable[[Any, slice], Any], X: Any, jobs: Jobs) -> Any:
    """`function(rows, their place in X)` for all of X, joined."""
    n, d = X.shape
    size = max(_BLOCK_ENTRIES // d, _MIN_ROWS)
    if scipy.sparse.issparse(X):
        size = int(np.clip(_BLOCK_ENTRIES * n // max(X.nnz, 1), _MIN_ROWS, _SPARSE_ROWS))

    def run(start: int) -> Any:
        part = slice(start, start + size)
        with np.errstate(invalid="ignore", over="ignore"):  # the caller finds bad entries later
            return function(take(X, part), part)

    return _joined(jobs.named("rows")(run, range(0, n, size)), n)


def map_sharded(
    function: Callable[[Any, Any], Any], model: Any, X: Any, prepare: Callable[[Any], Any]
) -> Any:
    """`function(model, prepare(rows))` for all of X, with the devices sharing each block."""
    n, d, devices = X.shape[0], prepare(take(X, slice(1))).shape[1], jax.device_count()
    size = devices * min(max(_DEVICE_ENTRIES // d, 1), -(-n // devices))

    def run(start: int) -> Any:
        def read(part: range) -> np.ndarray:
            rows = np.minimum(np.arange(part.start, part.stop) + start, n - 1)
            return dense(prepare(take(X, rows)))

        return sharding.map_rows(function, model, read, (size, d))

    with jax.enable_x64(True):
        return _joined([run(start) for start in range(0, n, size)], n)


def _joined(blocks: list[Any], n: int) -> Any:
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:n], *blocks)
