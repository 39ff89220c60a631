"""Speed and memory, as ratios measured side by side. Run it on an otherwise idle machine."""

import argparse
from pathlib import Path

from experiments.benchmark import coding, core, estimator, everyday, images, scaling
from experiments.common import command, report
from experiments.common.journal import resumable

PARTS = {
    "solve": core.solve,
    "synthetic": core.synthetic,
    "hopkins": core.hopkins,
    "auto": estimator.auto,
    "scaling": scaling.scaling,
    "paths": estimator.paths,
    "usps": estimator.usps,
    "known": estimator.known,
    "fashion": estimator.fashion,
    "select": estimator.select,
    "everyday": everyday.everyday,
    "digits": everyday.digits,
    "sparse": everyday.sparse,
    "cube": everyday.cube,
    "tracks": everyday.tracks,
    "scattering": images.scattering,
    "reading": everyday.reading,
    "coding": coding.coding,
}
NEEDS = {
    "hopkins": "data",
    "everyday": "data",
    "usps": "data",
    "known": "data",
    "digits": "data",
    "coding": "data",
    "fashion": "fashion",
}  # these flags


def run(arguments: argparse.Namespace) -> None:
    lacking = {name: flag for name, flag in NEEDS.items() if not getattr(arguments, flag)}
    names = arguments.parts or [name for name in PARTS if name not in lacking]
    for name, flag in lacking.items():
        if name in names:
            raise FileNotFoundError(f"The part {name} needs --{flag}.")
        if not arguments.parts:
            print(f"Without --{flag}, the part {name} is skipped.")
    with resumable(arguments.out, "benchmark", arguments) as journal:
        rows = []
        for name in names:
            if not journal.get(name):
                print(f"Measuring: {name}", flush=True)
                journal.add(name, [m._asdict() for m in PARTS[name](arguments)])
            rows += journal.get(name)
        report.print_table("Benchmark", list(rows[0]), [list(row.values()) for row in rows])
        report.save_rows(arguments.out / "benchmark.csv", rows)


def main(argv: list[str] | None = None) -> None:
    parser = command.parser(__doc__, data="the folder with the benchmark data sets")
    parser.add_argument("--parts", nargs="+", choices=PARTS, help="default: all")
    parser.add_argument("--fashion", type=Path, help="the folder with Fashion-MNIST")
    command.launch(run, parser.parse_args(argv))


if __name__ == "__main__":
    main()
