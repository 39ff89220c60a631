import re
import signal
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import anndata
import numpy as np
import pandas
import pytest
from helpers import scene, subspace_points, union
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import make_circles

from examples.tracks import driving_scene
from experiments.benchmark.timing import in_child
from scld_jax import SCLD, clustering_error
from scld_jax.cli import main

X, TRUTH = union(noise=0.001)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("points.npy", X)


def cluster(arguments):
    main(["cluster", *arguments.split()])


def write_table(values=X, ids=None):
    frame = pandas.DataFrame(values, index=ids).add_prefix("f").assign(label=TRUTH)
    frame.to_csv("points.csv", index_label="name")


@pytest.mark.smoke
def test_a_table_goes_to_labels_a_score_and_a_plot(capsys):
    ids = ["=1+1", "@x", "-a", "-5", *(f"p{i}" for i in range(71))]
    write_table(ids=ids)
    cluster("points.csv -k 3 --plot")
    result, said = pandas.read_csv("points_clusters.csv"), capsys.readouterr()
    assert result["name"].tolist() == ["'=1+1", "'@x", "'-a", *ids[3:]]
    assert_array_equal(result["label"], TRUTH)
    for phrase in ("75 points with 20 features", "name (id), label (labels)", "error: 0.00%"):
        assert phrase in said.out
    assert "Path: exact" in said.err and Path("points_clusters.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_module_prints_only_csv_when_asked_and_scores_against_a_file():
    Path("truth.txt").write_text("kind\n" + "\n".join("abc"[label] for label in TRUTH))
    command = [
        sys.executable,
        "-m",
        "scld_jax",
        *["cluster", "points.npy", "-o", "-", "--labels", "truth.txt"],
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert [int(line.split(",")[1]) for line in done.stdout.splitlines()[1:]] == TRUTH.tolist()
    assert "error: 0.00%" in done.stderr


@pytest.mark.smoke
def test_missing_values_are_located_or_completed():
    holed = X.copy()
    holed[4, 2] = np.nan
    write_table(holed)
    with pytest.raises(SystemExit, match=r"line 6, column f2.*--missing complete"):
        cluster("points.csv -k 3")
    cluster("points.csv -k 3 --missing complete --cleaned filled.csv")
    assert_allclose(pandas.read_csv("filled.csv", index_col=0), X, atol=0.01)
    np.save("points.npy", np.nan_to_num(holed, nan=np.inf).T)
    with pytest.raises(SystemExit, match="row 2, column 4.*infinite"):
        cluster("points.npy -k 3 --points columns")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.csv", "does not exist"),
        ("points.npy -k 99", "-k 99 is more than the 75 points"),
        (f"points.npy -k {10**18} --rho 1", "75 points; ask for fewer clusters, or set --points"),
        ("points.csv -o link.csv", "is an input"),
        ("points.csv -o absent/../points.csv", "is an input"),
        ("points.csv -o absent/../link.csv", "is an input"),
        ("points.npy points.csv -o absent/../points.csv", "is an input"),
        ("points.npy --known points.csv -o absent/../points.csv", "is an input"),
        ("points.npy --missing complete --cleaned absent/../points.npy", "is an input"),
        ("points.npy -o absent/..", "cannot be written"),
        ("points.npy --labels points.csv -o points.csv", "is an input"),
        ("points.npy --missing complete --cleaned ./points.npy", "is an input"),
        ("points.npy -o a.png --plot", "different names"),
        ("points.npy -o points.csv/a.csv", "cannot be written"),
        ("points.npy --plot a.doc", "ends in"),
        ("points.npy --cleaned a.npy", "needs --missing"),
        ("points.csv --labels kind", "columns are name, f0"),
        ("points.npy --ignore 3", "tables only"),
        ("points.npy --process-id 1", "Give all of"),
        (".", "no images"),
    ],
)
def test_a_mistake_gets_a_message_and_changes_no_file(arguments, message):
    write_table()
    Path("link.csv").symlink_to("points.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(SystemExit, match=message):
        cluster(arguments)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("header", "data", "arguments"),
    [
        ("a.img.hdr", "a.img", "a.img -o a.img.hdr"),
        ("a.img.hdr", "a.img", "a.img.hdr -o a.img"),
        ("a.HDR", "a.IMG", "a.HDR -o a.IMG"),
        ("a.hdr", "a.img", "cube.npy --points pixels --labels a.hdr -o a.img"),
        ("a.hdr", "a.img", "cube.npy --points pixels --known a.img -o a.hdr"),
    ],
)
def test_both_files_of_an_envi_pair_are_inputs(header, data, arguments):
    np.save("cube.npy", X.reshape(5, 15, 20))
    Path(header).write_text("ENVI\nlines = 5\nsamples = 15\nbands = 1\ndata type = 1\n")
    np.uint8(TRUTH + 1).tofile(data)
    with pytest.raises(SystemExit, match="is an input"):
        cluster(arguments)


