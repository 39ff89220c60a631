import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import pytest
from helpers import union
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

import scld_jax as scld
from scld_jax import SCLD
from scld_jax.support.process import all_blas_threads, single_threaded_blas

X, TRUTH = union(noise=0.01)


def test_strict_dtype_promotion_changes_nothing(key):
    with jax.numpy_dtype_promotion("strict"):
        graph = scld.angular_affinity(scld.solve(X, 1.0))
        found = [scld.cluster(key, X, 3, 1.0).labels, scld.ncut(key, graph, 3)]
        found += [scld.kmeans(key, graph, 3), SCLD(3, 1.0).fit_predict(X)]
        assert [jax.jit(scld.clustering_error)(TRUTH, labels) for labels in found] == [0] * 4
        assert jax.config.jax_numpy_dtype_promotion == "strict"


@pytest.mark.smoke
def test_fits_in_threads_leave_blas_as_it_was():
    sets = [union(size=size, noise=0.01)[0] for size in (20, 150, 60, 30) * 2]
    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before = [info["num_threads"] for info in threadpool_info()]
        list(pool.map(lambda points: SCLD(3).fit(points), sets))
        assert [info["num_threads"] for info in threadpool_info()] == before


def blas_threads():
    libraries = ThreadpoolController().select(user_api="blas").info()
    return {one["num_threads"] for one in libraries if one.get("threading_layer") != "disabled"}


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
