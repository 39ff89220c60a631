import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import compilations, low_rank, union
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import scld_jax as scld
from scld_jax import SCLD, penalties
from scld_jax.solver.gains import GainCurve
from scld_jax.solver.penalty import bind

PENALTIES = {
    "logdet": penalties.logdet,
    "nuclear": penalties.nuclear,
    "ridge": penalties.ridge,
    "arctan": penalties.arctan,
    "schatten": penalties.schatten(0.5),
    "two valleys": lambda s: s * s / (s * s + 0.01),
    "capped": lambda s: jnp.minimum(s, 0.3),
    "rank": lambda s: jnp.where(s > 0, 1.0, 0.0),
}
FAMILIES = {
    "non-convex": lambda c: lambda s: s * s / (s * s + c),
    "schatten": penalties.schatten,
    "weighted nuclear": lambda c: lambda s: c * s,
    # The power's base is negative, so a tangent for its exponent would be NaN.
    "a corner": lambda c: lambda s: 30 * jnp.maximum(s - c, 0) + (-s) ** 2.0,
}
X, TRUTH = union(noise=0.02)


@pytest.mark.parametrize("name", PENALTIES)
def test_gains_equal_a_brute_force_minimum(name):
    penalty, loads = PENALTIES[name], np.geomspace(300, 1e-3, 60)
    z = np.linspace(0, 1, 200_001)
    values, misfits = np.asarray(jax.jit(penalty)(z)), (1 - z) ** 2
    expected = np.array([z[np.argmin(values + load * misfits)] for load in loads])
    assert_allclose(
        scld.solve_exact(np.diag(loads**0.5), 1, penalty=penalty).values, expected, atol=1e-5
    )
    if name in ("logdet", "ridge", "two valleys", "rank"):  # closed form, smooth, and with jumps
        curve = jax.tree.map(np.asarray, GainCurve.of(bind(penalty)))
        assert np.median(np.abs(curve(loads, 1.0) - expected)) < 1e-5


@given(a=st.floats(-30, 30), exponent=st.floats(-3, 4))
def test_the_general_prox_agrees_with_logdets_own(a, exponent):
    def cost(z):
        return float(np.log1p(z * z) + 10**exponent / 2 * (z - a) ** 2)

    general = scld.prox(a, 10**exponent, penalty=lambda s: jnp.log(1 + s * s))
    assert cost(general) == pytest.approx(cost(scld.prox(a, 10**exponent)), abs=1e-9)


@pytest.mark.parametrize(
    ("name", "kernel"), [(name, "rbf" if name == "non-convex" else "linear") for name in FAMILIES]
)
def test_gradients_match_finite_differences_on_rank_deficient_points(name, kernel):
    weights = np.cos(np.arange(144.0)).reshape(12, 12)

    @jax.jit
    @functools.partial(jax.value_and_grad, argnums=(0, 1, 2))
    def loss(X, rho, c):
        solution = scld.solve_exact(X, rho, penalty=FAMILIES[name](c), kernel=kernel)
        return jnp.sum(weights * (solution.matrix() + scld.angular_affinity(solution)))

    at, h = (low_rank(12, 5, 3), np.float64(3), np.float64(0.7)), 1e-6
    _, gradients = loss(*at)
    for index, gradient in enumerate(gradients):
        step = np.random.default_rng(0).normal(size=np.shape(at[index]))
        ahead, behind = (
            loss(*at[:index], at[index] + s * step, *at[index + 1 :])[0] for s in (h, -h)
        )
        assert float(np.sum(gradient * step)) == pytest.approx(
            float(ahead - behind) / (2 * h), rel=1e-3, abs=1e-6
        )
    assert gradients[2] != 0


@pytest.mark.parametrize(
    ("name", "starts"), [("nuclear", [None]), ("ridge", [None]), ("arctan", [None, np.eye(12)])]
)
def test_the_loop_reaches_the_exact_solution(name, starts):
    points, penalty = low_rank(12, 6, 4), PENALTIES[name]
    exact = scld.solve_exact(points, 2.0, penalty=penalty).matrix()
    for z0 in starts:
        solution = scld.solve(points, 2.0, penalty=penalty, z0=z0, history=True)
        assert solution.converged
        assert_allclose(solution.matrix(), exact, atol=1e-3)
        best = scld.objective(exact, points, 2.0, penalty=penalty)
        assert float(solution.history.objective[-1]) == pytest.approx(float(best), rel=1e-4)


def test_the_z_step_with_the_nuclear_norm_is_soft_thresholding():
    W = low_rank(6, 6, 6)
    U, s, Vt = np.linalg.svd(W)
    found = scld.z_step(W, 0 * W, 2.0, penalty=penalties.nuclear)
    assert_allclose(found, U * np.maximum(s - 0.5, 0) @ Vt, atol=1e-12)


