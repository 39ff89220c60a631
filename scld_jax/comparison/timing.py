"""Timing any call once, with JAX's tracing and compiling counted apart."""

import contextlib
import threading
import time
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

# On the wall clock and on the CPU, first without compiling and then compiling alone.
COLUMNS = ("seconds", "cpu_seconds", "compile_seconds", "compile_cpu_seconds")


def _clocks() -> Float[np.ndarray, "2"]:
    return np.array([time.perf_counter(), time.process_time()])


class _Compiling:
    """The time during which JAX is compiling. Its stages nest, and may run on several threads."""

    def __init__(self) -> None:
        self.total, self._depth, self._lock = np.zeros(2), 0, threading.Lock()

    def started(self, event: str, *_: Any, **__: Any) -> None:
        self._change_depth(event, 1)

    def ended(self, event: str, *_: Any, **__: Any) -> None:
        self._change_depth(event, -1)

    def _change_depth(self, event: str, step: int) -> None:
        if event.startswith("/jax/core/compile/"):
            with self._lock:
                if self._depth in (0, -step):  # the outermost stage starts or ends
                    self.total -= step * _clocks()
                self._depth += step


@contextlib.contextmanager
def stopwatch() -> Iterator[dict[str, float]]:
    """Yield a dictionary, which has the `COLUMNS` once the block has ended."""
    compiling, times = _Compiling(), dict.fromkeys(COLUMNS, 0.0)
    jax.monitoring.register_scalar_listener(compiling.started)
    jax.monitoring.register_event_duration_secs_listener(compiling.ended)
    start = _clocks()
    try:
        yield times
    finally:
        running = _clocks() - start - compiling.total
        times.update(zip(COLUMNS, [*running.tolist(), *compiling.total.tolist()], strict=True))
        jax.monitoring.unregister_scalar_listener(compiling.started)
        jax.monitoring.unregister_event_duration_listener(compiling.ended)
