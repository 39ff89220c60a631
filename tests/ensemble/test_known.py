"""A few known labels."""

import pickle

import jax
import numpy as np
import pandas
import pytest
from helpers import subspace_points, union
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits
from sklearn.kernel_ridge import KernelRidge

import scld_jax as scld
from examples.tracks import driving_scene
from experiments.known import drawn
from scld_jax import SCLD, ClusterWarning, Method, Status, clustering_error
from scld_jax.ensemble.known import Regression

X, TRUTH = union(k=4, size=40, d=30, noise=0.03)
NAMES = np.array(["wren", "auk", "$owl$", "jay"])
DIGITS, WRITTEN = (part[:900] for part in load_digits(return_X_y=True))


def few(truth, per_class=2, seed=0):
    return drawn(truth, per_class, np.random.default_rng(seed))


@pytest.mark.parametrize(
    "form",
    [
        lambda known: np.where(known < 0, "", NAMES[known]),
        lambda known: [NAMES[c] if c >= 0 else np.nan for c in known],
        lambda known: [NAMES[c] if c >= 0 else -1 for c in known],
        lambda known: pandas.Series(NAMES[known], dtype="string").where(known >= 0),
        lambda known: pandas.Categorical.from_codes(known, NAMES),
        lambda known: pandas.DataFrame({"bird": np.where(known < 0, None, NAMES[known])}),
        lambda known: np.ma.masked_where(known < 0, NAMES[known]),
    ],
)
def test_clusters_take_names_in_any_form(form):
    model = SCLD(4).fit(X[::2], known=form(few(TRUTH[::2])))
    assert_array_equal(model.labels_, NAMES[TRUTH[::2]])
    stored = pickle.loads(pickle.dumps(model))
    assert_array_equal(stored.predict(X[1::2]), NAMES[TRUTH[1::2]])
    for name, basis in zip(model.names_, model.bases_, strict=True):
        own = X[NAMES[TRUTH] == name]
        assert np.linalg.norm(own - own @ basis.T @ basis, axis=1).max() < 0.3


def test_numbers_stay_numbers_and_y_is_ignored():
    known = np.where(few(TRUTH) < 0, np.nan, 10.0 * TRUTH - 20)
    labels = SCLD(4).fit_predict(X, known=known)
    assert labels.dtype.kind == "i"
    assert_array_equal(labels, 10 * TRUTH - 20)
    plain = SCLD(4).fit(X, known)
    assert plain.names_ is None
    assert_array_equal(SCLD(4).fit_predict(X, known=np.full(160, -1)), plain.labels_)


def test_the_other_clusters_are_still_found():
    known = np.where(np.isin(few(TRUTH), (1, 3)), NAMES[TRUTH], "")
    for model in (SCLD(4), SCLD()):
        expected = np.array(["cluster 1", "auk", "cluster 2", "jay"])[TRUTH]
        assert_array_equal(model.fit_predict(X, known=known), expected)


def test_the_count_is_at_least_the_number_of_names():
    finer = np.where(np.arange(160) < 20, 4, TRUTH)
    with pytest.warns(ClusterWarning):
        model = SCLD(max_clusters=3).fit(X, known=few(finer))
    assert model.n_clusters_ == 5


@pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
@pytest.mark.slow
def test_labels_mend_real_clusters_and_suggestions_beat_chance():
    def error(known):
        return np.mean((SCLD(10).fit_predict(DIGITS, known=known) != WRITTEN)[known < 0])

    assert error(few(WRITTEN, 10)) < 0.7 * clustering_error(WRITTEN, SCLD(10).fit_predict(DIGITS))
    gains = []
    for seed in range(8):
        known, rng = few(WRITTEN, 1, seed), np.random.default_rng(seed)
        rows = SCLD(10).fit(DIGITS, known=known).suggest(20)
        assert len(set(rows)) == 20 and (known[rows] < 0).all()
        asked = (np.isin(np.arange(900), some) for some in (rng.choice(900, 20), rows))
        gains.append(np.subtract(*(error(np.where(mask, WRITTEN, known)) for mask in asked)))
    assert np.mean(gains) > 0


def test_the_first_suggestions_cover_the_clusters():
    model = SCLD(4).fit(X)
    assert set(TRUTH[model.suggest(4)]) == {0, 1, 2, 3}
    assert sorted(model.suggest(1000)) == list(range(160))


@pytest.mark.parametrize("options", [{}, {"path": "landmarks", "n_landmarks": 60}, {"rho": 2.0}])
def test_a_wrong_label_is_kept_and_reported(options):
    known = few(TRUTH, 5)
    known[7] = 3
    with pytest.warns(ClusterWarning, match=r"1 of the known labels contradict.*: 7\."):
        model = SCLD(4, random_state=0, **options).fit(X, known=known)
    assert_array_equal(model.labels_, np.where(np.arange(160) == 7, 3, TRUTH))
    assert model.contradicted_.tolist() == [7] and model.residuals_.argmax() == 7
    assert set(np.flatnonzero(known >= 0)) <= set(model.landmarks_)
    assert_array_equal(model.confidence_[known >= 0] == 1, np.flatnonzero(known >= 0) != 7)


