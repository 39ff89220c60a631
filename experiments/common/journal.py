"""Finished problems on disk, so that a killed run resumes."""

import contextlib
import functools
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

import scld_jax


@functools.cache
def _code_digest() -> str:
    """Results from edited code, or from another JAX, are not this run's results."""
    digest = hashlib.sha256(jax.__version__.encode())
    for package in (Path(scld_jax.__file__).parent, Path(__file__).parents[1]):
        for path in sorted(package.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


class Journal:
    """An append-only file of results, each under a digest of everything that determines it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._entries: dict[str, Any] = {}
        for line in path.read_bytes().splitlines() if path.exists() else []:
            with contextlib.suppress(ValueError, TypeError):  # a kill can cut a line short
                key, value = json.loads(line)
                self._entries[key] = value

    @staticmethod
    def key(*settings: Any) -> str:
        return hashlib.sha256(repr((_code_digest(), settings)).encode()).hexdigest()

    def get(self, key: str) -> Any:
        return self._entries.get(key)

    def add(self, key: str, value: Any) -> None:
        self._entries[key] = value
        with self._path.open("a") as file:
            file.write("\n" + json.dumps([key, value]))  # the newline also ends a cut line


@contextlib.contextmanager
def resumable(out: Path, name: str, *settings: Any) -> Iterator[Journal]:
    """A journal in `out`, removed once the block has finished and so written its results."""
    out.mkdir(parents=True, exist_ok=True)
    path = out / f".{name}-{Journal.key(*settings)[:12]}.progress"
    yield Journal(path)
    path.unlink(missing_ok=True)
