"""`compare`: every method on every set."""

import contextlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from scld_jax.comparison.competitor import Competitor, Setting
from scld_jax.comparison.journal import Journal, resumable
from scld_jax.comparison.measure import Row
from scld_jax.comparison.methods import chosen_methods
from scld_jax.comparison.results import COLUMNS, FILES, Comparison
from scld_jax.comparison.sets import Problem, Reading, is_file, named_sets, problems_of
from scld_jax.comparison.summary import CLOCKS
from scld_jax.comparison.trials import Trials
from scld_jax.comparison.worker import Worker
from scld_jax.support import checks


def compare(
    methods: Any,
    sets: Any,
    *,
    seeds: int | Sequence[int] = 3,
    tune: bool = False,
    timeout: float | None = 600,
    data: str | os.PathLike[str] | None = None,
    labels: str | None = None,
    max_points: int | None = None,
    out: str | os.PathLike[str] | None = None,
    clock: str = "wall",
    verbose: bool = False,
) -> Comparison:
    """Run each method on each labelled set, in float64, and score it.

    The methods run in another process. One that fails or takes too long gets a marked cell, and
    the rest go on.

    Args:
        methods: A list, or a dictionary from names in the tables. Each is a built-in method's name,
            a function f(key, X, k) that returns labels or (labels, coefficients), or
            "FILE.py:FUNCTION". "all" stands for every built-in method.
        sets: A list of benchmarks' names and files. Or a dictionary from names in the tables to
            those, to pairs (X, labels), to what `read` and the loaders return, or to lists of them.
        seeds: How many seeds, from 0; or the seeds themselves.
        tune: Try five settings of each method, and report the one with the lowest error on each
            set. The true labels then choose, and the tables say so.
        timeout: The most seconds for one seed on one problem, with compiling; None for no limit.
        data: The folder of the benchmarks. The default is the variable SCLD_DATA.
        labels: In your own files, the column, variable or file of the true labels.
        max_points: Cut a larger problem to a random sample of this size, the same for every run.
        out: A folder for the tables and the figure. An interrupted call resumes from there.
        clock: Whether the tables and the figure show "wall" or "cpu" seconds. The rows have both.
        verbose: Show progress, on standard error.

    Returns:
        Every run's row, which prints as tables.
    """
    seeds = _checked_seeds(seeds)
    checks.one_of("clock", clock, *CLOCKS)
    if timeout is not None:
        checks.above(0, timeout=timeout)
    if max_points is not None:
        checks.counts(max_points=max_points)
    chosen, named = chosen_methods(methods), named_sets(sets)
    folder = None if out is None else Path(out)
    if folder:
        _check_folder(folder, [labels, *named.values()])
    with jax.enable_x64(True):
        reading = Reading(data, labels, max_points)
        problems = {name: problems_of(name, given, reading) for name, given in named.items()}
    cells = {
        (name, method): make(problems[name][0].are_tracks)
        for name in problems
        for method, make in chosen.items()
    }
    keeping = resumable(folder, "compare") if folder else contextlib.nullcontext(Journal(None))
    with keeping as journal, contextlib.closing(Worker()) as worker:
        tried = _run(Trials(worker, journal, seeds, timeout), cells, problems, tune, verbose)
        rows = [row for cell in cells for row in min(tried[cell], key=_mean_error)]
        grid = [row for cell in cells for rows in tried[cell] for row in rows] if tune else []
        comparison = Comparison(tuple(rows), tuple(grid), clock)
        if folder:
            comparison.save(folder)
    return comparison


def _run(
    trials: Trials,
    cells: dict[tuple[str, str], Competitor],
    problems: dict[str, list[Problem]],
    tune: bool,
    verbose: bool,
) -> dict[tuple[str, str], list[list[Row]]]:
    """Return, for each set and method, the rows of each setting."""
    # A user's methods go first, so that a mistake shows at once.
    order = sorted(cells, key=lambda cell: not cells[cell].is_own)
    tried: dict[tuple[str, str], list[list[Row]]] = {cell: [] for cell in cells}
    runs = sum(len(_settings(cells[cell], tune)) * len(problems[cell[0]]) for cell in cells)
    after_own = False
    with tqdm(total=runs * len(trials.seeds), disable=not verbose, unit="run") as progress:
        for name, method in order:
            competitor = cells[name, method]
            if after_own and not competitor.is_own:
                trials.worker.close()  # they may have changed its settings
            after_own = competitor.is_own
            progress.set_description(f"{method} on {name}")
            trials.start_afresh()
            for setting in _settings(competitor, tune):
                cell = {"set": name, "method": method, "tuned": tune and bool(competitor.grid)}
                cell |= {"setting": ", ".join(f"{k}={_shown(v)}" for k, v in setting.items())}
                rows = []
                for row in trials.run(competitor, setting, problems[name]):
                    rows.append(dict.fromkeys(COLUMNS) | cell | row)
                    progress.update()
                if verbose and rows[-1]["status"] != "ok":
                    tqdm.write(f"{method} on {name}: {rows[-1]['message']}", file=sys.stderr)
                tried[name, method].append(rows)
    return tried


def _settings(competitor: Competitor, tune: bool) -> Sequence[Setting]:
    return competitor.grid if tune and competitor.grid else [competitor.setting]


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _mean_error(rows: list[Row]) -> float:
    return float(np.mean([row["error"] if row["status"] == "ok" else np.inf for row in rows]))


def _checked_seeds(seeds: Any) -> list[int]:
    listed = list(range(seeds)) if checks.is_integer(seeds) else np.ravel(seeds).tolist()
    is_valid = all(isinstance(seed, int) and 0 <= seed < 2**32 for seed in listed)
    if not listed or not is_valid or len(set(listed)) < len(listed):
        raise ValueError(
            f"seeds must be a count, or different whole numbers from 0 to 2³² − 1; got {seeds!r}."
        )
    return listed


def _check_folder(folder: Path, inputs: list[Any]) -> None:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; --out needs a folder.")
    outputs = {(folder / name).resolve() for name in FILES}
    for given in filter(is_file, inputs):
        if Path(given).expanduser().resolve() in outputs:
            raise ValueError(f"The results would replace {given}; choose another --out.")
