"""The `scld` command. Its flags are public; these modules are internal."""

import io
import sys
import warnings

from scld_jax.cli import cluster, demo, inspection, predict, revise
from scld_jax.cli.arguments import parser
from scld_jax.support import memory

_COMMANDS = {
    "cluster": cluster.run,
    "predict": predict.run,
    "revise": revise.run,
    "inspect": inspection.run,
    "demo": demo.run,
}


def main(argv: list[str] | None = None) -> None:
    arguments = parser().parse_args(argv)
    arguments.argv = sys.argv[1:] if argv is None else argv  # the report quotes the command
    # Escape characters that the terminal cannot encode, instead of failing.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            # The commands match a model's columns by name themselves, and then pass an array.
            warnings.filterwarnings("ignore", "X does not have valid feature names")
            _COMMANDS[arguments.command](arguments)
    # Python's own MemoryError has no message.
    except MemoryError as error:
        free = f"{memory.available() / 1e9:,.1f} GB"
        sys.exit(f"scld: {str(error) or f'Out of memory; the limit here is {free}.'}")
    except (ValueError, OSError, ImportError) as error:
        sys.exit(f"scld: {error}")
    except KeyboardInterrupt:
        sys.exit("scld: interrupted.")
