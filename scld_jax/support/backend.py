"""The operations that NumPy and JAX spell differently. No other module tells the two apart.

The stages are written once, against `namespace` and these. Given JAX arrays they trace, so they
work under `jit` and `vmap`. Given NumPy arrays they run at once, which spares a one-off fit its
compilation.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from hashlib import blake2b
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

from scld_jax.support.tracing import bounded_while_loop

State = TypeVar("State")
Map: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

_PLAIN = np.ndarray, np.generic, int, float
_BUCKET = 512
_NARROW = 8  # columns; products with no more do not repay adding up a sparse matrix


def namespace(*values: Any) -> Any:
    """`jax.numpy` if any array in the values is JAX's, else `numpy`."""
    for value in values:
        if not isinstance(value, _PLAIN):  # those are the usual case, and quick to tell
            for leaf in jax.tree_util.tree_leaves(value):
                if not isinstance(leaf, _PLAIN) and isinstance(leaf, jax.Array):
                    return jnp
    return np


def repeat(count: Any, step: Callable[[Any, State], State], state: State) -> State:
    """`state = step(i, state)` for each i below `count`."""
    if namespace(count, state) is jnp:
        return jax.lax.fori_loop(0, count, step, state)
    for index in range(count):
        state = step(index, state)
    return state


def loop(
    condition: Callable[[State], Any], step: Callable[[State], State], state: State, bound: Any
) -> State:
    """`state = step(state)` while `condition(state)` holds, which is for at most `bound` steps.

    `jax.grad` works through it unless the bound is traced.
    """
    if namespace(state) is np:
        while condition(state):
            state = step(state)
        return state
    if isinstance(bound, jax.core.Tracer):
        return jax.lax.while_loop(condition, step, state)
    return bounded_while_loop(condition, step, state, bound)


def with_derivative(function: Callable[..., State], rule: Callable, *arguments: Any) -> State:
    """`function(*arguments)`, which JAX differentiates by `rule`, as in `jax.custom_jvp`."""
    if namespace(arguments) is np:
        return function(*arguments)
    custom = jax.custom_jvp(function)
    custom.defjvp(rule)
    return custom(*arguments)


def each(
    function: Callable[[Any], Any], items: Any, *, batched: bool = False, map_jobs: Map = map
) -> Any:
    """`function` along the first axis of `items`, stacked.

    `batched` lets JAX run the items at once, and `map_jobs` lets NumPy.
    """
    if namespace(items) is jnp:
        return jax.vmap(function)(items) if batched else jax.lax.map(function, items)
    return stacked(list(map_jobs(function, _listed(items))))


def _listed(items: Any) -> list[Any]:
    structure: Any
    leaves, structure = jax.tree.flatten(items)
    return [structure.unflatten(item) for item in zip(*leaves, strict=True)]


def each_case(
    function: Callable[[Any, Any], tuple[Any, Any]],
    cases: Sequence[Any],
    values: Any,
    map_jobs: Map = map,
) -> tuple[Any, list[Any] | None]:
    """`function(case, value)` for each pair. The cases are static, and may repeat.

    The function returns a result, which is stacked, and a by-product, which only NumPy keeps.
    """
    if namespace(values) is np:
        done = list(
            map_jobs(lambda job: function(*job), list(zip(cases, _listed(values), strict=True)))
        )
        return stacked([result for result, _ in done]), [product for _, product in done]
    # A loop compiles each case once, and never runs two batched factorisations at a time,
    # on which jaxlib can deadlock.
    distinct = list(dict.fromkeys(cases))
    branches = [partial(lambda case, value: function(case, value)[0], case) for case in distinct]
    which = jnp.array([distinct.index(case) for case in cases])
    return jax.lax.map(lambda job: jax.lax.switch(job[0], branches, job[1]), (which, values)), None


def stacked(results: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *parts: namespace(parts).stack(parts), *results)


def branch(condition: Any, if_true: Callable[[], State], if_false: Callable[[], State]) -> State:
    if namespace(condition) is jnp:
        return jax.lax.cond(condition, if_true, if_false)
    return if_true() if condition else if_false()


def replaced_if(condition: Any, compute: Callable[[Any], State], given: Any, old: State) -> State:
    """`compute(given)` if a rare condition holds, else `old`."""
    if namespace(condition) is np:
        return compute(given) if condition else old
    # A loop of zero or one turns: under vmap, `cond` would compute it every time.
    # So would this loop if the input did not depend on the carry: it would be hoisted.
    return jax.lax.while_loop(
        lambda carry: carry[0],
        lambda carry: (jnp.array(False), compute(jnp.where(carry[0], given, 0))),
        (condition, old),
    )[1]


def zero_unless(condition: Any, values: State) -> State:
    """The arrays in `values`, or zeros. NumPy makes no copy where the condition holds."""
    xp = namespace(condition, values)
    if xp is np and condition:
        return values
    return jax.tree.map(lambda part: xp.where(condition, part, 0).astype(part.dtype), values)


