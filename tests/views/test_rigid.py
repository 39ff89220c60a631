"""Motions among wrong matches and wandering tracks: `SCLD(tracks=True, outliers=...)`."""

import pickle

import numpy as np
import pytest
import scipy.io
from helpers import rigid_tracks
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from experiments import tracks as experiment
from experiments.common import motions
from experiments.common.motions import error_with_outliers, with_random_walks, with_wrong_matches
from experiments.common.problems import Problem
from scld_jax import SCLD
from scld_jax.datasets.adelaide import load_adelaide
from scld_jax.views.rigid import Rigidity, Scene

pytestmark = pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")


def clip_of(tracks, labels):
    return Problem.whole("clip", tracks.reshape(len(tracks), -1), labels)


def fitted(points, k="auto", outliers="auto", **options):
    return SCLD(k, tracks=True, outliers=outliers, **options).fit(points)


BODIES = clip_of(*rigid_tracks(sizes=(60, 40, 40), frames=12))
WALKS = with_random_walks(BODIES, 0)
DEEP = motions.scene(6, background=200, gaps=False, drifting=0)  # and two objects
PAIR = with_wrong_matches(DEEP, 0.5, 0)


@pytest.mark.parametrize("share", [0, 0.3, 0.75])
def test_two_frames_with_wrong_matches(share):
    pair = with_wrong_matches(DEEP, share, 1)
    model = fitted(pair.points)
    assert model.n_clusters_ == 3 and error_with_outliers(pair.labels, model.labels_) < 3
    assert_array_equal(model.outlier_scores_ > 1, model.labels_ < 0)


def test_new_matches_are_judged_by_a_stored_model():
    model = pickle.loads(pickle.dumps(fitted(PAIR.points[np.arange(len(PAIR.rows)) % 4 > 0])))
    new, truth = PAIR.points[::4], PAIR.labels[::4]
    assert np.mean((model.predict(new) < 0) != (truth < 0)) < 0.03
    assert error_with_outliers(truth, model.predict(new)) < 8
    assert_allclose(model.outlier_scores(new[:3]), model.outlier_scores(new)[:3])


def test_a_given_share_and_a_given_count_are_kept():
    model = fitted(PAIR.points, 2, 0.6)
    assert model.n_clusters_ == 2 and abs(np.mean(model.labels_ < 0) - 0.6) < 0.01
    assert np.all(model.labels_[PAIR.labels < 0] < 0)
    assert fitted(PAIR.points, max_clusters=2).n_clusters_ == 2


def test_known_labels_and_a_sample_of_the_tracks():
    known = np.full(len(WALKS.rows), -1)
    known[[0, 60]] = 1, 0
    model = SCLD(tracks=True, outliers="auto").fit(WALKS.points, known=known)
    assert error_with_outliers(WALKS.labels, model.labels_) < 2
    assert model.labels_[[1, 61]].tolist() == [1, 0]
    assert error_with_outliers(WALKS.labels, fitted(WALKS.points, 3, n_landmarks=120).labels_) < 3


@pytest.mark.parametrize("frames", [2, 20])
def test_one_motion_alone(frames):
    clip = motions.scene(3, frames=20, background=150, gaps=False, drifting=0)
    clip = clip_of(clip.points[:150], clip.labels[:150])
    clip = with_wrong_matches(clip, 0.6, 0) if frames == 2 else with_random_walks(clip, 0)
    model = fitted(clip.points)
    assert model.n_clusters_ == 1 and error_with_outliers(clip.labels, model.labels_) < 3


@pytest.mark.parametrize(("frames", "noise"), [(2, 0), (2, 0.3), (12, 0), (12, 0.3)])
def test_points_that_stand_still_are_one_cluster(frames, noise):
    rng, (objects, labels) = np.random.default_rng(0), rigid_tracks(sizes=(40, 30), frames=12)
    still = rng.uniform(0, 700, (150, 1, 2)) + noise * rng.normal(size=(150, 12, 2))
    clip = clip_of(np.vstack([objects, still]), np.append(labels, np.full(150, 2)))
    clip = with_wrong_matches(clip, 0.3, 0) if frames == 2 else with_random_walks(clip, 0)
    model = fitted(clip.points)
    real = clip.labels >= 0
    assert (
        model.n_clusters_ == 3 and error_with_outliers(clip.labels[real], model.labels_[real]) < 1
    )
    # These walks stray by about 10 pixels, and those that stay within 8 pass for the background.
    assert np.mean(model.labels_[~real] < 0) > (0.9 if frames == 2 else 0.7)
    assert not fitted(still[:, :frames].reshape(150, -1)).labels_.any()


