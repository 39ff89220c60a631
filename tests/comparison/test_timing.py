import jax
import numpy as np

from scld_jax.comparison import timing


def test_tracing_and_compiling_are_counted_apart_and_once(monkeypatch):
    now = np.zeros(2)
    monkeypatch.setattr(timing, "_clocks", now.copy)

    def spend(seconds):
        now[:] += seconds, 2 * seconds

    @jax.jit
    def inner(x):
        spend(10)  # only while it is traced, which happens inside the outer trace
        return x + 1

    outer = jax.jit(lambda x: 2 * inner(x))
    for compiling in (10, 0):
        with timing.stopwatch() as times:
            spend(1)
            outer(1.0)
            spend(2)
        assert list(times.values()) == [3, 6, compiling, 2 * compiling]
