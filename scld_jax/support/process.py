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
_forked_from_jax = False


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[int]:
    """Yield the number of threads that BLAS had, for the caller to spend on whole jobs instead.

    Idle BLAS threads spin, which makes a fit many times slower on a shared machine.
    """
    with _blas.lock:
        if not _blas.users:
            _blas.threads = min((info["num_threads"] for info in _libraries().info()), default=1)
            _blas.limit = _libraries().limit(limits=1)
        _blas.users += 1
    try:
        yield _blas.threads
    finally:
        with _blas.lock:
            _blas.users -= 1
            if not _blas.users:
                _blas.limit.restore_original_limits()


@contextlib.contextmanager
def all_blas_threads() -> Iterator[None]:
    """Lift that limit for one large factorisation, unless another fit is in flight."""
    with _blas.lock:
        if _blas.users == 1:
            _blas.limit.restore_original_limits()
    try:
        yield
    finally:
        with _blas.lock:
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


def _after_fork() -> None:
    global _forked_from_jax
    _blas.lock = threading.Lock()  # another thread may have held it
    # JAX has no public way to ask this without starting.
    bridge = getattr(getattr(jax, "_src", None), "xla_bridge", None)
    _forked_from_jax = bool(getattr(bridge, "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