def test_tracks_that_slide_off_in_a_long_clip_with_gaps():
    rng, (tracks, labels) = np.random.default_rng(0), rigid_tracks(sizes=(90, 60), frames=120)
    labels[::6], time = -1, np.linspace(0, 1, 120)[:, None]
    angles = rng.uniform(0, 2 * np.pi, (25, 1, 1))
    tracks[::6] += 80 * time * np.dstack([np.cos(angles), np.sin(angles)])
    tracks[np.abs(time.T - rng.random((150, 1))) > 0.4] = np.nan
    tracks[1] = np.nan
    model = fitted(tracks)
    assert model.n_clusters_ == 2 and error_with_outliers(labels, model.labels_) < 5
    assert model.labels_[1] == -1 and np.isfinite(model.outlier_scores_).all()


def test_tracks_that_are_briefly_seen_together_are_not_linked_for_that():
    rng, labels = np.random.default_rng(0), np.arange(400) % 2
    time = np.arange(100)[:, None]
    tracks = rng.uniform(0, 300, (400, 1, 2)) + labels[:, None, None] * (time - 50) * [1.0, 0]
    tracks += 0.1 * rng.normal(size=tracks.shape)
    tracks[np.abs(time.T - rng.uniform(0, 100, (400, 1))) > 25] = np.nan
    scene = Scene(tracks.reshape(400, -1), Rigidity())
    linked = labels[scene.rows][scene.nearest]
    assert np.mean(linked != linked[:, :1]) < 0.03


def test_many_features_matched_to_one_are_no_motion():
    rng = np.random.default_rng(0)
    hub = np.column_stack([rng.uniform(100, 300, (30, 2)), np.full((30, 2), 411.5)])
    model = fitted(np.vstack([hub, PAIR.points]))
    assert model.n_clusters_ == 3 and np.mean(model.labels_[:30] < 0) > 0.9


@settings(max_examples=5)
@given(st.integers(-150, 150), st.floats(-1e5, 1e5), st.integers(0, 99))
def test_units_order_and_copies_do_not_matter(power, shift, seed):
    def labels(X):
        scene = Scene(X, Rigidity())
        return scene.labels(scene.motions())

    real, order = PAIR.labels >= 0, np.random.default_rng(seed).permutation(len(PAIR.rows))
    changed = labels((PAIR.points[np.r_[order, order[:99]]] + shift) * 10.0**power)
    found = changed[np.argsort(order)]
    assert error_with_outliers(labels(PAIR.points)[real], found[real]) < 1


@pytest.mark.parametrize(
    "points",
    [
        np.random.default_rng(0).uniform(0, 640, (300, 4)),
        BODIES.points[:9],
        np.ones((40, 6)),
        np.c_[BODIES.points[:, :2], np.full((140, 2), np.nan)],
    ],
    ids=["all wrong", "too few", "one point", "one frame"],
)
def test_an_error_where_there_is_no_motion(points):
    with pytest.raises(ValueError, match="No rigid motion was found"):
        fitted(points)


def test_a_rejected_point_is_right_only_if_it_is_an_outlier():
    assert error_with_outliers(np.array([0, 0, 1, -1]), np.array([1, 1, 0, -1])) == 0
    assert error_with_outliers(np.array([0, 0, -1, -1]), np.array([-1, -1, 0, 0])) == 100


def test_the_loader_and_the_experiment(tmp_path, capsys):
    (folder := tmp_path / "AdelaideRMF").mkdir()
    with pytest.raises(FileNotFoundError, match="AdelaideRMF"):
        load_adelaide(tmp_path)
    data = np.insert(PAIR.points, [2, 4], 1, axis=1).T
    scipy.io.savemat(folder / "a.mat", {"data": data, "label": (PAIR.labels + 1).astype(np.uint8)})
    for path in (tmp_path, folder, folder / "a.mat"):
        ((name, points, labels),) = load_adelaide(path)
        assert name == "a" and (points == PAIR.points).all() and (labels == PAIR.labels).all()
    experiment.main(["--data", str(tmp_path), "--out", str(tmp_path), "--parts", "outliers"])
    cells = next(line for line in capsys.readouterr().out.splitlines() if "| Adel" in line)
    assert float(cells.split("|")[3]) < 3
    scipy.io.savemat(folder / "b.mat", {"data": data})
    with pytest.raises(ValueError, match="not an AdelaideRMF pair"):
        load_adelaide(folder)


def test_sequential_ransac_finds_one_motion():
    pytest.importorskip("cv2")
    pair = with_wrong_matches(clip_of(DEEP.points[:200], DEEP.labels[:200]), 0.4, 0)
    assert error_with_outliers(pair.labels, motions.sequential_ransac(pair.points, 1, 1)) < 3


def test_adelaide(data):
    pairs = load_adelaide(data("AdelaideRMF"))
    errors = [error_with_outliers(labels, fitted(X).labels_) for _, X, labels in pairs]
    assert np.mean(errors) < 6


def test_hopkins_with_random_walks(data):
    clips = [with_random_walks(clip, 0) for clip in experiment.hopkins(data("Hopkins155"))[3::60]]
    found = [(clip.labels, fitted(clip.points).labels_) for clip in clips]
    assert np.mean([np.mean((true < 0) != (labels < 0)) for true, labels in found]) < 0.03
    assert np.median([error_with_outliers(*both) for both in found]) < 3
