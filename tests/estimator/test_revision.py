import pickle

import numpy as np
import pytest
from helpers import union
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linear_sum_assignment
from sklearn.datasets import load_digits
from sklearn.metrics import confusion_matrix

from scld_jax import SCLD, clustering_error

pytestmark = pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")

POINTS, CLASSES = union(4, 3, 30, 80, 0.02)
X, NEW, TRUTH = POINTS[::2], POINTS[1::2], CLASSES[::2]


@pytest.fixture(scope="module")
def model():
    fitted = SCLD(4).fit(X)
    assert_array_equal(fitted.labels_, TRUTH)
    return fitted


def test_a_merge_keeps_the_other_numbers_and_leaves_the_old_model_alone(model):
    before = pickle.dumps(model)
    merged, expected = model.revise(X, merge=[[2, 1]]), np.array([0, 2, 2, 3])[TRUTH]
    assert_array_equal(merged.labels_, expected)
    assert_array_equal(pickle.loads(pickle.dumps(merged)).predict(NEW), expected)
    assert merged.names_.tolist() == [0, 2, 3] and merged.dimensions_.tolist() == [3, 6, 3]
    assert [len(basis) for basis in merged.bases_] == [3, 6, 3]
    assert_allclose(merged.residuals_, merged.residuals(X))
    assert_array_equal(merged.confidence_, model.confidence_)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("options", [{}, {"n_landmarks": 80}, {"graph": "blend"}, {"rho": 0.3}])
def test_a_split_mends_a_count_that_is_one_short(options):
    short = SCLD(3, random_state=0, **options).fit(X)
    largest = np.bincount(short.labels_).argmax()
    split = short.revise(X, split=[largest])
    assert clustering_error(TRUTH, split.labels_) < 0.03 and split.names_ is None
    assert clustering_error(TRUTH, split.predict(NEW)) < 0.03
    assert set(split.labels_[split.labels_ != short.labels_]) == {3}
    assert set(short.labels_[split.labels_ != short.labels_]) == {largest}


def test_names_alone_change_nothing_else(model):
    renamed = model.revise(X, names={0: "T cells", 3: "猫"})
    assert_array_equal(renamed.predict(NEW), np.array(["T cells", "1", "2", "猫"])[TRUTH])
    assert_array_equal(renamed.residuals_, model.residuals_)
    again = renamed.revise(X, merge=[["猫", 1]], split=["T cells"], names={4: "rest"})
    assert again.names_.tolist() == ["T cells", "2", "猫", "rest"]


def test_moved_points_pull_others_along_and_predict_follows():
    digits, truth = load_digits(return_X_y=True)
    digits, truth = digits[:900], truth[:900]
    fitted = SCLD(10).fit(digits)
    right = linear_sum_assignment(confusion_matrix(truth, fitted.labels_), maximize=True)[1][truth]
    rows = np.random.default_rng(0).choice(np.flatnonzero(right != fitted.labels_), 12, False)
    moved = fitted.revise(digits, move=dict(zip(rows, right[rows], strict=True)))
    assert np.sum(moved.labels_ != right) < np.sum(fitted.labels_ != right) - 12 - 5
    assert_array_equal(moved.labels_[rows], right[rows])
    assert np.sum(moved.predict(digits[rows]) == right[rows]) >= 11
    changed = moved.labels_ != fitted.labels_
    pairs = set(zip(fitted.labels_[changed], moved.labels_[changed], strict=True))
    assert pairs == set(zip(fitted.labels_[rows], right[rows], strict=True))
    assert (moved.confidence_[rows] == 1).all()


@settings(max_examples=15)
@given(st.dictionaries(st.integers(0, 159), st.integers(-1, 3), min_size=1, max_size=3))
def test_any_move_holds_through_later_revisions_and_does_little_harm(model, move):
    rows, targets = list(move), list(move.values())
    moved = model.revise(X, move=move)
    assert moved.labels_[rows].tolist() == targets
    assert np.mean(moved.labels_ != TRUTH) < 0.1 and np.mean(moved.predict(NEW) != TRUTH) < 0.15
    other = next(row for row in range(160) if row not in move)
    assert moved.revise(X, move={other: 3}).labels_[rows].tolist() == targets


def test_outliers_stay_outliers_unless_they_are_moved():
    points = np.vstack([X, np.random.default_rng(1).normal(size=(30, 30))])
    fitted = SCLD(4, outliers=30 / 190).fit(points)
    merged = fitted.revise(points, merge=[[0, 1]], move={189: 2})
    assert merged.labels_[160:].tolist() == [-1] * 29 + [2]
    assert (merged.predict(points[160:189]) == -1).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"merge": [0, 1]}, "groups of clusters"),
        ({"split": 2}, "split as a list"),
        ({"merge": [[0, 7]]}, "no cluster 7. The clusters are 0, 1, 2, 3"),
        ({"move": {160: 0}}, "numbered 0 to 159"),
        ({"move": {-1: 0}}, "numbered 0 to 159"),
        ({"names": {0: "a", 1: "a"}}, "both be called 'a'"),
        ({"names": {0: ""}}, "text or a whole number"),
    ],
)
def test_a_bad_edit_is_refused(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        model.revise(X, **arguments)


@pytest.mark.parametrize("other", [X[::-1], X[:100], NEW])
def test_other_points_are_refused(model, other):
    with pytest.raises(ValueError, match="points that the model was fitted to"):
        model.revise(other, split=[0])
