import copy
import io
import warnings
from types import SimpleNamespace

import numpy as np
import pandas
import pytest
from helpers import union
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits
from sklearn.neighbors import KNeighborsClassifier

import scld_jax as scld
from scld_jax import SCLD, clustering_error
from scld_jax.plot.style import colours_of
from scld_jax.support.names import named

pytestmark = pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
DIGITS, DIGIT = (part[:500] for part in load_digits(return_X_y=True))


@pytest.mark.parametrize(
    "settings", [{}, {"graph": "sharp"}, {"path": "landmarks", "n_landmarks": 300}]
)
def test_the_embedding_keeps_the_digits_apart(settings):
    model = SCLD(10, random_state=0, **settings).fit(DIGITS)
    dots = scld.plot.embedding(model, Figure().subplots()).collections[0]
    shown, truth = np.asarray(dots.get_offsets()), DIGIT[model.landmarks_]
    assert (
        KNeighborsClassifier(3).fit(shown[::2], truth[::2]).score(shown[1::2], truth[1::2]) > 0.85
    )
    colours = np.unique(dots.get_facecolors(), axis=0, return_inverse=True)[1]
    assert clustering_error(model.labels_[model.landmarks_], colours) == 0


def test_plots_show_the_fit():
    X, truth = union(noise=0.01)
    model = SCLD(3, random_state=0).fit(np.random.default_rng(0).permutation(X))
    axes = Figure().subplots(3)
    shown = scld.plot.affinity(model, axes[0]).images[0].get_array()
    assert shown[truth[:, None] == truth].sum() > 0.9 * shown.sum()
    assert_allclose(scld.plot.eigenvalues(model, axes[1]).lines[0].get_ydata()[:3], 1, atol=0.1)
    assert scld.plot.selection(model, axes[2]).lines[-1].get_xdata() == [model.rho_]
    with pytest.raises(ValueError, match="fixed rho"):
        scld.plot.selection(SCLD(3, 5.0, random_state=0).fit(X))


@pytest.fixture(scope="module")
def fitted():
    return SCLD(3, random_state=0).fit(union(noise=0.01, size=40)[0])


def relabelled(model, names=None, unlabelled=slice(0)):
    model = copy.copy(model)
    clusters = model.labels_.copy()
    clusters[unlabelled] = -1
    model.names_ = None if names is None else np.array(names)
    model.labels_ = named(clusters, model.names_)
    model.landmarks_, model._graph_rows = (
        np.flatnonzero(clusters >= 0),
        model._graph_rows[clusters >= 0],
    )
    return model


def is_grey(colours):
    return np.ptp(np.asarray(colours)[..., :3], axis=-1) + (np.asarray(colours)[..., 0] == 0) == 0


@pytest.mark.parametrize("names", [None, ["owl", "auk", "wren"], [7, 3, 5]])
def test_every_plot_draws_points_without_a_cluster_in_grey(fitted, names):
    model, expected = relabelled(fitted, names, slice(0, None, 7)), np.arange(120) % 7 == 0
    rng, axes = np.random.default_rng(0), Figure().subplots(5)
    drawn = [
        scld.plot.label_map(model, rng.random((120, 2)), axes[1]).collections[0].get_facecolors(),
        scld.plot.timeline(model, ax=axes[2]).collections[0].get_colors(),
    ]
    image = scld.plot.label_map(model, np.argwhere(np.ones((11, 11)))[:120], axes[3]).images[0]
    *pixels, absent = image.to_rgba(image.get_array()).reshape(-1, 4)
    assert absent[3] == 0
    for colours in map(np.array, [*drawn, pixels]):
        assert_array_equal(is_grey(colours), expected)
        assert colours[:, 3].all()
    paths = np.arange(480.0).reshape(120, 4)
    lines = scld.plot.tracks(model, paths, axes[4]).collections[0]
    rows = np.array(lines.get_segments())[:, 0, 0].astype(int) // 4
    assert_array_equal(is_grey(lines.get_colors()), expected[rows])
    legend = [text.get_text() for text in axes[4].get_legend().texts]
    assert legend == [*map(str, names or range(3)), "no label"]
    assert axes[2].get_ylim()[1] < -1.4
    dots, strip = scld.plot.embedding(model, axes[0]).collections
    assert is_grey(strip.get_facecolors()).all() and not is_grey(dots.get_facecolors()).any()
    assert len(strip.get_offsets()) == expected.sum()
    assert strip.get_offsets()[:, 1].max() < dots.get_offsets()[:, 1].min()


@pytest.mark.parametrize("k", [8, 20, 50])
def test_clusters_have_distinct_colours_and_none_is_grey(k):
    colours = colours_of(SimpleNamespace(n_clusters_=k))
    assert len(np.unique(colours, axis=0)) == k + 1
    assert is_grey(colours).tolist() == [False] * k + [True]


def test_a_name_sits_on_its_cluster_though_that_has_two_parts(fitted):
    model = copy.copy(fitted)
    model.labels_, model.n_clusters_ = fitted.labels_ % 2, 2
    axes = scld.plot.embedding(model, Figure().subplots())
    dots = np.asarray(axes.collections[0].get_offsets())
    for cluster, text in enumerate(axes.texts):
        middle = text.get_window_extent().get_points().mean(axis=0)
        distances = np.linalg.norm(axes.transData.transform(dots) - middle, axis=1)
        assert distances.min() < 1 and model.labels_[distances.argmin()] == cluster


def test_names_in_other_scripts_are_drawn_or_give_way_to_numbers(fitted):
    # The first letter is in a font that comes with Matplotlib, but not in its usual one.
    model, axes = relabelled(fitted, ["ᶁ", "猫", "ねこ"]), Figure().subplots()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scld.plot.embedding(model, axes).figure.savefig(io.BytesIO())
    said, shown = " ".join(str(w.message) for w in caught), [t.get_text() for t in axes.texts]
    assert "missing from font" not in said
    assert shown == (["ᶁ", "#1", "#2"] if "Install a font" in said else ["ᶁ", "猫", "ねこ"])
    with pytest.warns(UserWarning, match="No installed font"):
        model = relabelled(fitted, ["a", "b", "\U00030000"])
        assert scld.plot.embedding(model, Figure().subplots()).texts[2].get_text() == "#2"


def test_a_timeline_shows_real_dates(fitted):
    hours = pandas.date_range("2024-03-01", periods=120, freq="h")
    for times in (hours, hours.tz_localize("Asia/Tokyo"), hours.to_period(), list(hours)):
        bars = scld.plot.timeline(fitted, times, Figure().subplots()).collections[0].get_segments()
        assert_allclose(np.array(bars)[:, 0, 0], date2num(hours), atol=1e-6, rtol=0)


def test_a_long_timeline_keeps_its_rare_points(fitted):
    model = copy.copy(fitted)
    model.labels_ = np.where(np.arange(100_000) == 31_234, 2, np.arange(100_000) // 50_000)
    bars = np.array(scld.plot.timeline(model, ax=Figure().subplots()).collections[0].get_segments())
    assert len(bars) < 3000 and [31_234, 2] in bars.mean(axis=1).round().tolist()