def remembered(memory: dict[bytes, Any], key: Any, compute: Callable[[], State]) -> State:
    """NumPy reuses the result for an equal boolean `key`. A trace has no values to compare."""
    if namespace(key) is jnp:
        return compute()
    if (name := np.packbits(key).tobytes()) not in memory:
        memory[name] = compute()
    return memory[name]


def first_where(condition: Any, most: int) -> tuple[Any, Any]:
    """Up to `most` indices at which `condition` holds, and which of them are real.

    JAX needs a fixed length, and so pads. NumPy does not.
    """
    if namespace(condition) is np:
        found = np.flatnonzero(condition)[:most]
        return found, np.ones(len(found), bool)
    return jnp.flatnonzero(condition, size=most), jnp.arange(most) < jnp.sum(condition)


def rows_at(X: Any, sorted_rows: Any) -> Any:
    """X's rows at these indices. If they are known to be all of them, there is no copy."""
    return X if namespace(sorted_rows) is np and len(sorted_rows) == X.shape[0] else X[sorted_rows]


def first_columns(matrix: Any, count: Any) -> Any:
    """The first `count` columns. Where that is traced, the others stay, as zeros."""
    if namespace(count) is np:
        return matrix[:, :count]
    return jnp.where(jnp.arange(matrix.shape[1])[None, :] < count, matrix, 0)


def overwritten(array: Any, index: Any, values: Any) -> Any:
    """The array with `values` at the `index`. NumPy makes no copy, so give up the old array."""
    if namespace(array) is jnp:
        return array.at[index].set(values)
    array[index] = values
    return array


def tally(values: Any, length: int) -> Any:
    """How often each whole number below `length` occurs."""
    if namespace(values) is jnp:
        return jnp.bincount(values, length=length)
    return np.bincount(values, minlength=length)


def keep_rows(X: Any, mask: Any) -> Any:
    """X with zeros in the rows that the mask, if any, leaves out. It may be sparse."""
    xp = namespace(X, mask)
    if mask is None or (xp is np and mask.all()):
        return X
    if scipy.sparse.issparse(X):
        return (X * mask[:, None]).tocsr()
    return xp.where(mask[:, None], X, 0)


def bucketed(values: Any) -> Any:
    """A NumPy vector on its way to JAX gets zeros added, so that few sizes are compiled."""
    return values if namespace(values) is jnp else np.pad(values, (0, -len(values) % _BUCKET))


def row_products(A: Any, B: Any) -> Any:
    """The inner product of each row of A with the same row of B. They may be sparse."""
    if isinstance(A, np.ndarray) and isinstance(B, np.ndarray):
        return np.einsum("...i,...i->...", A, B)  # no temporary of their size
    if scipy.sparse.issparse(A) and isinstance(B, np.ndarray) and len(B) == 1:
        return A @ B[0]
    return (A.power(2) if A is B and scipy.sparse.issparse(A) else A * B).sum(axis=-1)


def link_matrix(indices: Any, weights: Any, columns: int) -> scipy.sparse.csr_array:
    """The matrix whose row i has `weights[i]` in the columns `indices[i]`. NumPy only."""
    n, q = indices.shape
    parts = weights.ravel(), indices.ravel().astype(np.int32), np.arange(n + 1, dtype=np.int32) * q
    return scipy.sparse.csr_array(parts, shape=(n, columns))


def link_products(indices: Any, weights: Any, columns: int) -> tuple[Callable, Callable]:
    """Multiplication by that matrix, and by its transpose."""
    if namespace(indices, weights) is np:
        matrix = link_matrix(indices, weights, columns)
        return matrix.__matmul__, matrix.T.__matmul__

    def backward(block: Any) -> Any:
        total = jnp.zeros((columns, block.shape[1]), block.dtype)
        return total.at[indices].add(weights[:, :, None] * block[:, None, :])

    return lambda block: (weights[:, :, None] * block[indices]).sum(axis=1), backward


def symmetric_product(indices: Any, weights: Any) -> Callable:
    """Multiplication by a square `link_matrix` plus its transpose."""
    forward, backward = link_products(indices, weights, len(indices))

    @cache
    def whole() -> scipy.sparse.csr_array:
        half = link_matrix(indices, weights, len(indices))
        return half + half.T

    def product(block: Any) -> Any:
        if namespace(indices, weights) is np and block.shape[1] > _NARROW:
            return whole() @ block
        return forward(block) + backward(block)

    return product


def nearest_places(P: Any, count: int, mask: Any) -> tuple[Any, Any]:
    """The distances to each row's `count` nearest rows, and their indices.

    Padding, and places past the last row, are infinitely far.
    """
    real = namespace(P, mask).ones(len(P), bool) if mask is None else mask
    if namespace(P, mask) is np:
        from scipy.spatial import KDTree

        tree = KDTree(P[real], balanced_tree=False)
        distances, indices = tree.query(np.where(real[:, None], P, 0), count)
        rows = np.flatnonzero(real)[np.minimum(indices, tree.n - 1)]
        return np.where(real[:, None], distances, np.inf), rows

    def one(place: tuple[Any, Any]) -> tuple[Any, Any]:
        squares = jnp.where(place[1] & real, jnp.sum((P - place[0][None]) ** 2, axis=1), np.inf)
        return largest(-jnp.pad(squares, (0, count), constant_values=np.inf), count)

    closeness, indices = jax.lax.map(one, (P, real), batch_size=min(len(P), 256))
    return (-closeness) ** 0.5, jnp.minimum(indices, len(P) - 1)


