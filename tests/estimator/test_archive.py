"""Saving and loading models, and the confidence of new points."""

import io
import json
import os
import pickle
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas
import pytest
import scipy.sparse
from estimator.test_option_pairs import JUNK, OPTIONS, X, cosine_squared, doubled
from helpers import rigid_tracks, subspace_points
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.metrics import roc_auc_score

import scld_jax as scld
from scld_jax import SCLD
from scld_jax.estimator.archive import load, save
from scld_jax.estimator.prediction import predict_rows

pytestmark = pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")

TESTS = Path(__file__).parents[1]
OLD, NEW = X[np.arange(180) % 3 > 0], np.vstack([X[::3], JUNK])
DAYS = pandas.date_range("2024-01-01", periods=12)


def links(rows):
    return cosine_squared(rows, OLD) ** 2


# These options store nothing that the others and the earlier releases' pickles do not.
COVERED = "entries", "points", "images", "penalty", "shard", "graph", "blend"
KINDS = {name: options for name, options in OPTIONS.items() if name not in COVERED} | {
    "given graph": {"graph": "precomputed", "convert": links},
    "given kernel": {"kernel": "precomputed", "convert": lambda rows: rows @ OLD.T},
    "own graph": {"graph": scld.angular_affinity, "rho": 50.0},
    "family": {"penalty": scld.penalties.schatten(np.float32(0.5))},
    "generator": {"random_state": np.random.RandomState(3), "n_landmarks": np.int64(75)},
    "sparse kernel": {"kernel": cosine_squared, "convert": scipy.sparse.csr_array},
    "text": {"known": np.where(np.arange(120) % 20, "", np.repeat(["é", "=b", "c"], 40))},
    "names": {"convert": lambda rows: pandas.DataFrame(rows).add_prefix("f")},
    "dated views": {
        "convert": lambda rows: [rows[:, :20], pandas.DataFrame(rows[:, 20:], columns=DAYS)]
    },
}

# It reads {file: (new rows, functions)}, and writes what `answers` gives for each file.
CHILD = """
import pickle, sys
from estimator.test_archive import answers, load
jobs = pickle.load(sys.stdin.buffer)
found = {path: answers(load(path, **own), new) for path, (new, own) in jobs.items()}
pickle.dump(found, sys.stdout.buffer)
"""


def answers(model, new):
    return [model.predict(new), model.score(new), *predict_rows(model, new)]


def functions_of(model):
    own = {name: getattr(model, name) for name in ("graph", "kernel", "view")}
    return {name: function for name, function in own.items() if callable(function)}


def assert_same(one, other):
    if scipy.sparse.issparse(one):
        assert one.dtype == other.dtype and one.shape == other.shape and not (one != other).nnz
    elif isinstance(one, dict):
        assert_same(list(one.items()), list(other.items()))
    elif isinstance(one, list | tuple):
        assert isinstance(other, list) == isinstance(one, list)
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    elif isinstance(one, np.random.RandomState):
        assert_same(one.get_state(), other.get_state())
    else:
        assert np.asarray(one).dtype == np.asarray(other).dtype
        assert_array_equal(one, other)


def every_model():
    for name, options in KINDS.items():
        settings = {"n_clusters": 3, "random_state": 0} | options
        convert = settings.pop("convert", np.asarray)
        given = {name: settings.pop(name, None) for name in ("positions", "known")}
        holes = (name == "missing") & (np.random.default_rng(2).random(OLD.shape) < 0.03)
        yield SCLD(**settings).fit(convert(np.where(holes, np.nan, OLD)), **given), convert(NEW)
    tracks = rigid_tracks(frames=4)[0]
    yield SCLD(3, tracks=True, outliers="auto").fit(tracks), np.vstack([tracks, tracks[:5, ::-1]])
    for path in sorted(TESTS.glob("stored/*/*.pickle")):
        with warnings.catch_warnings(action="ignore"):
            record = pickle.loads(path.read_bytes())
        yield record["model"], record["new"]


