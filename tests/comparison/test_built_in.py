import jax
import numpy as np
import pytest
from helpers import union
from numpy.testing import assert_array_equal

import scld_jax as scld
from scld_jax.comparison.built_in import NAMES, built_in
from scld_jax.comparison.competitor import GRID_SIZE
from scld_jax.comparison.methods import chosen_methods
from scld_jax.comparison.padding import Task, pad
from scld_jax.comparison.representation import Representation, cutter


@pytest.mark.parametrize("are_tracks", [False, True])
def test_every_grid_has_the_same_size_and_holds_the_stated_setting(are_tracks):
    for name in NAMES:
        competitor = built_in(name, are_tracks)
        assert len({str(setting) for setting in competitor.grid}) == GRID_SIZE
        assert competitor.setting in competitor.grid


def test_names_are_forgiving_and_a_wrong_one_lists_the_others():
    assert list(chosen_methods(["SSC-OMP", "EnSC"])) == ["ssc_omp", "ensc"]
    assert tuple(chosen_methods("all")) == NAMES
    with pytest.raises(ValueError, match="Unknown method 'omp'.*ssc_omp.*FILE.py:FUNCTION"):
        chosen_methods(["omp"])


@pytest.mark.slow
def test_the_cut_in_numpy_is_ncut(key):
    X, mask = pad(union(noise=0.3)[0], (100, 40))
    graph = np.abs(X @ X.T) ** 4
    for embedding in ("random_walk", "unit"):
        found = cutter(Representation(graph, embedding=embedding), 3, mask)(key)
        assert_array_equal(found, scld.ncut(key, graph, 3, embedding=embedding, mask=mask))


@pytest.mark.slow
def test_every_method_finds_clear_subspaces_in_any_units_and_with_padding(key):
    points, truth = union(dim=6, d=30, size=32, noise=0.01)  # OMP splits smaller subspaces
    for name in NAMES:
        competitor = built_in(name, are_tracks=False)
        padded = (100, 40) if competitor.work else points.shape
        X, mask = pad(1e4 * points, padded)
        # BDR's published γ needs faces, and joins these subspaces.
        setting = competitor.grid[0] if name == "bdr" else competitor.setting
        outcome = competitor.prepare(Task(None, X, mask, 3, 3), **setting)(key)
        assert scld.clustering_error(truth, jax.device_get(outcome.labels)[mask]) < 0.1, name
