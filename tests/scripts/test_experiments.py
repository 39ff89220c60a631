import csv
import re

import numpy as np
import pytest
import scipy.io
from helpers import scene, subspace_points, union
from sklearn.datasets import load_digits

from examples import images as image_example
from examples.tracks import driving_scene
from experiments import (
    ablation,
    accuracy,
    corrections,
    corruption,
    faces,
    initialization,
    known,
    learning,
    missing,
    motion,
    outliers,
    rho_sensitivity,
    scenes,
    sequences,
    synthetic,
    tracks,
    views,
)
from experiments.common import benchmarks, fits, problems, rivals
from experiments.common.fits import fit
from experiments.common.motions import error_with_outliers
from experiments.common.runner import Runner
from scld_jax import SCLD
from scld_jax.datasets import Faces, load_yale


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


def write_faces(path, subjects=3):
    rng = np.random.default_rng(0)
    lightings = rng.random((subjects, 2, 2016)) < 0.1
    Y = (rng.uniform(0, 127, (subjects, 12, 2)) @ lightings).astype(np.uint8).T
    scipy.io.savemat(path, {"Y": Y, "bad": np.arange(12 * subjects).reshape(12, -1) == 0})


@pytest.mark.slow
def test_faces_runs_every_choice_of_subjects_with_and_without_damage(tmp_path):
    write_faces(tmp_path / "faces.mat")
    faces.main(["--data", str(tmp_path / "faces.mat"), "--scenario", "2", "--out", str(tmp_path)])
    rows = read(tmp_path / "faces.csv")
    assert [int(row["n_points"]) for row in rows] == [24, 24, 24, 36, 23, 23, 24, 35]
    assert {float(row["error"]) for row in rows} == {0}


@pytest.mark.slow
def test_all_five_methods_segment_an_easy_sequence(tmp_path):
    write_sequence(tmp_path, "easy")
    motion.main(["--data", str(tmp_path), "--out", str(tmp_path), "--methods", "all"])
    errors = {row["method"]: float(row["error"]) for row in read(tmp_path / "motion.csv")}
    assert errors == dict.fromkeys(["LRR", "SSC", "LSA", "LRSC", "SCLD"], 0)


@pytest.mark.slow
def test_a_killed_run_resumes_unless_its_settings_or_data_changed(tmp_path, monkeypatch):
    for seed, name in enumerate("abc"):
        write_sequence(tmp_path, name, seed)
    arguments = ["--data", str(tmp_path), "--out", str(tmp_path / "out")]
    scored, fatal, score = [], ["c"], Runner.score

    def counting(self, problem):
        if problem.name in fatal:
            raise KeyboardInterrupt
        scored.append(problem.name)
        return score(self, problem)

    monkeypatch.setattr(Runner, "score", counting)
    with pytest.raises(SystemExit, match="resumes"):
        motion.main(arguments)
    (journal,) = (tmp_path / "out").glob(".*.progress")
    journal.write_text(journal.read_text() + '\n["cut sh')
    fatal.clear()
    motion.main([*arguments, "--seed", "1"])
    write_sequence(tmp_path, "b", seed=9)
    motion.main(arguments)
    assert "".join(scored) == "ab" + "abc" + "bc"
    assert [row["problem"] for row in read(tmp_path / "out/motion.csv")] == list("abc")
    assert not journal.exists()


def test_the_face_protocol_has_1530_trials_and_a_sample_is_seeded():
    trials = problems.face_trials(Faces(np.zeros((38, 1)), np.arange(38), None))
    assert np.bincount([t.n_clusters for t in trials])[[2, 3, 5, 8, 10]].tolist() == [
        163,
        416,
        812,
        136,
        3,
    ]
    first, again, other = ([t.name for t in problems.sample(trials, 5, s)] for s in (0, 0, 1))
    assert len(first) == 23 and first == again != other


@pytest.mark.slow
def test_every_start_but_the_uniform_one_reaches_the_same_objective(tmp_path):
    write_sequence(tmp_path, "easy")
    initialization.main(["--data", str(tmp_path), "--out", str(tmp_path)])
    assert max(abs(float(r["excess"])) for r in read(tmp_path / "initialization.csv")[:3]) < 1e-3


def test_first_ten_faces(data, tmp_path):
    faces.main(["--data", str(data("yaleb/yaleb10.mat")), "--out", str(tmp_path)])
    assert float(read(tmp_path / "faces.csv")[0]["error"]) <= 3.75


@pytest.mark.slow
def test_the_sweeps_write_a_row_per_setting(tmp_path, monkeypatch):
    write_sequence(tmp_path, "easy")
    monkeypatch.setattr(ablation, "SETTINGS", {"alpha": (1, 2)})
    monkeypatch.setattr(ablation, "AFFINITIES", ("angular",))
    for module, count in ((rho_sensitivity, 20), (ablation, 5 * 11 + 2)):
        module.main(["--data", str(tmp_path), "--out", str(tmp_path)])
        rows = read(tmp_path / f"{module.__name__.split('.')[1]}.csv")
        assert len(rows) == count and float(rows[-1]["error"]) == 0


