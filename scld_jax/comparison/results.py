"""What `compare` returns, and the files that it writes."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from scld_jax.comparison.tables import tables
from scld_jax.files.atomic import replacing
from scld_jax.files.writing import write_csv

COLUMNS = (
    *("set", "method", "seed", "error", "nmi", "ari", "subspace_error", "connectivity"),
    *("seconds", "cpu_seconds", "compile_seconds", "compile_cpu_seconds"),
    *("problem", "n_points", "n_clusters", "setting", "tuned", "converged", "status", "message"),
)
FILES = (*(f"compare.{kind}" for kind in ("csv", "md", "tex", "png", "pdf")), "compare_grid.csv")


class Comparison(NamedTuple):
    """What `compare` returns. It prints as its tables.

    Attributes:
        rows: A dictionary for each set, method, problem and seed, with the columns of
            `compare.csv`. A value that a run lacks is None. `pandas.DataFrame(rows)` takes them.
        grid: With `tune`, such rows for every setting that was tried.
        clock: Whether the tables and the figure show "wall" or "cpu" seconds.
    """

    rows: tuple[dict[str, Any], ...]
    grid: tuple[dict[str, Any], ...] = ()
    clock: str = "wall"

    def __repr__(self) -> str:
        return self.markdown()

    def markdown(self) -> str:
        """Return the tables as Markdown."""
        return "\n\n".join(table.markdown() for table in tables(*self)) + "\n"

    def latex(self) -> str:
        """Return the tables as LaTeX, for a document that uses the package booktabs."""
        return "\n\n".join(table.latex() for table in tables(*self)) + "\n"

    def save(self, out: str | os.PathLike[str]) -> None:
        """Write `compare.csv`, `.md`, `.tex`, `.png` and `.pdf`, and any `compare_grid.csv`.

        Args:
            out: The folder.
        """
        from scld_jax.comparison.figure import draw  # Matplotlib takes a while to import

        for name, rows in (("compare.csv", self.rows), ("compare_grid.csv", self.grid)):
            if rows:
                write_csv(Path(out, name), COLUMNS, ([row[c] for c in COLUMNS] for row in rows))
        for name, text in (("compare.md", self.markdown()), ("compare.tex", self.latex())):
            with replacing(Path(out, name)) as scratch:
                scratch.write_text(text, "utf-8", "backslashreplace")
        draw(Path(out, "compare"), self.rows, self.clock)
