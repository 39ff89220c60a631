"""Arguments and error handling common to every experiment."""

import argparse
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from experiments.common import paper
from scld_jax import datasets


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"needs a whole number of at least 1, not {text!r}")
    return int(text)


def parser(description: str | None, *, data: str | None = None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("results"), help="default: results")
    parser.add_argument("--seed", type=int, default=0)
    if data:
        default = os.environ.get("SCLD_DATA") or None
        parser.add_argument("--data", type=Path, default=default, help=f"{data}; or set SCLD_DATA")
    return parser


def hopkins(folder: Path | None) -> list[datasets.Sequence]:
    if folder is None:
        raise FileNotFoundError(
            "This needs Hopkins 155: pass --data FOLDER or set SCLD_DATA. "
            f"It is published at {datasets.hopkins.SOURCE}"
        )
    return datasets.load_hopkins(folder)


def yale(path: Path | None) -> datasets.Faces:
    if path is None:
        raise FileNotFoundError(
            "This needs Extended Yale B: pass --data PATH or set SCLD_DATA. "
            f"It is published at {datasets.yale.SOURCE}"
        )
    return datasets.load_yale(path)


def add_method_choice(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--methods",
        nargs="+",
        type=lambda text: text.upper().split(","),
        action=_ChooseMethods,
        default=["SCLD"],
        help=f"any of {', '.join(paper.METHODS)}, or all; default: SCLD",
    )
    parser.add_argument(
        "--max-trials", type=positive, help="run a seeded sample of this many problems per row"
    )


class _ChooseMethods(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        names = set(sum(values, []))
        if unknown := names - {*paper.METHODS, "ALL"}:
            parser.error(f"unknown method {min(unknown)}; choose from {', '.join(paper.METHODS)}")
        namespace.methods = [name for name in paper.METHODS if names & {name, "ALL"}]


def launch(run: Callable[[argparse.Namespace], None], arguments: argparse.Namespace) -> None:
    """Run in float64, and end a user's mistake with its message instead of a traceback."""
    try:
        with jax.enable_x64(True):
            run(arguments)
    except (ValueError, OSError, MemoryError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit("Interrupted. The same command resumes from any saved progress.")
