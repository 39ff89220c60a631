"""What a report says, as Python's parser and as a browser read it."""

import base64
import copy
import html
import io
import json
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas
import pytest
import scipy.sparse
from helpers import scene, subspace_points, union
from numpy.testing import assert_allclose
from PIL import Image

import scld_jax as scld
from scld_jax.cli import cluster, outputs
from scld_jax.cli.arguments import parser
from scld_jax.reporting import report
from scld_jax.reporting.links import links_of

pytestmark = pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
RNG = np.random.default_rng(0)
TRUTH = np.repeat([0, 1, 0, 2], [30, 40, 20, 30])
MARKUP = '</title><script>document.title="ran"</script><img src=x onerror="{{7*7}}">'
NAMES = np.array([MARKUP, "猫 & $x$\x07", "ねこ"])
BANDS = np.arange(400, 700, 10)
PEAKS = np.exp(-(((BANDS - np.array([450, 550, 650])[:, None]) / 30) ** 2)) + 0.2
SPECTRA = PEAKS[TRUTH] * RNG.uniform(0.8, 1.2, (120, 1)) + 0.02 * RNG.normal(size=(120, 30))
SPECTRA[5] = 0.55 * PEAKS[0] + 0.45 * PEAKS[1]  # a mixture
DAYS = pandas.date_range("2024-02-01", periods=120)


def command(*words):
    """Run `scld cluster`, and return the model and the report."""
    arguments = parser().parse_args(["cluster", *words])
    arguments.report, arguments.argv = True, ["cluster", *words, "--report"]
    points, inputs = cluster._read(arguments)
    targets = outputs.plan(arguments, points, inputs)
    model = cluster._fit(points, arguments, False)
    return model, list(outputs.write(targets, points, model))[-1].read_text("utf-8")


def part(page, name):
    return re.search(rf'<(\w+) id="{name}">(.*?)</\1>', page, re.DOTALL)[2]


def text(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())


def table(markup):
    rows = re.findall(r"<tr>(.*?)</tr>", markup, re.DOTALL)[1:]
    return [list(map(text, re.findall(r"<td.*?</td>", row, re.DOTALL))) for row in rows]


def members(markup, kind):
    items = re.search(rf'<ul class="members {kind}.*?</ul>', markup, re.DOTALL)[0]
    return list(map(html.unescape, re.findall(r"<bdi>(.*?)</bdi>", items)))


def pictures(page):
    """The words in each picture, by its title."""
    found = re.findall(r'<img src="data:image/svg\+xml;base64,(.*?)" alt="(.*?)"', page)
    trees = {title: ElementTree.fromstring(base64.b64decode(code)) for code, title in found}
    return {title: [t.text for t in tree.findall(".//{*}text")] for title, tree in trees.items()}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The model and the report for each kind of data."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("reports"))
        frame, found = pandas.DataFrame(SPECTRA, columns=[f"{b} nm" for b in BANDS]), {}
        frame.assign(day=DAYS, id=[f"s{i}" for i in range(120)]).to_csv("a b.csv", index=False)
        found["spectra"] = command("a b.csv", "-k", "3", "--positions", "day", "--reach", "0")

        frame = frame.add_prefix(MARKUP).set_axis([f"<i>{i}{'x' * 300}" for i in range(120)])
        known = np.where(np.arange(120) % 10 == 0, NAMES[TRUTH], "")
        model = scld.SCLD(3, random_state=0).fit(frame, known=known)
        points = scld.Points(frame, notes=[MARKUP])
        found["names"] = model, report(model, points, "a.html").read_text("utf-8")

        Path("photos").mkdir()
        for row in range(24):
            pixels = RNG.integers(0, 40, (12, 16, 3), np.uint8)
            pixels[:, 8 * (row % 2) :][:, :8, row % 2] = 250  # red on the left, green on the right
            Image.fromarray(pixels).save(f"photos/<b>{row}.png")
        found["photos"] = command("photos", "-k", "2", "--image-shape", "none")

        places, fields = scene(12, 14, field=5)
        cube = PEAKS[fields] + 0.02 * RNG.normal(size=(len(places), 30))
        np.savez("scene.npz", cube=cube.reshape(12, 14, 30), wavelengths=BANDS)
        found["scene"] = command("scene.npz", "-k", "3", "--points", "pixels", "--reach", "0")

        steps = np.array([[3, 4], [0, -1], [-8, 6]])[TRUTH]
        tracks = RNG.uniform(0, 300, (120, 1, 2)) + np.arange(8)[:, None] * steps[:, None]
        tracks += 0.02 * RNG.normal(size=tracks.shape)
        seen = RNG.random((120, 8)) < 0.95
        model = scld.SCLD(3, tracks=True).fit(tracks, visible=seen)
        page = report(model, tracks * seen[:, :, None], "a.html", visible=seen).read_text("utf-8")
        found["tracks"] = model, page
    return found


