"""Degenerate input, and the process around a fit."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest
from helpers import compilations, low_rank, union
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

import scld_jax as scld
from scld_jax import SCLD, ClusterWarning, Status
from scld_jax.files.atomic import replacing, scratch_folder
from scld_jax.support.memory import cgroup_headroom
from scld_jax.support.process import all_blas_threads, single_threaded_blas

X, TRUTH = union(noise=0.01)


@pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
@given(st.integers(0, 999), st.integers(1, 7), st.sampled_from(["auto", 1.0]))
def test_identical_points_share_a_label_and_few_points_get_one_each(key, seed, distinct, rho):
    rng = np.random.default_rng(seed)
    which = rng.permutation(np.arange(30) % distinct)
    points = rng.normal(size=(distinct, 2))[which]
    found = [SCLD(4, rho).fit_predict(points), scld.cluster(key, points, 4, 1.0).labels]
    for labels in [*found, scld.kmeans(key, points, 4)]:
        assert len(set(zip(which, np.asarray(labels), strict=True))) == distinct
        assert distinct > 4 or len(set(np.asarray(labels))) == distinct


@pytest.mark.parametrize("rho", ["auto", 1.0])
@pytest.mark.parametrize("points", [np.eye(3), low_rank(3, 2, 2), np.arange(1.0, 4)[:, None]])
def test_k_points_make_k_clusters(points, rho):
    assert SCLD(3, rho).fit_predict(points).tolist() == [0, 1, 2]


def test_points_on_a_few_exact_lines_are_those_lines():
    points, truth = union(k=4, dim=1)
    for k in (4, "auto"):
        model = SCLD(k).fit(points * np.random.default_rng(0).uniform(1, 9, (100, 1)))
        assert_array_equal(model.labels_, truth)
        assert model.dimensions_.tolist() == [1] * 4


@pytest.mark.parametrize(
    ("beta0", "gamma", "status"), [(0.3, 1.1, 0), (30.0, 1.1, 4), (0.3, 3.0, 4)]
)
def test_a_stall_is_reported_and_still_gets_labels(key, beta0, gamma, status):
    best = scld.objective(scld.solve_exact(X, 55.0).matrix(), X, 55.0)
    for z0 in (None, np.eye(75)):
        solution = scld.solve(X, 55.0, beta0=beta0, gamma=gamma, z0=z0)
        assert solution.status == status
        assert (scld.objective(solution.matrix(), X, 55.0) > 1.001 * best) == bool(status)
    result = scld.cluster(key, X, 3, 55.0, beta0=beta0, gamma=gamma)
    assert result.status == status and result.labels.min() == 0


def test_the_baselines_report_a_stall():
    baselines = scld.baselines
    assert baselines.lrr(X, 1.0).converged
    assert baselines.lrr(1e-6 * X, 1e6).status == Status.STALLED  # the same problem, in other units
    assert baselines.ssc_affine(X, 1e5).status == Status.STALLED
    assert baselines.lrsc(X, 5.0, 20.0, gamma=1e-9, tol=0.5).status == Status.STALLED


@pytest.mark.parametrize("cutoff", [0.2, 0.6])
def test_the_gradient_through_a_cutoff_matches_finite_differences(cutoff):
    points, step, h = low_rank(12, 5, 5), low_rank(12, 5, 5, seed=1), 1e-6

    def loss(X):
        return jnp.sum(jnp.cos(scld.angular_affinity(scld.solve_exact(X, 0.5), cutoff=cutoff)))

    values = scld.solve_exact(points, 0.5).values
    assert values[-1] < cutoff * values[0]
    expected = (loss(points + h * step) - loss(points - h * step)) / (2 * h)
    assert float(np.sum(jax.grad(loss)(points) * step)) == pytest.approx(float(expected), rel=1e-5)


@pytest.mark.parametrize(("rho", "alpha"), [(-1.0, 2.0), (1.0, -1.0)])
def test_a_bad_parameter_spoils_the_gradient_too(rho, alpha):
    def loss(rho, alpha):
        return scld.angular_affinity(scld.solve_exact(X, rho), alpha=alpha).sum()

    value, (in_rho, _) = jax.jit(jax.value_and_grad(loss, (0, 1)))(rho, alpha)
    assert np.isnan([value, in_rho]).all()


def test_the_error_leaves_out_padding_and_takes_columns():
    true, found = np.array([0, 0, 1, 1, 5, 6]), np.array([1, 1, 0, 1, -1, -1])
    for error in (scld.clustering_error, jax.jit(scld.clustering_error)):
        assert error(true[:, None], found, mask=np.arange(6) < 4) == 0.25
        assert error(true, found[:, None]) == 0.5


def test_advice_fits_the_settings():
    with pytest.warns(ClusterWarning, match="Raise rho"):
        SCLD(3, 1e-20).fit(X)
    for points in (
        np.random.default_rng(0).normal(size=(120, 20)),
        np.ones((40, 20)),
    ):
        with pytest.warns(ClusterWarning) as caught:
            SCLD(3, affine=True).fit(points)
        assert "affine=True" not in str(caught[0].message)


def test_strict_dtype_promotion_changes_nothing(key):
    with jax.numpy_dtype_promotion("strict"):
        graph = scld.angular_affinity(scld.solve(X, 1.0))
        found = [scld.cluster(key, X, 3, 1.0).labels, scld.ncut(key, graph, 3)]
        found += [scld.kmeans(key, graph, 3), SCLD(3, 1.0).fit_predict(X)]
        assert [jax.jit(scld.clustering_error)(TRUTH, labels) for labels in found] == [0] * 4
        assert jax.config.jax_numpy_dtype_promotion == "strict"


def test_jax_types_are_taken(key):
    half, k = jnp.asarray(X, jnp.bfloat16), jnp.int32(3)
    assert_array_equal(SCLD(k).fit_predict(half), TRUTH)
    assert_array_equal(scld.cluster(key, half, k, jnp.bfloat16(1)).labels, TRUTH)


@pytest.mark.parametrize("column", [["a"] * 75, pandas.date_range("2020", periods=75)])
def test_a_column_that_is_not_numbers_is_named(column):
    with pytest.raises(ValueError, match="Column 'extra'"):
        SCLD(3).fit(pandas.DataFrame(X).add_prefix("x").assign(extra=column))


@pytest.mark.smoke
def test_fits_in_threads_leave_blas_as_it_was():
    sets = [union(size=size, noise=0.01)[0] for size in (20, 150, 60, 30) * 2]
    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before = [info["num_threads"] for info in threadpool_info()]
        list(pool.map(lambda points: SCLD(3).fit(points), sets))
        assert [info["num_threads"] for info in threadpool_info()] == before


def blas_threads():
    return {info["num_threads"] for info in ThreadpoolController().select(user_api="blas").info()}


@pytest.fixture
def two_blas_threads():
    """Set by a thread that then ends, and so leaves no thread in control of the limit."""

    def set_limit(threads):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpool_limits, threads, "blas").result()

    before = min(blas_threads())
    set_limit(2)
    yield
    set_limit(before)


@pytest.mark.smoke
def test_blas_is_restored_when_the_last_fit_ends_on_another_thread(two_blas_threads):
    def while_factorising():
        with all_blas_threads():
            return blas_threads()

    first, second = single_threaded_blas(), single_threaded_blas()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        assert one.submit(first.__enter__).result() == other.submit(second.__enter__).result() == 2
        one.submit(first.__exit__, None, None, None).result()
        seen = [blas_threads(), other.submit(while_factorising).result(), blas_threads()]
        other.submit(second.__exit__, None, None, None).result()
        assert [*seen, blas_threads()] == [{1}, {2}, {1}, {2}]
        with threadpool_limits(1):  # the fits have left the caller free to set a limit
            assert blas_threads() == {1}


def test_one_thread_and_two_give_the_same_fit():
    X, fits = union(size=250, noise=0.05)[0], []
    for threads in (1, 2):
        with threadpool_limits(threads):
            fits.append(SCLD(3).fit(X))
    assert_array_equal(fits[0].labels_, fits[1].labels_)
    assert_allclose(fits[0].confidence_, fits[1].confidence_, atol=1e-3)


FORKED = """
import jax, multiprocessing, numpy as np, scld_jax as scld
X = np.random.default_rng(0).normal(size=(30, 4))
def fit(rho):
    try:
        return scld.SCLD(2, rho).fit(X).n_clusters_
    except RuntimeError as error:
        return str(error)
