"""Reading rows of an array, a memory map or a sparse matrix, a block at a time."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import scipy.sparse
from jaxtyping import Int

from scld_jax.fitting.jobs import Jobs
from scld_jax.support import sharding
from scld_jax.support.arrays import dense

_BLOCK_ENTRIES = 2**18  # a block and its temporaries stay in cache
_DEVICE_ENTRIES = 2**21  # per device: each block of a sharded pass costs an exchange
_MIN_ROWS, _SPARSE_ROWS = 128, 2048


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
