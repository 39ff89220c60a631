"""Refusing a problem that cannot fit, before any of it is allocated."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import psutil

_ALWAYS_FITS = 1e8  # bytes; not worth asking the system
# By version of cgroups: the folder, the limit's file, and the counter of the pages in use.
_CGROUPS = {
    "": ("", "memory.max", "anon"),
    "memory": ("memory", "memory.limit_in_bytes", "total_rss"),
}


def cgroup_headroom(system: Path = Path("/")) -> Iterator[int]:
    """Bytes left under each limit from this process's cgroup up to the root, as Slurm sets them.

    Mapped and cached pages of files do not count as used: the kernel drops them on demand.
    """
    try:
        entries = [
            line.split(":", 2) for line in (system / "proc/self/cgroup").read_text().splitlines()
        ]
    except OSError:
        return
    for _, controllers, path in entries:
        for version in _CGROUPS.keys() & set(controllers.split(",")):
            mount, limit, held = _CGROUPS[version]
            own = Path(path.lstrip("/"))
            for group in (own, *own.parents):
                folder = system / "sys/fs/cgroup" / mount / group
                with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                    yield int((folder / limit).read_text()) - _counter(folder, held)


def _counter(folder: Path, name: str) -> int:
    with contextlib.suppress(OSError, KeyError):
        return int(dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))[name])
    return 0


def available() -> int:
    """Bytes free on this machine, within any limit on this job, container or process."""
    process = psutil.Process()
    limits = [psutil.virtual_memory().available, *cgroup_headroom()]
    if hasattr(psutil, "RLIMIT_AS") and (soft := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(soft - process.memory_info().vms)  # this limit does count mapped pages
    return max(min(limits), 0)


def require(size: float, subject: str, remedy: str) -> None:
    if size > _ALWAYS_FITS and size > (limit := available()):
        raise MemoryError(
            f"{subject} needs about {size / 1e9:,.1f} GB of memory, and the limit here is "
            f"{limit / 1e9:,.1f} GB. {remedy}"
        )


def require_to_read(path: Path, size: float) -> None:
    require(size, f"Reading {path.name}", "Save the points as .npy, which is streamed.")
