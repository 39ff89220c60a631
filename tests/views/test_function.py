"""A user's own view, as a function or as one new file."""

import pickle
import textwrap

import numpy as np
import pytest
import scipy.sparse
from helpers import union
from numpy.testing import assert_allclose, assert_array_equal

from scld_jax import SCLD, clustering_error
from scld_jax.support.arrays import dense
from scld_jax.views import base

HIDDEN, TRUTH = union(size=60, d=12, noise=0.01)
X = np.exp(12 * HIDDEN)  # only its logarithm lies near subspaces


def logarithm(rows):
    rows = dense(rows)
    return np.log(rows, out=rows)


@pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
@pytest.mark.parametrize(
    ("settings", "given"),
    [
        ({}, {}),
        ({"n_clusters": "auto", "rho": 1.0}, {}),
        ({"path": "landmarks", "n_landmarks": 60}, {}),
        ({"affine": True}, {"positions": np.arange(120)}),
        ({}, {"known": np.where(np.arange(120) % 20, -1, np.arange(120) // 40)}),
    ],
)
def test_a_function_equals_transforming_first(settings, given):
    old, new = X[np.arange(180) % 3 > 0], X[::3]
    before, settings = old.copy(), {"n_clusters": 3, "random_state": 0} | settings
    model = SCLD(view=logarithm, **settings).fit(old, **given)
    assert_array_equal(old, before)
    assert_array_equal(model.labels_, np.arange(120) // 40)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(new), TRUTH[::3])
    assert_array_equal(model.predict(scipy.sparse.csr_array(new)), TRUTH[::3])
    assert model.view_weights_ == {"own": 1} and model.bases_[0].shape[1] == 12
    if not given and len(settings) == 2:
        assert_allclose(model.confidence_, SCLD(3).fit(np.log(old)).confidence_, atol=0.02)
        assert clustering_error(model.labels_, SCLD(3).fit_predict(old)) > 0.1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"view": lambda rows: rows[1:]}, r"for 16 rows it returned the shape \(15, 12\)"),
        ({"view": lambda rows: rows * np.nan}, "from the view function contains NaN"),
        ({"view": lambda rows: rows[:, 0]}, "must return a matrix"),
        ({"view": lambda rows: rows - rows.mean(axis=0)[None]}, "other features alone"),
        ({"view": lambda rows: rows @ rows.T}, "other features alone"),
        ({"view": "pictures"}, "view must be a function, or one of"),
        ({"view": logarithm, "kernel": "rbf"}, "view= does not go with a kernel"),
        ({"view": logarithm, "tracks": True}, "view= does not go with tracks=True"),
    ],
)
def test_a_bad_view_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        SCLD(3, **settings).fit(X)


def test_the_example_of_a_new_kind_works_and_is_stored(monkeypatch):
    for registry in (base.NAMED_KINDS, base.STORED_VIEWS):
        monkeypatch.setitem(registry, "roots", None)  # so that the entries go again afterwards
    exec(textwrap.dedent(base.__doc__.partition('"roots")`:')[2]), {"__name__": base.__name__})
    points = (HIDDEN + 1) ** 2
    model = pickle.loads(pickle.dumps(SCLD(3, view="roots", affine=True).fit(points)))
    assert model.view_weights_ == {"roots": 1}
    assert_array_equal(model.predict(points), TRUTH)


def test_a_stored_name_cannot_change_hands():
    with pytest.raises(TypeError, match="'whole' is taken by scld_jax.views.base"):
        type("Whole", (base.View,), {})