@pytest.mark.slow
def test_the_robust_form_bears_two_fifths_of_the_entries_being_wrong():
    trials = corruption.spoiled(0, 4, 40)
    errors = [fit(SCLD(5, corruption="entries"), trial)["error"] for trial in trials]
    assert np.mean(errors) < 6


@pytest.mark.slow
def test_the_robust_form_halves_the_error_of_tuned_scld(tmp_path, monkeypatch):
    monkeypatch.setattr(corruption, "LEVELS", (10,))
    monkeypatch.setattr(corruption, "TUNED", corruption.TUNED[:1])
    corruption.main(["--trials", "2", "--out", str(tmp_path)])
    robust, plain = (float(row["error"]) for row in read(tmp_path / "corruption.csv"))
    assert plain > 10 and robust < plain / 2


@pytest.mark.parametrize("pattern", missing.PATTERNS)
def test_a_fifth_of_the_observations_are_hidden(pattern):
    lost = missing.hidden(np.random.default_rng(0), 2000, 30, pattern)
    assert lost.mean() == pytest.approx(0.2, abs=0.01)
    assert (np.diff(lost).sum(axis=1).max() == 1) == (pattern != "at random")


@pytest.mark.smoke
def test_training_lowers_the_loss():
    people = union(k=4, dim=2, d=12, size=10, noise=0.05)[0].reshape(4, 10, 12)
    start = learning.Layer(np.eye(12, 6), np.float64(0))
    trained = learning.train(start, people, 40, 0, only_rho=False)
    assert learning.loss(trained, people) < learning.loss(start, people) / 2


