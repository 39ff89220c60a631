"""`scld cluster --save`, `scld predict` and `scld revise`."""

import gzip
import html
import re
import shlex
import tracemalloc
from pathlib import Path

import anndata
import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse
from helpers import rigid_tracks, scene, subspace_points
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from sklearn.datasets import dump_svmlight_file

from scld_jax import SCLD
from scld_jax.cli import main, predict
from scld_jax.estimator.archive import load, save
from scld_jax.files import pieces

ROOT = Path(__file__).parents[2]
TRUTH = np.arange(150) % 3
X = subspace_points(TRUTH, 0.01)
OLD, NEW = slice(90), slice(90, None)
TABLE = pandas.DataFrame(X).add_prefix("f").assign(kind=np.array(["a", "b", "c"])[TRUTH])
TABLE.insert(0, "tube", [f"t{i}" for i in range(150)])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scld(words):
    main(shlex.split(words))


def fit(words):
    scld(f"cluster {words} -k 3 --save model.scld -o fitted.csv")
    return load("model.scld")


def predicted(words):
    scld(f"predict model.scld {words} -o out.csv")
    return pandas.read_csv("out.csv")


def assert_predicts(model, words, rows):
    """The residuals would change if any feature were misplaced."""
    result = predicted(words)
    assert_array_equal(result["label"], model.predict(rows))
    assert_allclose(result["residual"], model.residuals(rows), rtol=1e-4)
    assert result["confidence"].between(0, 1).all()
    return result


@pytest.fixture
def model():
    TABLE[OLD].assign(batch=0.5).to_csv("old.csv", index=False)
    return fit("old.csv --labels kind --ignore batch")


def test_columns_are_matched_by_name_without_the_flags(model, capsys):
    TABLE[NEW].iloc[:, ::-1].assign(extra=1.5).to_csv("new.csv", index=False)
    result = assert_predicts(model, "new.csv", X[NEW])
    assert list(result) == ["tube", "label", "residual", "confidence"]
    assert result["tube"].tolist() == TABLE["tube"][NEW].tolist()
    said = capsys.readouterr().out
    assert "does not use: extra" in said and "error: 0.00%" in said and "20, 20, 20" in said

    TABLE[-1:].drop(columns="kind").to_csv("one.csv", index=False)
    assert assert_predicts(model, "one.csv", X[-1:])["tube"].tolist() == ["t149"]
    TABLE[NEW].drop(columns="tube").to_parquet("new.parquet")
    np.save("new.npy", X[NEW])
    TABLE[NEW].to_csv("new.tsv.gz", sep="\t", index=False)
    for name in ("new.parquet", "new.npy", "new.tsv.gz"):
        assert_predicts(model, name, X[NEW])
    scld("predict model.scld new.npy")
    assert pandas.read_csv("new_predicted.csv")["row"].tolist() == list(range(60))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("predict model.scld lacking.csv", "lacks 2 of the model's 30 features: 'f3', 'f7'"),
        ("predict model.scld twice.csv", "too many columns called 'f1'"),
        ("predict model.scld holed.csv", "missing at line 4, column f2.*fit the model with"),
        ("predict model.scld narrow.npy", "29 features, and the model was fitted to 30"),
        ("predict model.scld old.csv old.csv", "fitted to 1 file, not 2"),
        ("predict old.csv model.scld", "old.csv is not a model's file"),
        ("predict model.scld old.csv -o model.scld", "is an input"),
        ("predict model.scld old.csv -o ./old.csv", "is an input"),
        ("cluster old.csv --save old.csv", "is an input"),
        ("cluster old.csv --save a.csv -o a.csv", "different names"),
        ("revise model.scld old.csv", "Say what to change"),
        ("revise model.scld old.csv --split 0 --save model.scld", "is an input"),
        ("revise model.scld old.csv --move moves.csv -o moves.csv", "is an input"),
        ("revise model.scld old.csv --merge 0 7", "no cluster '7'; choose from 0, 1, 2"),
        ("revise model.scld old.csv --move t999=1", "0 points have the id 't999'"),
        ("revise model.scld old.csv --move t1=1 t1=2", "to two clusters"),
        ("revise model.scld old.csv --move absent.csv", "ID=CLUSTER, or a CSV"),
        ("revise model.scld old.csv --merge 1", "two clusters or more"),
        ("revise model.scld old.csv --name 1", "needs CLUSTER=NAME"),
        ("revise model.scld holed.csv --split 0", "60 points, and the model was fitted to 90"),
        ("revise model.scld shuffled.csv --split 0", "in the same order"),
    ],
)
def test_a_mistake_gets_a_message_and_changes_no_file(mistakes, words, message, monkeypatch):
    monkeypatch.chdir(mistakes)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(SystemExit, match=message):
        scld(words)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.fixture(scope="module")