@pytest.mark.parametrize(
    ("known", "message"),
    [
        (few(TRUTH)[1:], "one entry for each of the 160 points"),
        (np.arange(160) // 32, "5 classes, more than n_clusters=4"),
        (np.r_[0, 1, np.full(158, -1)], "Rows 0 and 1 .* are identical"),
    ],
)
def test_bad_labels_are_named(known, message, key):
    points = X[np.r_[0, :159]]
    with pytest.raises(ValueError, match=message):
        SCLD(4).fit(points, known=known)
    with pytest.raises(ValueError, match=f"{message}|known.128. is 4, but 4 clusters"):
        scld.select(key, points, 4, known=known)


def test_a_known_row_needs_a_value():
    with pytest.raises(ValueError, match="Row 0 .* has a known label but no value"):
        SCLD(4, missing="complete").fit(np.vstack([X[0] * np.nan, X[1:]]), known=TRUTH)


@pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(-3, 3), min_size=24, max_size=24), st.integers(0, 9))
def test_known_points_keep_their_labels_in_any_order(labels, seed):
    rng, known = np.random.default_rng(seed), np.maximum(labels, -1)
    points, order = rng.normal(size=(24, 6)), rng.permutation(24)
    model = SCLD(4).fit(points, known=known)
    assert_array_equal(model.labels_[known >= 0], known[known >= 0])
    assert len(set(model.labels_)) == model.n_clusters_
    shuffled = SCLD(4).fit_predict(points[order], known=known[order])
    assert clustering_error(model.labels_[order], shuffled) == 0


def test_more_labels_than_the_sample_and_a_rare_class():
    known = np.where((np.arange(160) % 2 == 0) & ((TRUTH > 0) | (np.arange(160) == 0)), TRUTH, -1)
    assert_array_equal(SCLD(4, method=Method(sample=50)).fit_predict(X, known=known), TRUTH)


def test_the_regression_is_scikit_learns(monkeypatch):
    made, build = [], Regression.of
    monkeypatch.setattr(Regression, "of", lambda *a: made.append(build(*a)) or made[0])
    SCLD(4).fit(X, known=few(TRUTH))
    (ours,), values = made, np.random.default_rng(0).normal(size=(160, 2))
    H = np.zeros((160, ours.width))
    np.put_along_axis(H, ours.columns, ours.entries, axis=1)
    rows = np.hstack([ours.Y, H])

    def theirs(some):
        return KernelRidge(alpha=1).fit(rows[some], values[some]).predict(rows)

    assert_allclose(ours.fitted(values), theirs(ours.known), atol=1e-4)
    first, *others = ours.known
    assert_allclose(ours.left_out(values)[first], theirs(others)[first], atol=1e-4)


@pytest.mark.slow
def test_select_under_jit_with_padding_equals_the_estimator(key):
    method, known = Method(centred_dimensions=()), few(3 - TRUTH, 3)
    known[np.flatnonzero(known == 2)], known[7] = -1, 0
    padded, mask = np.pad(X, ((0, 8), (0, 0))), np.arange(168) < 160
    run = jax.jit(lambda y: scld.select(key, padded, 4, known=y, mask=mask, method=method))
    found = run(np.pad(known, (0, 8)))
    with pytest.warns(ClusterWarning):
        model = SCLD(4, method=method).fit(X, known=known)
    assert_array_equal(found.labels, np.pad(model.labels_, (0, 8), constant_values=-1))
    assert_allclose(found.confidence[:160], model.confidence_, atol=0.05)
    assert run(np.full(168, 4)).status == Status.INVALID_PARAMETER
    assert clustering_error(TRUTH, run(np.full(168, -1)).labels[:160]) == 0


@pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
@pytest.mark.parametrize("options", [{}, {"path": "landmarks", "n_landmarks": 200}])
def test_with_positions(options):
    truth = np.repeat([0, 1, 2, 0], 150)
    points, known = subspace_points(truth, 0.2, signed=False), few(truth)
    names, model = np.where(known < 0, "", NAMES[known]), SCLD(3, random_state=0, **options)
    labels = model.fit_predict(points, positions=np.arange(600), known=names)
    assert model.reach_ and np.mean(labels != NAMES[truth]) < 0.03
    axes = scld.plot.timeline(model, ax=Figure().subplots())
    assert [tick.get_text() for tick in axes.get_yticklabels()] == [r"\$owl\$", "auk", "wren"]


def test_a_click_on_each_moving_object():
    tracks, truth = driving_scene(0)
    known = few(truth, 1)
    model = SCLD(3, tracks=True).fit(tracks, known=np.where(known < 0, "", NAMES[known]))
    assert np.mean(model.labels_ != NAMES[truth]) < 0.05
    assert len(scld.plot.tracks(model, tracks, Figure().subplots()).get_legend().texts) == 3
    shown = scld.plot.embedding(model, Figure().subplots()).texts
    assert {"auk", "wren"} < {text.get_text() for text in shown}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("dim", "noise"), [(3, 0.02), (5, 0.1)])
def test_one_wrong_label_among_nine_costs_one_point(dim, noise, seed):
    points, truth = union(size=60, dim=dim, noise=noise)
    known = few(truth, 3, seed)
    wrong = np.flatnonzero(known >= 0)[seed]
    known[wrong] = (known[wrong] + 1) % 3
    with pytest.warns(ClusterWarning, match="1 of the known labels"):
        model = SCLD(3).fit(points, known=known)
    assert (
        np.flatnonzero(model.labels_ != truth).tolist() == model.contradicted_.tolist() == [wrong]
    )
