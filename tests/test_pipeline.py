import itertools
import subprocess
import sys

import jax
import numpy as np
import pytest
from helpers import compilations, union
from numpy.testing import assert_array_equal

import scld_jax as scld
from experiments.benchmark import reference
from experiments.common.padding import pad, plan_shapes

X, LABELS = union(noise=0.12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_thirty_clean_trials_have_no_error(key, dtype):
    def trial(key):
        points, labels = scld.datasets.make_subspaces(key, dtype=dtype)
        assert points.dtype == dtype
        return scld.clustering_error(labels, scld.cluster(key, points, 5, 1.0).labels)

    assert not jax.jit(jax.vmap(trial))(jax.random.split(key, 30)).any()


@pytest.mark.parametrize("version", [reference.literal_cluster, reference.spectral_cluster])
@pytest.mark.smoke
def test_cluster_agrees_with_numpy_and_scikit_learn(key, version):
    assert scld.clustering_error(version(X, 3, 0.5, 0), scld.cluster(key, X, 3, 0.5).labels) == 0


def test_nested_vmap_equals_single_calls_without_a_callback(key):
    def run(points, rho, beta0, gamma):
        return scld.cluster(key, points, 3, rho, beta0=beta0, gamma=gamma)

    axes = (np.stack([X, X[::-1]]), np.array([0.1, 5.0]), np.array([0.1, 1.0]), np.array([1.1, 2]))
    nested = run
    for position in reversed(range(4)):
        nested = jax.vmap(nested, [0 if i == position else None for i in range(4)])
    assert "callback" not in str(jax.make_jaxpr(nested)(*axes))
    grid = nested(*axes)
    for index in np.ndindex(2, 2, 2, 2):
        single = run(*(axis[i] for axis, i in zip(axes, index, strict=True)))
        assert_array_equal(grid.labels[index], single.labels)
        assert grid.n_iter[index] == single.n_iter


@pytest.mark.parametrize(
    ("chunk_size", "beta0", "gamma"), [(1, 0.3, 1.1), (5, [[0.3], [2.0]], [1.0, 1.1, 3.0])]
)
def test_sweep_equals_cluster(key, chunk_size, beta0, gamma):
    axes = {"rho": [0.1, 1.0, 300.0], "alpha": [1, 2], "beta0": beta0, "gamma": gamma}
    grid = scld.sweep(
        key, X, 3, axes["rho"], alphas=[1, 2], beta0=beta0, gamma=gamma, chunk_size=chunk_size
    )
    assert grid.labels.shape == (3, 2, *np.shape(beta0), *np.shape(gamma), 75)
    combinations = itertools.product(*(np.ravel(values).tolist() for values in axes.values()))
    for index, values in zip(np.ndindex(grid.status.shape), combinations, strict=True):
        single = scld.cluster(key, X, 3, **dict(zip(axes, values, strict=True)))
        assert single.labels.min() == 0
        for found, expected in zip(grid, single, strict=True):
            assert_array_equal(np.asarray(found)[index], expected)


def test_padding_changes_no_label(key):
    for seed in range(8):
        points, _ = union(noise=0.25, seed=seed)
        padded, mask = pad(points, (200, 32))
        labels = scld.cluster(key, padded, 3, 0.3, mask=mask, max_clusters=5).labels
        assert_array_equal(labels[:75], scld.cluster(key, points, 3, 0.3).labels)
        assert (labels[75:] == -1).all()


def test_planned_shapes_are_few_and_large_enough():
    plan = plan_shapes((n, 30 + n % 40) for n in range(40, 560, 3))
    assert len(set(plan.values())) <= 4
    assert all(np.all(np.less_equal(shape, padded)) for shape, padded in plan.items())


def test_cluster_is_one_program_reused_for_new_values(key):
    with compilations() as seen:
        scld.cluster(key, X[:61], 3, 1.0)
        scld.cluster(key, X[1:62], 3, 2.0, beta0=0.5, gamma=1.3)
    assert len(seen) == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": X[0]}, "one point per row"),
        ({"X": X[:0]}, "one point per row"),
        ({"X": np.where(np.arange(20) == 4, np.nan, X)}, r"X\[0, 4\] is nan"),
        ({"X": X * 1e200}, "overflowed"),
        ({"rho": 0.0}, "rho must be"),
        ({"rho": np.nan}, "rho must be"),
        ({"rho": np.ones(2)}, "sweep"),
        ({"gamma": 0.99}, "gamma must be a finite number of at least 1"),
        ({"beta0": -1.0}, "beta0 must be"),
        ({"alpha": 0}, "alpha must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"n_clusters": 76}, "more than the 75 points"),
        ({"n_clusters": 2.5}, "positive integer"),
        ({"mask": np.ones(3, bool)}, "mask must be"),
    ],
)
def test_bad_arguments_are_named(key, change, message):
    with pytest.raises(ValueError, match=message):
        scld.cluster(key, **{"X": X, "n_clusters": 3, "rho": 1.0} | change)


