"""Gains, which are Z's eigenvalues as a function of the Gram matrix's eigenvalues λ."""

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
    """Return the gain of each λ in `values`: argmin f(z) + ρλ(1 − z)², which lies in [0, 1].

    This is equation (6) along one eigenvector of the Gram matrix.
    """
    return minimiser(penalty, jnp.ones_like(values), 2 * jnp.asarray(rho, values.dtype) * values)


class GainCurve(NamedTuple):
    """A table of the gain z against ρλ, which is called the load.

    It is computed once for a penalty, so that NumPy code can interpolate the gains without JAX.
    """

    log_loads: Float[Data, "m"]
    logits: Float[Data, "m"]  # log(z / (1 − z)), which is nearly linear in the log-load

    @classmethod
    def of(cls, penalty: Penalty) -> "GainCurve":
        """Tabulate the gains of a penalty."""
        if penalty.takes_rank:
            raise ValueError(
                "SCLD and select cannot use a penalty that takes a rank, because their search "
                "needs one penalty for all singular values. Use scld_jax.cluster or sweep."
            )
        # LogDet's optimality condition gives the load directly: ρλ = z / ((1 − z)(1 + z²)).
        if penalty.is_logdet:
            return cls(_LOGITS - np.log1p((1 + np.exp(-_LOGITS)) ** -2), _LOGITS)
        # Scaling a penalty scales the loads, so the table is centred on the load f(1) − f(0).
        rise = jnp.diff(penalty(jnp.array([0.0, 1.0])))[0]
        log_loads = jnp.asarray(_LOGITS.tolist()) + jnp.log(jnp.where(rise > 0, rise, 1))
        z = exact_gains(penalty, jnp.exp(log_loads), 1)
        return cls(log_loads, jnp.clip(jnp.log(z) - jnp.log1p(-z), -60, 60))

    def __call__(self, values: Float[Data, "*shape"], rho: Data | Scalar) -> Float[Data, "*shape"]:
        """Return the interpolated gain of each eigenvalue in `values` at this ρ."""
        xp = namespace(self, values, rho)
        loads = xp.log(xp.where(values > 0, values, 1)) + xp.log(rho)
        table = [xp.asarray(column, loads.dtype) for column in self]
        # Below the table's first entry, the gain is taken to be proportional to the load.
        below = xp.minimum(loads - table[0][0], 0)
        logits = xp.maximum(
            xp.interp(loads, *table) + below, np.log(np.finfo(loads.dtype).tiny) / 2
        )
        return xp.where(values > 0, 1 / (1 + xp.exp(-logits)), 0).astype(values.dtype)

    def rho_for(self, values: Float[Data, "r"], traces: Data) -> Data:
        """Return, for each of `traces`, the ρ at which tr Z takes that value.

        tr Z is the sum of the gains, and so counts the dimensions that Z keeps.
        """
        xp = namespace(self, values, traces)
        top = xp.where(values.max() > 0, values.max(), 1)
        bottom = xp.min(xp.where(values > 0, values, top))
        middle = self.log_loads[len(self.log_loads) // 2]
        grid = middle + xp.linspace(xp.log(0.05 / top), xp.log(500 / bottom), _SEARCHED_RHOS)
        kept = self(values[None], xp.exp(grid)[:, None]).sum(axis=1)
        return xp.exp(xp.interp(traces, kept, grid))
