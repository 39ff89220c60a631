"""Z's eigenvalue for each eigenvalue λ of the Gram matrix, and the ρ that gives a wanted tr Z."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from scld_jax.solver.penalty import Penalty
from scld_jax.solver.prox import minimiser
from scld_jax.support.arrays import Data, Scalar
from scld_jax.support.backend import namespace

_LOGITS = np.linspace(-34, 34, 4097)
_SEARCHED_RHOS = 96


def exact_gains(penalty: Penalty, values: Float[Array, "r"], rho: Scalar) -> Float[Array, "r"]:
    """argmin f(z) + ρλ(1 − z)², in [0, 1], for each λ."""
    return minimiser(penalty, jnp.ones_like(values), 2 * jnp.asarray(rho, values.dtype) * values)


class GainCurve(NamedTuple):
    """The gain against the load ρλ, tabulated once so that NumPy can use any penalty."""

    log_loads: Float[Data, "m"]
    logits: Float[Data, "m"]  # nearly linear in the log-load, so they interpolate well

    @classmethod
    def of(cls, penalty: Penalty) -> "GainCurve":
        if penalty.is_logdet:  # its optimality condition gives the load for each gain
            return cls(_LOGITS - np.log1p((1 + np.exp(-_LOGITS)) ** -2), _LOGITS)
        # Scaling a penalty scales the loads, so the table is centred on its rise from 0 to 1.
        rise = jnp.diff(penalty(jnp.array([0.0, 1.0])))[0]
        log_loads = jnp.asarray(_LOGITS.tolist()) + jnp.log(jnp.where(rise > 0, rise, 1))
        z = exact_gains(penalty, jnp.exp(log_loads), 1)
        return cls(log_loads, jnp.clip(jnp.log(z) - jnp.log1p(-z), -60, 60))

    def __call__(self, values: Float[Data, "*shape"], rho: Data | Scalar) -> Float[Data, "*shape"]:
        xp = namespace(self, values, rho)
        loads = xp.log(xp.where(values > 0, values, 1)) + xp.log(rho)
        table = [xp.asarray(column, loads.dtype) for column in self]
        below = xp.minimum(loads - table[0][0], 0)  # faint gains stay in proportion
        logits = xp.maximum(
            xp.interp(loads, *table) + below, np.log(np.finfo(loads.dtype).tiny) / 2
        )
        return xp.where(values > 0, 1 / (1 + xp.exp(-logits)), 0).astype(values.dtype)

    def rho_for(self, values: Float[Data, "r"], traces: Data) -> Data:
        """The ρ at which tr Z, the number of dimensions kept, takes each value."""
        xp = namespace(self, values, traces)
        top = xp.where(values.max() > 0, values.max(), 1)
        bottom = xp.min(xp.where(values > 0, values, top))
        middle = self.log_loads[len(self.log_loads) // 2]
        grid = middle + xp.linspace(xp.log(0.05 / top), xp.log(500 / bottom), _SEARCHED_RHOS)
        kept = self(values[None], xp.exp(grid)[:, None]).sum(axis=1)
        return xp.exp(xp.interp(traces, kept, grid))
