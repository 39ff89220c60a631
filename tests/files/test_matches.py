"""Matches between two frames: AdelaideRMF's files, and tables of x1, y1, x2, y2."""

import numpy as np
import pandas
import pytest
import scipy.io
from helpers import rigid_tracks, write_73
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import scld_jax as scld
from scld_jax.cli import main
from scld_jax.support.trackers import wide_columns

pytestmark = pytest.mark.filterwarnings("error")
TRACKS, MOTIONS = rigid_tracks(frames=2)
MATCHES = TRACKS.reshape(-1, 4)
FRAME = pandas.DataFrame(MATCHES, columns=["x1", "y1", "x2", "y2"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(frame, **flags):
    frame.to_csv("a.csv", index=False)
    return scld.read("a.csv", **flags)


@pytest.mark.parametrize("write", [write_73, lambda path, **v: scipy.io.savemat(path, v)])
def test_an_image_pair_has_its_wrong_matches_as_minus_one(write, tmp_path):
    data, label = np.insert(MATCHES.T, [2, 4], 1, axis=0), MOTIONS.astype(np.uint8)
    write(tmp_path / "a.mat", data=data, label=label, score=MATCHES[:, 0], img1=np.ones((9, 8)))
    for flags in ({}, {"labels": "label"}):
        points = scld.read("a.mat", **flags)
        assert points.tracks
        assert_array_equal(points.values, MATCHES)
        assert_array_equal(points.truth, np.where(MOTIONS == 0, -1, MOTIONS))
    write(tmp_path / "a.mat", data=data + 1, label=label)  # six features of any other kind
    points = scld.read("a.mat")
    assert not points.tracks and points.values.shape == (110, 6) and points.truth.min() == 0


def test_the_published_pairs(data):
    points = scld.read(data("AdelaideRMF/cubetoy.mat"))
    assert points.values.shape == (249, 4) and points.tracks
    assert_array_equal(np.unique(points.truth, return_counts=True), [[-1, 1, 2], [99, 78, 72]])


@pytest.mark.parametrize("names", ["x1,y1,x2,y2", "X_0,Y_0,X_1,Y_1", "x1 (px),y1 (px),x2 [px],y2"])
def test_a_table_of_matches_is_tracks(names):
    frame = FRAME.set_axis(names.split(","), axis=1).assign(label=MOTIONS)
    points = read(frame)
    assert points.tracks and "--no-tracks" in " ".join(points.notes)
    assert_allclose(points.values, MATCHES)
    assert_array_equal(points.truth.astype(int), MOTIONS)
    assert not read(frame, tracks=False).tracks


def test_whole_pixels_are_not_taken_for_ids():
    frame = FRAME.assign(x1=np.arange(110))
    assert_allclose(read(frame).values, frame)


def test_the_columns_may_come_in_any_order():
    assert_allclose(read(FRAME[["y2", "x1", "x2", "y1"]]).values, MATCHES)


def test_true_outliers_have_one_spelling():
    truth = read(FRAME.assign(label=np.resize(["-1.0", "−1", "-1", "1", "2"], 110))).truth
    assert truth[:5].tolist() == ["-1", "-1", "-1", "1", "2"]


def test_further_columns_need_the_flag():
    frame = FRAME.assign(score=MATCHES[:, 0] / 999)
    points = read(frame)
    assert not points.tracks and "add --tracks" in " ".join(points.notes)
    assert_allclose(points.values, frame)
    assert_allclose(read(frame, tracks=True).values, MATCHES)
    assert read(FRAME.assign(score=0.5), ignore=["score"]).tracks
    outline = FRAME.assign(x3=MATCHES[:, 0] / 2, y3=MATCHES[:, 1] / 2)
    assert not read(outline).tracks
    assert_allclose(read(outline.iloc[:, ::-1], tracks=True).values, outline)


@given(st.integers(2, 12).flatmap(lambda frames: st.permutations(range(2 * frames))))
def test_coordinates_are_put_in_the_order_of_their_frames(order):
    names = [f"{'xy'[j % 2]}{j // 2}" for j in order]
    assert [order[place] for place in wide_columns(names)] == sorted(order)
    assert wide_columns(names[1:]) is None and wide_columns([*names, names[0]]) is None


@pytest.mark.filterwarnings("ignore")
def test_the_command_needs_no_flag(capsys):
    read(FRAME.assign(label=MOTIONS))
    main(["cluster", "a.csv", "-k", "3"])
    assert "taken as tracks" in capsys.readouterr().out
    assert scld.clustering_error(MOTIONS, pandas.read_csv("a_clusters.csv")["label"].values) < 0.1
