import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits
from sklearn.neighbors import NearestNeighbors

from scld_jax import Method
from scld_jax.graph import nearest

DIGITS, DIGIT = load_digits(return_X_y=True)


@pytest.mark.parametrize("count", [10, 400])
def test_pivots_find_most_of_the_true_neighbours(count):
    rows, compared = DIGITS / np.linalg.norm(DIGITS, axis=1, keepdims=True), []

    def cosines(some, others):
        compared.append((table := rows[some] @ rows[others].T).size)
        return table

    values, found = nearest.through_pivots(cosines, len(rows), count, Method(pivot_spacing=16))
    true = NearestNeighbors(n_neighbors=count).fit(rows).kneighbors(rows)[1]
    recall = np.mean([np.isin(*pair).mean() for pair in zip(true, found, strict=True)])
    assert recall > (0.97 if count == 10 else 0.85)
    assert count > 10 or sum(compared) < len(rows) ** 2 / 3
    assert_allclose(values, np.take_along_axis(rows @ rows.T, found, axis=1), atol=1e-6)
