"""The coordinates that a fit works in: X's own, its used columns, or a kernel's."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from scld_jax.solver.kernels import Kernel, between, diagonal
from scld_jax.solver.spectrum import gram_eigenpairs
from scld_jax.support import checks, memory
from scld_jax.support.arrays import Matrix, dense, squared_lengths

_SMALL = 2**21  # entries; a sparse matrix with no more is quicker dense
_FAINTEST = 1e-12  # of the largest eigenvalue; fainter directions would magnify rounding
_ROUNDING = 1e-9  # of a squared length in a kernel's space


class Coordinates(NamedTuple):
    """A map from rows of X to coordinates. The defaults leave the rows as they are, but dense."""

    columns: Int[np.ndarray, "used"] | None = None
    sparse: bool = False
    kernel: Kernel = "linear"
    anchors: Any = None  # the points that a kernel compares each row with
    weights: Float[np.ndarray, "anchors r"] | None = None  # Nyström's map from those products
    length: float | None = None  # a precomputed kernel's k(x, x), if that is the same for all

    @classmethod
    def fit(
        cls,
        X: Any,
        points: Any,
        rows: np.ndarray,
        anchors: np.ndarray,
        kernel: Kernel,
        affine: bool,
    ) -> "Coordinates":
        """`points` are the `rows` of X that were sampled. A kernel uses their `anchors`."""
        if kernel == "linear" and not scipy.sparse.issparse(points):
            return cls()
        if kernel == "precomputed":
            own = X.diagonal()
            same = np.allclose(own, own[0], rtol=1e-6, atol=0)
            found = cls(columns=rows[anchors], length=float(own[0]) if same else None)
        elif scipy.sparse.issparse(points) and not callable(kernel):
            used = _used_columns(X if scipy.sparse.issparse(X) else points)
            size = len(rows) * len(used)
            found = cls(used, sparse=size > _SMALL and not affine and kernel == "linear")
            remedy = "That makes sparse rows dense; leave out affine=True and the kernel."
            memory.require(24 * size * (not found.sparse), "Centring the points", remedy)
        else:
            found = cls(sparse=scipy.sparse.issparse(points))
        if kernel == "linear":
            return found
        chosen = found(points[anchors])
        found = found._replace(kernel=kernel, anchors=None if kernel == "precomputed" else chosen)
        gram = found._products(points[anchors])
        checks.inner_products(gram)
        values, vectors = gram_eigenpairs(gram)
        kept = max(np.count_nonzero(values > _FAINTEST * values[0]), 1)
        return found._replace(weights=vectors[:, :kept] / np.sqrt(values[:kept] + 1e-300))

    def __call__(self, block: Matrix) -> Matrix:
        return self._used(block) if self.weights is None else self._products(block) @ self.weights

    def _used(self, block: Matrix) -> Matrix:
        rows = block if self.columns is None else block[:, self.columns]
        return rows if self.sparse else dense(rows)

    def _products(self, block: Matrix) -> Float[np.ndarray, "m anchors"]:
        rows, anchors = self._used(block), self.anchors
        if anchors is not None and self.columns is not None:
            # For a distance, the columns that the anchors never used act as one more column.
            rows = np.column_stack([rows, self._in_unused_columns(block) ** 0.5])
            anchors = np.pad(anchors, ((0, 0), (0, 1)))
        products = rows if anchors is None else between(self.kernel, rows, anchors)
        return np.asarray(dense(products), float)

    @property
    def drops_columns(self) -> bool:
        return self.columns is not None and self.weights is None

    @property
    def is_whole(self) -> bool:
        """Whether the coordinates hold all of a row."""
        return self.columns is None and self.weights is None

    def places_of(self, span: slice) -> slice:
        """Where these columns of X are, among those that are used."""
        if self.columns is None:
            return span
        return slice(*np.searchsorted(self.columns, [span.start, span.stop]))

    def unseen(self, block: Matrix, points: Matrix, lengths: np.ndarray | None = None) -> Any:
        """Each row's squared length outside these coordinates, in which it is `points`.

        `lengths` are the rows' own values of a precomputed kernel, where those are known.
        """
        if self.weights is None:
            return self._in_unused_columns(block) if self.drops_columns else 0.0
        whole = self._lengths(block) if lengths is None else lengths
        rest = whole - squared_lengths(points)
        return np.where(rest > _ROUNDING * whole, rest, 0)

    def _lengths(self, block: Matrix) -> Any:
        if not callable(self.kernel):
            return 1.0 if self.kernel == "rbf" else self.length or 0.0
        return diagonal(self.kernel, self._used(block))

    def _in_unused_columns(self, block: Matrix) -> Float[np.ndarray, "m"]:
        outside = np.ones(block.shape[1], bool)
        outside[self.columns] = False
        return np.asarray(squared_lengths(block[:, outside]))

    def restored(self, vectors: Float[np.ndarray, "m used"], d: int) -> Float[np.ndarray, "m d"]:
        """Vectors with X's own columns again. A kernel's coordinates have no such form."""
        if not self.drops_columns:
            return vectors
        full = np.zeros((len(vectors), d))
        full[:, self.columns] = vectors
        return full


def _used_columns(X: scipy.sparse.csr_array) -> Int[np.ndarray, "used"]:
    """The columns that have an entry, and the first, so that there is always one."""
    is_used = np.zeros(X.shape[1], bool)
    is_used[0] = is_used[X.indices] = True
    return np.flatnonzero(is_used)
