"""Writing a file whole or not at all."""

import contextlib
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from types import FrameType

# These signals end the process at once, without running any `finally`.
_FATAL = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_unfinished: list[Path] = []


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block succeeds.

    A link is written through, and an existing file keeps its permissions.
    """
    target = path.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{target.stem}.{os.getpid()}.partial{path.suffix}")
    with _temporary(scratch):
        if target.exists():  # only the owner may read it until it is complete
            scratch.touch(0o600)
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield an empty folder that is removed afterwards."""
    with _temporary(folder := Path(tempfile.mkdtemp())):
        yield folder


@contextlib.contextmanager
def _temporary(path: Path) -> Iterator[None]:
    """Remove `path` after the block, or when an unhandled signal ends the process first."""
    may_handle = threading.current_thread() is threading.main_thread()
    signals = [one for one in _FATAL if may_handle and signal.getsignal(one) == signal.SIG_DFL]
    _unfinished.append(path)
    try:
        for number in signals:
            signal.signal(number, _clean_up_and_end)
        yield
    finally:
        _remove(path)
        _unfinished.remove(path)
        for number in signals:
            signal.signal(number, signal.SIG_DFL)


def _clean_up_and_end(number: int, _: FrameType | None) -> None:
    for path in list(_unfinished):
        _remove(path)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()
