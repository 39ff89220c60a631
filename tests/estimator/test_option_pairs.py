"""Every two of the estimator's options and kinds of input: refused clearly, or sound together."""

import itertools
import pickle

import numpy as np
import pandas
import pytest
import scipy.sparse
from helpers import union
from numpy.testing import assert_allclose, assert_array_equal

import scld_jax as scld
from scld_jax import SCLD, clustering_error

X, TRUTH = union(d=32, size=60, noise=0.01)
X = X * np.random.default_rng(0).uniform(0.8, 1.25, (len(X), 1))
JUNK = np.random.default_rng(1).normal(size=(9, 32)) / 32**0.5


def cosine_squared(A, B):
    A, B = (scipy.sparse.csr_array(rows).toarray() for rows in (A, B))
    return (A @ B.T) ** 2 / np.outer((A * A).sum(axis=1), (B * B).sum(axis=1))


def doubled(rows):
    return 2 * rows


OPTIONS = {
    "count": {"n_clusters": "auto"},
    "affine": {"affine": True},
    "graph": {"graph": "sharp"},
    "blend": {"graph": "blend"},
    "paper": {"graph": "paper"},
    "landmarks": {"path": "landmarks", "n_landmarks": 75},
    "missing": {"missing": "complete"},
    "entries": {"corruption": "entries"},
    "points": {"corruption": "points"},
    "penalty": {"penalty": scld.penalties.ridge},
    "rbf": {"kernel": "rbf"},
    "function": {"kernel": cosine_squared},
    "method": {"method": scld.Method(pieces=(1, 2))},
    "tracks": {"tracks": True},
    "images": {"image_shape": (4, 8)},
    "views": {"convert": lambda X: [X[:, :20], 1e3 * X[:, 20:]]},
    "positions": {"positions": 1.7e9 + np.arange(120)},
    "known": {"known": np.where(np.arange(120) % 20 == 0, np.arange(120) // 40, -1)},
    "view": {"view": doubled},
    "outliers": {"outliers": "auto"},
    "shard": {"shard": True},
    "sparse": {"convert": scipy.sparse.csr_array},
    "frame": {"convert": lambda X: pandas.DataFrame(np.float32(X))},
}
PAIRS = [
    pair
    for pair in itertools.combinations(OPTIONS, 2)
    if not OPTIONS[pair[0]].keys() & OPTIONS[pair[1]].keys()
]
REFUSED = {
    "only with the LogDet penalty and the linear kernel": itertools.product(
        ("missing", "entries", "points"), ("penalty", "rbf", "function")
    ),
    "takes no positions and no kernel": [
        ("rbf", "tracks"),
        ("function", "tracks"),
        ("tracks", "positions"),
    ],
    "image_shape does not go with": [("paper", "images"), ("tracks", "images")],
    "Several views do not go with|image_shape=": [
        (option, "views")
        for option in ("paper", "entries", "points", "rbf", "function", "tracks", "images")
    ],
    "view= does not go with": [
        (option, "view") for option in ("paper", "rbf", "function", "tracks", "images")
    ],
    "do not go with view=": [("views", "view")],
    "No rigid motion was found": [("tracks", "outliers")],  # these points are no tracks
    "would move the outliers": [("points", "outliers")],
    "View 0 has nan": [("missing", "views")],
}
REASONS = {pair: reason for reason, pairs in REFUSED.items() for pair in pairs}
# `make test` takes every fourth pair, which has each option several times.
CASES = [pytest.param(pair, marks=[pytest.mark.slow] * (i % 4 > 0)) for i, pair in enumerate(PAIRS)]


@pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
@pytest.mark.parametrize("pair", CASES, ids="+".join)
def test_two_options_together(pair):
    settings = {"n_clusters": 3, "random_state": 0} | OPTIONS[pair[0]] | OPTIONS[pair[1]]
    convert = settings.pop("convert", np.asarray)
    given = {name: settings.pop(name, None) for name in ("positions", "known")}
    old, new = X[np.arange(180) % 3 > 0], X[::3]
    if "missing" in pair:
        old = np.where(np.random.default_rng(2).random(old.shape) < 0.03, np.nan, old)

    def fitted(unit):
        return SCLD(**settings).fit(convert(unit * old), **given)

    if pair in REASONS:
        with pytest.raises(ValueError, match=REASONS[pair]):
            fitted(1)
        return
    model = fitted(1)
    predicted, distances = model.predict(convert(new)), model.residuals(convert(new))
    assert np.isfinite([*model.residuals_, *distances, model.score(convert(new))]).all()
    assert model.confidence_.min() >= 0 and model.confidence_.max() <= 1
    if "rbf" not in pair:  # its clusters are blobs, which lines through the origin are not
        assert clustering_error(TRUTH[::3], predicted) < 0.05
        assert "known" not in pair or np.mean(TRUTH[::3] != predicted) < 0.05
    assert np.median(model.residuals(convert(JUNK))) > np.quantile(distances, 0.75)
    assert model.score(convert(JUNK)) < model.score(convert(new))
    if "outliers" in pair and "rbf" not in pair:
        junk, good = (model.outlier_scores(convert(rows)) for rows in (JUNK, new))
        assert np.median(junk) > max(good.max(), 1) and np.mean(model.labels_ < 0) < 0.05

    stored = pickle.loads(pickle.dumps(model))
    assert_array_equal(stored.predict(convert(new)), predicted)
    assert_allclose(stored.residuals(convert(new)), distances)
    if PAIRS.index(pair) % 3 == 1:
        first, second = np.unique(model.labels_[model.labels_ >= 0])[:2].tolist()
        merged = model.revise(convert(old), merge=[[first, second]], move={0: first})
        assert merged.n_clusters_ == model.n_clusters_ - 1 and np.isfinite(merged.residuals_).all()
        assert second not in merged.predict(convert(new))
    has_units = "paper" in pair and ("affine" in pair or "tracks" in pair)  # its constant is 1
    if not has_units and PAIRS.index(pair) % 3 == 0:  # a third of the pairs covers every option
        scaled, unit = fitted(731.9), 1 if "kernel" in settings or "views" in pair else 731.9
        assert_array_equal(scaled.labels_, model.labels_)
        assert_allclose(scaled.residuals_, unit * model.residuals_, rtol=1e-4, atol=1e-5 * unit)
