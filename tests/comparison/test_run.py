"""Each comparison starts a process, so the tests share a few."""

import os
import threading

import jax
import numpy as np
import psutil
import pytest
from helpers import union
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

import scld_jax as scld

X, Y = union(noise=0.05)
N = len(Y)
SETS = {"one": (X, Y), "many": [(X[: N - i], Y[: N - i]) for i in range(3)]}


def methods(truth):
    """Local functions are sent by value, as a notebook's are."""

    def noisy(key, X, k):
        rng = np.random.default_rng(jax.random.key_data(key).tolist())
        return np.where(rng.random(len(X)) < 0.3, rng.integers(k, size=len(X)), truth[: len(X)])

    def spoiler(key, X, k):
        print("A method may print, and change its points.")
        labels, X[:] = truth[: len(X)] * X.any(), 0
        return labels, np.ones((len(X), len(X)))

    def masked(key, X, k, mask):
        assert X.shape[0] == len(truth) and not X[~mask].any()
        return np.where(mask, truth, 99)

    def tunable(key, X, k, wrong=9):
        assert wrong != 1
        return np.where(np.arange(len(X)) < wrong, k, truth[: len(X)])

    tunable.grid = {"wrong": np.array([9, 6, 3, 1, 12])}
    return {
        "raises": lambda key, X, k: 1 / 0,
        "short": lambda key, X, k: truth[:5],
        "fractions": lambda key, X, k: X[:, 0],
        "exits": lambda key, X, k: __import__("sys").exit(2),
    } | {function.__name__: function for function in (noisy, spoiler, masked, tunable)}


@pytest.fixture(scope="module")
def tuned():
    return scld.compare(methods(Y), SETS, seeds=[4, 7], tune=True)


def rows_of(comparison, method, name="one"):
    return [row for row in comparison.rows if (row["method"], row["set"]) == (method, name)]


def test_each_seed_is_scored_and_the_table_has_their_mean_and_deviation(tuned):
    errors = []
    for row, seed in zip(rows_of(tuned, "noisy"), (4, 7), strict=True):
        labels = methods(Y)["noisy"](jax.random.key(seed), X, 3)
        errors.append(100 * np.mean(labels != Y))
        expected = (
            errors[-1],
            normalized_mutual_info_score(Y, labels),
            adjusted_rand_score(Y, labels),
        )
        assert (row["error"], row["nmi"], row["ari"]) == pytest.approx(expected)
        assert (row["seed"], row["status"], row["connectivity"]) == (seed, "ok", None)
    assert errors[0] != errors[1]
    assert f"{np.mean(errors):.2f} ± {np.std(errors, ddof=1):.2f}" in tuned.markdown()


def test_coefficients_are_measured_and_each_run_gets_fresh_points(tuned):
    for row in rows_of(tuned, "spoiler"):
        size = N // 3
        assert row["error"] == 0
        assert row["subspace_error"] == pytest.approx(100 * (N - size) / (N - 1))
        assert row["connectivity"] == pytest.approx(size / (size - 1))  # of a complete graph


def test_a_function_with_a_mask_gets_padded_problems(tuned):
    rows = rows_of(tuned, "masked", "many")
    assert [(row["n_points"], row["error"]) for row in rows[::2]] == [(N - i, 0) for i in range(3)]


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("raises", "ZeroDivisionError: division by zero ("),
        ("short", f"a label for each of X's {N} rows; got shape (5,)"),
        ("fractions", "whole numbers"),
        ("exits", "SystemExit"),
    ],
)
def test_a_failure_is_marked_with_its_cause(tuned, method, message):
    rows = rows_of(tuned, method, "many")
    assert [(row["status"], row["error"]) for row in rows] == [("failed", None)] * 6
    assert message in rows[0]["message"] and message in tuned.markdown()


def test_tuning_takes_the_best_setting_that_ran_and_says_so(tuned):
    assert {(row["setting"], row["tuned"]) for row in rows_of(tuned, "tunable")} == {
        ("wrong=3", True)
    }
    assert len({row["setting"] for row in tuned.grid if row["method"] == "tunable"}) == 5
    for text in (tuned.markdown(), tuned.latex()):
        assert "the true labels chose" in text and "not tuned: raises" in text
        assert "tunable failed or timed out at wrong=1." in text


def test_latex_escapes_names(tuned):
    rows = [row | {"method": "a_b & 5%"} for row in rows_of(tuned, "masked")]
    assert r"a\_b \& 5\% & \textbf{0.00 $\pm$ 0.00} \\" in scld.Comparison(rows).latex()


@pytest.mark.slow
def test_a_hang_in_compiled_code_and_a_crash_are_stopped_and_the_rest_go_on():
    def hangs(key, X, k):
        return jax.lax.while_loop(lambda x: x[0] >= 0, lambda x: x * x, np.ones(len(X)))

    truth = Y
    chosen = {"hangs": hangs, "dies": lambda *_: os._exit(3), "works": lambda *_: truth}
    hung, died, worked = scld.compare(chosen, {"one": (X, Y)}, seeds=1, timeout=5).rows
    assert hung["status"] == "timeout" and "exit code 3" in died["message"]
    assert worked["error"] == 0
    assert not any("worker.serve" in str(one.cmdline()) for one in psutil.Process().children())


def with_grid(grid):
    def mine(key, X, k, lam=1):
        raise AssertionError

    mine.grid = grid
    return mine


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": []}, "at least one method"),
        ({"methods": [lambda X, k: 0]}, r"callable as <lambda>\(key, X, k\)"),
        ({"methods": [lambda *_: 0, lambda *_: 1]}, "both be called"),
        ({"methods": [lambda *_, lock=threading.Lock(): 0]}, "cannot be sent"),  # noqa: B008
        ({"methods": [with_grid({"lam": [1, 2]})]}, "needs 5 values"),
        ({"methods": [with_grid({"rho": range(5)})]}, "unexpected keyword argument 'rho'"),
        ({"sets": [(X, Y)]}, "Arrays need a name"),
        ({"seeds": 0}, "seeds must be"),
        ({"seeds": [1, 1]}, "seeds must be"),
        ({"timeout": 0}, "timeout must be"),
        ({"clock": "gpu"}, "clock must be"),
        ({"sets": "results/compare.csv", "out": "results"}, "would replace"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(options, message):
    with pytest.raises(ValueError, match=message):
        scld.compare(**{"methods": "lsr", "sets": SETS} | options)