def test_other_functions_check_their_arguments(key):
    with pytest.raises(ValueError, match=r"z0 must have shape \(75, 75\)"):
        scld.solve(X, 1.0, z0=np.eye(3))
    with pytest.raises(ValueError, match="affinity must have shape"):
        scld.ncut(key, X, 2)
    with pytest.raises(ValueError, match="non-negative"):
        scld.ncut(key, X @ X.T, 2)
    with pytest.raises(ValueError, match="rho must be"):
        scld.sweep(key, X, 3, [1.0, -1.0])
    with pytest.raises(ValueError, match="gamma must be"):
        scld.sweep(key, X, 3, [1.0], gamma=[1.0, 0.5])
    with pytest.raises(ValueError, match="beta0 is empty"):
        scld.sweep(key, X, 3, [1.0], beta0=[])
    with pytest.raises(ValueError, match="both have shape"):
        scld.clustering_error([0, 1], [0])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_failure_under_jit_is_in_the_status(key, dtype):
    run = jax.jit(lambda X, rho: scld.cluster(key, X.astype(dtype), 3, rho, max_iter=2))
    for points, rho, status in [
        (X * np.nan, 1.0, scld.Status.NON_FINITE),
        (X * np.inf, 1.0, scld.Status.NON_FINITE),
        (X, -1.0, scld.Status.INVALID_PARAMETER),
        (X, 1.0, scld.Status.MAX_ITER),
    ]:
        result = run(points, rho)
        assert result.status == status and not result.converged
        assert (result.labels == -1).all() == (status != scld.Status.MAX_ITER)


@pytest.mark.parametrize("value", [0.0, 1.0])
def test_identical_points_give_finite_results(key, value):
    assert np.isfinite(scld.solve(np.full_like(X, value), 1.0).matrix()).all()
    assert (scld.cluster(key, np.full_like(X, value), 3, 1.0).labels >= 0).all()


def test_import_changes_no_setting_and_starts_no_backend():
    script = (
        "import jax; before = dict(jax.config.values); import scld_jax; "
        "assert before.items() <= jax.config.values.items(); "
        "jax.config.update('jax_num_cpu_devices', 2)"  # raises once a backend has started
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize(("noise", "variance"), [("variance", 1), ("std", 2)])
def test_the_generator_follows_the_paper(key, noise, variance):
    clean, labels = map(np.asarray, scld.datasets.make_subspaces(key))
    assert [np.linalg.matrix_rank(clean[labels == c]) for c in range(5)] == [4] * 5
    assert np.linalg.matrix_rank(clean) == 20
    errors = np.asarray(scld.datasets.make_subspaces(key, corruption=0.3, noise=noise)[0]) - clean
    hit = errors.any(axis=1)
    expected = (0.2 * np.linalg.norm(clean[hit], axis=1)) ** variance
    assert hit.sum() == 30
    assert np.mean(errors[hit].var(axis=1) / expected) == pytest.approx(1, abs=0.1)
