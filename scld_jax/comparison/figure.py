"""The figure of error against time, with a panel for each set."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from scld_jax.comparison import style
from scld_jax.comparison.summary import CLOCKS, Cell, Row, grouped, summarised
from scld_jax.comparison.tables import how_chosen

_MOST_COLUMNS = 3
_MARKERS = "os^DvP*X<>h"  # 11 against 6 colours, so that no pair recurs for 66 methods
_SHORTEST = 1e-4  # seconds; the axis is logarithmic


def draw(stem: Path, rows: Sequence[Row], clock: str) -> None:
    """Write `stem`.png and `stem`.pdf."""
    sets = summarised(rows)
    looks = {
        method: style.series(index) | {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 5}
        for index, method in enumerate(grouped(rows, "method"))
    }
    lines = math.ceil(len(sets) / _MOST_COLUMNS)
    columns = math.ceil(len(sets) / lines)
    size = 2.7 * max(columns, 1.5) + 1.2, max(2.4 * lines, 0.19 * len(looks)) + 0.4
    with style.figure(stem, size, nrows=lines, ncols=columns, squeeze=False) as grid:
        for axes, (name, cells) in zip(grid.flat, sets.items(), strict=False):
            _panel(axes, name, cells, looks, clock)
        for axes in grid.flat[len(sets) :]:
            axes.set_axis_off()
        first = grid.flat[0]
        marks = [first.plot([], [], linestyle="", **look)[0] for look in looks.values()]
        first.figure.legend(marks, map(_plain, looks), loc="outside right center")
        first.figure.suptitle(_plain(how_chosen(rows)), fontsize="medium", wrap=True)


def _panel(axes: Any, name: str, cells: dict[str, Cell], looks: dict[str, Any], clock: str) -> None:
    for method, cell in cells.items():
        if not cell.failure:
            seconds = max(cell.means[CLOCKS[clock][0]], _SHORTEST)
            error, deviation = cell.means["error"], cell.deviations.get("error")
            axes.errorbar(seconds, error, deviation, elinewidth=0.7, clip_on=False, **looks[method])
    missing = ", ".join(method for method, cell in cells.items() if cell.failure)
    axes.set_title(_plain(name + (f"\nno result: {missing}" if missing else "")), wrap=True)
    unit = "CPU seconds" if clock == "cpu" else "seconds"
    axes.set(xscale="log", xlabel=f"{unit} for a problem, without compiling", ylabel="error, %")
    low, high = axes.get_xlim()
    axes.set_xlim(10 ** math.floor(math.log10(low)), 10 ** math.ceil(math.log10(high)))
    axes.tick_params(which="minor", labelbottom=False)
    axes.set_ylim(bottom=0)


def _plain(text: str) -> str:
    """Matplotlib would read what lies between two dollar signs as mathematics."""
    return text.replace("$", r"\$")
