"""What earlier releases stored, and what they offered."""

import inspect
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.exceptions import InconsistentVersionWarning

import scld_jax as scld

STORED = sorted((Path(__file__).parents[1] / "stored").glob("*/*.pickle"))


@pytest.fixture(params=STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def stored(request):
    with warnings.catch_warnings(action="ignore", category=InconsistentVersionWarning):
        record = pickle.loads(request.param.read_bytes())
    # 0.1 measured the cleaned points, and 0.2 only the part that a kernel's anchors span.
    model, first = record["model"], request.param.parent.name == "1774369"
    wrong = model.kernel != "linear" or (first and model.cleaned_ is not None)
    wrong &= request.param.parent.name != "a7e1fda"
    return {"extra": {}, "exact": not wrong} | record


def test_a_stored_model_answers_as_it_did(stored):
    for model in (stored["model"], pickle.loads(pickle.dumps(stored["model"]))):
        assert_array_equal(model.predict(stored["new"]), stored["predicted"])
        assert model.affinity_matrix_.shape == (len(model.landmarks_),) * 2
        assert [len(basis) for basis in model.bases_] == model.dimensions_.tolist()
        if stored["exact"]:
            assert model.score(stored["new"]) == pytest.approx(stored["score"])
            assert_allclose(model.residuals(stored["new"]), stored["residuals"])


def test_a_stored_model_scores_the_observed_entries(stored):
    model, expected = stored["model"], []
    if model.kernel != "linear":
        assert stored["exact"] or model.score(stored["new"]) < stored["score"]
        return
    new, labels = stored["new"], stored["predicted"]
    if isinstance(new, list):
        new = np.hstack([v / unit for v, unit in zip(new, model._layout["units"], strict=True)])
    if model.names_ is not None:
        labels = np.searchsorted(model.names_, labels)
    _, owners, _, variances, noise, shares, unit = model._subspaces.values()
    for x, c in zip(new, labels, strict=True):
        basis, seen = model.bases_[c], ~np.isnan(x)
        spread = basis.T * (variances[owners == c] - noise[c]) @ basis + noise[c] * np.eye(len(x))
        law = multivariate_normal(model.offsets_[c, seen], unit**2 * spread[np.ix_(seen, seen)])
        expected.append(law.logpdf(x[seen]) + np.log(shares[c]))
    assert model.score(stored["new"]) == pytest.approx(np.mean(expected), rel=1e-4)


def test_a_stored_model_prints_clones_draws_and_refits(stored):
    model, axes = stored["model"], Figure().subplots(4)
    assert repr(model).startswith("SCLD(") and "penalty" not in repr(model)
    assert scld.plot.affinity(model, axes[0]).images and scld.plot.eigenvalues(model, axes[1]).lines
    assert len(scld.plot.embedding(model, axes[3]).collections[0].get_offsets()) == len(
        model.landmarks_
    )
    if model.rho == "auto":
        assert scld.plot.selection(model, axes[2]).lines[-1].get_xdata() == [model.rho_]
    again = (
        clone(model)
        .set_params(rho=model.rho_, graph=model.graph_)
        .fit(stored["X"], **stored["extra"])
    )
    assert_array_equal(again.labels_, model.labels_)


def test_the_first_releases_names_and_positional_arguments_stay():
    released = {
        scld: "SCLD ClusterWarning Clustering RobustSolution Solution Status angular_affinity "
        "baselines cluster clustering_error datasets kmeans logdet ncut objective plot prox "
        "sharded_map solve solve_exact solve_robust sweep symmetric_affinity w_step y_step z_step",
        scld.baselines: "Decomposition SparseCode lrr lrsc lsa nuclear ridge rpca ssc_affine "
        "ssc_affinity ssc_robust",
        scld.datasets: "Faces Sequence load_hopkins load_sequence load_yale make_subspaces",
        scld.plot: "affinity eigenvalues selection",
    }
    for module, names in released.items():
        assert set(names.split()) <= set(module.__all__)
    assert list(inspect.signature(scld.SCLD).parameters)[:4] == [
        "n_clusters",
        "rho",
        "affine",
        "random_state",
    ]
    assert [status.name for status in scld.Status][:4] == [
        "CONVERGED",
        "MAX_ITER",
        "NON_FINITE",
        "INVALID_PARAMETER",
    ]


def test_a_stored_model_can_be_revised(stored):
    model = stored["model"]
    if not stored["exact"]:  # its residuals, by which X is recognised, have been corrected since
        return
    first, second = np.unique(model.labels_)[:2].tolist()
    merged = model.revise(stored["X"], merge=[[first, second]])
    assert_array_equal(merged.labels_, np.where(model.labels_ == second, first, model.labels_))
    assert np.mean(merged.predict(stored["new"])[stored["predicted"] == second] == first) > 0.8
