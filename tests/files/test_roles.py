"""What a format declares, what a name says, and what people type."""

import gzip
import logging
import re
import warnings
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse
import tifffile
from helpers import rigid_tracks, union
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import scld_jax as scld
from scld_jax.cli import main
from scld_jax.files import columns, delimited
from scld_jax.support.arrays import dense

X, TRUTH = union(size=20, d=8, noise=0.01)
X, NAMES, RNG = X.round(4), np.array(["ash", "elm", "oak"])[TRUTH], np.random.default_rng(0)
FRAME, IDS = pandas.DataFrame(X).add_prefix("m"), [f"c{i}-1" for i in range(60)]
CUBE = RNG.random((6, 5, 4), np.float32) + 1


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def quietly(path, **flags):
    with warnings.catch_warnings(action="error"):
        return scld.read(path, **flags)


@pytest.mark.parametrize("sparse", [False, True])
def test_arff_types_weights_and_class(sparse):
    head = ["@RELATION a", "@attribute\t'n legs'\tinteger [0, 11]", "@attribute grade {1, 2,3}"]
    head += ["@attribute day date 'yyyy-MM-dd HH'", "@attribute size REAL % cm"]
    head += ["@attribute kind {'it\\'s', 7}", "@data", "% a note"]
    rows = ["1.37, 3 '2020-01-01 10' ? 7,{2.5}", "0,1,?,-2e1,'it\\'s'"]
    rows = ["{0 1.37,1 3,3 ?,4 7}, {2.5}", "{3 -2e1}"] if sparse else rows
    Path("a.arff").write_text("\n".join(head + rows))
    points = quietly("a.arff")
    assert_array_equal(dense(points.values), [[1.37, 3, np.nan], [0, 1, -20]])
    assert points.truth.tolist() == ["7", "it's"] and "weights of 1" in " ".join(points.notes)


def test_parquets_index_and_side_columns():
    history = [list(range(i % 4)) for i in range(60)]
    frame = FRAME.assign(history=history, pair=[[1.0, 2.0]] * 60).set_axis(RNG.random(60))
    frame.rename_axis("time").to_parquet("a.parquet")
    points = quietly("a.parquet", ignore="pair")
    assert_array_equal(points.values, X)
    assert points.ids == frame.index.tolist()
    assert_array_equal(quietly("a.parquet", positions="time").positions[:, 0], frame.index)


@pytest.mark.parametrize("name", ["a.h5", "run", "run/s1_matrix.mtx.gz"])
def test_10x_holds_features_by_cells(name):
    matrix = scipy.sparse.csc_array(RNG.poisson(0.5, (60, 60)))
    with h5py.File("a.h5", "w") as file:
        for part in ("data", "indices", "indptr", "shape"):
            file[f"matrix/{part}"] = getattr(matrix, part)
        file["matrix/barcodes"], file["matrix/features/id"] = IDS, list(map(str, range(60)))
    Path("run").mkdir()
    with gzip.open("run/s1_matrix.mtx.gz", "wb") as file:
        scipy.io.mmwrite(file, matrix)
    Path("run/s1_barcodes.tsv.gz").write_bytes(gzip.compress("\n".join(IDS).encode()))
    points = quietly(name)
    assert_array_equal(dense(points.values), matrix.toarray().T)
    assert points.ids == IDS
    with pytest.raises(SystemExit, match="is an input"):
        main(["cluster", "run", "-o", "run/s1_barcodes.tsv.gz"])


