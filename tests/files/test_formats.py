"""Published kinds of file: each is read rightly, or the reader asks and its advice works."""

import bz2
import gzip
import lzma
import re
import shlex
import sys
import zipfile
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse
import tifffile
from helpers import union, write_73
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from sklearn.datasets import dump_svmlight_file
from spectral.io import envi

import scld_jax as scld
from scld_jax.cli.arguments import parser
from scld_jax.cli.inspection import hints_of
from scld_jax.files.reading import read_points
from scld_jax.support import memory
from scld_jax.support.arrays import dense

X, TRUTH = union(size=20, d=12, noise=0.01)
X, COUNTS = X.round(4), np.abs(300 * X).astype(int)
IDS, NAMES = [f"p{i}" for i in range(60)], np.array(["ash", "elm", "oak"])[TRUTH]
FRAME = pandas.DataFrame(X).add_prefix("x")
FULL = FRAME.assign(label=NAMES).set_axis(pandas.Index(IDS, name="id"))
RNG = np.random.default_rng(0)
CUBE, GT = RNG.random((12, 10, 30)), RNG.integers(0, 4, (12, 10))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(line):
    arguments = parser().parse_args(["inspect", *shlex.split(line)])
    return read_points(arguments.file, hints_of(arguments))


def offered(line):
    """The flags that a question offers, by what each would mean."""
    with pytest.raises(ValueError, match="Say which") as caught:
        read(line)
    return dict(re.findall(r"\n  (.*): (--.*)", str(caught.value)))


def assert_whole(points, labelled=True):
    assert_allclose(dense(points.values), X, atol=1e-12)
    assert not labelled or scld.clustering_error(points.truth, TRUTH) == 0


def cells(*arrays):
    found = np.empty((1, len(arrays)), object)
    for place, array in enumerate(arrays):
        found[0, place] = array
    return found


def arff(sparse):
    head = [f"@attribute x{j} numeric" for j in range(12)]
    head += ["@attribute grade {low,high}", "@attribute 'kind of tree' {ash,elm,oak}"]
    rows = [[*map(str, x), "low", name] for x, name in zip(X, NAMES, strict=True)]
    lines = [
        "{" + ",".join(f"{j} {v}" for j, v in enumerate(r)) + "}" if sparse else ",".join(r)
        for r in rows
    ]
    return "\n".join(["% trees", "@relation trees", *head, "@data", *lines])


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["train/data"], file["train/labels"] = X, NAMES.astype("S")


def zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("data/points.csv", FULL.to_csv())


