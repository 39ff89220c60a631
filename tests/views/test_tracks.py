"""Point tracks, as trackers deliver them."""

import warnings

import numpy as np
import pandas
import pytest
from helpers import rigid_tracks
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from experiments.common.motions import scene
from scld_jax import SCLD, ClusterWarning, clustering_error
from scld_jax.support import trackers

TRACKS, TRUTH = rigid_tracks()
ROWS = TRACKS.reshape(len(TRACKS), -1)
SEEN = np.random.default_rng(0).random(TRACKS.shape[:2]) < 0.9


def hidden(*places):
    tracks = TRACKS.copy()
    for place in places:
        tracks[place] = np.nan
    return tracks


@pytest.mark.filterwarnings("ignore:1 of the tracks")
@pytest.mark.parametrize("graph", ["auto", "windows"])
@pytest.mark.parametrize(
    "gaps",
    [(), (np.s_[3, 4:],), (np.s_[:, 9],), (np.s_[60, 1:],), (np.s_[::3, 15:], np.s_[1::3, :8])],
    ids=["none", "one short", "an empty frame", "one seen once", "many"],
)
def test_gaps_harm_neither_the_labels_nor_the_subspaces(gaps, graph):
    tracks = hidden(*gaps)
    model = SCLD(3, tracks=True, graph=graph).fit(tracks)
    seen = ~np.isnan(tracks[:, :, 0])
    whole = seen.sum(axis=1) > 3
    assert clustering_error(TRUTH[whole], model.labels_[whole]) == 0
    assert model.dimensions_.tolist() == [3, 3, 3] and model.residuals_[whole].max() < 3
    cleaned = model.cleaned_.reshape(TRACKS.shape)
    assert_array_equal(cleaned[seen], TRACKS[seen])
    assert np.abs(cleaned - TRACKS)[seen.sum(axis=1) > 7].max() < 3
    assert_array_equal(model.predict(tracks)[whole], model.labels_[whole])


@pytest.mark.parametrize("frames", [2, 4, 5])
def test_a_clip_that_is_no_longer_than_a_window(frames):
    tracks = TRACKS[:, np.linspace(0, 23, frames).astype(int)]
    model = SCLD(3, tracks=True).fit(tracks)
    assert clustering_error(TRUTH, model.labels_) < 0.03
    assert clustering_error(TRUTH, model.predict(tracks)) < 0.03


def test_tracks_that_drift_harm_neither():
    tracks = TRACKS.copy()
    tracks[::25] += np.linspace(0, 30, 24)[:, None] * np.random.default_rng(0).normal(
        size=(5, 1, 2)
    )
    model, sound = SCLD(3, tracks=True).fit(tracks), np.arange(110) % 25 > 0
    assert clustering_error(TRUTH[sound], model.labels_[sound]) == 0
    assert model.dimensions_.tolist() == [3, 3, 3]
    assert model.residuals_[sound].max() < 3 < model.residuals_[~sound].min()


def test_the_windows_see_the_corrected_entries():
    rng = np.random.default_rng(0)
    wrong = np.where(rng.random(ROWS.shape) < 0.03, rng.uniform(0, 700, ROWS.shape), ROWS)
    model = SCLD(3, tracks=True, corruption="entries").fit(wrong)
    assert clustering_error(TRUTH, model.labels_) == 0


@pytest.mark.slow
def test_made_up_scenes_and_small_changes_to_them():
    errors, moved = [], []
    for seed in range(100, 112):
        clip = scene(seed, background=200, frames=16)
        real = clip.labels >= 0
        model = SCLD(len(set(clip.labels[real])), tracks=True)
        changed = clip.points.copy()
        changed[0, np.flatnonzero(~np.isnan(changed[0]))[4:]] = np.nan
        with pytest.warns(ClusterWarning):
            labels, after = (model.fit_predict(X) for X in (clip.points, changed))
        errors.append(clustering_error(clip.labels[real], labels[real]))
        moved.append(clustering_error(labels, after))
    assert np.median(errors) < 0.02 and np.mean(errors) < 0.1
    assert np.quantile(moved, 0.7) < 0.02  # where two partitions nearly tie, any change can tip it


