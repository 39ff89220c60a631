"""Refusing a problem that cannot fit, before any of it is allocated."""

import contextlib
from pathlib import Path

import psutil

_ALWAYS_FITS = 1e8  # bytes; not worth asking the system
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available() -> int:
    """Bytes free on this machine, within any limit on this container or process."""
    process = psutil.Process()
    limits = [psutil.virtual_memory().available]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) - process.memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS") and (soft := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(soft - process.memory_info().vms)
    return max(min(limits), 0)


def require(size: float, subject: str, remedy: str) -> None:
    if size > _ALWAYS_FITS and size > (limit := available()):
        raise MemoryError(
            f"{subject} needs about {size / 1e9:,.1f} GB of memory, and the limit here is "
            f"{limit / 1e9:,.1f} GB. {remedy}"
        )
