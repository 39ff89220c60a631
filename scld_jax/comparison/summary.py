"""From the rows of single runs to a cell for each set and method."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

Row = dict[str, Any]

# For each clock, the columns of the running time and of the compile time.
CLOCKS = {"wall": ("seconds", "compile_seconds"), "cpu": ("cpu_seconds", "compile_cpu_seconds")}
_AVERAGED = ("error", "nmi", "ari", "subspace_error", "connectivity", "seconds", "cpu_seconds")


class Cell(NamedTuple):
    """One method on one set.

    Attributes:
        rows: Its runs.
        failure: The first run that failed or timed out, or None.
        means: For each measure that every run has, the mean over the problems and the seeds.
        deviations: The sample standard deviation of the seeds' means; empty for one seed.
    """

    rows: Sequence[Row]
    failure: Row | None
    means: dict[str, float]
    deviations: dict[str, float]

    def total(self, column: str) -> float:
        return sum(row[column] for row in self.rows)


def summarised(rows: Sequence[Row]) -> dict[str, dict[str, Cell]]:
    """Return the cells, by set and then by method."""
    return {
        name: {method: _cell(runs) for method, runs in grouped(of_set, "method").items()}
        for name, of_set in grouped(rows, "set").items()
    }


def grouped(rows: Iterable[Row], column: str) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[column], []).append(row)
    return groups


def _cell(rows: Sequence[Row]) -> Cell:
    if failure := next((row for row in rows if row["status"] != "ok"), None):
        return Cell(rows, failure, {}, {})
    seeds = grouped(rows, "seed").values()
    by_seed = {
        name: [np.mean([row[name] for row in runs]) for runs in seeds]
        for name in _AVERAGED
        if all(row[name] is not None for row in rows)
    }
    means = {name: float(np.mean(values)) for name, values in by_seed.items()}
    deviations = {name: float(np.std(v, ddof=1)) for name, v in by_seed.items() if len(v) > 1}
    return Cell(rows, None, means, deviations)
