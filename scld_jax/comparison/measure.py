"""Running one method on one problem, and scoring it. This happens in the worker's process."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool

from scld_jax.comparison import coefficients
from scld_jax.comparison.competitor import Competitor, Outcome, Setting
from scld_jax.comparison.padding import Shape, Task, pad
from scld_jax.comparison.sets import Problem
from scld_jax.comparison.timing import stopwatch
from scld_jax.metrics import scores
from scld_jax.support.loop import Status, failed

Row = dict[str, Any]


def measure(
    competitor: Competitor,
    setting: Setting,
    problem: Problem,
    padding: tuple[Shape, int],
    seeds: Sequence[int],
) -> Iterator[Row]:
    """Yield each seed's measures. The work that the seeds share counts in the time of each.

    `padding` is the padded shape, and the most clusters that a problem of that shape has.
    """
    jax.devices()  # starts JAX outside the timed part
    (X, mask), measured, measures = pad(problem.points, padding[0]), None, {}
    with jax.enable_x64(True), warnings.catch_warnings(record=True, action="always") as caught:
        with stopwatch() as shared:
            task = Task(None, X, mask, problem.n_clusters, padding[1])
            label = competitor.prepare(task, **setting)
        for seed in seeds:
            key = jax.random.key(seed)
            with stopwatch() as own:
                outcome = jax.block_until_ready(label(key))
            found = scores(problem.labels, _checked_labels(outcome, mask))
            if outcome.coefficients is None or outcome.coefficients is not measured:
                measured, measures = outcome.coefficients, _of_coefficients(outcome, problem, mask)
            times = {name: round(own[name] + shared[name], 5) for name in own}
            shared |= {"compile_seconds": 0, "compile_cpu_seconds": 0}
            yield {
                "error": round(100 * (1 - float(found.accuracy)), 10),
                "nmi": float(found.nmi),
                "ari": float(found.ari),
                "converged": bool(outcome.status == Status.CONVERGED),
                "message": " ".join(dict.fromkeys(str(one.message) for one in caught or ())),
                **times,
                **measures,
            }


def forget_programs() -> Iterator[None]:
    """Drop JAX's compiled programs, so that a compile time does not depend on what ran before."""
    jax.clear_caches()
    yield


def _checked_labels(outcome: Outcome, mask: Bool[np.ndarray, "rows"]) -> np.ndarray:
    if failed(np.asarray(outcome.status)):
        raise ValueError(f"The solver's status is {Status(int(outcome.status)).name}.")
    labels = np.asarray(outcome.labels)
    if labels.shape not in (mask.shape, (len(mask), 1)):
        got = "None" if outcome.labels is None else f"shape {labels.shape}"
        raise ValueError(
            f"A method must return a label for each of X's {len(mask)} rows; got {got}."
        )
    labels = labels[mask].ravel()
    if labels.dtype.kind == "f" and not np.all(np.isfinite(labels) & (labels == labels.round())):
        raise ValueError("Labels must be whole numbers or text; some are fractions or NaN.")
    if np.all(labels == -1):
        raise ValueError("Every label is −1, which marks a failure.")
    return labels


def _of_coefficients(outcome: Outcome, problem: Problem, mask: Bool[np.ndarray, "rows"]) -> Row:
    if (given := outcome.coefficients) is None:
        return {}
    C = coefficients.magnitudes(given, mask)
    return {
        "subspace_error": 100 * coefficients.subspace_error(C, problem.labels),
        "connectivity": coefficients.connectivity(C, problem.labels),
    }