def test_it_opens_with_what_was_read_the_sizes_and_the_command(runs):
    model, page = runs["spectra"]
    assert re.findall(r'<section id="(\w+)"', page)[:4] == ["read", "sizes", "warnings", "command"]
    assert "120 points with 30 features" in text(part(page, "read"))
    assert "day (position)" in text(part(page, "read"))
    sizes = [row[:4] for row in table(part(page, "sizes"))]
    expected = [("0", "50", "41.7%"), ("1", "40", "33.3%"), ("2", "30", "25.0%")]
    assert sizes == [[*row, str(d)] for row, d in zip(expected, model.dimensions_, strict=True)]
    assert "scld cluster 'a b.csv' -k 3 --positions day" in text(part(page, "command"))
    assert text(part(page, "merge")) == "scld revise MODEL 'a b.csv' --merge 0 1"
    assert shlex.split(text(part(page, "split")))[:5] == [
        "scld",
        "revise",
        "MODEL",
        "a b.csv",
        "--split",
    ]


def test_each_cluster_has_its_markers_members_and_neighbour(runs):
    model, page = runs["spectra"]
    for c, peak in enumerate((450, 550, 650)):
        card = part(page, f"cluster-{c}")
        name, way, effect, inside, outside = table(card)[0]
        band, own = BANDS.tolist().index(int(name[:3])), c == TRUTH
        assert abs(BANDS[band] - peak) <= 20 and (way, effect) == ("higher", "1.00")
        means = SPECTRA[own, band].mean(), SPECTRA[~own, band].mean()
        assert_allclose([float(inside), float(outside)], means, rtol=0.01)
        assert table(card)[-1][1] == "lower"
        typical, unsure = ([int(s[1:]) for s in members(card, k)] for k in ("typical", "uncertain"))
        assert own[typical].all() and own[unsure].all() and len({*typical, *unsure}) == 10
        assert model.confidence_[unsure[0]] == model.confidence_[own].min()
    assert "nearest other cluster is 1" in text(part(page, "cluster-0"))  # the mixture links them


def test_spectra_have_their_axis_and_a_recording_its_dates(runs):
    page = runs["spectra"][1]
    shown = pictures(page)
    assert list(shown) == ["Timeline", "Mean spectra", "Embedding"]
    assert {"400", "600", "nm"} < set(shown["Mean spectra"]) and "Apr" in shown["Timeline"]
    assert table(part(page, "segments")) == [
        ["0", "2024-02-01", "2024-03-01", "30", "s0", "s29"],
        ["1", "2024-03-02", "2024-04-10", "40", "s30", "s69"],
        ["0", "2024-04-11", "2024-04-30", "20", "s70", "s89"],
        ["2", "2024-05-01", "2024-05-30", "30", "s90", "s119"],
    ]
    shown = pictures(runs["scene"][1])
    assert (
        list(shown) == ["Label map", "Mean spectra", "Embedding"] and "600" in shown["Mean spectra"]
    )


def test_thumbnails_are_the_named_files_in_colour(runs):
    found = re.findall(r'base64,([^"]*)" alt=""><bdi>&lt;b&gt;(\d+).png', runs["photos"][1])
    assert len(found) == 20
    for code, row in found:
        pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(code))))
        assert pixels.shape == (12, 16, 3) and pixels.mean(axis=(0, 1)).argmax() == int(row) % 2


def test_rows_that_are_images_have_thumbnails(runs):
    model = runs["spectra"][0]
    page = report(model, scld.Points(SPECTRA, row_shape=(5, 6)), "a.html").read_text("utf-8")
    code, row = re.search(r'base64,([^"]*)" alt=""><bdi>row (\d+)', page).groups()
    pixels, own = np.asarray(Image.open(io.BytesIO(base64.b64decode(code)))), SPECTRA[int(row)]
    assert_allclose(pixels, 255 * (own - own.min()).reshape(5, 6) / np.ptp(own), atol=1)
    assert list(pictures(page)) == ["Embedding"]


def test_each_motion_has_its_speed(runs):
    page = runs["tracks"][1]
    assert_allclose([float(row[4]) for row in table(part(page, "sizes"))], [5, 1, 10], rtol=0.02)
    assert list(pictures(page)) == ["Tracks", "Embedding"] and "No seed was set" in page


def test_names_stay_text(runs):
    page = runs["names"][1]
    assert not re.search(r"<script|<img src=x|<i>\d", page)
    assert [row[0] for row in table(part(page, "sizes"))] == sorted(NAMES)
    assert {"ねこ", "猫 & $x$ "} < set(pictures(page)["Embedding"])
    assert text(part(page, "command")).endswith("random_state=0).fit(X, known=known)")
    assert text(part(page, "merge")) == f"model = model.revise(X, merge={[NAMES[:2].tolist()]})"


def test_outliers_are_counted_apart_from_empty_rows_and_warnings_are_shown():
    X = np.vstack([subspace_points(TRUTH, 0.02), RNG.normal(size=(12, 30)), np.full(30, np.nan)])
    model = scld.SCLD(3, outliers="auto", missing="complete", random_state=0).fit(X)
    page, count = report(model, X, "a.html").read_text("utf-8"), np.sum(model.labels_ < 0) - 1
    assert f"{count} of them ({count / 133:.1%}) are outliers" in text(part(page, "read"))
    assert "1 has no value" in text(part(page, "read"))
    worst = [int(name[4:]) for name in members(part(page, "outliers"), "outlying")]
    assert worst == np.argsort(-model.outlier_scores_)[:10].tolist() and min(worst) >= 120
    assert model.warnings_ and all(w in text(part(page, "warnings")) for w in model.warnings_)


