"""The command line's flags."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from scld_jax import __version__
from scld_jax.ensemble import graphs
from scld_jax.solver import kernels
from scld_jax.support import checks

STDOUT = Path("-")
_LARGEST_COUNT = 2**63 - 1
# What each command adds to the input's name, for its CSV file.
ENDINGS = {"cluster": "_clusters.csv", "predict": "_predicted.csv", "revise": "_revised.csv"}


def _auto_or(kind: Callable[[str], Any], noun: str) -> Callable[[str], Any]:
    """Return an argparse type that accepts "auto" or a positive number of this `kind`."""

    def convert(text: str) -> Any:
        try:
            if kind is int and text != "auto" and int(text) > _LARGEST_COUNT:
                raise argparse.ArgumentTypeError(f"can be at most {_LARGEST_COUNT:,}, not {text}")
            if text == "auto" or 0 < kind(text) < float("inf"):
                return text if text == "auto" else kind(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"needs auto or a positive {noun}, not {text!r}")

    return convert


def _character(names: dict[str, str], others: bool) -> Callable[[str], str]:
    """Return an argparse type for a character in `names`, or its name; with `others`, any one."""

    def convert(text: str) -> str:
        if text in names or text in names.values() or (others and len(text) == 1):
            return names.get(text, text)
        raise argparse.ArgumentTypeError(f"needs one of {', '.join(names)}, not {text!r}")

    return convert


def _image_size(text: str, form: str = "WIDTHxHEIGHT") -> tuple[int, int]:
    if not (match := re.fullmatch(r"([1-9]\d*)[x×]([1-9]\d*)", text)):
        raise argparse.ArgumentTypeError(f"needs {form}, such as 42x48, not {text!r}")
    return int(match[1]), int(match[2])


def _image_shape(text: str) -> tuple[int, ...]:
    return () if text == "none" else _image_size(text, "none or HEIGHTxWIDTH")


def _reach(text: str) -> Any:
    return 0 if text == "0" else _auto_or(int, "whole number")(text)


def _share(text: str) -> Any:
    try:
        return text if text == "auto" else checks.outlier_share(float(text))
    except ValueError:
        message = f"needs auto, or a share from 0 to below 1 such as 0.2, not {text!r}"
        raise argparse.ArgumentTypeError(message) from None


def _seed(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**32:
        raise argparse.ArgumentTypeError(f"needs a whole number below 2**32, not {text!r}")
    return int(text)


def _add_reading_flags(command: argparse.ArgumentParser, has_model: bool = False) -> None:
    """With a saved model, leave out the flags that inform a fit."""
    command.add_argument(
        "file", type=Path, help="a table, a file of arrays, a cube, or a folder of images"
    )
    title = (
        "only where it differs from the fit"
        if has_model
        else "columns by name, or by number from 1"
    )
    group = command.add_argument_group(f"reading ({title})")

    def add(flag: str, **options: Any) -> None:
        if not (has_model and flag in ("--known", "--positions", "--tracks")):
            group.add_argument(flag, **options)

    add("--labels", metavar="NAME", help="the column, variable or file of true labels, to score")
    add("--known", metavar="NAME", help="the column, variable or file of a few labels, to use")
    add("--id", metavar="NAME", help="the column or variable that names the points")
    add(
        "--positions",
        action="extend",
        nargs="+",
        default=[],
        metavar="COLUMN",
        help="times or places",
    )
    add("--ignore", action="extend", nargs="+", default=[], metavar="COLUMN", help="not features")
    add("--keep", action="extend", nargs="+", default=[], metavar="COLUMN", help="features")
    add("--variable", metavar="NAME", help="the array or sheet that holds the points")
    add("--points", choices=("rows", "columns", "pixels"), help="which way the points lie")
    add("--header", choices=("yes", "no"))
    add("--encoding", help="such as cp1251")
    delimiters = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " "}
    add("--delimiter", type=_character(delimiters, True), help="a character, tab or space")
    add("--decimal", type=_character({"point": ".", "comma": ","}, False), help="point or comma")
    add("--dates", choices=("day-first", "month-first"), help="for dates such as 05.01.2024")
    add("--tracks", action=argparse.BooleanOptionalAction, help="the points are tracked points")
    add("--image-size", type=_image_size, metavar="WxH", help="scale the images to this")


def _add_output_flags(command: argparse.ArgumentParser, name: str) -> Callable[..., Any]:
    """Add the output flags of the command called `name`; return the function that adds more."""
    add = command.add_argument_group("output").add_argument
    add("-o", "--out", type=Path, metavar="CSV", help=f"default: NAME{ENDINGS[name]}; - prints it")
    add("--label-map", type=Path, metavar="NPY", help="for a cube: save the labels as an array")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")
    add("--no-cache", action="store_true", help="keep no compiled programs in the cache folder")
    command.set_defaults(
        plot=None, report=None, cleaned=None, save=None, confidence=name == "predict"
    )
    if name != "predict":
        optional: dict[str, Any] = {"type": Path, "nargs": "?", "const": True}
        add("--plot", **optional, metavar="IMAGE", help="draw the result")
        add("--report", **optional, metavar="HTML", help="explain the clusters")
        add("--confidence", action="store_true", help="add each label's confidence to the CSV")
    return add


def _add_model_command(commands: Any, name: str, description: str) -> argparse.ArgumentParser:
    """Add a command that takes a saved model and files of points."""
    command = commands.add_parser(
        name, help=description, description=description, allow_abbrev=False
    )
    command.add_argument("model", type=Path, help="a file from --save, or from SCLD.save")
    _add_reading_flags(command, has_model=True)
    command.add_argument("views", nargs="*", type=Path, help="more files about the same points")
    return command


def _add_revise(commands: Any) -> None:
    description = "correct a saved model's clusters, given the file that it was fitted to"
    command = _add_model_command(commands, "revise", description)
    add = command.add_argument_group("changes (each can be repeated)").add_argument
    several: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
    add("--merge", action="append", nargs="+", default=[], metavar="CLUSTER", help="make these one")
    add("--split", **several, metavar="CLUSTER", help="cut each of these in two")
    add("--move", **several, metavar="ID=CLUSTER", help="or a CSV file of ids and labels")
    add("--name", **several, metavar="CLUSTER=NAME")
    add = _add_output_flags(command, "revise")
    add("--save", type=Path, metavar="MODEL", help="default: the model's name, with _revised")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="scld", description="Subspace clustering.")
    top.add_argument("--version", action="version", version=f"scld {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    command = commands.add_parser(
        "cluster",
        help="label each point in a file",
        description="Label each point in a file with the subspace that it lies near.",
        allow_abbrev=False,  # a later flag must not break an abbreviation in someone's script
    )
    count = _auto_or(int, "whole number")
    add = command.add_argument
    add("-k", "--n-clusters", type=count, default="auto", metavar="N", help="default: auto")

    add = _add_output_flags(command, "cluster")
    add("--save", type=Path, metavar="MODEL", help="keep the model, for predict and revise")
    add("--cleaned", type=Path, metavar="FILE", help="write the cleaned points, as .npy or CSV")

    add = command.add_argument_group("method (as in scld_jax.SCLD)").add_argument
    add("--rho", type=_auto_or(float, "number"), default="auto", help="default: auto")
    add("--graph", choices=graphs.NAMES, default="auto")
    add("--kernel", choices=kernels.NAMES, default="linear")
    add(
        "--image-shape",
        type=_image_shape,
        metavar="HxW",
        help="rows are images; none: they are not",
    )
    add("--sequence", action="store_true", help="the rows are in time order")
    add(
        "--reach", type=_reach, default="auto", metavar="N", help="of positions, in points; 0: none"
    )
    add("--affine", action=argparse.BooleanOptionalAction, help="subspaces may miss the origin")
    add("--max-clusters", type=int, default=20, metavar="N", help="for -k auto; default: 20")
    add("--missing", choices=("error", "complete"), default="error")
    add("--corruption", choices=("entries", "points"), help="correct gross errors first")
    add(
        "--outliers",
        type=_share,
        nargs="?",
        const="auto",
        metavar="SHARE",
        help="label the points that fit no cluster -1; default share: auto",
    )
    add("--path", choices=("auto", "exact", "landmarks"), default="auto")
    add("--n-landmarks", type=count, default="auto", metavar="N")
    add("--seed", type=_seed, default=0, help="default: 0")

    _add_reading_flags(command)
    command.add_argument("views", nargs="*", type=Path, help="more files about the same points")

    add = command.add_argument_group("several devices or hosts").add_argument
    add("--shard", action="store_true", help="spread the rows over this process's devices")
    add("--distributed", action="store_true", help="and over processes, under Slurm or Open MPI")
    add("--coordinator", metavar="HOST:PORT", help="or name the processes, with the next two")
    add("--num-processes", type=int, metavar="N")
    add("--process-id", type=int, metavar="I", help="from 0; process 0 writes the output")

    description = "label the points in a file with a saved model"
    _add_output_flags(_add_model_command(commands, "predict", description), "predict")
    _add_revise(commands)

    description = "show how a file would be read, without a fit"
    _add_reading_flags(
        commands.add_parser(
            "inspect", help=description, description=description, allow_abbrev=False
        )
    )
    description = "cluster the handwritten digits that scikit-learn ships, and draw them"
    command = commands.add_parser(
        "demo", help=description, description=description, allow_abbrev=False
    )
    command.add_argument("-o", "--out", type=Path, default=Path("scld_demo.png"), metavar="IMAGE")
    return top
