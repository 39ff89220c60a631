"""Writing CSV."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from scld_jax.files.atomic import replacing


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
