"""How the solver reports a stall or a bad parameter."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import low_rank, union

import scld_jax as scld

X, TRUTH = union(noise=0.01)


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