@pytest.mark.slow
def test_accuracy_reports_the_listed_sets_beside_their_rivals(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(benchmarks, "HARD", {})
    monkeypatch.setattr(rivals, "installed", lambda: {"k-means": rivals.Means})
    lines = ["folder,name,field,image_shape", "suite,a,faces,", "wider,b,text,"]
    (tmp_path / "sets.csv").write_text("\n".join(lines))
    for seed, name in enumerate(("suite/a", "wider/b")):
        X, y = union(noise=0.02, seed=seed)
        (tmp_path / name).parent.mkdir()
        np.savez(tmp_path / name, X=X, y=y)
    accuracy.main(["--data", str(tmp_path), "--out", str(tmp_path), "--trials", "1", "--ablation"])
    errors = {r["method"]: float(r["error"]) for r in read(tmp_path / "accuracy.csv")}
    assert (
        errors["default"] == errors["no merging"] == errors["ridge = 0.6"] == 0 < errors["k-means"]
    )
    printed = capsys.readouterr().out
    assert "Leaving whole fields out" in printed and "on wider: 0.0%" in printed
    assert (tmp_path / "accuracy.png").stat().st_size > 10_000


def test_accuracy_averages_the_default_over_seeds(tmp_path, monkeypatch, capsys):
    def fit_by_seed(model, problem):
        error = 10.0 * model.random_state if isinstance(model, SCLD) else 50.0
        return fit(model, problem) | {"error": error}

    monkeypatch.setattr(benchmarks, "HARD", {})
    monkeypatch.setattr(rivals, "installed", lambda: {"k-means": rivals.Means})
    monkeypatch.setattr(fits, "fit", fit_by_seed)
    (tmp_path / "sets.csv").write_text("folder,name,field,image_shape\n.,a,text,\n.,b,text,")
    for seed, name in enumerate("ab"):
        X, y = union(noise=0.02, seed=seed)
        np.savez(tmp_path / name, X=X, y=y)
    folders = ["--data", str(tmp_path), "--out", str(tmp_path)]
    accuracy.main([*folders, "--trials", "1", "--seed", "1", "--seeds", "3"])
    rows = read(tmp_path / "accuracy.csv")
    assert [row["seed"] for row in rows if row["method"] == "default"] == list("123123")
    assert re.search(r"\| all +\| 2 +\| 20.00 +\| 50.00", capsys.readouterr().out)


def test_the_driving_clips_are_reported_by_half_and_together(tmp_path, monkeypatch, capsys):
    def clips(folder):
        names = ["40", "70"] if folder.name == "KT3DMoSeg_rest" else ["10"]
        return [problems.Problem.whole(name, *union()) for name in names]

    def measure(model, clip):
        return {"error": float(clip.name.split()[-1]), "unsure": False}

    monkeypatch.setattr(tracks, "clips", clips)
    monkeypatch.setattr(tracks, "measure", measure)
    tracks.main(["--data", str(tmp_path), "--out", str(tmp_path), "--scenes", "1"])
    table = re.findall(r"\| (KT3D.*?) +\| (\d) +\| (\S+)", capsys.readouterr().out)
    assert table == [
        ("KT3DMoSeg", "1", "10.00"),
        ("KT3DMoSeg_rest", "2", "55.00"),
        ("KT3DMoSeg, both halves", "3", "40.00"),
    ]


def test_the_experiment_with_known_labels_shares_a_search_that_they_do_not_change(tmp_path):
    X, y = union(size=40, noise=0.2)
    np.savez(tmp_path / "a", X=X, y=y)
    (tmp_path / "sets.csv").write_text("folder,name,field,image_shape\n.,a,other,")
    known.main(["--data", str(tmp_path), "--out", str(tmp_path), "--draws", "1"])
    given = known.drawn(y, 1, np.random.default_rng(0).spawn(1)[0])
    error = 100 * np.mean((known.fitted(X, 3, given).labels_ != y)[given < 0])
    assert float(read(tmp_path / "known.csv")[0]["error"]) == pytest.approx(error)


def test_the_views_experiment(tmp_path):
    (tmp_path / "views").mkdir()
    (tmp_path / "sets.csv").write_text("folder,name,field,image_shape\n.,shapes,other,20x28")
    images, shapes = image_example.shapes(0, 40)
    np.savez(tmp_path / "shapes", X=images.reshape(120, -1), y=shapes)
    (first, y), (second, _) = union(noise=0.02), union(noise=0.02, d=12, seed=1)
    np.savez(tmp_path / "views/a", X0=first, X1=second, y=y)
    views.main(["--data", str(tmp_path), "--out", str(tmp_path)])
    errors = {row["method"]: float(row["error"]) for row in read(tmp_path / "views.csv")}
    assert errors.pop("pixels") > 20 and len(errors) == 3 and max(errors.values()) < 5


def test_the_experiments_with_positions_and_tracks(tmp_path):
    for name in ("scenes", "sequences", "KT3DMoSeg"):
        (tmp_path / name).mkdir()
    labels, actions, (X, motions) = scene(20, 24)[1], np.arange(90) // 30, driving_scene(0)
    cube = subspace_points(labels, 0.02).reshape(20, 24, 30)
    np.savez(tmp_path / "scenes/a", cube=cube, gt=labels.reshape(20, 24) + 1)
    np.savez(tmp_path / "sequences/a_1", X=subspace_points(actions, 0.02), y=actions)
    x = np.nan_to_num(X.reshape(len(X), -1, 2).transpose(2, 0, 1))
    clip = {
        "ySparse": np.r_[x, x[:1] * 0 + 1],
        "visibleSparse": ~np.isnan(X[:, ::2]),
        "GtLabel": motions,
    }
    scipy.io.savemat(tmp_path / "KT3DMoSeg/a_Tracks.mat", {"Data": clip})
    np.testing.assert_array_equal(tracks.clips(tmp_path)[0].points, X)
    tracks.main(["--data", str(tmp_path), "--out", str(tmp_path), "--scenes", "1"])
    assert float(read(tmp_path / "tracks.csv")[-1]["error"]) < 5
    for module in (scenes, sequences):
        module.main(["--data", str(tmp_path), "--out", str(tmp_path)])
        assert float(read(tmp_path / f"{module.__name__.split('.')[1]}.csv")[0]["error"]) < 5


def test_outliers_runs_without_data_and_beats_the_rival(tmp_path, monkeypatch):
    monkeypatch.delenv("SCLD_DATA", raising=False)
    outliers.main(["--draws", "1", "--out", str(tmp_path)])
    errors = {row["method"]: float(row["error"]) for row in read(tmp_path / "outliers.csv")}
    assert max(errors["auto"], errors["share given"]) < 1 < errors["LOF, share given"]


def test_photographs_among_faces_are_found_and_clean_faces_are_kept(data):
    faces = problems.first_ten(load_yale(data("yaleb/yaleb10.mat")))
    photos = outliers.grey_photos(data("photos").parent, np.random.default_rng(7))
    mixed = outliers.with_junk(faces, photos)
    for share, bound in ((270 / 910, 8), ("auto", 12)):
        labels = SCLD(10, outliers=share).fit_predict(mixed.points)
        assert error_with_outliers(mixed.labels, labels) < bound
    assert np.mean(SCLD(10, outliers="auto").fit_predict(faces.points) < 0) < 0.06


def test_corrections_gain_on_digits():
    digits, classes = load_digits(return_X_y=True)
    (row,) = corrections.trials(problems.Problem.whole("", digits[:600], classes[:600]), 0, 1)
    assert row["before"] - row["those alone"] == pytest.approx(2)
    assert row["revised"] <= row["those alone"] and row["moves followed"] > 90


def test_the_standard_error_is_that_of_samples_without_replacement():
    rng = np.random.default_rng(0)
    errors = rng.exponential(5, 100)
    samples = [rng.choice(errors, 60, replace=False) for _ in range(1000)]
    estimate = np.mean([faces.standard_error(list(sample), 100) for sample in samples])
    assert estimate == pytest.approx(np.std(np.mean(samples, axis=1)), rel=0.1)
