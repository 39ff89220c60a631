"""One motion's geometry between pairs of frames."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from experiments.common.motions import scene
from scld_jax.views.epipolar import (
    FEWEST_MATCHES,
    fit_geometry,
    frame_pairs,
    matches_in,
    squared_residuals,
)

CLIP = scene(1, frames=12, background=60, gaps=False, drifting=0)
MATCHES = matches_in(CLIP.points[CLIP.labels == 0].reshape(60, -1, 2), np.array([[0, 11]]))


def test_the_residuals_are_distances_in_the_images():
    geometry = fit_geometry(MATCHES)[0]
    (F,), (H,) = geometry
    epipolar, parallax = squared_residuals(MATCHES, geometry)[:, 0]
    for match, across, along in zip(MATCHES[0, :5], epipolar, parallax, strict=False):

        def constraint(step, match=match):
            first, second = np.c_[match + step.reshape(2, 2), [1, 1]]
            return second @ F @ first / np.linalg.norm(F[:2])

        least = minimize(
            lambda step: step @ step,
            np.zeros(4),
            constraints={"type": "eq", "fun": constraint},
            tol=1e-10,
        )
        assert_allclose(across, least.fun, rtol=0.01, atol=1e-6)
        mapped = H @ [*match[0], 1]
        assert_allclose(4 * along, np.sum((mapped[:2] / mapped[2] - match[1]) ** 2))
    assert 0.01 < epipolar.mean() < 0.25  # the noise's deviation is between 0.1 and 0.5


def test_a_fits_residuals_are_about_those_of_fits_without_each_match():
    some = MATCHES[:, :20]
    geometry, claimed = fit_geometry(some)
    fits = [fit_geometry(np.delete(some, i, axis=1))[0] for i in range(20)]
    true = np.dstack([squared_residuals(some[:, [i]], fit) for i, fit in enumerate(fits)])
    errors = [
        np.abs(np.median(np.log(squares / true), axis=2))
        for squares in (claimed, squared_residuals(some, geometry))
    ]
    assert np.all(errors[0] < errors[1] / 2)


def test_a_pair_that_sees_too_few_tracks_has_no_geometry():
    matches = np.vstack([MATCHES, MATCHES])
    matches[0, :5] = matches[1, FEWEST_MATCHES - 1 :] = np.nan
    geometry, squares = fit_geometry(matches)
    assert_allclose(squares[:, :1, 5:], fit_geometry(MATCHES[:, 5:])[1], rtol=1e-4)
    assert np.isnan(squares[:, 1]).all() and np.isnan(squares[:, 0, :5]).all()
    assert np.isnan(np.array(geometry)[:, 1]).all()


@given(st.integers(2, 200), st.integers(2, 60), st.integers(0, 99))
def test_every_track_with_company_is_in_a_pair(frames, life, seed):
    starts = np.random.default_rng(seed).integers(0, frames - 1, (8, 1))
    seen = np.repeat((np.arange(frames) >= starts) & (np.arange(frames) < starts + life), 10, 0)
    pairs = frame_pairs(seen, 8)
    inside = seen[:, pairs].all(axis=2)
    assert inside.any(axis=1).all() and inside.sum(axis=0).min() >= FEWEST_MATCHES
    assert len(np.unique(pairs, axis=0)) == len(pairs) <= 64