def test_the_likeliest_merge_and_split_mend_a_wrong_count():
    truth = np.repeat(range(4), 40)
    X = subspace_points(truth, 0.03)
    for k in (3, 5):
        model = scld.SCLD(k, random_state=0).fit(X)
        links, labels = links_of(model, model.labels_), model.labels_
        if k == 3:
            assert np.sum(np.bincount(truth[labels == links.split]) > 20) == 2
        else:
            merged = np.where(labels == links.merge[0], links.merge[1], labels)
            assert scld.clustering_error(truth, merged) < 0.03


def test_clusters_with_no_links_still_have_a_nearest():
    X, _ = union(size=30, d=40)
    X[60:] = X[60:] + 0.7 * X[30:60] @ X[30:60].T @ X[30:60] / 10  # the third leans to the second
    model = scld.SCLD(3, random_state=0).fit(X)
    labels = model.labels_
    model._graph = (labels[:, None] == labels)[np.ix_(*[np.argsort(model._graph_rows)] * 2)] * 1.0
    assert links_of(model, labels).merge == (1, 2)


@pytest.mark.parametrize(
    ("settings", "form"),
    [
        ({"n_clusters": 1}, lambda X: pandas.DataFrame(X, [TRUTH, DAYS])),
        ({"kernel": "precomputed"}, lambda X: X @ X.T),
        ({"graph": "precomputed"}, lambda X: scipy.sparse.csr_array(np.corrcoef(X).clip(0))),
        ({}, lambda X: [X[:, :20], scipy.sparse.csr_array(X[:, 20:])]),
    ],
)
def test_other_kinds_of_fit(settings, form):
    X, before = form(SPECTRA), dict(matplotlib.rcParams)
    model = scld.SCLD(3, random_state=0).set_params(**settings).fit(X)
    page = report(model, X, "a.html").read_text("utf-8")
    assert page.count('<article id="cluster-') == model.n_clusters_
    assert not re.search(r"\b(nan|inf|None)\b", text(page[page.index("<body>") :]))
    assert dict(matplotlib.rcParams) == before


def test_many_points_make_a_small_file(runs):
    model, rows = copy.copy(runs["spectra"][0]), np.append(range(120), RNG.integers(0, 120, 99_880))
    model.labels_, model.confidence_ = model.labels_[rows], model.confidence_[rows]
    model.residuals_ = model.residuals_[rows]
    page = report(model, SPECTRA[rows], "a.html", positions=np.arange(100_000)).read_text("utf-8")
    assert len(page) < 1_000_000 and len(table(part(page, "segments"))) == 500


def test_bad_input_writes_nothing(runs):
    model = runs["spectra"][0]
    for X, path, options, message in (
        (SPECTRA, "a.csv", {}, "in .html"),
        (SPECTRA[:7], "a.html", {}, "points that the model was fitted to"),
        (SPECTRA, "a.html", {"positions": range(7)}, "one row for each"),
        (scld.Points(SPECTRA, ids=["a"]), "a.html", {}, "120 points but 1 ids"),
    ):
        with pytest.raises(ValueError, match=message):
            report(model, X, path, **options)
    assert not os.listdir()


MEASURE = """
onload = () => document.body.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page, contentWindow: view}) => ({
    overflow: page.documentElement.scrollWidth - view.innerWidth,
    broken: [...page.images].filter(image => !image.naturalWidth).length,
    images: page.images.length,
    scripts: page.scripts.length,
    outside: [...page.querySelectorAll("[src], [href]")]
      .map(node => node.getAttribute("src") ?? node.getAttribute("href"))
      .filter(url => !url.startsWith("data:") && !page.getElementById(url.slice(1))),
    text: page.body.innerText,
  })))
"""


def test_a_browser_shows_every_kind_in_a_wide_and_a_narrow_window(runs, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on PATH")
    cases = [(name, width) for name in runs for width in (1200, 360)]
    frames = [f'<iframe width="{w}" srcdoc="{html.escape(runs[n][1])}"></iframe>' for n, w in cases]
    Path("all.html").write_text(
        f"<meta charset=utf-8><script>{MEASURE}</script>{''.join(frames)}", "utf-8"
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    words = [*flags.split(), f"--user-data-dir={tmp_path}/user", (tmp_path / "all.html").as_uri()]
    done = subprocess.run([browser, *words], capture_output=True, check=True, timeout=200)
    found = json.loads(html.unescape(re.search(r"<body>(.*)</body>", done.stdout.decode())[1]))
    for (name, _), seen in zip(cases, found, strict=True):
        assert seen["overflow"] <= 0 and seen["images"] and not seen["broken"], name
        assert not seen["scripts"] and not seen["outside"], name
        assert name != "names" or (MARKUP in seen["text"] and "ねこ" in seen["text"])
