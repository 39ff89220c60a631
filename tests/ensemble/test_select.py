"""The label-free method as a function."""

import jax
import numpy as np
import pytest
from helpers import compilations, union
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import make_circles

import scld_jax as scld
from scld_jax import SCLD, Status

X, TRUTH = union(noise=0.1)


def test_select_under_jit_and_vmap_equals_the_estimator(key):
    trials = np.stack([X, 1e-9 * union(noise=0.1, seed=1)[0], X * np.nan])
    padded = np.pad(trials, ((0, 0), (0, 5), (0, 0)), constant_values=np.inf)
    run = jax.jit(jax.vmap(lambda X: scld.select(key, X, 3, mask=np.arange(80) < 75)))
    assert "callback" not in str(jax.make_jaxpr(run)(padded))
    found = run(padded)
    assert found.status.tolist() == [0, 0, Status.NON_FINITE]
    assert (found.labels[2] == -1).all() and (found.labels[:, 75:] == -1).all()
    for i in range(2):
        model = SCLD(3).fit(trials[i])
        assert_array_equal(found.labels[i, :75], model.labels_)
        running = np.isfinite(found.scores[i])
        assert_array_equal(np.array(found.graphs)[running], model.scores_["graph"])
        assert found.rho[i] == pytest.approx(model.rho_)
        assert_allclose(found.rhos[i][running], model.scores_["rho"])
        assert found.scores[i].max() == pytest.approx(model.scores_["score"].max(), abs=0.03)
        assert_allclose(found.confidence[i, :75], model.confidence_, atol=0.1)


def test_on_concrete_arrays_select_compiles_nothing_and_equals_the_estimator(key):
    points, mask = np.vstack([np.full((3, 20), np.nan), X, X[:4], 0 * X[:1]]), np.arange(83) > 2
    with compilations() as seen:
        found = scld.select(key, points, 3, mask=mask)
    model = SCLD(3).fit(points[mask])
    assert seen == [] and isinstance(found.labels, jax.Array) and found.converged
    assert_array_equal(found.labels, np.append([-1] * 3, model.labels_))
    assert_allclose(found.scores, model.scores_["score"], atol=1e-5)
    assert_allclose(found.confidence[mask], model.confidence_, atol=1e-4)


@pytest.mark.slow
def test_select_traces_concrete_arrays_that_a_jitted_function_closes_over(key):
    found = jax.jit(lambda: scld.select(key, X, 3, graph="paper"))()
    assert_array_equal(found.labels, scld.select(key, X, 3, graph="paper").labels)


@pytest.mark.parametrize("distinct", [1, 2])
def test_select_takes_fewer_distinct_points_than_clusters(key, distinct):
    which = np.arange(20) % distinct
    assert_array_equal(scld.select(key, np.eye(4)[which], 3).labels, which)


@pytest.mark.slow
def test_select_takes_a_kernel_a_penalty_and_a_graph_in_float32(key):
    points, truth = make_circles(120, factor=0.3, noise=0.03, random_state=0)
    with jax.enable_x64(False):
        found = scld.select(
            key,
            points,
            2,
            kernel="rbf",
            penalty=lambda s: s * s / (s * s + 2),
            graph=lambda solution: scld.angular_affinity(solution, alpha=4),
        )
    assert scld.clustering_error(truth, found.labels) == 0 and set(found.graphs) == {"own"}


@pytest.mark.parametrize("wrap", [jax.jit, lambda function: function])
@pytest.mark.slow
def test_select_takes_positions(key, wrap):
    points, truth = union(k=2, size=[160, 80], d=30, noise=0.25)
    order = np.r_[:80, 160:240, 80:160]
    with jax.enable_x64(False):  # where these times would all be one
        times = 1.7e9 + np.arange(240)
        run = wrap(lambda X: scld.select(key, X, 2, positions=times, graph="dense"))
        found = run(points[order])
    model = SCLD(2, graph="dense").fit(points[order], positions=np.arange(240))
    assert found.reaches[found.best] == model.reach_ > 0
    assert scld.clustering_error(model.labels_, found.labels) < 0.01
    assert scld.clustering_error(truth[order], found.labels) < 0.03


def test_a_users_graph_goes_through_the_estimator():
    def graph(solution):
        return scld.symmetric_affinity(solution.matrix())

    model = SCLD(3, graph=graph).fit(X)
    assert_array_equal(model.labels_, TRUTH)
    unit = X / np.linalg.norm(X, axis=1, keepdims=True)
    assert_allclose(model.affinity_matrix_, graph(scld.solve_exact(unit, model.rho_)), atol=1e-4)
    assert_array_equal(SCLD(3, model.rho_, graph=model.graph_).fit_predict(X), TRUTH)
    with pytest.raises(ValueError, match="symmetric and non-negative"):
        SCLD(3, graph=lambda solution: solution.matrix()).fit(X)


def test_a_users_graph_gets_jax_arrays_with_every_row_in_its_place(key):
    rng = np.random.default_rng(0)
    points, truth = rng.normal(size=(60, 8))[np.arange(70) % 60], rng.integers(3, size=60)
    truth, mask = truth[np.arange(70) % 60], np.arange(70) % 7 > 0

    def perfect(solution):
        return solution.matrix().at[:].set(truth[:, None] == truth)

    assert scld.clustering_error(truth, SCLD(3, graph=perfect).fit_predict(points)) == 0
    found = scld.select(key, points, 3, graph=perfect, mask=mask)
    assert scld.clustering_error(truth, found.labels, mask=mask) == 0
