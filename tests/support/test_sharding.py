"""Real processes, because the number of devices is fixed when JAX starts."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import compilations
from numpy.testing import assert_array_equal

import scld_jax as scld
from experiments.common.problems import noisy_subspaces
from scld_jax.cli import main


def test_sharded_map_traces_once():
    traces = []

    def double(x):
        traces.append(x)
        return 2 * x

    scld.sharded_map(double, np.arange(3))
    with compilations() as seen:
        assert_array_equal(scld.sharded_map(double, np.arange(1, 4)), [2, 4, 6])
    assert len(traces) == 1 and seen == []


ENVIRONMENT = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
FLAGS = ["X.npy", "-k", "3", "--n-landmarks", "120", "--rho", "0.01"]
SPREAD = """
import sys, jax, numpy as np, scld_jax as scld
if len(sys.argv) > 1:
    address = sys.argv[1]
    jax.distributed.initialize(address, 2, int(sys.argv[2]), coordinator_bind_address=address)
assert jax.device_count() == 4
jax.config.update("jax_enable_x64", True)
X, key, rhos = np.load("X.npy"), jax.random.key(0), np.geomspace(0.01, 100, 7)

alone = np.asarray(scld.sweep(key, X[:60], 3, rhos).labels)
assert len(np.unique(alone, axis=0)) > 1
assert np.array_equal(scld.sweep(key, X[:60], 3, rhos, shard=True).labels, alone)

trials = X[:300].reshape(5, 60, -1)
spread = scld.sharded_map(lambda trial: scld.solve(trial, 1.0).values, trials)
assert len(spread.sharding.device_set) == 4
assert np.allclose(spread, [np.asarray(scld.solve(trial, 1.0).values) for trial in trials])

one, many = (scld.SCLD(3, 0.01, False, 0, n_landmarks=120, shard=s).fit(X) for s in (False, True))
assert np.array_equal(one.labels_, many.labels_) and np.allclose(one.residuals_, many.residuals_)
"""
# Dies without warning when its turn comes to read a block of rows.
DOOMED = """
import os, signal, scld_jax.cli, scld_jax.support.sharding
scld_jax.support.sharding.map_rows = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
scld_jax.cli.main()
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("X.npy", noisy_subspaces(0, [1001] * 3, 3, 20, 0.15).points)


@pytest.fixture
def address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def run_together(*commands, devices=1):
    """Each command's exit status and standard error."""
    environment = ENVIRONMENT | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    environment["XDG_CACHE_HOME"] = os.path.abspath("cache")
    processes = [
        subprocess.Popen(
            [sys.executable, *command], env=environment, stderr=subprocess.PIPE, text=True
        )
        for command in commands
    ]
    try:
        errors = [process.communicate(timeout=240)[1] for process in processes]
        return [process.returncode for process in processes], errors
    finally:
        for process in processes:
            process.kill()


def command_line(address, index, start=("-m", "scld_jax"), extra=()):
    joining = ["--coordinator", address, "--num-processes", "2", "--process-id", str(index)]
    return [*start, "cluster", *FLAGS, "-o", f"out{index}.csv", *joining, *extra]


@pytest.mark.slow
def test_four_devices_give_one_devices_results():
    statuses, errors = run_together(["-c", SPREAD], devices=4)
    assert statuses == [0], errors[0]


@pytest.mark.slow
def test_two_processes_give_one_devices_results(address):
    statuses, errors = run_together(*(["-c", SPREAD, address, i] for i in "01"), devices=2)
    assert statuses == [0, 0], "\n".join(errors)


@pytest.mark.slow
def test_the_command_line_on_two_processes_writes_once(address):
    statuses, errors = run_together(command_line(address, 0), command_line(address, 1))
    assert statuses == [0, 0], "\n".join(errors)
    assert not Path("cache").exists()  # the next run would hang on a cached program
    main(["cluster", *FLAGS, "-o", "alone.csv"])
    assert Path("out0.csv").read_text() == Path("alone.csv").read_text()
    assert not Path("out1.csv").exists()


@pytest.mark.slow
def test_processes_with_different_settings_stop(address):
    other = command_line(address, 1, extra=["--seed", "1"])
    statuses, errors = run_together(command_line(address, 0), other)
    assert all(statuses) and "processes disagree" in "".join(errors)
    assert os.listdir() == ["X.npy"]


@pytest.mark.parametrize("victim", [0, 1])
@pytest.mark.slow
def test_killing_one_process_ends_the_other_with_no_output(address, victim):
    survivor = command_line(address, 1 - victim)
    statuses, errors = run_together(survivor, command_line(address, victim, ["-c", DOOMED]))
    assert statuses[0] != 0 and statuses[1] == -9
    assert "died" in errors[0] and "Traceback" not in errors[0], errors[0]
    assert os.listdir() == ["X.npy"]
