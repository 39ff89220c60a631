"""Running a fit's independent jobs side by side, with a progress bar if one is wanted."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any

import jax
from tqdm import tqdm

from scld_jax.support.process import single_threaded_blas

_IS_WORKER = ContextVar("is_worker", default=False)


@contextlib.contextmanager
def _jax_settings() -> Iterator[None]:
    """The settings that a fit runs under, whatever the caller's are."""
    with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"):
        yield


@dataclasses.dataclass(frozen=True)
class Jobs:
    """A `map` on threads. A job that starts jobs runs them itself, since the threads are taken."""

    threads: int = 1
    verbose: bool = False
    name: str = ""  # the progress bar's title; without one there is no bar

    def named(self, name: str) -> "Jobs":
        return dataclasses.replace(self, name=name)

    def __call__(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        def run(item: Any) -> Any:
            with _jax_settings():  # they belong to a thread
                return function(item)

        def collect(results: Any) -> list[Any]:
            shown = self.verbose and self.name and len(items) > 1
            return list(tqdm(results, self.name, len(items), leave=False) if shown else results)

        if min(self.threads, len(items)) <= 1 or _IS_WORKER.get():
            return collect(map(run, items))
        pool = ThreadPoolExecutor(min(self.threads, len(items)), "scld", _IS_WORKER.set, (True,))
        try:
            return collect(pool.map(run, items))
        finally:
            pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def running_jobs(verbose: bool = False) -> Iterator[Jobs]:
    """Jobs on as many threads as BLAS had. Meanwhile BLAS has one thread, and JAX uses float64."""
    with _jax_settings(), single_threaded_blas() as threads:
        yield Jobs(threads, verbose)
