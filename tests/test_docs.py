import inspect
import re
import runpy
import shlex
from pathlib import Path

import jax
import matplotlib
import numpy as np
import pytest

import scld_jax as scld
from scld_jax.cli import main

ROOT = Path(__file__).parents[1]
PAGES = "guide functions extending views baselines outliers motions report"


@pytest.mark.parametrize(
    "page",
    ["README.md", *(f"docs/{name}.md" for name in PAGES.split())],
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    blocks = re.findall(r"```(python|sh)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    names = {}
    for language, code in blocks:
        with jax.enable_x64(False):
            if language == "python":
                exec(code, names)
            elif code.startswith("scld "):
                for line in code.splitlines():
                    main(shlex.split(line, comments=True)[1:])
                assert Path("points_clusters.png").exists()
    assert "X" in names


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
                    for heading in headings
                ]


@pytest.mark.parametrize(
    ("name", "bound"),
    [("sweep", 8), ("penalty", 4.5), ("scene", 5.5), ("tracks", 1), ("images", 2)],
)
def test_a_worked_example_runs_and_draws(name, bound, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with jax.enable_x64(False), jax.numpy_rank_promotion("allow"):
        errors = runpy.run_path(f"{ROOT}/examples/{name}.py", run_name="__main__")["errors"]
    assert np.min(np.mean(errors, axis=0) if name == "sweep" else errors) < bound
    assert Path(f"{name}.png").stat().st_size > 5_000


def test_every_public_function_documents_its_arguments_and_its_result():
    modules = (scld, scld.baselines, scld.datasets, scld.penalties, scld.plot)
    public = [getattr(module, name) for module in modules for name in module.__all__]
    methods = (
        "fit",
        "predict",
        "residuals",
        "score",
        "suggest",
        "outlier_scores",
        "markers",
        "revise",
    )
    public += [
        scld.SCLD,
        *(getattr(scld.SCLD, n) for n in methods),
    ]
    for item in filter(lambda item: inspect.isfunction(item) or item is scld.SCLD, public):
        for name in inspect.signature(item).parameters.keys() - {"self"}:
            assert re.search(rf"\n +{name}: ", item.__doc__), (item, name)
        assert "Returns:" in item.__doc__ or item is scld.SCLD, item