def test_a_warning_where_the_tracks_cannot_decide():
    tracks, _ = rigid_tracks(sizes=(120, 80, 80), frames=40)
    starts = np.random.default_rng(0).integers(0, 35, (280, 1))
    tracks[(np.arange(40) < starts) | (np.arange(40) > starts + 5)] = np.nan
    with pytest.warns(ClusterWarning, match="stretches of time"):
        SCLD(3, tracks=True).fit(tracks)
    with pytest.warns(ClusterWarning, match="1 of the tracks are seen in under 3 frames"):
        SCLD(3, tracks=True).fit(hidden(np.s_[0, 2:]))


def test_a_warning_where_other_groupings_fit_as_well(recwarn):
    SCLD(3, tracks=True).fit(TRACKS)
    SCLD(1, tracks=True).fit(rigid_tracks(sizes=(110,))[0])
    assert not recwarn.list
    with pytest.warns(ClusterWarning, match="other groupings"):
        SCLD(2, tracks=True).fit(rigid_tracks(sizes=(110,))[0])


def test_a_deep_background_is_not_counted_as_many_motions():
    for clip in (scene(8), scene(20), scene(24, gaps=False)):
        with warnings.catch_warnings(action="ignore"):
            found = SCLD(tracks=True).fit(clip.points).counts_
        assert found["score"].argmax() + 1 == len(set(clip.labels[clip.labels >= 0]))


def long_table():
    track, frame = np.nonzero(SEEN)
    x, y = TRACKS[SEEN].T
    table = pandas.DataFrame({"y": y, "x": x, "mass": 1.0, "frame": frame, "particle": 5 * track})
    return table.sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("tracks", "visible"),
    [
        (TRACKS * SEEN[:, :, None], SEEN),
        (TRACKS.swapaxes(0, 1)[None], np.where(SEEN.T[None], 0.9, 0.2)),
        (ROWS, SEEN),
        (np.ma.masked_array(TRACKS, ~np.stack([SEEN, SEEN], axis=2)), None),
        (list(hidden(~SEEN)), None),
        (long_table(), None),
    ],
)
def test_every_layout_gives_the_same_fit(tracks, visible):
    expected = SCLD(3, tracks=True).fit(hidden(~SEEN).reshape(110, -1))
    model = SCLD(3, tracks=True).fit(tracks, visible=visible)
    assert_array_equal(model.labels_, expected.labels_)
    assert_allclose(model.cleaned_, expected.cleaned_)
    assert clustering_error(TRUTH, model.labels_) == 0
    assert_array_equal(model.predict(TRACKS[:3].swapaxes(0, 1)), model.labels_[:3])


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(6, 40), st.integers(6, 24), st.booleans())
def test_the_axes_are_told_apart_at_any_sizes(n, frames, swapped):
    tracks = TRACKS[:n, :frames]
    rows, first, clear = trackers.from_array(tracks.swapaxes(0, 1) if swapped else tracks)
    assert clear and first == swapped
    assert_array_equal(rows, tracks.reshape(n, -1))


def test_unclear_axes_are_reported_and_bad_layouts_named():
    with pytest.warns(ClusterWarning, match="taken as 30 tracks of 12 frames"):
        SCLD(2, tracks=True).fit(np.random.default_rng(0).normal(size=(30, 12, 2)))
    for tracks, visible, message in [
        (np.ones((2, 30, 12, 2)), None, "Give one clip"),
        (TRACKS, SEEN[1:], "one entry for each point in each frame"),
        (pandas.concat([long_table()] * 2), None, "Track 0 has 2 lines for frame 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            SCLD(2, tracks=True).fit(tracks, visible=visible)
    with pytest.raises(ValueError, match="set tracks=True"):
        SCLD(2).fit(ROWS, visible=SEEN)


def test_the_count_is_found_and_the_choice_repeats():
    model = SCLD(tracks=True).fit(TRACKS)
    assert clustering_error(TRUTH, model.labels_) == 0
    again = SCLD(3, model.rho_, graph=model.graph_, tracks=True).fit(TRACKS)
    assert_array_equal(again.labels_, model.labels_)
