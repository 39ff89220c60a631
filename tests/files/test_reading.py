import pickle

import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse
from helpers import write_73
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from scld_jax.files.points import Hints
from scld_jax.files.reading import read_points
from scld_jax.support.arrays import dense

X = np.random.default_rng(0).normal(size=(8, 4)).round(4)
IDS = ["Zoë", "José", "Müller", "d 4", "e", "f", "g", "h"]
TRUTH = [1, 1, 2, 2, 1, 2, 1, 2]
FRAME = pandas.DataFrame(X, columns=list("abcd"))
FULL = FRAME.assign(label=TRUTH).set_axis(pandas.Index(IDS, name="id"))
CLEAN = FULL.to_csv()


def read(tmp_path, content, name="points.csv", **hints):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_points(tmp_path / name, Hints(**hints))


SAVED = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "semicolons": FULL.to_csv(sep=";", decimal=","),
    "tabs": FULL.to_csv(sep="\t", decimal=","),
    "spaces": FULL.to_csv(sep=" ", decimal=","),
    "quoted commas": FULL.to_csv(decimal=","),
    "declared": "sep=;\n" + FULL.to_csv(sep=";"),
    "title": "Survey, 2024\n\n" + CLEAN,
    "padded title": "Survey,,,,,\n,,,,,\n" + CLEAN,
    "units": CLEAN.replace("label\n", "label\n,mm,mm,kg,s,\n"),
    "dashes for units": CLEAN.replace("label\n", "label\n,-,-,-,-,\n"),
    "stray byte": b"Surv\xe9y\n" + CLEAN.encode(),
    "no header": FULL.to_csv(header=False),
    "title, no header": "Survey,,,,,\n" + FULL.to_csv(header=False),
    "empty rows": CLEAN.replace("\n", "\r\n,,,,,\r\n\r\n"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "padding": CLEAN.replace(",", " , "),
    "footer": CLEAN + "Total,1.0,2.0,3.0,4.0,\nSource: us\n",
    "minus signs": CLEAN.replace("-", "−"),
    "R row names": CLEAN.removeprefix("id,"),
}


@pytest.mark.parametrize("name", SAVED)
@pytest.mark.smoke
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, name):
    points = read(tmp_path, SAVED[name])
    assert_array_equal(points.values, X)
    assert list(points.ids) == IDS and points.truth.astype(int).tolist() == TRUTH


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("header", [True, False])
def test_numbered_rows_and_columns_are_not_data(tmp_path, index, header):
    assert_array_equal(
        read(tmp_path, pandas.DataFrame(X).to_csv(index=index, header=header)).values, X
    )


@given(
    st.integers(0, 10**6),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), ("|", ".")]),
    st.booleans(),
    st.integers(1, 6),
)
def test_written_numbers_come_back_exactly(tmp_path_factory, seed, marks, header, width):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(9, width)) * 10.0 ** rng.integers(-8, 4)
    frame = pandas.DataFrame(values).add_prefix("x")
    text = frame.to_csv(sep=marks[0], decimal=marks[1], header=header, index=False)
    if width > 1 or marks[1] == ".":  # one column of decimal commas is also two of whole numbers
        assert_array_equal(read(tmp_path_factory.mktemp("csv"), text).values, values)


def test_other_scripts_keep_their_names(tmp_path):
    names = ["Иванов", "Петрова", "Смирнов", "Кузнецова", "Попов", "Соколова", "Лебедев", "Козлова"]
    assert list(read(tmp_path, FRAME.set_axis(names).to_csv().encode("cp1251")).ids) == names


