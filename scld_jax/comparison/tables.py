"""A comparison's tables: the errors on every set, and then each set's measures."""

from collections.abc import Iterator, Sequence

from scld_jax.comparison.markup import Bold, Table
from scld_jax.comparison.summary import CLOCKS, Cell, Row, grouped, summarised

_MARKS = {"failed": "failed", "timeout": "timed out"}
_SCORES = {"error": ("error, %", ".2f"), "nmi": ("NMI", ".3f"), "ari": ("ARI", ".3f")}
_OF_COEFFICIENTS = {
    "subspace_error": ("subspace error, %", ".1f"),
    "connectivity": ("connectivity", ".3f"),
}


def how_chosen(rows: Sequence[Row]) -> str:
    if not any(row["tuned"] for row in rows):
        return "Each method ran at one fixed setting."
    fixed = ", ".join(grouped((row for row in rows if not row["tuned"]), "method"))
    but = f" With no grid, and so not tuned: {fixed}." if fixed else ""
    return f"Tuned: the true labels chose each method's setting on each set.{but}"


def tables(rows: Sequence[Row], grid: Sequence[Row], clock: str) -> Iterator[Table]:
    sets, chosen = summarised(rows), how_chosen(rows)
    methods = list(grouped(rows, "method"))
    columns = [[_error(method, cells) for method in methods] for cells in sets.values()]
    title = f"Clustering error in %, {_over_seeds(rows)}. {chosen}"
    yield Table(title, ["method", *sets], list(zip(methods, *columns, strict=True)))
    for name, cells in sets.items():
        notes = list(_notes(cells, [row for row in grid if row["set"] == name]))
        yield _of_one_set(name, cells, clock)._replace(notes=notes)


def _of_one_set(name: str, cells: dict[str, Cell], clock: str) -> Table:
    running, compiling = CLOCKS[clock]
    unit = "CPU seconds" if clock == "cpu" else "seconds"
    measures = _SCORES | _OF_COEFFICIENTS | {running: (unit, ".3f")}
    lines = []
    for method, cell in cells.items():
        numbers = [_number(cell, column, form) for column, (_, form) in measures.items()]
        compiled = "" if cell.failure else f"{cell.total(compiling):.1f}"
        lines.append([method, _error(method, cells), *numbers[1:], compiled])
        lines[-1].append(cell.rows[0]["setting"])
    header = ["method", *(title for title, _ in measures.values()), "compiling", "setting"]
    rows = [row for cell in cells.values() for row in cell.rows]
    runs = next(iter(cells.values())).rows
    if (count := len(runs) // len(grouped(runs, "seed"))) > 1:
        size = f"the mean of {count} problems"
    else:
        size = f"{runs[0]['n_points']:,} points in {runs[0]['n_clusters']} classes"
    return Table(f"{name}: {size}, {_over_seeds(rows)}. {how_chosen(rows)}", header, lines)


def _over_seeds(rows: Sequence[Row]) -> str:
    count = len(grouped(rows, "seed"))
    return "with one seed" if count == 1 else f"as mean ± deviation over {count} seeds"


def _number(cell: Cell, column: str, form: str) -> str:
    parts = [found[column] for found in (cell.means, cell.deviations) if column in found]
    return " ± ".join(f"{part:z{form}}" for part in parts)


def _error(method: str, cells: dict[str, Cell]) -> str:
    """Return a cell's error, in bold if it is the set's lowest, or else its mark."""
    if (cell := cells.get(method)) is None:
        return ""
    if cell.failure:
        return _MARKS[cell.failure["status"]]
    lowest = min(other.means["error"] for other in cells.values() if not other.failure)
    text = _number(cell, "error", ".2f")
    return Bold(text) if round(cell.means["error"], 2) == round(lowest, 2) else text


def _notes(cells: dict[str, Cell], grid: Sequence[Row]) -> Iterator[str]:
    for method, cell in cells.items():
        if cell.failure:
            problem = cell.failure["problem"]
            place = f" on {problem}" if problem != cell.failure["set"] else ""
            yield f"{method} {_MARKS[cell.failure['status']]}{place}: {cell.failure['message']}"
            continue
        if count := sum(not row["converged"] for row in cell.rows):
            yield f"{method} stopped short of converging in {count} of {len(cell.rows)} runs."
        lost = grouped(
            (r for r in grid if r["method"] == method and r["status"] != "ok"), "setting"
        )
        if lost:
            yield f"{method} failed or timed out at {'; '.join(lost)}."
