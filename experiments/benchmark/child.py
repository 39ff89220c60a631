"""The jobs that the benchmark runs in a new process. Each ends by printing one line of JSON."""

import json
import runpy
import sys
from pathlib import Path


def experiment(module: str, *arguments: str) -> dict[str, float]:
    sys.argv = [module, *arguments]
    runpy.run_module(module, run_name="__main__")
    return {"peak": peak_gigabytes()}


def fit_twice(folder: str, name: str, settings: str) -> dict[str, float]:
    import numpy as np
    from sklearn.cluster import KMeans

    from experiments.common.fits import fit
    from experiments.common.problems import Problem
    from scld_jax import SCLD

    problem = Problem.whole("", *(np.load(Path(folder) / part) for part in ("X.npy", "y.npy")))
    model = {"SCLD": SCLD, "KMeans": KMeans}[name](problem.n_clusters, **json.loads(settings))
    first, second = fit(model, problem), fit(model, problem)
    times = {"first": first["seconds"], "second": second["seconds"]}
    return times | {"error": first["error"], "peak": peak_gigabytes()}


def peak_gigabytes() -> float:
    """This process's largest resident size so far."""
    if sys.platform == "linux":  # getrusage would report the parent's peak if that was larger
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024 / 1e9
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
