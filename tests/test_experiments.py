import csv

import numpy as np
import pytest
import scipy.io
from helpers import union

from experiments import motion, synthetic


def read(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def write_sequence(folder, name, seed=0):
    X, labels = union(k=2, size=20, noise=0.001, seed=seed)
    x = np.concatenate([X.reshape(40, 10, 2).transpose(2, 0, 1), np.ones((1, 40, 10))])
    (folder / name).mkdir(parents=True, exist_ok=True)
    scipy.io.savemat(folder / name / f"{name}_truth.mat", {"x": x, "s": labels[:, None] + 1})


def test_synthetic_writes_its_table_and_figure(tmp_path):
    synthetic.main(["--trials", "2", "--out", str(tmp_path)])
    errors = {
        (r["noise"], r["corruption"]): float(r["error"]) for r in read(tmp_path / "synthetic.csv")
    }
    assert len(errors) == 22
    assert errors["variance", "0"] == errors["std", "0"] == 0 < errors["variance", "100"]
    assert (tmp_path / "synthetic.png").stat().st_size > 10_000


def test_motion_without_data_says_where_to_get_it(monkeypatch, tmp_path):
    monkeypatch.delenv("SCLD_DATA", raising=False)
    for arguments in ([], ["--data", str(tmp_path)]):
        with pytest.raises(SystemExit, match="published at"):
            motion.main(arguments)


@pytest.mark.parametrize("seed", ["0", "1", "2"])
def test_hopkins_matches_the_paper(data, tmp_path, seed):
    motion.main(["--data", str(data("Hopkins155")), "--out", str(tmp_path), "--seed", seed])
    errors = [float(r["error"]) for r in read(tmp_path / "motion.csv") if int(r["n_clusters"]) < 4]
    assert len(errors) == 155
    assert np.mean(errors) == pytest.approx(1.79, abs=0.1)
