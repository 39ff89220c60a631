"""Morlet wavelets and a Gaussian window on a periodic grid (Bruna and Mallat, PAMI 2013)."""

import numpy as np
from jaxtyping import Float

_WIDTH = 0.8  # σ at the finest scale, in pixels
_FREQUENCY = 0.75 * np.pi  # at the finest scale, in radians per pixel
_COPIES = np.arange(-2, 3)  # the periods over which a filter is summed to make it periodic


def _periodic_coordinates(side: int) -> Float[np.ndarray, "copies side"]:
    """Return the pixel coordinates along one axis, with a row for each period in `_COPIES`."""
    return np.arange(side)[None, :] + side * _COPIES[:, None].astype(float)


def _band(side: int, halvings: int) -> np.ndarray:
    """Return the indices of the frequencies that remain after halving an axis `halvings` times."""
    kept = side >> halvings
    return np.r_[: kept // 2, side - (kept + 1) // 2 : side]


def wavelets(
    shape: tuple[int, int], scale: int, angles: int, halvings: int
) -> Float[np.ndarray, "angles height width"]:
    """Return the Fourier transforms, which are real, of one scale's wavelets at each angle.

    They are for a grid of `shape` that has been halved `halvings` times.
    """
    down, across = (
        _periodic_coordinates(shape[0])[:, :, None, None],
        _periodic_coordinates(shape[1])[None, None],
    )
    sigma, slant, found = _WIDTH * 2**scale, 4 / angles, []
    for angle in (angles // 2 - 1 - np.arange(angles)) * np.pi / angles:
        along = down * np.cos(angle) + across * np.sin(angle)
        aside = across * np.cos(angle) - down * np.sin(angle)
        gaussian = np.exp(-(along**2 + (slant * aside) ** 2) / (2 * sigma**2))
        wave = (gaussian * np.exp(1j * _FREQUENCY / 2**scale * along)).sum(axis=(0, 2))
        envelope = gaussian.sum(axis=(0, 2))
        wavelet = wave - envelope * wave.sum() / envelope.sum()  # so that its mean is 0
        found.append(np.fft.fft2(wavelet).real * slant / (2 * np.pi * sigma**2))
    return np.array(found)[:, _band(shape[0], halvings)][:, :, _band(shape[1], halvings)]


def window(side: int, scales: int, halvings: int) -> Float[np.ndarray, "cells halved"]:
    """Return the matrix that smooths one axis with a Gaussian and samples every 2^scales pixels.

    The axis had `side` pixels before it was halved `halvings` times. The first and last samples lie
    in the padding, and are left out.
    """
    sigma, kept = _WIDTH * 2 ** (scales - 1), side >> halvings
    gaussian = np.exp(-(_periodic_coordinates(side) ** 2) / (2 * sigma**2)).sum(axis=0) / (
        sigma * (2 * np.pi) ** 0.5
    )
    taps = np.fft.ifft(np.fft.fft(gaussian).real[_band(side, halvings)]).real
    centres = np.arange(0, kept, 2 ** (scales - halvings))[1:-1]
    return taps[(centres[:, None] - np.arange(kept)[None, :]) % kept]
