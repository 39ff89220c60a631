"""The package's style of figures, with a message for each one that is written."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from scld_jax.comparison import style
from scld_jax.comparison.style import COLOURS, COLUMN, MARKERS, series

__all__ = ["COLOURS", "COLUMN", "MARKERS", "figure", "series"]


@contextlib.contextmanager
def figure(stem: Path, *size: tuple[float, float], **options: Any) -> Iterator[Any]:
    with style.figure(stem, *size, **options) as axes:
        yield axes
    print(f"Wrote {stem}.png and .pdf")
