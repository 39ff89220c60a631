"""The state that a fit shares with the rest of its process: BLAS threads, and JAX itself."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import jax

Function = TypeVar("Function", bound=Callable[..., Any])


class _Blas:
    """One limit for all the fits in flight: the first to start sets it, and the last restores."""

    def __init__(self) -> None:
        self.lock, self.users, self.threads = threading.Lock(), 0, 1
        self.limit: Any = None


_blas = _Blas()
_forked_from_jax = _jax_had_started = False


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    # OpenCV can bring a BLAS that has no threads at all, which says nothing of the user's limit.
    found = ThreadpoolController().select(user_api="blas")
    threaded = [one["filepath"] for one in found.info() if one.get("threading_layer") != "disabled"]
    return found.select(filepath=threaded)


@contextlib.contextmanager
def _changing_blas() -> Iterator[None]:
    """Let any thread make the next change, since the last fit to end may not be the first's.

    threadpoolctl 3.8 ignores all but the thread that last changed OpenBLAS's limit, until that
    thread leaves a `with` block of limits. An empty one changes nothing else.
    """
    with _blas.lock:
        yield
        with _libraries().limit(limits=None):
            pass


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[int]:
    """Yield the number of threads that BLAS had, for the caller to spend on whole jobs instead.

    Idle BLAS threads spin, which makes a fit many times slower on a shared machine.
    """
    with _changing_blas():
        if not _blas.users:
            _blas.threads = min((info["num_threads"] for info in _libraries().info()), default=1)
            _blas.limit = _libraries().limit(limits=1)
        _blas.users += 1
    try:
        yield _blas.threads
    finally:
        with _changing_blas():
            _blas.users -= 1
            if not _blas.users:
                _blas.limit.restore_original_limits()


@contextlib.contextmanager
def all_blas_threads() -> Iterator[None]:
    """Lift that limit for one large factorisation, unless another fit is in flight."""
    with _changing_blas():
        if _blas.users == 1:
            _blas.limit.restore_original_limits()
    try:
        yield
    finally:
        with _changing_blas():
            if _blas.users:
                _libraries().limit(limits=1)


def standard_promotion(function: Function) -> Function:
    """The numerics multiply masks and counts into floats, which JAX's strict mode would refuse."""

    @functools.wraps(function)
    def wrapped(*arguments: Any, **options: Any) -> Any:
        with jax.numpy_dtype_promotion("standard"):
            return function(*arguments, **options)

    return cast(Function, wrapped)


def require_jax() -> None:
    """JAX's threads do not survive a fork, so a call in the child would wait for ever."""
    if _forked_from_jax:
        raise RuntimeError(
            "This process was forked after JAX had started, and JAX would hang in it. Start "
            "workers with multiprocessing.get_context('spawn'), or with joblib."
        )


def _jax_has_started() -> bool:
    """Asking for devices would start JAX, but it refuses a new count of them once it has."""
    count = jax.config.values["jax_num_cpu_devices"]
    try:
        # Any negative count means the default, which is what nearly every process has.
        jax.config.update("jax_num_cpu_devices", min(count, 0) - 1)
    except RuntimeError:
        return True
    jax.config.update("jax_num_cpu_devices", count)
    return False


def _before_fork() -> None:
    """In the child, JAX's answer could wait for a lock that a lost thread holds."""
    global _jax_had_started
    _jax_had_started = _jax_had_started or _jax_has_started()


def _after_fork() -> None:
    global _forked_from_jax
    _blas.lock = threading.Lock()  # another thread may have held it
    _forked_from_jax = _jax_had_started


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_after_fork)