def test_coordinates_beside_a_matrix_are_neither_it_nor_its_labels():
    grid = {"X": np.arange(60.0) // 6, "y": np.arange(60) % 6}
    anndata.AnnData(X, pandas.DataFrame(grid, IDS)).write_h5ad("a.h5ad")
    np.savez("a.npz", data=X, x=grid["X"], y=grid["y"])
    for points in (quietly("a.h5ad"), quietly("a.npz"), quietly("a.npz", positions=["x", "y"])):
        assert_array_equal(points.values, X)
        assert points.truth is None


def test_a_tiffs_alpha_is_its_mask():
    seen = RNG.random((6, 5)) < 0.7
    extras = ["unspecified"] * 3 + ["unassalpha"]
    layout = {"photometric": "minisblack", "planarconfig": "contig", "extrasamples": extras}
    tifffile.imwrite("a.tif", np.dstack([CUBE, seen]), **layout)
    assert_array_equal(quietly("a.tif").values, CUBE[seen])


def write_envi(cube, *lines):
    sizes = zip(("lines", "samples", "bands"), cube.shape, strict=True)
    head = ["ENVI", *(f"{name} = {size}" for name, size in sizes), "data type = 4"]
    Path("a.hdr").write_text("\n".join([*head, "interleave = bip", *lines]))
    cube.tofile("a.raw")


def test_envis_no_data_value_empty_bands_byte_order_and_libraries():
    cube = CUBE.copy()
    cube[0] = cube[:, :, 2] = cube[1, 0, 0] = np.finfo(np.float32).min
    write_envi(cube, "data ignore value = -3.4028235e+38")
    expected = CUBE[1:, :, [0, 1, 3]].reshape(-1, 3)
    expected[0, 0] = np.nan
    assert_array_equal(quietly("a.hdr").values, expected)
    assert "no value: 3" in " ".join(quietly("a.raw").notes)
    write_envi(CUBE.astype(">f4"), "byte order = 1", "bbl = {1, 0, 1, 1}")
    assert_array_equal(quietly("a.hdr").values, CUBE[:, :, [0, 2, 3]].reshape(-1, 3))
    write_envi(CUBE[:, :, :1], "file type = ENVI Spectral Library", "spectra names = {a,b,c,d,e,f}")
    assert_array_equal(quietly("a.hdr").values, CUBE[:, :, 0])
    assert quietly("a.hdr").ids == list("abcdef")


def test_images_without_a_suffix_as_points_or_as_bands():
    levels = RNG.integers(1, 256, (3, 4, 5), np.uint8)
    for page, name in zip(levels, ("p1.dim", "p2.gif", "p10.side"), strict=True):
        Image.fromarray(page).save(name, "GIF")
    assert_allclose(quietly(".").values * 255, levels.reshape(3, -1))
    assert_allclose(quietly(".", points="pixels").values * 255, levels.reshape(3, -1).T)


def test_a_description_is_no_name():
    rows = ["zinc binding cluster", "growth factor Id", "iron class", *"abcde"]
    counts = pandas.DataFrame(RNG.integers(0, 999, (8, 12)), rows).add_prefix("s")
    counts.to_csv("a.csv")
    assert_array_equal(quietly("a.csv", points="columns").values, counts.T)
    assert_array_equal(quietly("a.csv").values, counts)


def test_scales_and_numbered_headers_are_no_points():
    nm, spectra = np.linspace(900, 1700, 8).round(2), pandas.DataFrame(X, IDS)
    scales = pandas.DataFrame([nm, 1e7 / nm], ["name / nm", "name / cm-1"])
    pandas.concat([scales, spectra]).to_csv("a.csv", header=False)
    with pytest.warns(UserWarning, match="Line 2 .* --points rows"):
        assert_array_equal(scld.read("a.csv").values, X)
    assert len(quietly("a.csv", points="rows").values) == 61
    pandas.DataFrame(X.T, pandas.Index(nm, name="Wavelength")).reset_index().to_csv("b.csv")
    assert_array_equal(quietly("b.csv", points="columns").values, X)
    marked = pandas.DataFrame(np.c_[IDS, (900 * X).astype(int)[:, :4], NAMES])
    marked.to_csv("c.csv", index=False, header=["Probe code", 1, 7, 3, 2, "mark"])
    with pytest.warns(UserWarning, match="--header no"):
        assert scld.read("c.csv").values.shape == (60, 4)


def test_a_last_column_of_names_outranks_a_first_of_codes():
    flag = RNG.integers(0, 2, 60)
    FRAME.assign(name=NAMES).set_axis(flag).to_csv("a.csv", header=False)
    with pytest.warns(UserWarning, match="--labels 1"):
        points = scld.read("a.csv")
    assert_array_equal(points.values, np.c_[flag, X])
    assert_array_equal(points.truth, NAMES)


@pytest.mark.parametrize(
    "write",
    [
        str,
        repr,
        lambda x: str(x.tolist()),
        lambda x: str(tuple(x.tolist())),
        lambda x: str(list(x)),
        lambda x: f"tensor({x.tolist()}, dtype=torch.float64)",
        *(lambda x, mark=mark: mark.join(map(str, x)) for mark in " ,;"),
    ],
)
def test_vectors_in_one_cell(write):
    frame = pandas.DataFrame({"name": IDS, "embedding": list(map(write, X))})
    frame.to_csv("a.csv", index=False)
    assert_array_equal(quietly("a.csv").values, X)
    frame.join(FRAME).to_csv("b.csv", index=False)
    with pytest.warns(UserWarning, match="--keep embedding"):
        assert_array_equal(scld.read("b.csv").values, X)
    assert_array_equal(quietly("b.csv", keep="embedding").values, np.c_[X, X])
    frame.assign(score=X[:, 0]).to_csv("c.csv", index=False)
    with pytest.warns(UserWarning, match="--keep embedding .* --ignore score them alone"):
        scld.read("c.csv")
    assert_array_equal(quietly("c.csv", keep="embedding", ignore="score").values, X)


@pytest.mark.parametrize("mark", ["\t", " \t", ", "])
def test_numbers_between_spaces_stay_columns_beside_another_mark(mark):
    lines = [f"{label}{mark}{' '.join(map(str, x))}" for label, x in zip(TRUTH, X, strict=True)]
    Path("a.txt").write_text("\n".join(lines))
    with warnings.catch_warnings(action="ignore"):
        assert_array_equal(scld.read("a.txt").values, X)


def test_10xs_genes_alone_show_which_way_round_its_matrix_is():
    matrix = scipy.sparse.csc_array(RNG.poisson(0.5, (60, 20)))
    scipy.io.mmwrite("s.matrix.mtx", matrix)
    Path("s.genes.tsv").write_text("\n".join(IDS))
    assert_array_equal(dense(quietly("s.matrix.mtx").values), matrix.toarray().T)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_envi_header_as_editors_save_it(encoding):
    cube = CUBE.copy()
    cube[0] = -1
    write_envi(cube, "wavelength units = µm", "data ignore value = {-1}")
    Path("a.hdr").write_text(Path("a.hdr").read_text(), encoding, newline="\r\n")
    for name in ("a.hdr", "a.raw"):
        assert_array_equal(quietly(name).values, CUBE[1:].reshape(-1, 4))


def test_a_library_does_not_print_its_log(capfd, monkeypatch):
    monkeypatch.setattr(logging.getLogger(), "handlers", [])  # pytest's own
    blank = (42113, "s", 0, "-3.40282346638528860e+38", True)
    tifffile.imwrite("a.tif", CUBE, photometric="minisblack", planarconfig=1, extratags=[blank])
    assert_array_equal(quietly("a.tif").values, CUBE.reshape(-1, 4))
    assert not capfd.readouterr().err


@pytest.mark.parametrize(
    "form",
    ["%d.%m.%Y", "%m/%d/%Y", "%Y/%m/%d", "%d %b %Y", "%B %d, %Y", "%d/%m/%y %I:%M %p", "%F %T%z"],
)
def test_dates_as_people_type_them(form):
    days = pandas.date_range("2024-01-05", periods=60, tz="Europe/Paris")
    FRAME.assign(when=days.strftime(form)).to_csv("a.csv", index=False)
    assert_array_equal(quietly("a.csv", positions="when").positions[:, 0], 86400 * np.arange(60))
    FRAME.assign(when=days).to_parquet("a.parquet")
    assert quietly("a.parquet", positions="when").positions[-1] == 86400 * 59


def test_unclear_dates_are_asked_about():
    FRAME[:3].assign(when=["05.01.2024", "06.01.2024", "07.01.2024"]).to_csv("a.csv")
    with pytest.raises(ValueError, match="--dates day-first"):
        scld.read("a.csv", positions="when")
    for order, days in (("day-first", 1), ("month-first", 31)):
        assert quietly("a.csv", positions="when", dates=order).positions[1] == 86400 * days


def test_a_sheets_numbers_keep_their_value_under_any_decimal_mark():
    pandas.DataFrame({"a": [1.891, 2.5], "b": ["1,25", "3,5"]}).to_excel("a.xlsx", index=False)
    assert_array_equal(quietly("a.xlsx", decimal=",").values, [[1.891, 1.25], [2.5, 3.5]])


def test_formats_that_are_not_read_are_named_and_lookalikes_are_read():
    Path("a.tab").write_text("a\tb\tkind\nc\tc\td\n\t\tclass\n1.5\t2.5\tash\n")
    with h5py.File("a.h5", "w") as file:
        file["df/table"] = np.zeros(9, [("index", "S6"), ("values_block_0", float, 8)])
    for name, message in (("a.tab", "Orange"), ("a.h5", "pandas.read_hdf")):
        with pytest.raises(ValueError, match=message):
            scld.read(name)
    for header in (["PAR1", *"abcdefg"], [str((0, j)) for j in range(8)]):
        FRAME.to_csv("a.csv", index=False, header=header)
        assert_array_equal(quietly("a.csv").values, X)


def test_a_flag_is_never_passed_over_in_silence(capsys):
    FRAME.assign(label=np.where(np.arange(60) == 0, "Ash ", NAMES)).to_csv("a.csv", index=False)
    np.save("a.npy", X)
    for name, flags in (("a.csv", {"variable": "X"}), ("a.npy", {"image_size": (4, 2)})):
        with pytest.raises(ValueError, match="does not apply"):
            scld.read(name, **flags)
    for line, phrase in (("a.npy --header no", "--header does not"), ("a.csv", "'Ash' and 'ash'")):
        main(["cluster", *line.split(), "-k", "3", "-q"])
        said = capsys.readouterr()
        assert said.out == "" and re.search(f"warning: .*{phrase}", said.err)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.sampled_from(",\t |"),
    st.booleans(),
    st.booleans(),
    st.sampled_from(["", "gap", "blank", "total", "wide", "quote", "header", "comment"]),
)
def test_the_quick_parser_reads_as_the_careful_one(tmp_path_factory, mark, header, named, flaw):
    frame = FRAME.assign(label=NAMES).set_axis(IDS) if named else FRAME
    lines = frame.to_csv(sep=mark, header=header, index=named).splitlines()
    cells = lines[45].split(mark)
    lines[45] = {
        "gap": mark.join([*cells[:2], "NA", *cells[3:]]),
        "blank": lines[45] + "\n",
        "wide": lines[45] + mark + "7",
        "quote": mark.join(f'"{cell}"' for cell in cells),
        "header": lines[0],
        "comment": "# note",
    }.get(flaw, lines[45])
    lines += [mark.join(["Total", *cells[1:]])] * (flaw == "total")
    path, results = tmp_path_factory.getbasetemp() / "quick.csv", []
    path.write_text("\n".join(lines))
    for head in (25, 400):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(delimited, "_HEAD", head)
            patch.setattr(columns, "_SAMPLE_CELLS", 40)
            try:
                found = scld.read(path)
                results.append(found._replace(lines=list(found.lines), notes=()))
            except ValueError as error:
                results.append(str(error))
    np.testing.assert_equal(*results)


