"""The jobs that the benchmark runs in a new process. Each ends by printing one line of JSON."""

import json
import os
import runpy
import sys
from pathlib import Path
from typing import Any


def experiment(module: str, *arguments: str) -> dict[str, float]:
    sys.argv = [module, *arguments]
    runpy.run_module(module, run_name="__main__")
    return {"peak": peak_gigabytes()}


def fit_saved(folder: str, name: str, settings: str, fits: str) -> dict[str, float]:
    import numpy as np
    from sklearn.cluster import KMeans

    from experiments.common.fits import fit
    from experiments.common.problems import Problem
    from scld_jax import SCLD

    problem = Problem.whole("", *(np.load(Path(folder) / part) for part in ("X.npy", "y.npy")))
    model = {"SCLD": SCLD, "KMeans": KMeans}[name](problem.n_clusters, **json.loads(settings))
    rows = [fit(model, problem) for _ in range(int(fits))]
    times = {"first": rows[0]["seconds"], "second": rows[-1]["seconds"]}
    return times | {"error": rows[0]["error"], "peak": peak_gigabytes()}


def fit_files(names: str, *paths: str) -> dict[str, float]:
    """Each method's seconds in `fit` over all the files, set-up included but for UMAP's.

    The `names` are joined by commas. The methods take turns, so that a change in the machine's load
    falls on all of them.
    """
    import numpy as np

    from experiments.common import fits, problems, rivals
    from scld_jax import SCLD

    makers: Any = {"SCLD": SCLD, "scikit-learn": rivals.Spectral, "UMAP": rivals.Umap}
    seconds = dict.fromkeys(names.split(","), 0.0)
    for n in (300, 4200) if "UMAP" in seconds else ():  # it compiles one way for each size
        rivals.Umap(2, 0).fit_predict(np.random.default_rng(0).normal(size=(n, 8)))
    for path in paths:
        problem = problems.labelled(Path(path))
        for name in seconds:
            model = makers[name](problem.n_clusters, random_state=0)
            seconds[name] += fits.fit(model, problem)["seconds"]
    return seconds | {"peak": peak_gigabytes()}


def command(*arguments: str) -> dict[str, float]:
    """How many programs `scld` compiles, not counting those that it finds in its cache."""
    import jax

    from scld_jax.cli import main

    events: list[str] = []
    jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: events.append(event)
    )
    main(list(arguments))
    requests, hits = (
        sum(e.endswith(end) for e in events) for end in ("backend_compile_duration", "cache_hits")
    )
    return {"compiled": requests - hits}


def coding(job: str, *arguments: str) -> dict[str, float]:
    """A job of the part `coding`, in float64, and on one core where the system can arrange it."""
    if hasattr(os, "sched_setaffinity"):  # JAX starts a thread for each core that it may use
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    import jax

    from experiments.benchmark import coding as part

    with jax.enable_x64(True):
        return getattr(part, job)(*arguments) | {"peak": peak_gigabytes()}


def peak_gigabytes() -> float:
    """This process's largest resident size so far."""
    if sys.platform == "linux":  # getrusage would report the parent's peak if that was larger
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024 / 1e9
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
