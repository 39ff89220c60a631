"""The package's journal, which here also depends on the experiments' own code."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from scld_jax.comparison import journal
from scld_jax.comparison.journal import Journal


def resumable(out: Path, name: str, *settings: Any) -> AbstractContextManager[Journal]:
    return journal.resumable(out, name, journal.code_digest(Path(__file__).parents[1]), *settings)
