"""SSC-OMP's and EnSC's problems, solved point by point with scikit-learn and SPAMS.

Each function returns C and its CPU seconds. The libraries are driven in the quickest ways that we
found, since their plain calls would copy or form the whole Gram matrix again for every point.
"""

import time

import numpy as np

_WORKING_SET = 100  # points added in each round, as in EnSC's authors' program
_MOST_ATOMS = 64  # SPAMS clears a buffer of this many columns in each call


def omp_by_scikit_learn(X: np.ndarray, n_atoms: int) -> tuple[np.ndarray, float]:
    """Only the Gram matrix and the calls are timed, and not the work of leaving each point out."""
    import sklearn
    from sklearn.linear_model import orthogonal_mp_gram

    C, start = np.zeros((len(X), len(X)), order="F"), time.process_time()
    gram = (X @ X.T).T
    seconds = time.process_time() - start
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        for j in range(len(X)):
            row, gram[j] = gram[j].copy(), 0
            products, swapped = gram[:, j].copy(), gram[:, j].copy()
            start = time.process_time()
            C[:, j] = orthogonal_mp_gram(
                gram, swapped, n_nonzero_coefs=n_atoms, copy_Gram=False, copy_Xy=False
            )
            seconds += time.process_time() - start
            # It swaps each atom to the front, in place. The products show how to swap them back.
            moved = np.flatnonzero(swapped != products)
            old, new = moved[np.argsort(products[moved])], moved[np.argsort(swapped[moved])]
            gram[old] = gram[new]
            gram[:, old] = gram[:, new]
            gram[j] = row
    return C, seconds


def spams_on_gram(X: np.ndarray, gamma: float, tau: float) -> tuple[np.ndarray, float]:
    """One call for each point, on a shared Gram matrix. This is quickest with many features."""
    import spams

    C, start = np.zeros((len(X), len(X)), order="F"), time.process_time()
    gram, X = (X @ X.T).T, _with_room(X)
    diagonal = np.einsum("ii->i", gram)
    lengths = diagonal.copy()
    for j in range(len(X)):
        products = gram[:, j].copy()
        products[j] = gram[j] = 0
        l1 = np.abs(products).max() / gamma
        diagonal[:] = lengths + l1 * (1 - tau) / tau
        c = spams.lasso(
            _column(X[j]), Q=gram, q=_column(products), lambda1=l1, L=_MOST_ATOMS, numThreads=1
        )
        C[c.indices, j], gram[j] = c.data, products
    return C, time.process_time() - start


def spams_on_working_sets(X: np.ndarray, gamma: float, tau: float) -> tuple[np.ndarray, float]:
    """Calls on a few points at a time, as the authors do. This is quickest with few features."""
    import spams

    C, start = np.zeros((len(X), len(X)), order="F"), time.process_time()
    wide, columns = _with_room(X), X.T.copy()
    for j in range(len(X)):
        scores, atoms = np.abs(X[j] @ columns), np.zeros(0, int)
        scores[j] = 0
        l1 = scores.max() / gamma
        while len(new := np.flatnonzero(scores > l1)):
            if len(new) > _WORKING_SET:
                new = np.argpartition(scores, -_WORKING_SET)[-_WORKING_SET:]
            tried = np.append(atoms, new)
            c = spams.lasso(
                _column(wide[j]),
                D=wide[tried].T,
                lambda1=l1,
                lambda2=l1 * (1 - tau) / tau,
                L=_MOST_ATOMS,
                numThreads=1,
            )
            previous, atoms = atoms, tried[c.indices]
            scores = np.abs((X[j] - c.data @ X[atoms]) @ columns)
            scores[j] = scores[tried] = 0
            if set(atoms) == set(previous):
                break
        C[atoms, j] = c.data
    return C, time.process_time() - start


def _with_room(X: np.ndarray) -> np.ndarray:
    """SPAMS stops at as many atoms as there are features, and an elastic net may need more."""
    return np.pad(X, ((0, 0), (0, max(0, _MOST_ATOMS - X.shape[1]))))


def _column(x: np.ndarray) -> np.ndarray:
    return np.asfortranarray(x[:, None])