TRACKS, MOTIONS = rigid_tracks()
SEEN = RNG.random(TRACKS.shape[:2]) < 0.9


def write_long(name):
    track, frame = np.indices(SEEN.shape).reshape(2, -1)
    x, y = TRACKS.reshape(-1, 2).T
    parts = {"frame": frame, "track_id": track, "x": x, "y": y, "occluded": ~SEEN.ravel()}
    pandas.DataFrame(parts | {"label": MOTIONS[track]})[::-1].to_csv(name)


TRACKERS = {
    "a.npz": lambda name: np.savez(name, tracks=TRACKS, visible=SEEN, labels=MOTIONS),
    "b.npz": lambda name: np.savez(
        name, pred_tracks=TRACKS.swapaxes(0, 1)[None], occlusion=~SEEN.T[None], y=MOTIONS
    ),
    "a.mat": lambda name: scipy.io.savemat(name, {"X": TRACKS, "vis": SEEN, "s": MOTIONS}),
    "a.csv": write_long,
}


@pytest.mark.parametrize("name", TRACKERS)
def test_what_trackers_write(name, capsys):
    TRACKERS[name](name)
    expected = np.where(SEEN[:, :, None], TRACKS, np.nan).reshape(110, -1)
    assert_allclose(quietly(name, tracks=True).values, expected)
    main(["cluster", name, "-k", "3", "--tracks"])
    assert "error: 0.00%" in capsys.readouterr().out