@pytest.mark.parametrize(
    ("text", "message", "hints", "corner"),
    [
        ("a;b\n1,234;2\n3;4,567\n", "--decimal", {"decimal": ","}, 1.234),
        ("a;b\n1.234;2\n3;4.567\n", "--decimal", {"decimal": ","}, 1234),
        (
            FRAME.assign(rooms=TRUTH).to_csv(index=False),
            "--keep rooms",
            {"keep": ["rooms"]},
            X[0, 0],
        ),
        (
            FRAME.set_axis([400, 410, 420, 430], axis=1).to_csv(index=False),
            "--header",
            {"header": "yes"},
            X[0, 0],
        ),
        ("a,b,c\n5%,1.5,2.5\n6%,3.5,1.5\n", "--ignore a", {"ignore": ["a"]}, 1.5),
        (
            "a,b\n1.5,2.5\noops,3.5\n2.5,1.5\n",
            r"Line 3, column a: 'oops'",
            {"ignore": ["1"]},
            2.5,
        ),
    ],
)
def test_an_ambiguous_table_names_the_flag_that_settles_it(tmp_path, text, message, hints, corner):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)
    assert read(tmp_path, text, **hints).values[0, 0] == corner


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "No numbers"),
        ("a,b\n", "No numbers"),
        ("1.5,2.5,3.5\n1.5,2.5\n1.5,2.5,3.5\n", "Line 2 has 2 cells"),
        ("1.5,2.5\n1.5,2.5,3.5\n1.5,2.5,3.5\n", "Line 1 has 2 cells"),
        ("a;b\n1.5;2.5\n1,5;2.5\n", "one decimal mark"),
        (bytes(range(9)) * 9, "not text"),
    ],
)
def test_a_broken_table_is_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_a_first_point_with_no_values_is_kept(tmp_path):
    assert np.isnan(read(tmp_path, "id,a,b\np,NA,\nq,1.5,2.5\nr,2.5,0.5\n").values[0]).all()


@pytest.mark.parametrize("text", ["a\nb\n", "kind\na\nb\n", "My title\nlabel;id\na;p\nb;q\n"])
def test_a_file_of_labels(tmp_path, text):
    (tmp_path / "labels.csv").write_text(text)
    points = read(tmp_path, "1.5,2.5\n3.5,0.5\n", labels=str(tmp_path / "labels.csv"))
    assert points.truth.tolist() == ["a", "b"]


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.npz", lambda path: np.savez(path, data=X, y=TRUTH)),
        ("a.mat", lambda path: scipy.io.savemat(path, {"fea": X, "gnd": TRUTH})),
        ("a.mat", lambda path: scipy.io.savemat(path, {"obj": {"X": X.T, "cids": TRUTH}})),
        (
            "a.mat",
            lambda path: scipy.io.savemat(path, {"X": scipy.sparse.csc_array(X), "s": TRUTH}),
        ),
        ("a.mat", lambda path: write_73(path, X=X.T, labels=TRUTH)),
        ("a.mat", lambda path: write_73(path, **{"obj/X": X, "obj/cids": TRUTH})),
    ],
)
def test_arrays_are_turned_to_match_their_labels(tmp_path, name, write):
    write(tmp_path / name)
    points = read_points(tmp_path / name, Hints())
    assert_array_equal(dense(points.values), X)
    assert points.truth.tolist() == TRUTH


def test_ambiguous_arrays_name_their_flags(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"A": X.T, "B": X})
    for hints, flag in ((Hints(), "--variable"), (Hints("A"), "--points"), (Hints("C"), "4×8")):
        with pytest.raises(ValueError, match=flag):
            read_points(tmp_path / "a.mat", hints)
    assert_array_equal(read_points(tmp_path / "a.mat", Hints("A", "columns")).values, X)


def test_a_matrix_too_large_to_load_is_refused(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"X": scipy.sparse.csc_array((10**9, 10**4))})
    with pytest.raises(MemoryError, match="limit here"):
        read_points(tmp_path / "a.mat", Hints())


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def test_no_pickle_is_loaded(tmp_path):
    objects = np.array([[Trap()] * 2] * 2)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", X=objects)
    for name in ("b.npy", "b.pkl"):
        (tmp_path / name).write_bytes(pickle.dumps(Trap()))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="Save"):
            read_points(path, Hints())


@pytest.mark.smoke
def test_a_folder_of_images(tmp_path):
    for name, level in {"b/1.png": 30, "a/10.png": 20, "a/2.pgm": 10, "a/.hidden.png": 0}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        Image.new("L", (3, 2), level).save(tmp_path / name)
    (tmp_path / "notes.txt").write_text("not an image")
    points = read_points(tmp_path, Hints())
    assert points.ids == ["a/2.pgm", "a/10.png", "b/1.png"] and list(points.truth) == list("aab")
    assert_allclose(points.values, np.outer([10, 20, 30], np.ones(6)) / 255)
    Image.new("I;16", (6, 4), 40 * 257).save(tmp_path / "b/2.png")
    with pytest.raises(ValueError, match="b/2.png is 6x4.*--image-size 3x2"):
        read_points(tmp_path, Hints())
    assert_allclose(read_points(tmp_path, Hints(image_size=(3, 2))).values[3], 40 / 255)
