import jax
import numpy as np
import pytest
import scipy.optimize
from helpers import low_rank, union
from numpy.testing import assert_allclose, assert_array_equal

import scld_jax as scld
from scld_jax import SCLD, clustering_error
from scld_jax.solver.robust import threshold_share


def relative(A, X):
    return np.linalg.norm(A - X) / np.linalg.norm(X)


def spoiled(X, seed=1):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(X.shape) < 0.1, rng.uniform(-2, 2, X.shape), X)


def holed(X, seed=1):
    return np.where(np.random.default_rng(seed).random(X.shape) < 0.2, np.nan, X)


@pytest.mark.parametrize("corruption", ["entries", "points"])
def test_the_result_is_stationary_for_the_stated_objective(corruption):
    X, rho = low_rank(60, 30, 2), 2.0
    X[3, 4] += 3
    X[7, 1] -= 3
    result = scld.solve_robust(X, rho, corruption=corruption, sensitivity=0.9, tol=1e-9)
    A, E, Z = map(np.asarray, (result.cleaned, result.errors, result.solution.matrix()))
    assert result.solution.converged and result.cleaning_rho == rho and E[3, 4] > 1
    lam = 2 * rho**0.5 * threshold_share(corruption, 60, 30) / 0.9
    pull = np.asarray(jax.grad(lambda A: scld.objective(Z, A, rho))(A))
    if corruption == "entries":
        assert np.abs(pull).max() <= lam * (1 + 1e-6)
        assert_allclose(pull[E != 0], lam * np.sign(E[E != 0]), atol=1e-6)
    else:
        bad = E.any(axis=1)
        assert np.linalg.norm(pull, axis=1).max() <= lam * (1 + 1e-6)
        assert_allclose(
            pull[bad], lam * E[bad] / np.linalg.norm(E[bad], axis=1)[:, None], atol=1e-6
        )


def test_completion_agrees_with_a_general_optimiser():
    X, rho = holed(low_rank(15, 6, 1) + 0.01 * low_rank(15, 6, 6, seed=1)), 5.0
    missing = np.isnan(X)

    def objective(values):
        A = X.copy()
        A[missing] = values
        z = np.linspace(0, 1, 100_001)[:, None]
        loads = rho * np.linalg.svd(A, compute_uv=False) ** 2
        return (np.log1p(z * z) + loads * (1 - z) ** 2).min(axis=0).sum()

    expected = scipy.optimize.minimize(objective, np.zeros(missing.sum()), method="L-BFGS-B").x
    result = scld.solve_robust(X, rho, corruption=None, tol=1e-8)
    assert_allclose(result.cleaned[missing], expected, atol=1e-3)
    assert_array_equal(result.cleaned[~missing], X[~missing])
    masked = scld.solve_robust(
        np.nan_to_num(X, nan=9), rho, corruption=None, observed=~missing, tol=1e-8
    )
    assert_array_equal(masked.cleaned, result.cleaned)


def test_vmap_padding_and_float32_change_nothing():
    X = spoiled(low_rank(40, 12, 1))
    plain = scld.solve_robust(X, 20.0).cleaned
    padded, mask = np.vstack([X, np.full((8, 12), np.inf)]), np.arange(48) < 40
    batch = jax.jit(jax.vmap(lambda rho: scld.solve_robust(padded, rho, mask=mask)))(
        np.array([20.0, -1])
    )
    assert_allclose(batch.cleaned[0, :40], plain, atol=1e-8)
    assert batch.solution.status.tolist() == [0, scld.Status.INVALID_PARAMETER]
    single = scld.solve_robust(np.float32(X), 20.0).cleaned
    assert single.dtype == np.float32 and relative(single, plain) < 0.01


