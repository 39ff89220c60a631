"""Joining the other processes of a distributed run."""

import argparse
import contextlib
import os
import sys
from collections.abc import Iterator

import jax

_HEARTBEAT_SECONDS = 30  # silence after which a process counts as dead


def wanted(arguments: argparse.Namespace) -> bool:
    """Return whether any flag asks for a distributed run."""
    named = (arguments.coordinator, arguments.num_processes, arguments.process_id)
    return arguments.distributed or named != (None,) * 3


@contextlib.contextmanager
def joined(arguments: argparse.Namespace) -> Iterator[None]:
    """Join the other processes, if asked. An error in the block then ends this one at once."""
    if not wanted(arguments):
        yield
        return
    address, count, index = arguments.coordinator, arguments.num_processes, arguments.process_id
    if not arguments.distributed and (None in (address, count, index) or not 0 <= index < count):
        raise ValueError(
            "Give all of --coordinator HOST:PORT, --num-processes N and --process-id, from 0 to "
            "N − 1; or --distributed under Slurm or Open MPI."
        )
    # JAX would listen on every interface, even for a run on one machine.
    local = address and address.startswith(("localhost:", "127.0.0.1:", "[::1]:"))
    try:
        jax.distributed.initialize(
            address,
            count,
            index,
            heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
            coordinator_bind_address=address if local else None,
        )
    except (ValueError, jax.errors.JaxRuntimeError) as error:
        raise ValueError(
            f"Cannot join the other processes ({error}). Outside Slurm and Open MPI, give each "
            "--coordinator HOST:PORT, --num-processes and --process-id."
        ) from error
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError, OSError, MemoryError) as error:
        message = str(error)
        if isinstance(error, jax.errors.JaxRuntimeError) or "gloo" in message.lower():
            message = f"Another process died or cannot be reached; nothing was written. ({error})"
        print(f"scld: {message}", file=sys.stderr, flush=True)
        os._exit(1)  # an orderly exit would wait for the other processes
