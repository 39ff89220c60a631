"""Times, places and tracks."""

import numpy as np
import pandas
import pytest
from helpers import scene, subspace_points
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import scld_jax as scld
from examples.tracks import driving_scene
from scld_jax import SCLD, ClusterWarning, clustering_error
from scld_jax.support import checks

ABA = np.repeat([0, 1, 0], 80)
TIMES = np.arange(240)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [0.02, 0.23])
def test_a_class_that_recurs_gets_one_label(noise, seed):
    X = subspace_points(ABA, noise, seed)
    plain, placed = (
        clustering_error(ABA, SCLD(2).fit_predict(X, positions=P)) for P in (None, TIMES)
    )
    assert placed <= min(plain, 0.03)


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_places_mend_a_noisy_scene(signed, seed):
    P, truth = scene(40, 48)
    X = subspace_points(truth, 0.35, seed, signed)
    plain, placed = (
        clustering_error(truth, SCLD(3).fit_predict(X, positions=at)) for at in (None, P)
    )
    assert placed < plain / 2


def test_shuffled_positions_change_nothing():
    X = subspace_points(ABA, 0.23)
    model = SCLD(2).fit(X, positions=np.random.default_rng(0).permutation(TIMES))
    assert model.reach_ == 0
    assert_array_equal(model.labels_, SCLD(2).fit_predict(X))


def test_positions_have_no_units_and_the_choice_repeats():
    X = subspace_points(ABA, 0.23)
    model = SCLD(2).fit(X, positions=TIMES)
    assert model.reach_ > 0
    for times in (1e-3 * TIMES + 7, pandas.date_range("2020", periods=240, freq="h")):
        assert_array_equal(SCLD(2).fit_predict(X, positions=times), model.labels_)
    again = SCLD(2, model.rho_, graph=model.graph_, reach=model.reach_).fit(X, positions=TIMES)
    assert_array_equal(again.labels_, model.labels_)
    assert SCLD(2, reach=15).fit(X, positions=TIMES).reach_ == 15
    assert_array_equal(SCLD(2, reach=0).fit_predict(X, positions=TIMES), SCLD(2).fit_predict(X))
    assert clustering_error(ABA, model.predict(X)) < 0.15


DAYS = pandas.date_range("2021-03-01", periods=240, freq="D")
MONTHS = np.arange("2000-01", "2020-01", dtype="datetime64[M]")
HOURS = pandas.date_range("2021-03-25", periods=240, freq="h", tz="Europe/Paris")  # clocks change


@pytest.mark.parametrize(
    "times",
    [
        HOURS,
        HOURS.to_pydatetime(),
        pandas.DataFrame({"time": HOURS}),
        DAYS.date,
        DAYS.to_period("D"),
        (DAYS - DAYS[0]).to_pytimedelta(),
        MONTHS,
        np.arange(240).astype("timedelta64[Y]"),
    ],
)
def test_every_kind_of_time_is_taken(times):
    steps = np.diff(checks.positions(times, 240)[:, 0])
    assert_allclose(steps, steps.mean(), rtol=0.1 if times is MONTHS else 1e-6)
    assert steps.min() >= 3600


@pytest.mark.parametrize("reach", [1, 2])
def test_the_least_reach_includes_the_nearest_points(reach):
    X = subspace_points(ABA, 0.23, signed=False)
    labels = [SCLD(2, reach=r).fit_predict(X, positions=TIMES) for r in (reach, 3, 0)]
    assert_array_equal(labels[0], labels[1])
    assert clustering_error(ABA, labels[0]) <= clustering_error(ABA, labels[2])


def test_positions_reach_the_points_that_are_not_landmarks():
    P, truth = scene(120, 144, field=30)
    X = subspace_points(truth, 0.3, signed=False)
    plain, placed = (
        SCLD(3, n_landmarks=1000, random_state=0).fit(X, positions=at) for at in (None, P)
    )
    assert placed.path_ == "landmarks"
    assert clustering_error(truth, placed.labels_) < clustering_error(truth, plain.labels_) / 2


@pytest.mark.parametrize(
    ("settings", "positions", "message"),
    [
        ({}, TIMES[1:], "one row for each of the 240 points"),
        ({}, np.where(TIMES == 4, np.nan, TIMES), r"positions\[4, 0\] is nan"),
        ({}, [None, *DAYS.date[1:]], r"positions\[0, 0\] is nan"),
        ({}, ["a"] * 240, "numbers or dates"),
        ({"reach": 5}, None, "need positions"),
        ({"reach": -1}, TIMES, "reach must be"),
        ({"graph": "windows"}, None, "tracks=True"),
    ],
)
def test_bad_positions_are_named(settings, positions, message):
    with pytest.raises(ValueError, match=message):
        SCLD(2, **settings).fit(subspace_points(ABA, 0.1), positions=positions)


def test_an_odd_number_of_columns_is_no_tracks():
    with pytest.raises(ValueError, match="even number of columns"):
        SCLD(2, tracks=True).fit(np.ones((20, 7)))


@pytest.mark.parametrize("seed", range(3))
def test_tracks_under_perspective_that_come_and_go(seed):
    X, truth = driving_scene(seed)
    X[0] = np.nan
    with pytest.warns(ClusterWarning, match="1 of the rows"):
        model = SCLD(3, tracks=True).fit(X)
    assert model.labels_[0] == -1 and clustering_error(truth[1:], model.labels_[1:]) < 0.05
    assert np.mean(model.predict(X) == model.labels_) > 0.9
    assert np.isfinite([*model.residuals_, model.score(X)]).all()
    drawn = scld.plot.tracks(model, X, Figure().subplots()).collections[0]
    assert len(np.unique(drawn.get_colors(), axis=0)) == 4


def test_the_map_and_the_timeline_show_the_labels():
    P, truth = scene(20, 24)
    model, axes = SCLD(3).fit(subspace_points(truth, 0.02), positions=P), Figure().subplots(2)
    assert_array_equal(
        scld.plot.label_map(model, P, axes[0]).images[0].get_array().ravel(), model.labels_
    )
    bars = np.array(scld.plot.timeline(model, ax=axes[1]).collections[0].get_segments())
    assert_array_equal(bars[:, :, 1].mean(axis=1).round(), model.labels_)
