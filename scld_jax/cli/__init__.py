"""The `scld` command. Its flags are public; these modules are internal."""

import io
import sys

from scld_jax.cli import processes
from scld_jax.cli.arguments import parser
from scld_jax.cli.cluster import run


def main(argv: list[str] | None = None) -> None:
    arguments = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal lacks must not stop us
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with processes.joined(arguments):
            run(arguments)
    except (ValueError, OSError, MemoryError) as error:
        sys.exit(f"scld: {error}")
    except KeyboardInterrupt:
        sys.exit("scld: interrupted.")
