"""Several tables about the same points."""

import pickle

import jax
import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse
from helpers import subspace_points, union
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits

import scld_jax as scld
from scld_jax import SCLD, clustering_error
from scld_jax.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
TRUTH = np.repeat(np.arange(4), 50)
# Each view tells only two pairs of clusters apart.
FIRST, SECOND = subspace_points(TRUTH // 2, 0.02), subspace_points(TRUTH % 2, 0.02, 1)[:, :20]
FULL = [union(k=4, size=50, d=d, noise=0.02, seed=d)[0] for d in (30, 20)]


def lacking(view, rows):
    return np.where(np.isin(np.arange(200) % 10, rows)[:, None], np.nan, view)


@pytest.mark.parametrize("settings", [{}, {"path": "landmarks", "n_landmarks": 160}])
def test_views_that_complement_each_other(settings):
    assert clustering_error(TRUTH, SCLD(4).fit_predict(FIRST)) > 0.3
    model = SCLD(4, random_state=0, **settings).fit([FIRST, scipy.sparse.csr_array(SECOND)])
    assert clustering_error(TRUTH, model.labels_) < 0.02
    assert_allclose(list(model.view_weights_.values()), 0.5, atol=0.1)
    assert (
        clustering_error(TRUTH, pickle.loads(pickle.dumps(model)).predict([FIRST, SECOND])) < 0.02
    )
    assert model.dimensions_.tolist() == [6] * 4 and np.isfinite(model.score([FIRST, SECOND]))


def test_scaling_a_view_changes_nothing_and_noise_gets_no_weight():
    digits, truth = (part[:600] for part in load_digits(return_X_y=True))
    views, rng = [digits[:, :32], digits[:, 32:]], np.random.default_rng(0)
    plain, scaled = (SCLD(10).fit([views[0], unit * views[1]]) for unit in (1, 1e-9))
    assert_array_equal(scaled.labels_, plain.labels_)
    assert_allclose(scaled.residuals_, plain.residuals_, atol=1e-9)
    noisy = SCLD(10).fit([*views, rng.normal(size=(600, 40)), rng.random((600, 4))])
    assert noisy.view_weights_[2] == noisy.view_weights_[3] == 0
    assert_array_equal(noisy.labels_, plain.labels_)
    assert clustering_error(truth, plain.labels_) < 0.3


def test_later_views_order_the_points_that_the_first_cannot_tell_apart():
    digits = load_digits().data[:403]
    views, order = [digits[:, 26:37] > 8, digits], np.random.default_rng(0).permutation(403)
    labels = SCLD(10).fit_predict([1.0 * view for view in views])
    shuffled = SCLD(10).fit_predict([1.0 * view[order] for view in views])
    assert clustering_error(labels[order], shuffled) == 0


@pytest.mark.parametrize("settings", [{}, {"affine": True}, {"n_clusters": "auto"}])
def test_a_point_may_lack_a_view(settings):
    views = [lacking(FULL[0], [0, 1]), lacking(FULL[1], [2, 3])]
    model = SCLD(**{"n_clusters": 4} | settings).fit(views, positions=np.arange(200))
    assert_array_equal(model.labels_, TRUTH)
    assert_array_equal(model.predict([FULL[0], FULL[1] * np.nan]), TRUTH)
    units = [np.nanmedian(np.linalg.norm(view, axis=1)) for view in views]
    x, basis = np.append(np.zeros(30), FULL[1][0] / units[1]), model.bases_[0]
    assert model.residuals_[0] == pytest.approx(np.linalg.norm(x - x @ basis.T @ basis))


@pytest.mark.slow
def test_select_takes_views_under_jit(key):
    views = [lacking(FULL[0], [0]), 1e6 * FULL[1], np.random.default_rng(0).random((200, 4))]
    found = jax.jit(lambda views: scld.select(key, views, 4, graph="sharp"))(views)
    assert_array_equal(found.labels, TRUTH)
    assert_allclose(found.rhos, SCLD(4, graph="sharp").fit(views).scores_["rho"], rtol=1e-4)


@pytest.mark.parametrize(
    ("views", "settings", "message"),
    [
        ([FIRST, SECOND[1:]], {}, "200, 199 rows"),
        ([lacking(FIRST, [3]), lacking(SECOND, [3])], {}, "Row 3 .* no value in any view"),
        ([FIRST, np.where(np.eye(200, 20) > 0, np.nan, SECOND)], {}, "View 1 has nan at row 0"),
        (FULL, {"kernel": "rbf"}, "do not go with a kernel"),
        (FULL, {"corruption": "entries"}, "do not go with corruption"),
    ],
)
def test_bad_views_are_named(views, settings, message):
    with pytest.raises(ValueError, match=message):
        SCLD(4, **settings).fit(views)


def test_new_points_need_the_fitted_views():
    model = SCLD(4).fit(FULL)
    for new, message in (
        (np.hstack(FULL), "a list of 2 views"),
        (FULL[::-1], r"\(30, 20\) columns"),
    ):
        with pytest.raises(ValueError, match=message):
            model.predict(new)
    assert model.fit(FULL[:1]).view_weights_ == {"points": 1}


def test_the_command_matches_files_by_id_and_reads_a_cell_array(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ids = pandas.Index([f"s{i}" for i in range(200)], name="id")
    one, other = (pandas.DataFrame(view, ids).add_prefix("f") for view in FULL)
    one.assign(label=TRUTH)[:190].to_csv("a.csv")
    other[:9:-1].to_csv("b.csv")
    main(["cluster", "a.csv", "b.csv", "-k", "4"])
    assert "0.00%, against 190 true labels" in capsys.readouterr().out
    assert_array_equal(pandas.read_csv("a_clusters.csv", index_col="id").label[ids], TRUTH)
    other[5:].to_csv("c.csv", index=False)
    for flags, message in (
        (["c.csv"], "190, 195 points"),
        (["b.csv", "-o", "b.csv"], "is an input"),
    ):
        with pytest.raises(SystemExit, match=message):
            main(["cluster", "a.csv", *flags])

    cells = np.empty(2, object)
    cells[:] = FIRST, 1e4 * SECOND
    scipy.io.savemat("cells.mat", {"X": cells, "y": TRUTH})
    main(["cluster", "cells.mat", "-k", "4", "-o", "-"])
    assert "Weights of the views: 0: " in (said := capsys.readouterr()).err
    assert clustering_error(TRUTH, [line.split(",")[1] for line in said.out.split()[1:]]) < 0.02