def test_vmap_over_a_penaltys_parameter(key):
    def run(c):
        penalty = FAMILIES["non-convex"](c)
        labels = scld.sweep(key, X, 3, [1.0], penalty=penalty).labels[0]
        return labels, scld.solve_exact(X, 1.0, penalty=penalty).values

    labels, values = jax.vmap(run)(jnp.array([0.5, 2.0]))
    assert_array_equal(labels, [TRUTH] * 2)
    for c, found in zip((0.5, 2.0), values, strict=True):
        assert_allclose(found, scld.solve_exact(X, 1.0, penalty=FAMILIES["non-convex"](c)).values)


@pytest.mark.smoke
def test_a_new_closure_compiles_nothing_and_a_changed_value_is_noticed():
    weight = 1.0

    def penalty(s):
        return weight * s * s

    first = scld.solve_exact(np.eye(2), 1.0, penalty=penalty).values
    with compilations() as seen:
        other = scld.solve_exact(np.eye(2), 1.0, penalty=lambda s: 4.0 * s * s).values
        weight = 3.0
        changed = scld.solve_exact(np.eye(2), 1.0, penalty=penalty).values
    assert seen == []
    assert_allclose(np.array([first, other, changed])[:, 0], [0.5, 0.2, 0.25])


@pytest.mark.parametrize("rho", ["auto", 1.0])
@pytest.mark.smoke
def test_the_estimator_takes_a_penalty(rho):
    plain, own = (SCLD(3, rho, penalty=p).fit(X) for p in (penalties.logdet, PENALTIES["arctan"]))
    assert_array_equal(own.labels_, TRUTH)
    assert np.abs(own.affinity_matrix_ - plain.affinity_matrix_).max() > 1e-3


@pytest.mark.parametrize(
    ("penalty", "message"),
    [
        ("nuclear", "function of one singular value"),
        (penalties.schatten, "schatten"),
        (lambda s: s if s > 1 else 1, "jnp.where"),
        (lambda s: -s, "must not decrease"),
        (jnp.log, "must be finite"),
    ],
)
def test_a_bad_penalty_is_refused(penalty, message):
    for run in (lambda X: scld.solve_exact(X, 1.0, penalty=penalty), SCLD(3, penalty=penalty).fit):
        with pytest.raises((TypeError, ValueError), match=message):
            run(X)


@pytest.mark.parametrize("setting", [{"penalty": penalties.ridge}, {"kernel": "rbf"}])
def test_cleaning_refuses_what_it_cannot_use(setting):
    with pytest.raises(ValueError, match="only with the LogDet penalty and the linear kernel"):
        SCLD(3, corruption="entries", **setting).fit(X)


def _custom_derivative(c):
    penalty = jax.custom_jvp(lambda s: c * s)
    penalty.defjvp(lambda primals, tangents: (penalty(*primals), c * tangents[0]))
    return penalty


WRAPPED = {
    "jit": lambda c: jax.jit(lambda s: c * s),
    "jit in jit": lambda c: jax.jit(lambda s: jax.jit(lambda t: c * t)(s)),
    "a table": lambda c: jax.jit(functools.partial(lambda t, s: jnp.sum(t * s), np.full(4, c / 4))),
    "checkpoint": lambda c: jax.checkpoint(jax.jit(lambda s: c * s)),
    "cond": lambda c: lambda s: jax.lax.cond(s >= 0, jax.jit(lambda t: c * t), jnp.abs, s),
    "custom derivative": _custom_derivative,
}


@pytest.mark.parametrize("name", WRAPPED)
def test_a_penalty_is_never_mistaken_for_one_with_another_parameter(name):
    # `jit` tells penalties apart by their programs, as it does for every solver.
    slope = jax.jit(lambda penalty: penalty.slope(jnp.ones(1))[0])
    for c in (0.5, 1.0, jnp.asarray(2.0), jnp.asarray(3.0)):
        assert slope(bind(WRAPPED[name](c))) == pytest.approx(float(c))


@pytest.mark.parametrize("scale", [1e-20, 1e-6, 1e9])
def test_scaling_a_penalty_scales_the_values_of_rho(scale):
    plain, scaled = (
        SCLD(3, penalty=lambda s, c=c: c * penalties.logdet(s)).fit(X) for c in (1.0, scale)
    )
    assert_allclose(scaled.scores_["rho"], scale * plain.scores_["rho"], rtol=1e-4)
    assert_array_equal(scaled.labels_, TRUTH)


@pytest.mark.smoke
def test_a_penalty_keeps_no_tracer_of_its_parameter():
    def shrunk(c):
        return scld.prox(3.0, 1.0, penalty=lambda s: c * s)

    with jax.checking_leaks():
        assert jax.jit(shrunk)(0.5) == pytest.approx(2.5)
