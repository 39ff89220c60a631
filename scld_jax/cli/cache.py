"""Keeping compiled programs from one command to the next."""

import contextlib
import os
from collections.abc import Iterator

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

_MOST_BYTES = 64 * 2**20


@contextlib.contextmanager
def persistent_cache(wanted: bool) -> Iterator[None]:
    """Turn on JAX's persistent compilation cache in the user's cache folder, if `wanted`.

    It does nothing if the user has configured or disabled that cache, or the folder is not
    writable. Nor does it among several processes. Only the first of those would find its programs
    there, and in JAX 0.12 a loaded program waits for ever for the others' freshly compiled ones.
    """
    folder = platformdirs.user_cache_path("scld-jax")
    settings = {
        "jax_compilation_cache_dir": str(folder),
        "jax_compilation_cache_max_size": _MOST_BYTES,
        "jax_persistent_cache_min_compile_time_secs": 0.0,
    }
    before = {name: jax.config.values[name] for name in settings}
    wanted = (
        wanted
        and jax.process_count() == 1
        and jax.config.values["jax_enable_compilation_cache"]
        and not before["jax_compilation_cache_dir"]
    )
    with contextlib.suppress(OSError):
        if wanted:
            folder.mkdir(0o700, parents=True, exist_ok=True)
    if not (wanted and os.access(folder, os.W_OK)):
        yield
        return
    try:
        _apply(settings)
        yield
    finally:
        _apply(before)


def _apply(settings: dict) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()
