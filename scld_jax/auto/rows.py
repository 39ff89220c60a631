"""Reading rows of an array, a memory map or a sparse matrix, a block at a time."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from scld_jax import sharding
from scld_jax.auto.search import Progress

_BLOCK_ENTRIES = 2**17  # a block and its temporaries stay in cache
_DEVICE_ENTRIES = 2**21  # per device: each block of a sharded pass costs an exchange
_MIN_ROWS = 128


def take(X: Any, index: Any) -> Float[np.ndarray, "m d"]:
    block = X[index]
    return np.asarray(block.toarray() if hasattr(block, "toarray") else block, np.float64)


def take_finite(X: Any, index: Int[np.ndarray, "m"], nan: bool = False) -> Float[np.ndarray, "m d"]:
    """These rows, which must be finite. `nan` allows NaN, in rows that have some value too."""
    block = take(X, index)
    bad = np.isinf(block) if nan else ~np.isfinite(block)
    if bad.any():
        row, column = np.unravel_index(bad.argmax(), bad.shape)
        raise NotFiniteError(int(index[row]), int(column), float(block[row, column]))
    if nan and (empty := np.isnan(block).all(axis=1)).any():
        raise NotFiniteError(int(index[empty.argmax()]), None, np.nan)
    return block


class NotFiniteError(ValueError):
    """Carries the entry's place, so that the command line can name it as the file does."""

    def __str__(self) -> str:
        row, column, value = self.args
        if column is None:
            return f"Row {row} of X (counting from 0) has no value to complete it from; drop it."
        place = f"at row {row}, column {column} (counting from 0)"
        if np.isnan(value):
            return f"X has NaN {place}. Drop or fill it, or set missing='complete'."
        return f"X has an infinite value {place}. Drop or replace it."


def map_blocks(
    function: Callable[[Any, Any], Any], model: Any, X: Any, progress: Progress, shard: bool = False
) -> Any:
    """`function(model, rows)` for all of X, joined. With `shard`, devices share each block."""
    n, d = X.shape
    if shard:
        size = jax.device_count() * min(max(_DEVICE_ENTRIES // d, 1), -(-n // jax.device_count()))
    else:
        size = max(_BLOCK_ENTRIES // d, _MIN_ROWS)

    def run(start: int) -> Any:
        if not shard:
            with np.errstate(invalid="ignore"):  # the caller finds bad entries from the result
                return function(model, take(X, slice(start, start + size)))

        def read(part: range) -> np.ndarray:
            return take(X, np.minimum(np.arange(part.start, part.stop) + start, n - 1))

        return sharding.map_rows(function, model, read, (size, d))

    starts = range(0, n, size)
    blocks = [run(start) for start in (progress(starts, "rows") if n > size else starts)]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:n], *blocks)