def in_worker(*rhos):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(pool.map(fit, rhos))
before = dict(jax.config.values)
in_worker(1.0)
assert before.items() <= jax.config.values.items()
jax.devices()
in_worker("auto", 1.0)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.smoke
def test_a_forked_worker_fits_or_says_why_not():
    said = subprocess.run(
        [sys.executable, "-c", FORKED], capture_output=True, text=True, timeout=120
    )
    assert said.stdout.startswith("[2]\n[2, ") and "spawn" in said.stdout


@pytest.mark.parametrize(
    ("entry", "folder", "limit", "held"),
    [
        ("0::", "", "memory.max", "anon"),
        ("4:cpu,memory:", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_a_jobs_memory_limit_is_found_and_mapped_pages_are_free(
    tmp_path, entry, folder, limit, held
):
    job = tmp_path / "sys/fs/cgroup" / folder / "slurm/job_1"
    (job / "step_0").mkdir(parents=True)
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"{entry}/slurm/job_1/step_0\n")
    (job / "step_0" / limit).write_text("max\n")
    (job / limit).write_text("1000\n")
    (job / "memory.stat").write_text(f"file_mapped 600\n{held} 300\n")
    assert list(cgroup_headroom(tmp_path)) == [700]


def test_a_write_goes_through_a_link_and_keeps_the_mode(tmp_path):
    target, link = tmp_path / "private.csv", tmp_path / "link.csv"
    target.touch(0o600)
    link.symlink_to(target)
    with replacing(link) as scratch:
        scratch.write_text("new")
    assert (
        link.is_symlink() and target.read_text() == "new" and target.stat().st_mode & 0o777 == 0o600
    )


def test_sharded_map_traces_once():
    traces = []

    def double(x):
        traces.append(x)
        return 2 * x

    scld.sharded_map(double, np.arange(3))
    with compilations() as seen:
        assert_array_equal(scld.sharded_map(double, np.arange(1, 4)), [2, 4, 6])
    assert len(traces) == 1 and seen == []


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN, print])
def test_a_scratch_folder_goes_and_the_callers_signal_handler_stays(handler):
    before = signal.signal(signal.SIGTERM, handler)
    try:
        with scratch_folder() as folder:
            (folder / "a").touch()
            assert (signal.getsignal(signal.SIGTERM) == handler) == (handler != signal.SIG_DFL)
        assert signal.getsignal(signal.SIGTERM) == handler and not folder.exists()
    finally:
        signal.signal(signal.SIGTERM, before)
