"""What the estimator takes, how it pairs the parts, and what it refuses."""

import pickle

import numpy as np
import pandas
import pytest
import scipy.sparse
import sklearn
from helpers import rigid_tracks, union
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer

import scld_jax as scld
from scld_jax import SCLD, Method

X, TRUTH = union(d=30, size=40, noise=0.01)
FRAME = pandas.DataFrame(X, index=[f"s{i}" for i in range(120)]).add_prefix("f")
KNOWN = pandas.Series(np.where(np.arange(120) % 20, -1, TRUTH), FRAME.index)


@pytest.mark.parametrize("refused", [X[:2, :7], [X, X[:, :5] * np.inf], FRAME.iloc[:, :9] * np.nan])
def test_a_refused_refit_leaves_the_model_as_it_was(refused):
    model = SCLD(3).fit(FRAME)
    before = pickle.dumps(model)
    with pytest.raises(ValueError):
        model.fit(refused)
    assert pickle.dumps(model) == before
    assert_array_equal(model.predict(FRAME), TRUTH)


@pytest.mark.parametrize(
    "given",
    [
        {"X": [FRAME, FRAME[::-1]]},
        {"X": scld.Views([FRAME, FRAME.rename(str.upper)])},
        {"X": FRAME, "known": KNOWN[::-1]},
        {"X": FRAME.reset_index(drop=True)[::-1], "known": KNOWN.reset_index(drop=True)},
        {"X": FRAME, "positions": pandas.Series(np.arange(120), FRAME.index[::-1])},
    ],
)
def test_rows_are_not_paired_against_their_indexes(given):
    with pytest.raises(ValueError, match="indexes of .* differ"):
        SCLD(3).fit(**given)


def test_an_index_that_only_counts_the_rows_is_paired_by_order():
    labels = SCLD(3).fit_predict([FRAME, FRAME], known=KNOWN.reset_index(drop=True))
    assert_array_equal(labels, TRUTH)


def test_new_views_need_the_fitted_columns_and_one_index():
    model = SCLD(3).fit([FRAME, FRAME])
    with pytest.raises(ValueError, match="View 1 .* columns that it was fitted with"):
        model.predict([FRAME, FRAME.iloc[:, ::-1]])
    with pytest.raises(ValueError, match="indexes of view 0 and view 1 differ"):
        model.predict([FRAME, FRAME[::-1]])
    assert_array_equal(model.predict([X, FRAME]), TRUTH)


def test_labels_may_be_bytes():
    names = np.array([b"auk", b"jay", b"\xff"])[TRUTH]
    model = SCLD(3).fit(X, known=np.where(KNOWN < 0, b"", names))
    assert_array_equal(model.labels_, np.array(["auk", "jay", "\\xff"])[TRUTH])


@pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
def test_a_grid_search_splits_the_rows_of_views():
    views = scld.Views([FRAME.iloc[:, :15], scipy.sparse.coo_array(X[:, 15:])])
    folds = KFold(2, shuffle=True, random_state=0)
    search = GridSearchCV(SCLD(), {"n_clusters": [2, 3, 6]}, cv=folds, error_score="raise")
    assert_array_equal(search.fit(views).predict(views), TRUTH)


def test_a_pipeline_scores_with_metadata_routing_and_weights():
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(Normalizer(), SCLD(3).set_score_request(sample_weight=True)).fit(X)
        weighted = pipeline.score(X, sample_weight=TRUTH == 0)
        assert weighted == pytest.approx(pipeline.score(X[:40]))
        assert np.isfinite(make_pipeline(Normalizer(), SCLD(3)).fit(X).score(X))
    with pytest.raises(ValueError, match="sample_weight needs"):
        pipeline[-1].score(X, sample_weight=np.zeros(120))


def test_showing_a_model_builds_nothing_large():
    model = SCLD(3).fit(X)
    assert "SCLD" in model._repr_html_()
    assert not {"affinity_matrix_", "bases_"} & vars(model).keys()


def test_new_tracks_and_their_plot_take_what_the_fit_took():
    tracks, _ = rigid_tracks()
    seen = np.random.default_rng(0).random(tracks.shape[:2]) < 0.9
    zeros, holed = (np.where(seen[:, :, None], tracks, fill) for fill in (0, np.nan))
    model = SCLD(3, tracks=True).fit(zeros, visible=seen)
    for method in (model.predict, model.residuals, model.score):
        assert_array_equal(method(zeros, visible=seen), method(holed))
    assert_array_equal(model.predict(zeros[:1], visible=seen[:1]), model.labels_[:1])
    axes = scld.plot.tracks(model, zeros.swapaxes(0, 1), Figure().subplots(), visible=seen.T)
    assert_array_equal([path.vertices for path in axes.collections[0].get_paths()], holed)


@pytest.mark.parametrize(
    ("settings", "n", "message"),
    [
        ({"max_clusters": 10**9}, 4000, "limit of 1,000"),
        ({"reach": 10**9}, 120, "limit here is 1,000"),
        ({"method": Method(reach=10**9)}, 120, "limit here is 1,000"),
        ({"n_clusters": 3, "method": Method(sample=2)}, 120, "the least is 6"),
    ],
)
def test_a_size_out_of_range_is_refused_with_its_limit(settings, n, message):
    with pytest.raises(ValueError, match=message):
        SCLD(**settings).fit(np.resize(X, (n, 30)), positions=np.arange(n))


@pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
@pytest.mark.parametrize("settings", [{"max_clusters": 10**9}, {"method": Method(sample=24)}])
def test_a_size_that_can_be_met_is_met(settings):
    assert_array_equal(SCLD(**settings).fit_predict(X), TRUTH)
