import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from jax.experimental.sparse import BCOO

from scld_jax.baselines import SparseColumns
from scld_jax.comparison import coefficients
from scld_jax.comparison.coefficients import connectivity, magnitudes, subspace_error

LABELS = np.array([0, 1, 2] * 6)
REAL = np.arange(20) < 18


def literal(C, labels):
    C = np.abs(C) * (1 - np.eye(len(C)))
    errors = [
        1 - c[labels == own].sum() / c.sum() if c.any() else 1
        for c, own in zip(C.T, labels, strict=True)
    ]
    values = []
    for own in set(labels):
        W = (C + C.T)[np.ix_(labels == own, labels == own)]
        values.append(np.linalg.eigvalsh(scipy.sparse.csgraph.laplacian(W, normed=True))[1])
    return np.mean(errors), min(values)


@given(st.integers(0, 1000), st.sampled_from([0.1, 0.4, 1]))
def test_the_measures_equal_their_definitions_for_dense_and_sparse_padded_input(seed, density):
    rng = np.random.default_rng(seed)
    C = rng.normal(size=(20, 20)) * (rng.random((20, 20)) < density)
    columns = SparseColumns(np.tile(np.arange(20), (20, 1)), C.T)
    for form in (C, scipy.sparse.coo_matrix(C), columns):
        found = magnitudes(form, REAL)
        assert (subspace_error(found, LABELS), connectivity(found, LABELS)) == pytest.approx(
            literal(C[:18, :18], LABELS), abs=1e-9
        )


def test_a_large_class_gets_the_same_connectivity_from_lanczos(monkeypatch):
    monkeypatch.setattr(coefficients, "_MOST_FOR_DENSE_SOLVER", 3)
    C = np.random.default_rng(0).normal(size=(18, 18))
    for form in (C, scipy.sparse.csr_array(C), BCOO.fromdense(C)):
        found = magnitudes(form, np.ones(18, bool))
        assert connectivity(found, LABELS) == pytest.approx(literal(C, LABELS)[1])


@pytest.mark.parametrize(
    ("C", "message"), [(np.ones((20, 3)), "must have shape"), (np.full((20, 20), np.nan), "finite")]
)
def test_wrong_coefficients_are_refused(C, message):
    with pytest.raises(ValueError, match=message):
        magnitudes(C, REAL)
