"""Clocks for the benchmark."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax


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
    """Seconds and peak gigabytes of an experiment in a new process, with no compilation cache."""
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        finished = subprocess.run(
            [sys.executable, "-c", _MEASURED, module, "--out", out, *map(str, arguments)],
            env=environment,
            capture_output=True,
            text=True,
        )
        elapsed = time.perf_counter() - start
    if finished.returncode:
        raise ValueError(f"{module} failed:\n{finished.stderr}")
    return elapsed, float(finished.stdout.split()[-1])


_MEASURED = """
import runpy, sys
runpy.run_module(sys.argv.pop(1), run_name="__main__")
from experiments.benchmark.timing import peak_gigabytes
print(peak_gigabytes())
"""


def peak_gigabytes() -> float:
    """This process's largest resident size so far."""
    if sys.platform == "linux":  # getrusage would report the parent's peak if that was larger
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024 / 1e9
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
