"""The estimator's defaults on the benchmarks, for one seed."""

import numpy as np
import pytest

from experiments import missing, scenes, sequences, tracks
from experiments.common import benchmarks, command, problems
from experiments.common.fits import fit
from scld_jax import SCLD


def mean_error(trials, **settings):
    rows = [fit(SCLD(p.n_clusters, random_state=0, **settings), p) for p in trials]
    return np.mean([row["error"] for row in rows])


def test_hopkins(data):
    assert mean_error(problems.hopkins155(data("Hopkins155")), affine=True) <= 0.55


@pytest.mark.parametrize("pattern", missing.PATTERNS)
def test_hopkins_with_missing_observations(data, pattern):
    sequences = problems.hopkins155(data("Hopkins155"))[::8]
    holed = [missing.with_holes(sequence, pattern, np.nan, 0) for sequence in sequences]
    assert mean_error(holed, affine=True, missing="complete") <= 1.5


@pytest.mark.parametrize(
    ("subjects", "graph", "bound"), [(10, "auto", 1.9), (38, "auto", 2.0), (10, "blend", 7)]
)
def test_yale(data, subjects, graph, bound):
    faces = command.yale(data("yaleb/yaleb_48x42.mat"))
    assert mean_error([problems.subjects(faces, range(subjects))], graph=graph) <= bound


@pytest.mark.parametrize(("settings", "bound"), [({}, 17), ({"image_shape": (32, 32)}, 9)])
def test_orl(data, settings, bound):
    assert mean_error([problems.orl(data("ORL_32x32.mat").parent)], **settings) <= bound


@pytest.mark.parametrize(("settings", "bound"), [({}, 8), ({"image_shape": (16, 16)}, 2.2)])
def test_usps(data, settings, bound):
    assert mean_error([problems.usps(data("USPS.mat").parent)], **settings) <= bound


def test_the_wider_sets(data):
    listed = benchmarks.listed(data("sets.csv").parent)
    assert mean_error([one.problem for one in listed if one.folder == "wider"]) <= 27.2


def test_scenes(data):
    found = {scene.name: scene for scene in scenes.scenes(data("scenes").parent)}
    assert mean_error([found["salinas_a"]]) <= 1
    assert mean_error([found["indian_pines, crop"]]) <= 6


@pytest.mark.parametrize(("name", "bound"), [("weizmann", 5), ("keck", 20)])
def test_sequences(data, name, bound):
    assert mean_error(sequences.videos(data("sequences").parent)[name]) <= bound


def test_driving_clips(data):
    assert mean_error(tracks.clips(data("KT3DMoSeg")), tracks=True) <= 9


def test_clips_with_perspective(data):
    clips = tracks.perspective_clips(data("MTPV").parent)
    assert np.mean([tracks.measure(SCLD(tracks=True), clip)["error"] for clip in clips]) <= 1
