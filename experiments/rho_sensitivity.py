"""Error against ρ, as one sweep: on Hopkins 155, or on synthetic problems without --data."""

import argparse

import numpy as np

from experiments.common import command, methods, problems, report, style
from experiments.common.journal import resumable
from experiments.common.runner import Runner

HOPKINS_RHOS = [1, 2, 3, 5, 7, 10, 15, 20, 30, 40, 50, 55, 60, 70, 85, 100, 125, 150, 175, 200]
PAPER = {1: "at most 4.67", 55: "1.79", 200: "at most 4.67"}


def run(arguments: argparse.Namespace) -> None:
    if arguments.data is None:
        (name, trials, _), rhos = problems.suites(None, arguments.seed)[0], np.logspace(-4, 1, 21)
    else:
        name, trials = "Hopkins 155", problems.hopkins155(arguments.data)
        rhos = np.array(HOPKINS_RHOS, float)
    with resumable(arguments.out, "rho_sensitivity", arguments) as journal:
        rows = Runner(methods.scld_sweep(rhos), trials, arguments.seed).run(journal)
        errors = np.mean([row["error"] for row in rows], axis=0)
        printed = PAPER if arguments.data else {}
        report.print_table(
            f"{name}: mean error in % over {len(trials)} problems",
            ["rho", "ours", "the paper's"],
            [[f"{r:.3g}", e, printed.get(r, "")] for r, e in zip(rhos, errors, strict=True)],
        )
        report.save_rows(
            arguments.out / "rho_sensitivity.csv",
            [{"data": name, "rho": r, "error": e} for r, e in zip(rhos, errors, strict=True)],
        )
        with style.figure(arguments.out / "rho_sensitivity") as axes:
            axes.plot(rhos, errors, label="ours", **style.series(0))
            if arguments.data:
                axes.axhspan(1.79, 4.67, color="0.9", label="the paper's range")
                axes.legend(loc="lower left")
            axes.set(xscale="log", xlabel="ρ", ylabel="mean error (%)", ylim=(0, None), title=name)


def main(argv: list[str] | None = None) -> None:
    command.launch(run, command.parser(__doc__, data="the Hopkins155 folder").parse_args(argv))


if __name__ == "__main__":
    main()