@pytest.mark.parametrize(
    ("where", "value", "message"),
    [
        (np.s_[:, 3], np.nan, "Column 3"),
        (np.s_[2, 3], np.inf, "2, .*3"),
    ],
)
def test_what_cannot_be_completed_is_named(where, value, message):
    X = low_rank(40, 12, 2)
    X[where] = value
    for solve in (lambda X: scld.solve_robust(X, 20.0), SCLD(2, missing="complete").fit):
        with pytest.raises(ValueError, match=message):
            solve(X)


def test_masked_entries_are_never_taken_as_values():
    X = np.ma.masked_greater(low_rank(40, 12, 2), 0.5)
    for solve in (lambda X: scld.solve(X, 20.0), SCLD(2).fit):
        with pytest.raises((TypeError, ValueError), match="masked|missing='complete'"):
            solve(X)


def test_gross_errors_defeat_plain_scld_but_not_the_robust_form(key):
    clean, truth = union(k=4, d=60, size=30)
    X = spoiled(clean)
    plain = scld.sweep(key, X, 4, np.geomspace(1e-4, 100, 13)).labels
    assert min(clustering_error(truth, labels) for labels in plain) > 0.1
    model = SCLD(4, corruption="entries", random_state=0).fit(X)
    assert_array_equal(model.labels_, truth)
    assert relative(model.cleaned_, clean) < 0.1 < 1 < relative(X, clean)
    assert_array_equal(model.predict(spoiled(clean, seed=2)), truth)


@pytest.mark.filterwarnings("error::scld_jax.ClusterWarning")
def test_bad_points_carry_the_errors():
    X, truth = union(k=4, d=60, size=30, noise=0.003)
    X[::12] = np.random.default_rng(1).normal(size=(10, 60))
    model, good = SCLD(4, corruption="points", random_state=0).fit(X), np.arange(120) % 12 > 0
    moved = np.linalg.norm(X - model.cleaned_, axis=1)
    assert moved[~good].min() > 10 * moved[good].max()
    assert clustering_error(truth[good], model.labels_[good]) == 0


def test_clean_entries_are_not_taken_for_gross_ones():
    X, truth = union(d=32, size=60, noise=0.01)
    model = SCLD(3, corruption="entries").fit(X[::2])
    assert relative(model.cleaned_, X[::2]) < 0.1
    assert_array_equal(model.predict(X[1::2]), truth[1::2])


@pytest.mark.parametrize(("noise", "size", "holes"), [(0, 1, 0), (0.02, 1, 0), (0.01, 8, 0.05)])
def test_good_points_are_left_as_they_were(noise, size, holes):
    rng, (clean, _) = np.random.default_rng(1), union(d=30, size=40, noise=noise)
    clean, bad = clean * rng.uniform(0.5, 2, (120, 1)), np.arange(120) % 10 == 0
    X = np.where(bad[:, None], size * rng.normal(size=clean.shape) / 30**0.5, clean)
    X[rng.random(X.shape) < holes] = np.nan
    model, kept = SCLD(3, corruption="points", missing="complete").fit(X), ~np.isnan(X)
    assert_array_equal(model.cleaned_[~bad][kept[~bad]], X[~bad][kept[~bad]])
    assert relative(model.cleaned_[~bad], clean[~bad]) < 0.05
    for point, label in zip(model.cleaned_[bad], model.labels_[bad], strict=True):
        assert_allclose(model.bases_[label].T @ model.bases_[label] @ point, point, atol=1e-9)


@pytest.mark.parametrize("settings", [{}, {"path": "landmarks", "n_landmarks": 120}])
def test_the_estimator_completes_old_and_new_points_in_any_units(settings):
    clean, truth = union(k=4, d=60, size=32 if not settings else 60)
    X = holed(1e6 * clean)
    model = SCLD(4, missing="complete", random_state=0, **settings).fit(X)
    assert_array_equal(model.labels_, truth)
    assert relative(model.cleaned_, 1e6 * clean) < 0.01
    assert_array_equal(model.cleaned_[~np.isnan(X)], X[~np.isnan(X)])
    assert model.residuals(holed(1e6 * clean, seed=2)).mean() < 0.01 * 1e6
    assert np.isnan(X).any()