@pytest.mark.slow
def test_every_kind_of_model_is_whole_and_answers_alike_in_another_process(tmp_path):
    jobs, expected = {}, {}
    for number, (model, new) in enumerate(every_model()):
        save(model, path := str(tmp_path / f"{number}.scld"))
        assert_same(model.__getstate__(), load(path, **functions_of(model)).__getstate__())
        jobs[path], expected[path] = (new, functions_of(model)), answers(model, new)
    places = os.pathsep.join(map(str, [TESTS, TESTS.parent]))
    done = subprocess.run(
        [sys.executable, "-c", CHILD],
        input=pickle.dumps(jobs),
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": places},
        check=True,
    )
    found = pickle.loads(done.stdout)
    assert found.keys() == expected.keys()
    for path in expected:
        assert_same(expected[path], found[path])


@pytest.fixture(scope="module")
def model():
    return SCLD(3, random_state=0).fit(pandas.DataFrame(OLD).add_prefix("f"))


@pytest.fixture
def path(model, tmp_path):
    save(model, tmp_path / "model.scld")
    return tmp_path / "model.scld"


def rewritten(path, edit=None, **members):
    """Change the archive's index in place with `edit`, or replace some of its arrays."""
    with zipfile.ZipFile(path) as archive:
        contents = {name: archive.read(name) for name in archive.namelist()}
    index = json.loads(contents["model.json"])
    if edit:
        edit(index)
    contents |= {f"arrays/{name}.npy": data for name, data in members.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (contents | {"model.json": json.dumps(index)}).items():
            archive.writestr(name, data)
    return path


def test_a_loaded_model_explains_and_revises_as_the_fitted_one(model, path, tmp_path):
    loaded, frame = load(path), pandas.DataFrame(OLD).add_prefix("f")
    assert repr(loaded) == repr(model)
    for name in ("bases_", "offsets_", "affinity_matrix_"):
        assert_same(getattr(model, name), getattr(loaded, name))
    assert_array_equal(loaded.markers(frame), model.markers(frame))
    assert_array_equal(loaded.suggest(), model.suggest())
    edits = {"merge": [[0, 1]], "split": [2], "move": {3: 2}, "names": {0: "both"}}
    save(loaded.revise(frame, **edits), path)
    assert_array_equal(load(path).labels_, model.revise(frame, **edits).labels_)
    assert "both" in scld.report(load(path), frame, tmp_path / "a.html").read_text("utf-8")


def test_the_file_is_json_and_plain_arrays_and_the_same_each_time(model, path):
    before = path.read_bytes()
    save(model, path)
    assert path.read_bytes() == before
    with np.load(path, allow_pickle=False) as members:
        index = json.loads(members["model.json"], parse_constant=pytest.fail)
        assert (index["format"], index["version"]) == ("scld-jax model", 1)
        assert_array_equal(members[index["state"]["labels_"]["array"]], model.labels_)


def test_a_users_function_is_asked_for_by_name(tmp_path):
    model = SCLD(3, view=doubled).fit(OLD)
    save(model, path := tmp_path / "own.scld")
    with pytest.raises(ValueError, match=r"your own view \(doubled\).*load\(path, view=…\)"):
        load(path)
    with pytest.raises(ValueError, match="needs no function for kernel"):
        load(path, view=doubled, kernel=doubled)
    with pytest.raises(TypeError, match="no longer a parameter"):
        save(model.set_params(view="auto"), path)
    assert_array_equal(load(path, view=doubled).predict(OLD), model.labels_)


def test_a_save_that_fails_leaves_the_earlier_file(path, monkeypatch):
    before, model = path.read_bytes(), load(path)
    with pytest.raises(NotFittedError):
        save(SCLD(), path)
    monkeypatch.setattr(np.lib.format, "write_array", lambda *_, **__: open("/"))  # noqa: SIM115
    with pytest.raises(OSError):
        save(model, path)
    model.note = {1, 2}
    with pytest.raises(TypeError, match="model's note cannot be saved.*set"):
        save(model, path)
    assert list(path.parent.iterdir()) == [path] and path.read_bytes() == before


@pytest.fixture(scope="module")
def whole(model, tmp_path_factory):
    save(model, path := tmp_path_factory.mktemp("whole") / "model.scld")
    return path


@given(st.floats(0, 1, exclude_max=True))
def test_a_file_that_is_cut_short_is_refused(whole, share):
    data, path = whole.read_bytes(), whole.with_name("cut.scld")
    path.write_bytes(data[: int(share * len(data))])
    with pytest.raises(ValueError, match="cut.scld is cut short or damaged"):
        load(path)


@given(st.floats(0, 1, exclude_max=True))
def test_a_changed_byte_is_noticed_or_changes_nothing(whole, share):
    data, path = bytearray(whole.read_bytes()), whole.with_name("bad.scld")
    data[int(share * len(data))] ^= 0x10
    path.write_bytes(data)
    try:
        loaded = load(path)
    except ValueError as error:
        assert str(error).startswith("bad.scld is ")
    else:
        assert_same(load(whole).__getstate__(), loaded.__getstate__())


def test_a_foreign_or_newer_file_is_refused(model, path, tmp_path):
    np.savez(tmp_path / "a.npz", X=OLD)
    (tmp_path / "a.csv").write_text("1,2\n3,4\n")
    (tmp_path / "a.pickle").write_bytes(pickle.dumps(model))
    for name, advice in {"a.npz": "", "a.csv": "", "a.pickle": "It is a pickle"}.items():
        with pytest.raises(ValueError, match=f"{name} is not a model's file.*{advice}"):
            load(tmp_path / name)
    with pytest.raises(FileNotFoundError, match="check the model's name"):
        load(tmp_path / "absent")
    with pytest.raises(ValueError, match="version 2 of the format, from scld-jax 9.0.*Upgrade"):
        load(rewritten(path, lambda index: index.update(version=2, written_by="9.0")))


def test_a_part_that_this_release_lacks_is_named(model, path):
    def rename_view(index):
        index["state"]["_views"][0]["tuple"][0] = "later"

    edits = {
        "the view 'later'": rename_view,
        "the penalty 'jnp'": lambda i: i["state"].update(penalty={"penalty": ["jnp", None]}),
        "the type 'set'": lambda index: index["state"].update(rho={"set": [1]}),
    }
    for part, edit in edits.items():
        save(model, path)
        with pytest.raises(ValueError, match=f"uses {part}, which this installation"):
            load(rewritten(path, edit))


def test_an_array_that_needs_pickle_is_not_opened(path):
    np.save(buffer := io.BytesIO(), np.array([None]))
    with pytest.raises(ValueError, match="damaged.*Object arrays"):
        load(rewritten(path, **{"0": buffer.getvalue()}))


@pytest.mark.parametrize("n_landmarks", ["auto", 150])
def test_the_confidence_of_new_points_ranks_errors_on_the_fitted_scale(n_landmarks):
    truth = np.arange(1600) % 4
    points = subspace_points(truth, 0.2)
    model = SCLD(4, n_landmarks=n_landmarks, random_state=0).fit(points[:600])
    clusters, _, confidence = predict_rows(model, points[600:])
    classes = np.array([np.bincount(truth[:600][model.labels_ == c]).argmax() for c in range(4)])
    is_right = classes[clusters] == truth[600:]
    assert 0.7 < is_right.mean() < 0.98 and roc_auc_score(is_right, confidence) > 0.8
    assert np.median(confidence) == pytest.approx(np.median(model.confidence_), abs=0.1)
    if model.path_ == "landmarks":
        assert_allclose(predict_rows(model, points[:600]).confidence, model.confidence_, atol=1e-6)


def test_a_new_row_with_too_few_values_has_no_confidence():
    model, rows = SCLD(3, missing="complete").fit(OLD), X[:9:3].copy()
    rows[1, 2:] = rows[2] = np.nan
    clusters, _, confidence = predict_rows(model, rows)
    assert confidence[0] > 0 and confidence[1:].tolist() == [0, 0] and clusters[2] == -1


def test_a_ranked_penalty_is_stored_by_its_arguments(path):
    for penalty in scld.penalties.truncated_nuclear(2), scld.penalties.weighted_nuclear([0.5, 2]):
        scld.load(path).set_params(penalty=penalty).save(path)
        found = scld.load(path).penalty
        assert [found(3.0, rank=r) for r in range(4)] == [penalty(3.0, rank=r) for r in range(4)]


def test_a_new_fit_forgets_how_files_were_read(path):
    model = load(path)
    model._reading = {"sources": [], "sequence": False}
    assert not hasattr(model.fit(OLD), "_reading")
