"""Factorisations whose derivatives hold at repeated and zero values.

There an eigenvector or a singular vector has no derivative, and JAX's own rules give NaN. The
matrices that we build from the vectors do have one. So the vectors get tangents that have no
meaning by themselves, but add up to the right tangent of those matrices.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from scld_jax.solver.spectrum import Spectrum, factor, spectrum_of
from scld_jax.support.arrays import Data, Mask, divide, keep_pairs, with_diagonal
from scld_jax.support.backend import keep_rows, with_derivative

OfSpectrum = Callable[..., tuple[Float[Data, "r"], Any]]


def gram_function(
    function: OfSpectrum,
    X: Data,
    *parameters: Any,
    mask: Mask | None = None,
    is_gram: bool = False,
) -> tuple[Float[Data, "n r"], Float[Data, "r"], Any]:
    """Return the factors V and g of a function V diag(g) Vᵀ of XXᵀ, and the function's by-product.

    `function(spectrum, *parameters)` returns g and any by-product. Each gᵢ must follow from λᵢ
    alone, and the function must close over no traced value.
    """

    def factors(X: Data, mask: Mask | None, parameters: tuple) -> tuple:
        spectrum = spectrum_of(X, mask, is_gram)
        return spectrum.vectors, *function(spectrum, *parameters)

    rule = partial(_gram_function_jvp, function, is_gram)
    return with_derivative(factors, rule, X, mask, parameters)


def _gram_function_jvp(
    function: OfSpectrum, is_gram: bool, primals: tuple, tangents: tuple
) -> tuple[tuple, tuple]:
    """Distinct eigenvalues get the usual tangents, and repeated ones those that give g′(λ) VᵀdG V.

    That is the derivative in the basis V at a repeated eigenvalue (Daleckii and Krein).
    """
    (X, mask, parameters), (dX, _, d_parameters) = primals, tangents
    spectrum = factor(X, mask, is_gram)
    V, values = spectrum.vectors, spectrum.values
    in_basis, out_of_span = gram_tangents(spectrum, X, dX, mask, is_gram)

    def of_values(values: Array, parameters: tuple) -> tuple[Data, Any]:
        return function(spectrum._replace(values=values), *parameters)

    (g, extra), d_results = jax.jvp(
        of_values, (values, parameters), (jnp.diagonal(in_basis), d_parameters)
    )
    slopes = jax.jvp(lambda v: of_values(v, parameters)[0], (values,), (jnp.ones_like(values),))[1]
    repeated = divide(_pair_sums(slopes) / 2, _pair_sums(g))
    mixing = jnp.where(_are_close(values), repeated, divide(1, _pair_gaps(values)))
    return (V, g, extra), (V @ (with_diagonal(mixing, 0) * in_basis) + out_of_span, *d_results)


def gram_tangents(
    spectrum: Spectrum, X: Array, dX: Array, mask: Mask | None, is_gram: bool = False
) -> tuple[Float[Array, "r r"], Float[Array, "n r"]]:
    """Return VᵀdG V for a change dX, and the part of V's tangent that leaves V's span."""
    V = jnp.asarray(spectrum.vectors)
    if is_gram:
        dG_V = keep_pairs(dX + dX.T, mask) @ V / 2
    else:
        X, dX = keep_rows(X, mask), keep_rows(dX, mask)
        dG_V = dX @ (X.T @ V) + X @ (dX.T @ V)
    in_basis = V.T @ dG_V
    return in_basis, divide(dG_V - V @ in_basis, jnp.asarray(spectrum.values)[None, :])


@jax.custom_jvp
def svd(A: Float[Array, "*batch n r"]) -> tuple[Array, Array, Array]:
    """Return U, σ and Vᵀ, for n ≥ r. The derivatives of UΣVᵀ, UΣUᵀ and VΣVᵀ are right."""
    left, values, right = jnp.linalg.svd(A, full_matrices=False)
    return left, values, right


@svd.defjvp
def _svd_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """The usual tangents, except that at a repeated value σᵢ + σⱼ takes the place of σⱼ − σᵢ."""
    (U, s, Vt), (dA,) = svd(*primals), tangents
    # The vectors of a value of exactly zero could carry no tangent.
    s = s + jax.lax.stop_gradient(jnp.finfo(s.dtype).eps ** 2 * s[..., :1])
    dA_V = dA @ Vt.mT
    in_basis = U.mT @ dA_V
    divisors = jnp.where(_are_close(s), _pair_sums(s), _pair_gaps(s))
    off_diagonal = jnp.broadcast_to(~jnp.eye(s.shape[-1], dtype=bool), divisors.shape)
    symmetric = divide(in_basis + in_basis.mT, jnp.where(off_diagonal, 2 * divisors, 0))
    skew = divide(in_basis - in_basis.mT, 2 * _pair_sums(s))
    dU = U @ (symmetric + skew)
    if U.shape[-2] > U.shape[-1]:
        dU += divide(dA_V - U @ in_basis, s[..., None, :])
    return (U, s, Vt), (dU, jnp.linalg.diagonal(in_basis), (symmetric - skew).mT @ Vt)


def _pair_sums(x: Float[Array, "*batch r"]) -> Float[Array, "*batch r r"]:
    return x[..., None, :] + x[..., :, None]


def _pair_gaps(x: Float[Array, "*batch r"]) -> Float[Array, "*batch r r"]:
    return x[..., None, :] - x[..., :, None]


def _are_close(x: Float[Array, "*batch r"]) -> Bool[Array, "*batch r r"]:
    """Whether each pair of values is so close that dividing by their gap would lose its digits."""
    return jnp.abs(_pair_gaps(x)) <= jnp.finfo(x.dtype).eps ** (1 / 3) * _pair_sums(x)