WRITERS = {
    "a.csv.gz": lambda path: path.write_bytes(gzip.compress(FULL.to_csv().encode())),
    "a.tsv.bz2": lambda path: path.write_bytes(bz2.compress(FULL.to_csv(sep="\t").encode())),
    "unnamed": lambda path: path.write_bytes(lzma.compress(FULL.to_csv().encode())),
    "a.zip": zipped,
    "a.xlsx": lambda path: FULL.to_excel(path, startrow=2, startcol=1),
    "a.parquet": FULL.to_parquet,
    "lists.parquet": pandas.DataFrame({"embedding": list(X), "label": TRUTH}).to_parquet,
    "a.arff": lambda path: path.write_text(arff(False)),
    "sparse.arff": lambda path: path.write_text(arff(True)),
    "sparse.txt": lambda path: dump_svmlight_file(X, TRUTH, str(path), zero_based=False),
    "a.h5": hdf5,
    "sparse.h5ad": lambda path: anndata.AnnData(
        scipy.sparse.csr_matrix(X), pandas.DataFrame({"cell_type": NAMES}, IDS)
    ).write_h5ad(path),
    "text.mat": lambda path: scipy.io.savemat(path, {"X": X, "labels": NAMES.astype(object)}),
    "views.mat": lambda path: scipy.io.savemat(
        path, {"X": cells(X[:, :5].T, X[:, 5:].T), "Y": np.eye(3)[TRUTH]}
    ),
    "sparse.mat": lambda path: scipy.io.savemat(
        path, {"fea": scipy.sparse.csc_array(X), "gnd": TRUTH}
    ),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.smoke
def test_each_format_gives_the_points_and_their_labels(name):
    WRITERS[name](Path(name))
    points = scld.read(name)
    assert_whole(points)
    assert scipy.sparse.issparse(points.values) == name.startswith("sparse")


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr", "mtx"])
@pytest.mark.smoke
def test_every_sparse_layout_stays_sparse(layout):
    matrix, name = scipy.sparse.coo_array(X), "a.mtx" if layout == "mtx" else "a.npz"
    scipy.io.mmwrite(name, matrix) if layout == "mtx" else scipy.sparse.save_npz(
        name, matrix.asformat(layout)
    )
    assert scipy.sparse.issparse(read(name).values)
    assert_whole(read(name), labelled=False)


@pytest.mark.smoke
def test_matlab_73_cells_empty_arrays_and_all_zero_sparse_ones():
    write_73(Path("a.mat"), **{"#refs#/a": X[:, :5], "#refs#/b": X[:, 5:]}, y=TRUTH)
    with h5py.File("a.mat", "r+") as file:
        views = file.create_dataset(
            "X", data=[[file[f"#refs#/{n}"].ref] for n in "ab"], dtype=h5py.ref_dtype
        )
        views.attrs["MATLAB_class"] = b"cell"
        file.create_dataset("labels", data=np.zeros(2, "u8")).attrs["MATLAB_empty"] = 1
        file.create_group("none").attrs["MATLAB_sparse"] = 1
        file["none/jc"] = np.zeros(5, "u8")
    points = read("a.mat")
    assert_whole(points)
    assert "Not used: labels (0×0), none (sparse 1×4)." in points.notes
    assert_array_equal(read("a.mat --variable X{2}").values, X[:, 5:])


@pytest.mark.parametrize(
    "header",
    [
        ["gene", 0, 1, 2, 4, 8, 12, 24, 48, 72, 96, 120, 144],
        ["sample", *range(4000, 3520, -40)],
        ["", "sugar", "weight", *range(10)],
        ["SampleID", *np.geomspace(400.5, 900, 12).round(1)],
    ],
)
def test_a_header_of_numbers_is_no_point_in_either_direction(header):
    frame = pandas.DataFrame(X, IDS, header[1:]).rename_axis(header[0])
    frame.to_csv("a.csv")
    assert_whole(read("a.csv"), labelled=False)
    frame.T.rename_axis(header[0]).to_csv("b.csv")
    assert_whole(read("b.csv --points columns"), labelled=False)


@pytest.mark.parametrize("labels", [TRUTH, NAMES])
def test_a_row_of_labels_among_columns_of_points(labels):
    FRAME.set_axis(IDS).assign(**{"class": labels}).iloc[:, np.r_[12, :12]].T.to_csv(
        "a.tsv", sep="\t"
    )
    points = read("a.tsv " + offered("a.tsv")["each column is a point"])
    assert_whole(points)
    assert points.ids == IDS


def test_names_in_any_style_and_coordinates_on_a_grid():
    pandas.DataFrame(COUNTS).add_prefix("b").assign(
        SampleID=RNG.integers(1e6, 2e6, 60), ClassLabel=TRUTH
    ).to_csv("a.csv", index=False)
    assert_array_equal(read("a.csv").values, COUNTS)
    grid = pandas.DataFrame({"x": np.arange(60) // 6 / 2, "y": np.arange(60) % 6})
    grid.join(FRAME).to_csv("b.csv", index=False)
    assert read("b.csv").truth is None and read("b.csv").values.shape == (60, 12)
    assert_array_equal(read("b.csv --positions x y").positions, grid)


@pytest.mark.parametrize(
    ("columns", "right", "width"),
    [
        ([RNG.integers(90, 110, 60), X, TRUTH], "a feature", 13),
        ([X, RNG.integers(90, 110, 60)], "a feature", 13),
        ([RNG.integers(1e6, 2e6, 60), COUNTS], "ids", 12),
        ([COUNTS, TRUTH], "the labels", 12),
        ([np.arange(60) / 4, X], "a time", 12),
    ],
)
def test_a_column_with_two_readings_is_warned_of_and_each_answer_works(columns, right, width):
    np.savetxt("a.csv", np.column_stack(columns), "%.10g", ",")
    with pytest.warns(UserWarning) as caught:
        scld.read("a.csv")
    (warning,) = caught
    options = {w: f for f, w in re.findall(r"(--\w+ \d+) if it is ([\w ]+)", str(warning.message))}
    points = read(f"a.csv {options[right]}")
    assert points.values.shape == (60, width)
    assert right != "the labels" or scld.clustering_error(points.truth, TRUTH) == 0
    for flags in options.values():
        assert str(warning.message) not in read(f"a.csv {flags}").notes


def test_all_the_questions_come_together_and_their_answers_work():
    FRAME.assign(rooms=TRUTH).set_axis(RNG.permutation(900)[:60]).to_csv("a.csv", index_label="lot")
    with pytest.raises(ValueError, match=r"(?s)--labels rooms.*--id lot"):
        read("a.csv")
    assert_whole(read("a.csv --labels rooms --id lot"))


def test_plain_tables_need_no_flag():
    np.savetxt("a.csv", np.column_stack([np.arange(60), X, TRUTH]), "%g", ",")
    assert_whole(read("a.csv"))
    for table in (COUNTS, COUNTS > 50, np.sort(X, axis=0), np.sort(X, axis=1)):
        np.savetxt("a.csv", table, "%g", ",")
        assert_array_equal(read("a.csv").values, table)


def test_labels_from_another_file():
    FULL.drop(columns="label").to_csv("a.csv")
    FULL[["label"]].sample(frac=1, random_state=0).to_csv("shuffled.csv")
    scipy.io.savemat("labels.mat", {"gt": TRUTH})
    np.save("a.npy", X.T)
    for line in (
        "a.csv --labels shuffled.csv",
        "a.csv --labels labels.mat",
        "a.npy --labels labels.mat",
    ):
        assert_whole(read(line))
    FULL[["label"]].rename(str.upper).to_csv("others.csv")
    with pytest.raises(ValueError, match="not the points'"):
        read("a.csv --labels others.csv")


CUBES = {
    "a.mat": lambda cube: scipy.io.savemat("a.mat", {"scene": cube, "scene_gt": GT}),
    "a.hdr": lambda cube: envi.save_image("a.hdr", cube, interleave="bsq"),
    "a.img": lambda cube: envi.save_image("a.hdr", cube, interleave="bil"),
    "a.tif": lambda cube: tifffile.imwrite(
        "a.tif",
        np.moveaxis(cube, 2, 0),
        planarconfig="separate",
        photometric="minisblack",
        compression="lzw",
    ),
    "a.npy": lambda cube: np.save("a.npy", cube),
}


@pytest.mark.parametrize("name", CUBES)
@pytest.mark.smoke
def test_a_cube_is_its_pixels_but_for_those_with_no_data(name):
    cube, kept = CUBE.copy(), np.ones((12, 10), bool)
    cube[0, 1], cube[5, 5], kept[[0, 5], [1, 5]] = np.nan, 0, False
    CUBES[name](cube)
    np.save("gt.npy", GT)
    points = read(name if name == "a.mat" else f"{name} --labels gt.npy")
    assert_array_equal(points.values, CUBE[kept])
    assert_array_equal(points.positions, np.argwhere(kept))
    assert_array_equal(points.truth, np.where(GT == 0, np.nan, GT)[kept])


def test_a_stack_of_images_is_not_taken_for_a_cube():
    np.save("a.npy", X.reshape(60, 3, 4))
    assert_whole(read("a.npy"), labelled=False)
    np.save("b.npy", CUBE)
    with pytest.warns(UserWarning, match="Set --points pixels if it is 120 pixels with 30 bands"):
        assert scld.read("b.npy").values.shape == (12, 300)
    scipy.io.savemat("b.mat", {"A": CUBE})
    shapes = [read(f"b.mat {flags}").values.shape for flags in offered("b.mat").values()]
    assert shapes == [(120, 30), (12, 300), (30, 120)]


@pytest.mark.smoke
def test_pages_alpha_rotation_and_split_folders():
    levels = RNG.integers(0, 256, (3, 2, 4), np.uint8)
    pages, exif = [Image.fromarray(page) for page in levels], Image.Exif()
    exif[274] = 6
    for name in ("pages", "alpha", "turned", "split/train/a", "split/test/a", "split/train/b"):
        Path(name).mkdir(parents=True)
        pages[0].save(f"{name}/0.png") if "split" in name else None
    pages[0].save("pages/0.tif", save_all=True, append_images=pages[1:])
    Image.merge("LA", [Image.new("L", (4, 2)), pages[0]]).save("alpha/0.png")
    pages[0].save("turned/0.tif", exif=exif)
    for name, expected in (
        ("pages", levels),
        ("alpha", levels[0]),
        ("turned", np.rot90(levels[0], -1)),
    ):
        assert_allclose(read(name).values[0], expected.ravel() / 255)
    assert read("split").truth.tolist() == ["a", "a", "b"]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"[[1, 2], [3, 4]]", "JSON"),
        (gzip.compress(b"X\n\0\0\0\3", mtime=0), "R data"),
        (b"%PDF-1.4 1,2", "PDF"),
    ],
)
def test_a_format_that_is_not_read_is_named(content, name):
    Path("a.dat").write_bytes(content)
    with pytest.raises(ValueError, match=f"is not read: it is .*{name}"):
        read("a.dat")


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch):
    FULL.to_excel("a.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="pip install openpyxl"):
        read("a.xlsx")


def test_a_small_file_that_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 2 * 10**8)
    Path("a.csv.gz").write_bytes(gzip.compress(b"0," * 2**24))
    Path("a.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n9999999 9 1\n1 1 1.0\n"
    )
    Path("a.libsvm").write_text("1 1:1 999999999:1\n2 1:2\n")
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("X", (10**6, 10**4), float, chunks=True)
    for name in ("a.csv.gz", "a.mtx", "a.libsvm", "a.h5"):
        with pytest.raises(MemoryError, match="limit here is 0.2 GB"):
            read(name)


