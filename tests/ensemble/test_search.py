"""The search on hard problems: its labels, its scores and its confidence."""

import pickle

import numpy as np
import pytest
from helpers import compilations, union
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits

from experiments.common.benchmarks import HARD
from experiments.common.problems import noisy_subspaces
from scld_jax import SCLD, clustering_error

pytestmark = pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
DIGITS, DIGIT = (part[:500] for part in load_digits(return_X_y=True))


def test_the_blend_is_a_candidate_that_repeats():
    model = SCLD(10).fit(DIGITS)
    scores, sizes = model.scores_, np.bincount(model.labels_)
    assert model.graph_ == scores["graph"][-1] == "blend"
    assert scores["balance"][-1] == pytest.approx(np.log(sizes / sizes.mean()).mean(), abs=1e-5)
    assert_allclose(scores["score"], scores["margin"] + 0.3 * scores["balance"], atol=1e-5)
    assert scores["vote"].sum() == pytest.approx(1)
    again = SCLD(10, model.rho_, graph="blend").fit(DIGITS)
    assert_array_equal(again.labels_, model.labels_)
    assert_allclose(again.affinity_matrix_, model.affinity_matrix_, atol=1e-5)
    same = model.labels_[:, None] == model.labels_
    assert model.affinity_matrix_[same].sum() > 0.9 * model.affinity_matrix_.sum()
    other = SCLD(10, 100 * model.rho_, graph="blend").fit(DIGITS)
    assert_allclose(other.scores_["rho"], 100 * again.scores_["rho"])


@pytest.mark.parametrize(
    ("name", "bound"), [("unequal", 0.05), ("overlapping", 0.02), ("dependent", 0.02)]
)
def test_hard_synthetic_problems(name, bound):
    for draw in range(100, 110):
        problem = noisy_subspaces(draw, *HARD[name])
        assert (
            clustering_error(problem.labels, SCLD(problem.n_clusters).fit_predict(problem.points))
            < bound
        )


def test_on_digits_the_error_falls_as_doubtful_points_are_dropped():
    X, truth = load_digits(return_X_y=True)
    model = SCLD(10).fit(X)
    ranked = np.argsort(-model.confidence_)
    errors = [clustering_error(truth[ranked[:n]], model.labels_[ranked[:n]]) for n in (1797, 900)]
    assert errors[1] < 0.7 * errors[0] < 0.14
    assert 0 <= model.confidence_.min() < model.confidence_.max() <= 1


def test_the_default_fit_compiles_nothing():
    with compilations() as seen:
        SCLD(missing="complete").fit(union(size=37, d=23, noise=0.01)[0])
    assert seen == []


def test_thousands_of_points_are_all_in_a_neighbour_graph():
    problem = noisy_subspaces(0, [1200] * 3, 3, 20, 0.05)
    model = SCLD(3).fit(problem.points)
    assert model.path_ == "exact" and len(pickle.dumps(model)) < 3e6
    same = problem.labels[:, None] == problem.labels
    assert model.affinity_matrix_[same].sum() > 0.99 * model.affinity_matrix_.sum()
    assert_array_equal(
        SCLD(3, model.rho_, graph=model.graph_).fit_predict(problem.points), model.labels_
    )
