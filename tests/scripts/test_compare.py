import csv
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import union

from experiments import compare
from scld_jax.comparison.journal import Journal

MINE = """
import threading
from beside import nearest_axis

LOCK = threading.Lock()  # which cannot be pickled

def mine(key, X, k):
    with open("calls.txt", "a") as file:
        file.write(".")
    return nearest_axis(X, k)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("code").mkdir()
    Path("code/my.py").write_text(MINE)
    Path("code/beside.py").write_text("def nearest_axis(X, k): return abs(X[:, :k]).argmax(1)")
    X, y = union(noise=0.02)
    np.savez("points.npz", X=X, y=y)


def read(name="compare.csv"):
    with Path("results", name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_an_interrupted_command_resumes_and_writes_every_file(monkeypatch, capsys):
    arguments = ["--sets", "points.npz", "--methods", "lsr", "code/my.py:mine", "--seeds", "3"]
    add = Journal.add

    def interrupting(self, key, value):
        add(self, key, value)
        if len(self._entries) == 3:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="resumes"):
        patch.setattr(Journal, "add", interrupting)
        compare.main(arguments)
    compare.main(arguments)
    assert Path("calls.txt").read_text() == "..."
    rows = read()
    assert list(rows[0])[:4] == ["set", "method", "seed", "error"]
    assert [(row["method"], row["seed"]) for row in rows] == [
        (method, seed) for method in ("lsr", "mine") for seed in "012"
    ]
    assert float(rows[0]["error"]) == 0 < float(rows[-1]["error"])
    assert float(rows[0]["compile_seconds"]) > 0 == float(rows[-1]["compile_seconds"])
    assert float(rows[0]["subspace_error"]) < 50 and rows[-1]["subspace_error"] == ""
    assert Path("results/compare.md").read_text("utf-8") in capsys.readouterr().out
    written = sorted(path.name for path in Path("results").iterdir())
    assert written == [f"compare.{kind}" for kind in ("csv", "md", "pdf", "png", "tex")]


@pytest.mark.slow
def test_the_documented_method_runs_and_is_tuned():
    page = (Path(__file__).parents[2] / "docs/comparison.md").read_text("utf-8")
    Path("my.py").write_text(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], "utf-8")
    compare.main(["--sets", "points.npz", "--methods", "my.py:mine", "--seeds", "1", "--tune"])
    (row,) = read()
    assert float(row["error"]) == 0 and row["connectivity"] and row["tuned"] == "True"
    assert len(read("compare_grid.csv")) == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--methods", "code/my.py:yours"], "no function 'yours'; it has mine"),
        (["--methods", "code/my.py"], "FILE.py:FUNCTION"),
        (["--methods", "absent.py:mine"], "absent.py does not exist"),
        (["--methods", "broken.py:mine"], r"cannot be imported: NameError.*broken.py, line 2"),
        (["--sets", "orl", "--data", "code"], "No ORL_32x32.mat"),
        (["--out", "points.npz"], "needs a folder"),
    ],
)
def test_a_mistake_ends_with_its_message(arguments, message):
    Path("broken.py").write_text("\nundefined")
    with pytest.raises(SystemExit, match=message):
        compare.main(arguments)