def test_a_sparse_file_may_not_declare_far_more_than_it_stores(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 10**12)
    tall = scipy.sparse.coo_array(([1.0, 2.0], ([0, 1], [0, 1])), (2 * 10**6, 5))
    scipy.io.mmwrite("a.mtx", tall)
    scipy.io.savemat("a.mat", {"X": tall.tocsc()})
    scipy.sparse.save_npz("a.npz", tall)
    anndata.AnnData(scipy.sparse.csr_matrix(X)).write_h5ad("a.h5")
    with h5py.File("a.h5", "a") as file:
        file["X"].attrs["shape"] = (len(X), 10**8)
    Path("a.libsvm").write_text("1 1:1 100000000:1\n2 1:2\n")
    for name in ("a.mtx", "a.mat", "a.npz"):
        with pytest.raises(ValueError, match="the limit is 1,000,200 points"):
            scld.read(name, points="rows")
    for name in ("a.libsvm", "a.h5"):
        with pytest.raises(ValueError, match="the limit is 67,...,... features"):
            scld.read(name)
    np.save("points.npy", X)
    with pytest.raises(ValueError, match="the limit is 1,000,200 points"):
        scld.read("points.npy", labels="a.mtx")
    assert scld.read("a.mtx", points="columns").values.shape == (5, 2 * 10**6)


