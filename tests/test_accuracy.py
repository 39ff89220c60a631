"""The estimator's defaults on the benchmarks, for one seed."""

import numpy as np
import pytest

from experiments import missing
from experiments.common import command, problems
from experiments.common.fits import fit
from scld_jax import SCLD


def mean_error(trials, **settings):
    rows = [fit(SCLD(p.n_clusters, random_state=0, **settings), p) for p in trials]
    return np.mean([row["error"] for row in rows])


def test_hopkins(data):
    assert mean_error(problems.hopkins155(data("Hopkins155")), affine=True) <= 1.5


@pytest.mark.parametrize("pattern", missing.PATTERNS)
def test_hopkins_with_missing_observations(data, pattern):
    sequences = problems.hopkins155(data("Hopkins155"))[::8]
    holed = [missing.with_holes(sequence, pattern, np.nan, 0) for sequence in sequences]
    assert mean_error(holed, affine=True, missing="complete") <= 4


@pytest.mark.parametrize(("subjects", "bound"), [(10, 2.5), (38, 4)])
def test_yale(data, subjects, bound):
    faces = command.yale(data("yaleb/yaleb_48x42.mat"))
    assert mean_error([problems.subjects(faces, range(subjects))]) <= bound


def test_orl(data):
    assert mean_error([problems.orl(data("ORL_32x32.mat").parent)]) <= 24


def test_usps(data):
    assert mean_error([problems.usps(data("USPS.mat").parent)]) < 30
