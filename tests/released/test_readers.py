"""Both released readers beside today's: what either read rightly is still read so."""

import io
import itertools
import os
import pickle
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pandas
import pytest

from scld_jax.files.points import Hints
from scld_jax.files.reading import read_points

ROOT = Path(__file__).parents[2]
READ_ALL = """
import pathlib, pickle
from scld_jax.files.points import Hints
from scld_jax.files.reading import read_points
found = {}
for path in pathlib.Path("tables").iterdir():
    try:
        found[path.name] = read_points(path, Hints()).values[:]
    except ValueError:
        pass
pathlib.Path("found").write_bytes(pickle.dumps(found))
"""
N = 60
FEATURES = {  # columns that are features, however they look
    "even": lambda rng: np.linspace(0, 1, N),
    "huge": lambda rng: rng.integers(10**6, 10**7, N),
    "sex": lambda rng: rng.permutation(N) % 2 + 1,
    "age": lambda rng: rng.integers(20, 45, N),
    "x": lambda rng: rng.integers(-25, 25, N),
    "y": lambda rng: rng.integers(-25, 25, N),
    "row": lambda rng: rng.normal(size=N),
}
OTHERS = {  # and columns that are not
    "id": lambda rng: rng.permutation(5000)[:N],
    "nr": lambda rng: np.arange(N) + 1,
    "Sample ID": lambda rng: [f"s{i}" for i in range(N)],
    "word": lambda rng: ["class", *(f"w{i}" for i in range(N - 1))],
    "label": lambda rng: np.arange(N) // 20,
    "true class label": lambda rng: rng.integers(1, 4, N),
    "plate_id": lambda rng: rng.choice(900, 15, False)[rng.integers(0, 15, N)],
    "tree": lambda rng: rng.choice(["ash", "elm", "oak"], N),
    "lat": lambda rng: rng.integers(4000, 9000, N),
    "lon": lambda rng: rng.integers(4000, 9000, N),
    "box": lambda rng: [str(rng.integers(0, 9, 4).tolist()) for _ in range(N)],
}
BODIES = [
    lambda rng: rng.normal(size=(N, 6)).round(3),
    lambda rng: rng.integers(0, 256, (N, 6)),
    lambda rng: np.c_[rng.normal(size=(N, 3)).round(3), rng.integers(0, 99, (N, 3))],
]


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """Their folder, and each one's features."""
    folder, right, makers = tmp_path_factory.mktemp("readers"), {}, FEATURES | OTHERS
    (folder / "tables").mkdir()
    ends = [(), *((name,) for name in makers if name not in ("lat", "lon"))]
    firsts = [*ends, ("x", "y"), ("age", "sex"), ("nr", "even"), ("lat", "lon")]
    for seed, (first, last, header) in enumerate(itertools.product(firsts, ends, (True, False))):
        if not set(first) & set(last):
            body = BODIES[seed // 2 % 3]
            rng = np.random.default_rng(seed)
            middle = {f"m{j}": column for j, column in enumerate(body(rng).T)}
            before, after = ({name: makers[name](rng) for name in end} for end in (first, last))
            frame, name = pandas.DataFrame(before | middle | after), f"{first}{last}{seed}.csv"
            frame.to_csv(folder / "tables" / name, index=False, header=header)
            right[name] = frame.drop(columns=list(OTHERS), errors="ignore").to_numpy(float)
    return folder, right


@pytest.mark.parametrize("release", ["1774369", "76079fb"])
@pytest.mark.slow
def test_what_a_release_read_rightly_is_still_read_so(tables, release, tmp_path):
    archive = subprocess.run(["git", "archive", release, "scld_jax"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this needs the repository's history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(tmp_path, filter="data")
    (folder, right), path = tables, {"PYTHONPATH": str(tmp_path)}
    subprocess.run([sys.executable, "-c", READ_ALL], cwd=folder, env=os.environ | path, check=True)
    found = pickle.loads((folder / "found").read_bytes())
    sound = [name for name, values in found.items() if np.array_equal(values, right[name])]
    assert len(sound) > 200
    today = {name: read_points(folder / "tables" / name, Hints()).values for name in sound}
    assert [name for name in sound if not np.array_equal(today[name], right[name])] == []
