"""The label-free method as a function, and the stages that it shares with the estimator."""

import ast
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import union
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import make_circles

import scld_jax as scld
from scld_jax import SCLD, Status
from scld_jax.graph.merging import links, merged
from scld_jax.graph.sparse import Neighbors
from scld_jax.support.backend import largest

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


def test_select_takes_positions(key):
    points, truth = union(k=2, size=[160, 80], d=30, noise=0.25)
    order = np.r_[:80, 160:240, 80:160]
    with jax.enable_x64(False):  # where these times would all be one
        found = scld.select(key, points[order], 2, positions=1.7e9 + np.arange(240), graph="dense")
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


@given(st.integers(0, 99), st.integers(17, 400), st.integers(1, 17))
def test_the_largest_entries_equal_a_full_sort(seed, n, count):
    values = np.random.default_rng(seed).normal(size=(5, n))
    assert_array_equal(largest(values, count)[1], np.argsort(-values, axis=1)[:, :count])


@pytest.mark.parametrize("xp", [np, jnp])
def test_neighbours_multiply_like_their_dense_matrix(xp):
    rng = np.random.default_rng(0)
    indices, weights, dense = (
        rng.integers(30, size=(30, 4)),
        rng.random((30, 4)),
        np.zeros((30, 30)),
    )
    np.add.at(dense, (np.arange(30)[:, None], indices), weights)
    graph = Neighbors(xp.asarray(indices), xp.asarray(weights))
    assert_allclose(graph @ xp.eye(30), dense + dense.T)


def test_merging_joins_the_halves_of_a_cluster():
    pieces, truth = np.arange(60) // 10, np.array([0, 1, 0, 2, 1, 2]).repeat(10)
    graph = 0.02 + 0.2 * (truth[:, None] == truth) + (pieces[:, None] == pieces)
    assert_array_equal(merged(links(graph, pieces, 6), pieces, 3), truth)


def test_imports_point_one_way():
    order = "support method penalties images solver graph selection pipeline metrics baselines"
    order += " files datasets fitting estimator plot cli"
    rank = {name: i for i, name in enumerate(order.split())}
    root = Path(scld.__file__).parent
    for path in root.rglob("*.py"):
        own = path.relative_to(root).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if (
                isinstance(node, ast.ImportFrom)
                and node.module.startswith("scld_jax.")
                and own in rank
            ):
                assert rank[node.module.split(".")[1]] <= rank[own], (path, node.module)


def test_only_the_backend_tells_numpy_from_jax():
    for path in Path(scld.__file__).parent.rglob("*.py"):
        if path.name != "backend.py":
            assert not re.search(r" is (not )?j?np\b(?!\.)", path.read_text("utf-8")), path


def test_a_users_graph_gets_jax_arrays_with_every_row_in_its_place(key):
    rng = np.random.default_rng(0)
    points, truth = rng.normal(size=(60, 8))[np.arange(70) % 60], rng.integers(3, size=60)
    truth, mask = truth[np.arange(70) % 60], np.arange(70) % 7 > 0

    def perfect(solution):
        return solution.matrix().at[:].set(truth[:, None] == truth)

    assert scld.clustering_error(truth, SCLD(3, graph=perfect).fit_predict(points)) == 0
    found = scld.select(key, points, 3, graph=perfect, mask=mask)
    assert scld.clustering_error(truth, found.labels, mask=mask) == 0