def mistakes(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("mistakes"))
        holed = TABLE[NEW].copy()
        holed.loc[92, "f2"] = np.nan
        tables = {"old": TABLE[OLD], "shuffled": TABLE[OLD][::-1], "holed": holed}
        tables["lacking"] = TABLE.drop(columns=["f3", "f7"])
        tables["twice"] = pandas.concat([TABLE, TABLE["f1"]], axis=1)
        for name, table in tables.items():
            table.to_csv(f"{name}.csv", index=False)
        np.save("narrow.npy", X[:, 1:])
        Path("moves.csv").write_text("t0,1\n")
        fit("old.csv")
        return Path.cwd()


def libsvm(name, rows, has_first):
    dump_svmlight_file(rows, TRUTH[: len(rows)], name, zero_based=has_first)


WAVES = pandas.DataFrame(X, columns=400.0 + 2 * np.arange(30))
GENES = pandas.DataFrame(index=[f"g{j}" for j in range(30)])
ENDS_EMPTY = X[NEW] * (np.arange(30) % 29 > 0)
# Each form has the fit's words, and a function that writes the fitted rows or else the new ones.
FORMS = {
    "no header": (
        "a.csv",
        lambda old: np.savetxt("a.csv", np.c_[X, TRUTH][OLD] if old else X[NEW], delimiter=","),
    ),
    "numbers as names": (
        "a.csv --header yes",
        lambda old: (WAVES[OLD] if old else WAVES[NEW].iloc[:, ::-1]).to_csv("a.csv", index=False),
    ),
    "pandas' index": (
        "a.csv",
        lambda old: pandas.DataFrame(X[OLD if old else NEW]).to_csv("a.csv", index=old),
    ),
    "decimal commas": (
        "a.csv --delimiter ; --decimal comma --known kind",
        lambda old: (TABLE[OLD] if old else TABLE[NEW].drop(columns="kind")).to_csv(
            "a.csv", sep=";", decimal=",", index=False
        ),
    ),
    "points in columns": (
        "a.csv --points columns",
        lambda old: (
            (TABLE[OLD] if old else TABLE[NEW].iloc[:, ::-1])
            .drop(columns="kind")
            .set_index("tube")
            .T.to_csv("a.csv", index_label="gene")
        ),
    ),
    "vectors": (
        "a.csv",
        lambda old: TABLE.assign(v=X.tolist())[["tube", "v"]][OLD if old else NEW].to_csv(
            "a.csv", index=False
        ),
    ),
    "columns by the labels": (
        "a.mat",
        lambda old: scipy.io.savemat(
            "a.mat", {"fea": X[OLD].T, "gnd": TRUTH[OLD]} if old else {"fea": X[NEW].T}
        ),
    ),
    "one of two arrays": (
        "a.npz --variable B --labels y",
        lambda old: np.savez(
            "a.npz", A=X, **{"B": X[OLD], "y": TRUTH[OLD]} if old else {"B": X[NEW]}
        ),
    ),
    "sparse genes": (
        "a.h5ad",
        lambda old: (
            anndata.AnnData(scipy.sparse.csr_matrix(X[OLD]), var=GENES)
            if old
            else anndata.AnnData(scipy.sparse.csr_matrix(X[NEW, ::-1]), var=GENES[::-1])
        ).write_h5ad("a.h5ad"),
    ),
    "libsvm": ("a.svm", lambda old: libsvm("a.svm", X[OLD] if old else ENDS_EMPTY, True)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_later_file_is_read_as_the_fitted_one_was(form):
    words, write = FORMS[form]
    write(True)
    model = fit(words)
    write(False)
    assert_predicts(model, words.split()[0], ENDS_EMPTY if form == "libsvm" else X[NEW])


def test_several_views_are_matched_by_id():
    left, right = TABLE.iloc[:, :19], TABLE.iloc[:, [0, *range(19, 31)]]
    left[OLD].to_csv("a.csv", index=False)
    right[OLD].to_csv("b.csv", index=False)
    model = fit("a.csv b.csv")
    scld("revise model.scld a.csv b.csv --merge 0 2")
    assert_array_equal(pandas.read_csv("a_revised.csv")["label"], TRUTH[OLD] % 2)
    left[NEW].to_csv("c.csv", index=False)
    right[NEW].iloc[::-1, ::-1].to_csv("d.csv", index=False)
    assert_predicts(model, "c.csv d.csv", [X[NEW, :18], X[NEW, 18:]])


def test_a_cube_gives_a_map_without_its_ground_truth():
    truth = scene(12, 10, field=4)[1]
    cube = subspace_points(truth, 0.01).reshape(12, 10, 30)
    np.savez("a.npz", cube=np.moveaxis(cube, 2, 0), gt=truth.reshape(12, 10) + 1)
    model, new = fit("a.npz"), cube[:7].copy()
    new[0, 0] = 0
    np.savez("b.npz", cube=np.moveaxis(new, 2, 0))
    result = assert_predicts(model, "b.npz --label-map map.npy", new.reshape(-1, 30)[1:])
    assert result["pixel"].tolist() == list(range(1, 70))
    assert_array_equal(np.load("map.npy").ravel(), [-1, *result["label"]])


def test_a_folder_of_images_is_scaled_as_the_fitted_one_was():
    pictures = np.uint8(128 + 120 * X.reshape(-1, 5, 6)).repeat(2, 1).repeat(2, 2)
    for row, picture in enumerate(pictures[:100]):
        path = Path(f"old/{TRUTH[row]}/{row}.png" if row < 90 else f"new/{row}.png")
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(picture).save(path)
    fit("old --image-size 6x5 --image-shape none --affine --labels 1")
    result = predicted("new")
    assert result["file"][0] == "90.png" and result["label"].tolist() == TRUTH[90:100].tolist()
    with pytest.raises(SystemExit, match="5x6 pixels.*--image-size 6x5"):
        predicted("new --image-size 5x6")


def test_tracks_come_as_an_array_or_as_a_long_table():
    tracks, _ = rigid_tracks(frames=8)
    np.save("a.npy", tracks[::2])
    model, new = fit("a.npy --tracks"), tracks[1::2]
    np.save("b.npy", new.swapaxes(0, 1))
    track, frame = np.indices(new.shape[:2]).reshape(2, -1)
    x, y = new.reshape(-1, 2).T
    pandas.DataFrame({"frame": frame, "track": track, "x": x, "y": y}).to_csv("b.csv", index=False)
    for name in ("b.npy", "b.csv"):
        assert_predicts(model, name, new.reshape(len(new), -1))


def test_an_outlier_gets_minus_one_and_no_confidence(capsys):
    np.save("a.npy", X[OLD])
    fit("a.npy --outliers")
    np.save("b.npy", np.vstack([X[NEW], np.random.default_rng(1).normal(size=(5, 30))]))
    result = predicted("b.npy")
    assert result["label"].tolist() == [*TRUTH[NEW], *[-1] * 5]
    assert not result["confidence"][60:].any() and "Outliers: 5 " in capsys.readouterr().out


@pytest.mark.filterwarnings("error")
def test_a_model_from_python_matches_columns_by_name_too():
    features = TABLE.iloc[:, 1:31]
    save(model := SCLD(3).fit(features[OLD]), "model.scld")
    TABLE[NEW].iloc[:, ::-1].rename(columns={"tube": "id"}).to_csv("new.csv", index=False)
    assert assert_predicts(model, "new.csv", features[NEW])["id"][0] == "t90"


def test_the_summary_says_how_often_predict_differs(model, capsys):
    fit("old.csv")
    assert "another label" not in capsys.readouterr().out
    np.save("a.npy", rows := subspace_points(np.repeat([0, 1, 2], 60), 0.3))
    model = fit("a.npy --sequence")
    count = np.sum(model.predict(rows) != model.labels_)
    assert f"give {count} of these points ({count / 180:.1%})" in capsys.readouterr().out


def test_a_long_table_is_read_in_pieces_that_change_nothing(model, monkeypatch):
    # Rows that would pass for a total at a file's end, and cells that span lines.
    ids = [["mean", "a\nb", "c"][row % 3] for row in range(600)]
    table = pandas.concat([TABLE] * 4).assign(tube=ids)
    text = "A title\r\n" + table.to_csv(index=False, lineterminator="\r\n") + "total" + ",1" * 31
    Path("new.csv").write_bytes(text.encode())
    Path("whole.csv.gz").write_bytes(gzip.compress(text.encode()))
    for name, value in {"_PIECE_BYTES": 2**14, "_HEAD": 12}.items():
        monkeypatch.setattr(pieces, name, value)
    sizes, read = [], predict.read_like
    monkeypatch.setattr(
        predict, "read_like", lambda p, *a: sizes.append(p.stat().st_size) or read(p, *a)
    )
    result = predicted("new.csv")
    assert len(result) == 600 and 0 < max(sizes) < len(text) / 5
    pandas.testing.assert_frame_equal(result, predicted("whole.csv.gz"))

    lines, before = text.split("\n"), Path("out.csv").read_bytes()
    row = next(row for row in range(700, 800) if lines[row].startswith("c,"))
    for cell, message in {"": "at line {}, column f0", "oops": "Line {}, column f0"}.items():
        lines[row] = re.sub(",[^,]*", f",{cell}", lines[row], count=1)
        Path("new.csv").write_bytes("\n".join(lines).encode())
        with pytest.raises(SystemExit, match=message.format(row + 1)):
            predicted("new.csv")
    assert Path("out.csv").read_bytes() == before


def test_a_mapped_array_is_labelled_in_bounded_memory(model, monkeypatch):
    np.save("long.npy", rows := np.tile(X, (40, 1)))
    monkeypatch.setattr(predict, "_BLOCK_ROWS", (128, 128))
    tracemalloc.start()
    try:
        scld("predict model.scld long.npy -o out.csv")
        assert tracemalloc.get_traced_memory()[1] < rows.nbytes / 2
    finally:
        tracemalloc.stop()
    result = pandas.read_csv("out.csv")
    assert_array_equal(result[["row", "label"]].T, [np.arange(6000), np.tile(TRUTH, 40)])
    rows[1000, 4] = np.inf
    np.save("long.npy", rows)
    with pytest.raises(SystemExit, match="row 1000, column 4"):
        predicted("long.npy")


def test_revise_does_what_the_method_does_and_predict_follows(model):
    Path("moves.csv").write_text("tube,label,residual\nt3,2,0.1\nt4,,0.1\n")
    scld("revise model.scld old.csv --merge 0 1 --split 2 --move moves.csv t6=2 --name 0=both")
    edits = {"merge": [[0, 1]], "split": [2], "move": {3: 2, 6: 2}, "names": {0: "both"}}
    expected = model.revise(X[OLD], **edits)
    assert_array_equal(pandas.read_csv("old_revised.csv")["label"], expected.labels_)
    TABLE[NEW].iloc[:, ::-1].to_csv("new.csv", index=False)
    Path("model_revised.scld").replace("model.scld")
    assert_predicts(expected, "new.csv", X[NEW])


def test_the_reports_own_commands_run_and_keep_the_positions():
    days = pandas.date_range("2024-02-01", periods=90)
    TABLE[OLD].sort_values("kind").assign(day=days).to_csv("a b.csv", index=False)
    fit("'a b.csv' --positions day --report")
    command = re.search('<pre id="merge">scld (.*?)</pre>', Path("fitted.html").read_text("utf-8"))
    scld(html.unescape(command[1]) + " --report --confidence")
    assert pandas.read_csv("a b_revised.csv")["label"].nunique() == 2
    page = Path("a b_revised.html").read_text("utf-8")
    assert "2024-02-01" in page and "scld revise model_revised.scld" in page


def test_the_stored_file_predicts_as_it_did():
    stored = ROOT / "tests/stored/format_1"
    scld(
        shlex.join(["predict", str(stored / "model.scld"), str(stored / "new.csv"), "-o", "o.csv"])
    )
    found, recorded = pandas.read_csv("o.csv"), pandas.read_csv(stored / "predicted.csv")
    pandas.testing.assert_frame_equal(found, recorded, rtol=1e-4, atol=0.002)
    assert recorded["label"].nunique() == 3 and recorded["label"].isna().any()


def test_the_workflow_runs_as_its_page_says(capsys):
    page = (ROOT / "docs/workflow.md").read_text("utf-8")
    names = {}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", page, re.DOTALL):
        if language == "python":
            exec(code, names)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                main(shlex.split(line, comments=True)[1:])
    errors = list(map(float, re.findall(r"error: ([\d.]+)%", capsys.readouterr().out)))
    assert len(errors) == 3 and errors[0] > 5 and max(errors[1:]) < 2