def test_only_the_labels_are_printed_for_a_dash():
    write_table()
    Path("points.csv").rename("-")
    with pytest.raises(SystemExit, match="is an input"):
        cluster("./- --missing complete --cleaned -")


@pytest.mark.parametrize("flag", ["-k", "--n-landmarks", "--reach"])
def test_a_count_too_large_to_hold_is_refused_with_the_limit(flag, capsys):
    with pytest.raises(SystemExit):
        cluster(f"points.npy {flag} {10**400}")
    assert "at most 9,223,372,036,854,775,807" in capsys.readouterr().err


def test_running_out_of_memory_has_a_message(monkeypatch):
    def fit(*_, **__):
        raise MemoryError

    monkeypatch.setattr(SCLD, "fit", fit)
    with pytest.raises(SystemExit, match="Out of memory; the limit here is .* GB"):
        cluster("points.npy -k 3")


KILLED_WHILE_WRITING = """
import runpy, signal, sys
from scld_jax.files import writing
def print_csv(file, *_):
    file.write("half")
    file.flush()
    signal.raise_signal(signal.SIGTERM)
writing.print_csv = print_csv
runpy.run_module(sys.argv.pop(1), run_name="__main__")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize(
    "command",
    [
        "scld_jax cluster points.npy -k 3 -o out/tracks.csv",
        "experiments.tracks --scenes 1 --out out",
    ],
)
@pytest.mark.slow
def test_sigterm_leaves_the_earlier_output_and_no_partial_file(command, monkeypatch):
    monkeypatch.delenv("SCLD_DATA", raising=False)
    Path("out").mkdir()
    Path("out/tracks.csv").write_text("earlier")
    done = subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, *command.split()])
    assert done.returncode == -signal.SIGTERM
    left = {p.name: p.read_text() for p in Path("out").iterdir() if p.suffix != ".progress"}
    assert left == {"tracks.csv": "earlier"}


@pytest.mark.parametrize("column", ["sample", "cell_id", "names", "depth"])
@pytest.mark.smoke
def test_anndata_keeps_its_obs_names(column):
    names = [f"cell{i}" for i in range(75)]
    obs = pandas.DataFrame({column: np.arange(75) % 2}, names)
    anndata.AnnData(X, obs).write_h5ad("points.h5ad")
    cluster("points.h5ad -k 3")
    assert pandas.read_csv("points_clusters.csv")["id"].tolist() == names
    cluster(f"points.h5ad -k 3 --id {column}")
    assert pandas.read_csv("points_clusters.csv")["id"].tolist() == obs[column].tolist()


@pytest.mark.smoke
def test_too_large_a_graph_is_refused_with_the_limit():
    np.lib.format.open_memmap("huge.npy", "w+", np.float32, (2_000_000, 2))
    with pytest.raises(SystemExit, match="limit here is .* GB. Use --path landmarks"):
        cluster("huge.npy -k 2 --path exact")


def test_a_warning_names_flags(capsys):
    np.save("noise.npy", np.random.default_rng(0).normal(size=(120, 20)))
    cluster("noise.npy -k 3 --quiet")
    said = capsys.readouterr()
    assert said.out == "" and "no cluster structure" in said.err and "--affine" in said.err


@pytest.mark.parametrize(
    ("name", "k", "n"),
    [
        ("Hopkins155/cars1/cars1_truth.mat", 2, 307),
        ("KT3DMoSeg/Seq020_Clip01_Tracks.mat", 2, 520),
        ("yaleb/CroppedYale", 2, 128),
        ("yaleb/yaleb10.mat", 10, 640),
    ],
)
def test_benchmark_files_need_no_flags(data, capsys, name, k, n):
    main(["cluster", str(data(name)), "-k", str(k)])
    said = capsys.readouterr().out
    assert f"Read {n} points" in said and float(said.split("error: ")[1].split("%")[0]) < 5


def labels_of(path="points_clusters.csv"):
    return pandas.read_csv(path)["label"]


def test_inspect_shows_the_roles_and_a_corner_and_writes_nothing(capsys):
    write_table()
    before = set(Path().iterdir())
    main(["inspect", "points.csv"])
    said = capsys.readouterr().out
    assert re.search(r"labels +label", said) and f"{X[1, 2]:.6g}" in said
    assert set(Path().iterdir()) == before


@pytest.mark.smoke
@pytest.mark.slow
def test_version_and_demo(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    main(["demo"])
    said = capsys.readouterr().out
    assert said.startswith(f"scld {version('scld-jax')}")
    assert float(said.split("error: ")[1].split("%")[0]) < 13
    assert Path("scld_demo.png").stat().st_size > 10_000


@pytest.mark.smoke
def test_a_cube_gives_a_label_map_and_a_score_on_its_labelled_pixels(capsys):
    _, truth = scene(20, 24)
    cube, gt = subspace_points(truth, 0.02).reshape(20, 24, 30), truth.reshape(20, 24) + 1
    cube[3, 4], gt[:2] = np.nan, 0
    np.savez("scene.npz", cube=cube, gt=gt)
    cluster("scene.npz -k 3 --plot --label-map map.npy --confidence")
    assert "error: 0.00%, against 431 true" in capsys.readouterr().out
    saved, table = np.load("map.npy"), pandas.read_csv("scene_clusters.csv")
    assert saved[3, 4] == -1 and list(table) == ["pixel", "label", "residual", "confidence"]
    assert_array_equal(saved.ravel()[table["pixel"]], table["label"])


@pytest.mark.parametrize("flags", ["--sequence --ignore when", "--positions when"])
def test_times_come_from_the_order_or_from_a_column(capsys, flags):
    truth, times = np.repeat([0, 1, 0], 80), pandas.date_range("2020", periods=240)
    frame = pandas.DataFrame(subspace_points(truth, 0.23)).add_prefix("f").assign(when=times)
    frame.to_csv("points.csv", index=False)
    cluster(f"points.csv -k 2 --plot {flags}")
    assert re.search("--reach [1-9]", capsys.readouterr().out)
    assert clustering_error(truth, labels_of()) < 0.03


@pytest.mark.smoke
def test_tracks_and_kernels_have_flags():
    tracks, truth = driving_scene(0)
    np.save("points.npy", tracks)
    cluster("points.npy -k 3 --tracks --plot")
    assert clustering_error(truth, labels_of()) < 0.05
    rings, truth = make_circles(200, factor=0.3, noise=0.05, random_state=0)
    np.save("points.npy", rings)
    cluster("points.npy -k 2 --kernel rbf")
    assert clustering_error(truth, labels_of()) == 0


@pytest.mark.smoke
@pytest.mark.slow
def test_a_repeated_command_compiles_nothing(tmp_path):
    line = ["command", "cluster", "points.npy", "-k", 3, "--rho", 1]
    first, again = (in_child(*line, cache=str(tmp_path))["compiled"] for _ in range(2))
    assert first > 0 == again
    assert in_child(*line, "--no-cache", cache=str(tmp_path))["compiled"] == first


def test_inspect_splits_positions_at_a_comma_as_cluster_does(capsys):
    Path("placed.csv").write_text("u,v,a,b\n1,2,0.5,0.25\n2,1,0.75,0.125\n3,3,0.25,0.5\n")
    main(["inspect", "placed.csv", "--positions", "u,v"])
    assert "3 points with 2 features" in capsys.readouterr().out
