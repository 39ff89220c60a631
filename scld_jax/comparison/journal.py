"""Finished problems on disk, so that a killed run resumes."""

import contextlib
import functools
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax


@functools.cache
def code_digest(package: Path = Path(__file__).parents[1]) -> str:
    """Results from edited code, or from another JAX, are not this run's results."""
    found = hashlib.sha256(jax.__version__.encode())
    for path in sorted(package.rglob("*.py")):
        found.update(path.read_bytes())
    return found.hexdigest()


def digest(*arrays: Any) -> str:
    parts = [part for a in arrays for part in ((a.data, a.indices) if hasattr(a, "nnz") else (a,))]
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()


class Journal:
    """An append-only file of results, each under a digest of everything that determines it.

    Without a path, the results are kept in memory alone.
    """

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._entries: dict[str, Any] = {}
        for line in path.read_bytes().splitlines() if path and path.exists() else []:
            with contextlib.suppress(ValueError, TypeError):  # a kill can cut a line short
                key, value = json.loads(line)
                self._entries[key] = value

    @staticmethod
    def key(*settings: Any) -> str:
        return hashlib.sha256(repr((code_digest(), settings)).encode()).hexdigest()

    def get(self, key: str) -> Any:
        return self._entries.get(key)

    def add(self, key: str, value: Any) -> None:
        self._entries[key] = value
        if self._path:
            with self._path.open("a") as file:
                file.write("\n" + json.dumps([key, value]))  # the newline also ends a cut line


@contextlib.contextmanager
def resumable(out: Path, name: str, *settings: Any) -> Iterator[Journal]:
    """A journal in `out`, removed once the block has finished and so written its results."""
    out.mkdir(parents=True, exist_ok=True)
    path = out / f".{name}-{Journal.key(*settings)[:12]}.progress"
    yield Journal(path)
    path.unlink(missing_ok=True)
