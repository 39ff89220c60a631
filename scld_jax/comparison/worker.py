"""Running functions in another process, which is the only way to stop one in compiled code.

`multiprocessing` will not do: a fork hangs JAX, and a spawn runs the user's script again and
cannot send a function that was defined in a notebook.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import cloudpickle
import jax
import psutil

# It imports the methods before it is ready, so that no method's time limit pays for that.
_START = (
    "import sys; sys.path[:] = sys.argv[1:]; import scld_jax.comparison.run; "
    "scld_jax.comparison.worker.serve()"
)


class Failure(Exception):
    """The function raised an error, or its process died."""


class Worker:
    """One process, which is started when it is needed and again after it was stopped."""

    def __init__(self) -> None:
        self._process: Any = None

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def run(self, generator: Callable[[], Iterator[Any]], timeout: float | None) -> Iterator[Any]:
        """Yield what `generator` yields there. Raise `TimeoutError` if one item takes too long."""
        if not self.is_running:
            self._start()
        with contextlib.suppress(BrokenPipeError):  # the reply then says that it died
            _send(self._process.stdin, cloudpickle.dumps(generator))
        while (reply := self._reply(timeout))[0] == "item":
            yield reply[1]
        if reply[0] == "error":
            raise Failure(reply[1])

    def close(self) -> None:
        """Kill the process, and any that it started."""
        if (process := self._process) is None:
            return
        self._process, descendants = None, []
        with contextlib.suppress(psutil.Error):
            if process.poll() is None:
                descendants = psutil.Process(process.pid).children(recursive=True)
        for one in (process, *descendants):
            with contextlib.suppress(psutil.Error):
                one.kill()
        process.wait()
        with contextlib.suppress(BrokenPipeError):
            process.stdin.close()

    def _start(self) -> None:
        self.close()
        # The path may name the working folder, which may have changed since the package was found.
        paths = [*map(str, sys.path), str(Path(__file__).parents[2])]
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, *paths],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        replies: queue.SimpleQueue = queue.SimpleQueue()
        _listen(self._process.stdout, replies, at_end=lambda: replies.put(None))
        self._replies = replies
        self._reply(None)

    def _reply(self, timeout: float | None) -> tuple[str, Any]:
        try:
            reply = self._replies.get(timeout=timeout)
        except queue.Empty:
            self.close()
            raise TimeoutError(f"It was stopped after {timeout:g} s.") from None
        if reply is None:
            process = self._process
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(5)
            self.close()
            code = process.returncode
            cause = signal.strsignal(-code) if code < 0 else f"exit code {code}"
            raise Failure(f"Its process died ({cause}). It may have crashed or run out of memory.")
        return reply


def serve() -> None:
    """The other process's loop. It ends when the first process does, even in mid-call."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the first process handles Ctrl-C
    # A method may print or read, so the pipes move off the standard streams.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    # Otherwise a program could still be running while the next one's compiling is timed.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    requests: queue.SimpleQueue = queue.SimpleQueue()
    _listen(incoming, requests, at_end=lambda: os._exit(0))
    _send(outgoing, ("ready", None))
    while True:
        try:
            for item in pickle.loads(requests.get())():
                _send(outgoing, ("item", item))
            _send(outgoing, ("done", None))
        except BaseException as error:  # a method may call sys.exit
            _send(outgoing, ("error", described(error)))


def described(error: BaseException) -> str:
    """Return an error on one line, with the last place outside any library that it came through."""
    libraries = (sys.base_prefix + os.sep + "lib", str(Path(__file__).parents[1]), "<frozen")
    places = [
        # A function that was pickled by value may have lost its file's name.
        f" ({Path(frame.filename).name if frame.filename[:1] != '<' else frame.name}, "
        f"line {frame.lineno})"
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(libraries) and "site-packages" not in frame.filename
    ]
    return f"{type(error).__name__}: {' '.join(str(error).split())}{''.join(places[-1:])}"


def _send(pipe: IO[bytes], message: Any) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _listen(pipe: IO[bytes], messages: queue.SimpleQueue, at_end: Callable[[], Any]) -> None:
    """Queue the pipe's messages from a thread, since a pipe cannot be read with a time limit."""

    def read() -> None:
        with pipe, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                messages.put(pickle.load(pipe))
        at_end()

    threading.Thread(target=read, daemon=True).start()
