"""The scattering transform: wavelets, their modulus, wavelets again, and local averages."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from scld_jax.images.filters import wavelets, window
from scld_jax.support import checks
from scld_jax.support.arrays import Data, as_float
from scld_jax.support.batching import map_in_chunks
from scld_jax.support.process import require_jax, standard_promotion

_CHUNK_PIXELS = 2**10  # pixels transformed at a time, so that the coefficients stay in cache


@standard_promotion
def scattering(images: Data, *, scales: int | None = None, angles: int = 8) -> Array:
    """Second-order Morlet scattering: features that small shifts and warps hardly change.

    Nothing is trained. It works under `jit`, `vmap` and `grad`, on a few images at a time.

    Args:
        images: (..., height, width). Put colour channels on a leading axis.
        scales: J, the number of octaves. The default is 3; it is 2 if a side is under 20 pixels,
            and 1 if a side is under 4.
        angles: L, the number of directions.

    Returns:
        (..., 1 + JL + J(J − 1)L²/2, height // 2ᴶ, width // 2ᴶ), in the order of kymatio's
            `Scattering2D`: the image's own average, the first order, then the second.

    Examples:
        >>> scattering(jnp.ones((5, 16, 12))).shape
        (5, 81, 4, 3)
    """
    require_jax()
    shape = np.shape(images)
    if len(shape) < 2 or 0 in shape or jnp.iscomplexobj(images):
        raise ValueError(f"images must be real, of shape (..., height, width); got {shape}.")
    side = min(shape[-2:])
    octaves = default_scales(side) if scales is None else scales
    checks.counts(scales=octaves, angles=angles)
    if side < 2**octaves:
        raise ValueError(
            f"{octaves} scales need {2**octaves} pixels on each side; got {shape[-2:]}."
        )
    if checks.is_concrete(images) and not np.isfinite(images).all():
        raise ValueError("images must be finite; fill the missing pixels first.")
    return _scattering(as_float(images), int(octaves), int(angles))


def default_scales(side: int) -> int:
    return 3 if side >= 20 else 2 if side >= 4 else 1


@partial(jax.jit, static_argnums=(1, 2))
def _scattering(images: Array, scales: int, angles: int) -> Array:
    height, width = images.shape[-2:]
    one = jax.checkpoint(partial(_scatter_image, scales=scales, angles=angles))
    chunk = max(_CHUNK_PIXELS // (height * width), 1)
    found = map_in_chunks(one, images.reshape(-1, height, width), chunk)
    return found.reshape(*images.shape[:-2], *found.shape[1:])


def _scatter_image(
    image: Float[Array, "h w"], scales: int, angles: int
) -> Float[Array, "channels a b"]:
    """Return the scattering coefficients of one image."""
    cell = 2**scales
    margins = [(side // cell + 2) * cell - side for side in image.shape]
    peak = jax.lax.stop_gradient(jnp.maximum(jnp.abs(image).max(), jnp.finfo(image.dtype).tiny))
    padded = jnp.pad(image / peak, [(m // 2, m - m // 2) for m in margins], mode="reflect")
    shape = padded.shape[0], padded.shape[1]

    def averaged(maps: Array, halvings: int) -> Array:
        """Return the local averages of maps whose grid has been halved `halvings` times."""
        down, across = (window(side, scales, halvings).astype(image.dtype) for side in shape)
        return jnp.einsum("...hb,ah->...ab", jnp.einsum("...hw,bw->...hb", maps, across), down)

    def responses(spectra: Array, halvings: int, scale: int) -> Array:
        """Return the moduli of the wavelet responses at `scale`, sampled every 2^scale pixels."""
        filters = wavelets(shape, scale, angles, halvings).astype(image.dtype)
        return _modulus(jnp.fft.ifft2(_filtered(spectra, filters, 2 ** (scale - halvings))))

    spectrum, first, second = jnp.fft.fft2(padded), [], []
    for fine in range(scales):
        maps = responses(spectrum, 0, fine)
        first.append(averaged(maps, fine))
        if coarser := range(fine + 1, scales):
            spectra = jnp.fft.fft2(maps)
            deeper = [averaged(responses(spectra, fine, coarse), coarse) for coarse in coarser]
            second.append(jnp.concatenate(deeper, axis=1).reshape(-1, *first[0].shape[1:]))
    return peak * jnp.concatenate([averaged(padded, 0)[None], *first, *second])


def _filtered(
    spectra: Complex[Array, "*batch h w"], filters: Float[np.ndarray, "angles h w"], step: int
) -> Complex[Array, "*batch angles _ _"]:
    """Return each spectrum times each filter, aliased so as to keep every `step`-th pixel."""
    height, width = (side // step for side in filters.shape[1:])
    tiles = [
        np.s_[..., i * height : (i + 1) * height, j * width : (j + 1) * width]
        for i in range(step)
        for j in range(step)
    ]
    weights = jnp.expand_dims(filters / step**2, range(spectra.ndim - 2))
    return sum(spectra[tile][..., None, :, :] * weights[tile] for tile in tiles)  # type: ignore[return-value]


def _modulus(values: Complex[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return |values|, faster than `abs`. The tiny term gives a flat region a gradient of 0."""
    return jnp.sqrt(values.real**2 + values.imag**2 + jnp.finfo(values.dtype).tiny)