def test_known_labels_on_the_command_line(capsys):
    seeds = np.where(np.isin(np.arange(60), (0, 1, 25)), NAMES, "")
    FRAME.assign(seed=seeds, label=NAMES).set_axis(IDS).to_csv("a.csv", index_label="id")
    Path("seeds.csv").write_text("id,label\nc25-1,elm\nc0-1,ash\nc1-1,ash\n")
    for known in ("seed", "seeds.csv"):
        main(["cluster", "a.csv", "-k", "3", "--known", known, "--plot"])
        assert "error: 0.00%, against 57 true labels" in capsys.readouterr().out
        labels = pandas.read_csv("a_clusters.csv")["label"]
        assert_array_equal(labels, np.where(TRUTH == 2, "cluster 1", NAMES))
    with pytest.raises(SystemExit, match="is an input"):
        main(["cluster", "a.csv", "--known", "seeds.csv", "-o", "seeds.csv"])


def test_known_labels_do_not_make_the_true_ones_a_feature():
    np.savetxt("a.csv", np.c_[np.where(np.arange(60) % 9, -1, TRUTH), X, TRUTH], "%g", ",")
    assert_array_equal(quietly("a.csv", known="1").values, X)


def test_surveyed_pixels_name_a_label_map():
    truth = 3 * TRUTH.reshape(6, 10) + 2
    np.savez("a.npz", cube=X.reshape(6, 10, 8), survey=truth * (np.arange(10) == 4), gt=truth)
    main(["cluster", "a.npz", "-k", "3", "--known", "survey", "--label-map", "map.npy"])
    assert_array_equal(np.load("map.npy"), truth)


def test_features_get_their_names_from_files_of_arrays():
    genes = [f"G{j}" for j in range(X.shape[1])]
    anndata.AnnData(X, var=pandas.DataFrame(index=genes)).write_h5ad("a.h5ad")
    np.savez("a.npz", X=X, feature_names=np.array(genes, "S"))
    Path("run").mkdir()
    scipy.io.mmwrite("run/matrix.mtx", scipy.sparse.coo_array(X.T))
    Path("run/barcodes.tsv").write_text("\n".join(IDS))
    Path("run/features.tsv").write_text("\n".join(f"ENS{g}\t{g}\tGene Expression" for g in genes))
    for name in ("a.h5ad", "a.npz", "run"):
        points = quietly(name)
        assert points.features == genes
        assert_allclose(dense(points.values), X)
    cube = RNG.random((6, 5, 4)).astype("f4")
    cube[:, :, 2] = np.nan
    lines = (
        "wavelength units = Nanometers",
        "wavelength = {400, 410.5, 420, 430}",
        "bbl = {0,1,1,1}",
    )
    write_envi(cube, *lines)
    assert quietly("a.hdr").features == ["410.5 nm", "430 nm"]
