"""Compare methods, your own among them, on labelled data. See docs/comparison.md."""

import argparse
import sys
import warnings

import scld_jax as scld
from experiments.common import command
from scld_jax.comparison import benchmarks, built_in
from scld_jax.comparison.summary import CLOCKS

QUICK_POINTS = 600  # without --sets; SSC and BDR take time that grows as the cube of this


def run(arguments: argparse.Namespace) -> None:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
        comparison = scld.compare(
            arguments.methods,
            arguments.sets or list(benchmarks.INCLUDED),
            seeds=range(arguments.seed, arguments.seed + arguments.seeds),
            tune=arguments.tune,
            timeout=arguments.timeout,
            data=arguments.data,
            labels=arguments.labels,
            max_points=arguments.max_points or (None if arguments.sets else QUICK_POINTS),
            out=arguments.out,
            clock=arguments.clock,
            verbose=True,
        )
    print(comparison)
    grid = ", and compare_grid.csv" if arguments.tune else ""
    print(f"Wrote {arguments.out / 'compare.csv'}, .md, .tex, .png and .pdf{grid}")
    if all(row["status"] != "ok" for row in comparison.rows):
        sys.exit("No method gave a result.")


def main(argv: list[str] | None = None) -> None:
    parser = command.parser(__doc__, data="the folder of the benchmarks")
    add = parser.add_argument
    add(
        "--sets",
        nargs="+",
        metavar="SET",
        help=f"any of {', '.join(benchmarks.NAMES)}, or your own labelled files; default: the "
        f"first two, which need no data, cut to {QUICK_POINTS} points",
    )
    add(
        "--methods",
        nargs="+",
        default=["all"],
        metavar="METHOD",
        help=f"any of {', '.join(built_in.NAMES)}, or all (the default); or FILE.py:FUNCTION for "
        "your own f(key, X, k)",
    )
    add("--seeds", type=command.positive, default=3, help="how many, from --seed; default: 3")
    add("--tune", action="store_true", help="let the true labels choose among five settings")
    add("--timeout", type=float, default=600, help="the most seconds for a run; default: 600")
    add("--labels", help="in your own files, the column, variable or file of the true labels")
    add("--max-points", type=command.positive, help="cut larger problems to a sample of this size")
    add("--clock", choices=CLOCKS, default="wall", help="the tables' times; default: wall")
    command.launch(run, parser.parse_args(argv))


if __name__ == "__main__":
    main()
