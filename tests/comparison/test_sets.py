import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from helpers import union
from numpy.testing import assert_allclose, assert_array_equal

from scld_jax import datasets
from scld_jax.comparison import benchmarks
from scld_jax.comparison.sets import Reading, named_sets, problems_of

X, Y = union(noise=0.02)


def read(given, data=None, labels=None, max_points=None):
    return problems_of("mine", given, Reading(data, labels, max_points))


def test_every_form_of_a_set_gives_the_same_problem(tmp_path):
    table = pd.DataFrame(X).add_prefix("x").assign(species=np.array(list("abc"))[Y])
    table.to_csv(tmp_path / "a.csv", index=False)
    scipy.io.savemat(tmp_path / "a.mat", {"fea": X, "gnd": Y[:, None] + 1})
    np.savez(tmp_path / "a.npz", X=X, y=Y)
    for (problem,) in (
        read((X, Y)),
        read([X.tolist(), Y[:, None]]),
        read((scipy.sparse.coo_matrix(X), Y)),
        read((table.iloc[:, :-1], table.species)),
        read(tmp_path / "a.csv", labels="species"),
        read(str(tmp_path / "a.mat")),
        read(tmp_path / "a.npz"),
    ):
        assert_allclose(problem.points, X)
        assert_array_equal(problem.labels, Y)
        assert not problem.are_tracks


def test_tracks_get_one_column_of_ones():
    given = [datasets.Sequence("a", X, Y), datasets.Sequence("b", np.c_[X, np.ones(len(X))], Y)]
    first, second = read(given)
    assert (first.name, second.name) == ("a", "b") and first.are_tracks
    assert_array_equal(first.points, second.points)


def test_a_sample_is_the_same_each_time_and_leaves_out_unlabelled_points():
    numbered, labels = np.c_[np.arange(len(X)), X], np.where(np.arange(len(X)) < 5, np.nan, Y)
    with pytest.warns(UserWarning, match="left out 5 points"):
        (first,), (again,) = (read((numbered, labels), max_points=30) for _ in range(2))
    rows = first.points[:, 0].astype(int)
    assert len(set(rows)) == 30 and rows.min() >= 5
    assert_array_equal(first.labels, Y[rows])
    assert_array_equal(first.points, again.points)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((X, Y[1:]), "labels of shape"),
        ((X, 0 * Y), "has 1 classes"),
        ((X, X[:, 0]), "check --labels"),
        ((X * np.nan, Y), "missing or infinite"),
        ((X * 1j, Y), "not real numbers"),
        ((0 * X, Y), "only zeros"),
        (X, r"a pair \(X, labels\)"),
        ([], "holds no problem"),
        ([(X, Y), datasets.Sequence("a", X, Y)], "mixes tracks"),
        ("coil", "neither a file nor one of the sets"),
        ("orl", "--data"),
    ],
)
def test_a_wrong_set_is_refused(given, message, monkeypatch):
    monkeypatch.delenv("SCLD_DATA", raising=False)
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        read(given)


def test_a_file_needs_labels_and_a_name_of_its_own(tmp_path):
    np.save(tmp_path / "a.npy", X)
    with pytest.raises(ValueError, match="no true labels.*--labels"):
        read(tmp_path / "a.npy")
    assert list(named_sets(["ORL", "ORL", "in/a.csv"])) == ["orl", "a"]
    with pytest.raises(ValueError, match="both be called 'a'"):
        named_sets(["in/a.csv", "out/a.csv"])


def test_coil20_is_found_in_either_form(tmp_path):
    pixels = np.random.default_rng(0).random((len(Y), 16))
    (tmp_path / "wider").mkdir()
    np.savez(tmp_path / "wider/coil20.npz", X=pixels, y=Y)
    assert_array_equal(read("coil20", tmp_path)[0].points, pixels)
    scipy.io.savemat(tmp_path / "COIL20.mat", {"fea": pixels / 2, "gnd": Y})
    assert_array_equal(read("coil20", tmp_path)[0].points, pixels / 2)


def test_the_benchmarks_have_their_published_sizes(data):
    folder = data("Hopkins155").parent
    assert len(read("hopkins", folder)) == 155
    assert read("yale10", folder)[0].points.shape == (640, 2016)


@pytest.mark.slow
def test_the_scattering_of_a_digit_hardly_changes_with_a_shift():
    images = np.zeros((3, 28, 28))
    images[0, 8:20, 13] = images[1, 8:20, 14] = images[2, 13, 8:20] = 1
    bar, shifted, turned = benchmarks.scattering_features(images.reshape(3, -1))
    assert np.linalg.norm(bar - shifted) < np.linalg.norm(bar - turned) / 2