def test_a_dense_matrix_market_shape_that_overflows_is_refused():
    Path("a.mtx").write_text(f"%%MatrixMarket matrix array real general\n{2**32} {2**32}\n1\n")
    with pytest.raises(MemoryError, match="limit here is"):
        scld.read("a.mtx")


@pytest.mark.parametrize("name", ["a.mtx", "a.libsvm"])
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\n"), ("utf-16", "\r\n"), ("ascii", "\r")]
)
def test_sparse_text_formats_as_editors_save_them(name, encoding, newline):
    scipy.io.mmwrite("a.mtx", scipy.sparse.coo_array(X))
    dump_svmlight_file(X, TRUTH, "a.libsvm")
    Path("saved.txt").write_text(Path(name).read_text(), encoding, newline=newline)
    assert_allclose(dense(read("saved.txt --points rows").values), X)


def test_labels_that_only_look_alike_are_mentioned():
    FRAME.assign(label=["élm", "e\u0301lm", "oak"] * 20).to_csv("a.csv", index=False)
    with pytest.warns(UserWarning, match="differ only in"):
        scld.read("a.csv")


def test_leaving_out_pixels_asks_for_one_copy_of_the_rest(monkeypatch):
    asked, cube = [], np.ones((12, 10, 30), np.int16)
    monkeypatch.setattr(memory, "require", lambda size, *_: asked.append(size))
    cube[0] = 0
    np.save("a.npy", cube)
    assert [read("a.npy --points pixels").values.nbytes] == asked


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_gets_a_message(name):
    WRITERS[name](path := Path(name))
    if name.endswith(("arff", "txt")):  # these end with any line
        path.write_bytes(path.read_bytes()[:-20] + b"x:,{")
    else:
        path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ValueError, match="readable|Line|number"):
        read(name)


