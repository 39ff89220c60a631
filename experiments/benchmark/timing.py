"""Clocks for the benchmark."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from scld_jax.files.atomic import scratch_folder


class Measurement(NamedTuple):
    quantity: str
    value: float
    unit: str
    target: str = ""


def seconds(job: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(job())
    return time.perf_counter() - start


def median_seconds(*jobs: Callable[[], Any], repeats: int) -> list[float]:
    """The jobs take turns, so that a change in the machine's load falls on all of them."""
    rounds = [[seconds(job) for job in jobs] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def cold_command(module: str, *arguments: Any) -> tuple[float, float]:
    """Seconds and peak gigabytes of an experiment in a new process."""
    with scratch_folder() as out:
        start = time.perf_counter()
        peak = in_child("experiment", module, "--out", out, *arguments)["peak"]
        return time.perf_counter() - start, peak


def cold_fit(
    X: np.ndarray, y: np.ndarray, name: str, settings: dict[str, Any], fits: int = 2
) -> dict[str, float]:
    """A new process's `first` and `second` fit in seconds, its `error`, and its `peak` memory."""
    with scratch_folder() as folder:
        np.save(f"{folder}/X.npy", X)
        np.save(f"{folder}/y.npy", y)
        return in_child("fit_saved", folder, name, json.dumps(settings), fits)


def in_child(*arguments: Any, cache: str | None = None) -> dict[str, float]:
    finished = subprocess.run(
        [sys.executable, "-m", "experiments.benchmark.child", *map(str, arguments)],
        env=os.environ
        | ({"XDG_CACHE_HOME": cache} if cache else {"JAX_ENABLE_COMPILATION_CACHE": "false"}),
        capture_output=True,
        text=True,
    )
    if finished.returncode:
        raise ValueError(f"A measured process failed:\n{finished.stderr}")
    return json.loads(finished.stdout.splitlines()[-1])