def largest(values: Any, count: int) -> tuple[Any, Any]:
    """Each row's `count` largest values, largest first, and their columns."""
    if namespace(values) is jnp:
        found, places = jax.lax.top_k(values, count)
        return found, places
    (m, n), rows = values.shape, np.arange(len(values))[:, None]
    # The winners lie in the `count` groups with the largest maxima, and maxima are cheap.
    depth = max(1, int((n / count) ** 0.5 / 1.5))
    groups = n // depth
    peaks = values[:, : depth * groups].reshape(m, depth, groups).max(axis=1)
    best = np.argpartition(peaks, -count, axis=1)[:, -count:]
    columns = (best[:, None, :] + groups * np.arange(depth)[:, None]).reshape(m, -1)
    columns = np.hstack([columns, np.tile(np.arange(depth * groups, n), (m, 1))])
    columns = columns[rows, np.argsort(-values[rows, columns], axis=1)[:, :count]]
    return values[rows, columns], columns


def matching(scores: Any) -> Any:
    """For each row of a square table its own column, so that the total score is highest."""
    if namespace(scores) is np:
        from scipy.optimize import linear_sum_assignment

        return linear_sum_assignment(scores, maximize=True)[1]
    import optax  # slow to import

    rows, columns = optax.assignment.hungarian_algorithm(-scores)
    return columns[jnp.argsort(rows)]


def inverse_triangular(lower: Any) -> Any:
    if namespace(lower) is jnp:
        eye = jnp.eye(len(lower), dtype=lower.dtype)
        return jax.scipy.linalg.solve_triangular(lower, eye, lower=True)
    from scipy.linalg import get_lapack_funcs

    return get_lapack_funcs("trtri", (lower,))(lower, lower=True)[0] if len(lower) else lower


def eigh(lower: Any) -> tuple[Any, Any]:
    """The eigenpairs of a symmetric matrix, from its lower triangle."""
    if namespace(lower) is np:
        return np.linalg.eigh(lower)
    return jnp.linalg.eigh(lower, symmetrize_input=False)


def orthonormal(block: Any) -> Any:
    """An orthonormal basis of the columns."""
    if namespace(block) is jnp:
        return jnp.linalg.qr(block)[0]
    from scipy.linalg import qr  # NumPy's would work in double precision

    return np.ascontiguousarray(qr(block, mode="economic", check_finite=False)[0])


def first_copies(X: Any, mask: Any = None) -> Any:
    """For each row, the first row that equals it. `X` may be a SciPy CSR array.

    Rows are compared by an exact hash of their bits, so rounding has no say. Masked rows are
    their own copies.
    """
    xp, n = namespace(X, mask), X.shape[0]
    if xp is np:
        if mask is None or mask.all():
            return _first_copies_now(X)
        first, rows = np.arange(n), np.flatnonzero(mask)
        first[rows] = rows[_first_copies_now(X[rows])]
        return first
    values = jax.lax.stop_gradient(xp.where(X == 0, 0, X))  # −0 equals 0
    words = jax.lax.bitcast_convert_type(values, np.uint32).reshape(n, -1)
    mixed = _mixed(words, xp.arange(words.shape[1], dtype=np.uint32)[None, :])
    one, other = (part.sum(axis=1, dtype=np.uint32) for part in (mixed, mixed * (mixed >> 7)))
    same = (one[:, None] == one[None, :]) & (other[:, None] == other[None, :])
    first = xp.argmax(same if mask is None else same & mask[None, :], axis=1)
    return first if mask is None else xp.where(mask, first, xp.arange(n))


def _mixed(words: Any, columns: Any) -> Any:
    words = (words ^ (words >> 15)) * (np.uint32(0x9E3779B1) * (2 * columns + 1))
    return (words ^ (words >> 13)) * np.uint32(0x85EBCA6B)


def _first_copies_now(X: Any) -> np.ndarray:
    def content(row: int) -> bytes:
        if isinstance(X, np.ndarray):
            return (X[row] + 0).tobytes()  # −0 + 0 is 0
        part = slice(X.indptr[row], X.indptr[row + 1])
        return X.indices[part].tobytes() + X.data[part].tobytes()

    # Equal rows have equal sums, so most rows need no hash.
    with np.errstate(over="ignore", invalid="ignore"):
        _, codes, counts = np.unique(X.sum(axis=1), return_inverse=True, return_counts=True)
    first, seen = np.arange(X.shape[0]), dict[bytes, int]()
    for row in np.flatnonzero(counts[codes] > 1).tolist():
        first[row] = seen.setdefault(blake2b(content(row)).digest(), row)
    return first
