"""Printing tables and writing CSV files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from scld_jax.comparison.markup import Table
from scld_jax.files.writing import write_csv


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """A Markdown table, aligned for the terminal."""
    cells = [[f"{c:.2f}" if isinstance(c, float) else str(c) for c in row] for row in rows]
    print(f"\n{Table(title, list(map(str, header)), cells).markdown()}")


def beside(ours: float, paper: float | None, digits: int = 2) -> str:
    return f"{ours:.{digits}f}" + ("" if paper is None else f" ({paper:.2f})")


def mean_and_median(errors: Sequence[float], paper: Sequence[float | None]) -> list[str]:
    return [beside(float(np.mean(errors)), paper[0]), beside(float(np.median(errors)), paper[1])]


def save_rows(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    header = list(dict.fromkeys(name for row in rows for name in row))
    write_csv(path, header, ([row.get(name, "") for name in header] for row in rows))
    print(f"Wrote {path}")