PIECES = st.sampled_from(
    [
        *"0123456789",
        *',;\t "#.-e\n\n',
        "1.5",
        "2,5",
        "NA",
        "id",
        "label",
        "x",
        "y",
        "\r",
        "1e999",
        "é",
        "_",
    ]
)


@settings(max_examples=400)
@given(
    st.lists(
        st.lists(st.lists(PIECES, max_size=3).map("".join), min_size=3, max_size=5), max_size=9
    ),
    st.booleans(),
)
def test_any_text_is_read_or_refused_without_a_traceback(tmp_path_factory, rows, turned):
    path = tmp_path_factory.getbasetemp() / "fuzzed.csv"
    path.write_text("\n".join(map(",".join, rows)), "utf-8")
    try:
        points = scld.read(path, points="columns" if turned else None)
    except ValueError as error:
        assert re.search(r"--|[Cc]heck|Save|[Mm]end|quote", str(error))
    else:
        assert points.values.ndim == 2 and points.values.dtype == float


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(3, 9), st.booleans(), st.booleans(), st.booleans())
def test_no_number_is_changed_or_lost_without_a_word(
    tmp_path_factory, seed, width, header, index, whole
):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "numbers.csv"
    values = rng.normal(size=(12, width)) * 10.0 ** rng.integers(-3, 5, width)
    values = values.round() if whole else values
    pandas.DataFrame(values).add_prefix("v").to_csv(path, header=header, index=index)
    try:
        assert_array_equal(scld.read(path).values, values)
    except ValueError as error:
        assert "Say which" in str(error)


def test_ids_match_however_their_accents_and_their_file_are_written():
    Path("a.csv").write_text("id,a,b\nZo\u00eb,1.5,2.5\nBo,0.5,3.5\nCy,2.5,1.5\n", "utf-8")
    Path("b.csv").write_text("id,label,note\nBo,b,x;y\nZoe\u0308,a,\n", "utf-8")
    assert read("a.csv --labels b.csv").truth.tolist() == ["a", "b", ""]


def test_an_arff_attribute_that_is_cut_short_is_refused(tmp_path):
    (path := tmp_path / "cut.arff").write_text("@attribute a numeric\n@attribute c {\n@data\n1,x\n")
    with pytest.raises(ValueError, match="cut short"):
        scld.read(path)
