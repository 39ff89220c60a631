"""Every flag that a release has offered, with its choices, is still accepted."""

import argparse
import importlib

import pytest

# Add each release's new flags here, and remove none. A flag's choices follow it.
RELEASED = {
    "scld cluster": (
        "-k --n-clusters -o --out --plot --cleaned -q --quiet --rho --graph auto paper dense "
        "sharp neighbors centred local windows blend epipolar --affine --no-affine --max-clusters "
        "--missing error complete --corruption entries points --path auto exact landmarks "
        "--n-landmarks --seed --labels --id --ignore --keep --variable --points rows columns "
        "pixels --header yes no --encoding --delimiter --decimal --image-size --shard "
        "--distributed --coordinator --num-processes --process-id --label-map --confidence "
        "--kernel linear rbf precomputed --sequence --reach --tracks --no-tracks --no-cache "
        "--positions --image-shape --known --dates day-first month-first --save --report "
        "--outliers --graph precomputed"
    ),
    "scld predict": (
        "-o --out --label-map -q --quiet --no-cache --labels --id --ignore --keep --variable "
        "--points --header --encoding --delimiter --decimal --dates --image-size"
    ),
    "scld revise": (
        "--merge --split --move --name --save -o --out --label-map -q --quiet --no-cache --plot "
        "--report --confidence --labels --id --ignore --keep --variable --points --header "
        "--encoding --delimiter --decimal --dates --image-size"
    ),
    "experiments.ablation": "--out --seed --data",
    "experiments.accuracy": (
        "--out --seed --data --seeds --trials --ablation --parts errors counts ablation"
    ),
    "experiments.benchmark": (
        "--out --seed --data --parts solve synthetic hopkins auto scaling paths usps everyday "
        "sparse cube tracks reading known fashion select digits scattering --fashion"
    ),
    "experiments.corruption": "--out --seed --trials",
    "experiments.faces": "--out --seed --data --scenario 1 2 3 --methods --max-trials",
    "experiments.figures": "--out --seed --data --trials",
    "experiments.initialization": "--out --seed --data --max-trials",
    "experiments.learning": "--out --seed --data --steps",
    "experiments.missing": "--out --seed --data",
    "experiments.motion": "--out --seed --data --methods --max-trials",
    "experiments.rho_sensitivity": "--out --seed --data",
    "experiments.synthetic": "--out --seed --trials --untuned --rhos",
    "scld": "--version",
    "scld inspect": (
        "--labels --id --positions --ignore --keep --variable --points rows columns pixels "
        "--header yes no --encoding --delimiter --decimal --image-size --known --dates day-first "
        "month-first --tracks --no-tracks"
    ),
    "scld demo": "-o --out",
    "experiments.scenes": "--out --seed --data",
    "experiments.sequences": "--out --seed --data",
    "experiments.tracks": "--out --seed --data --scenes --parts count outliers",
    "experiments.known": "--out --seed --data --draws",
    "experiments.outliers": "--out --seed --data --draws",
    "experiments.corrections": "--out --seed --data --draws",
    "experiments.compare": (
        "--out --seed --data --sets --methods --seeds --tune --timeout --max-points --labels "
        "--clock wall cpu"
    ),
    "experiments.views": "--out --seed --data --parts images tables",
}


class Parsing(Exception):
    pass


def parser_of(command, monkeypatch):
    def stop(parser, *_):
        raise Parsing(parser)

    name, *subcommand = command.split()
    modules = {"scld": "scld_jax.cli", "experiments.benchmark": "experiments.benchmark.__main__"}
    main = importlib.import_module(modules.get(name, name)).main
    monkeypatch.setattr(argparse.ArgumentParser, "parse_args", stop)
    with pytest.raises(Parsing) as caught:
        main([])
    parser = caught.value.args[0]
    for word in subcommand:
        parser = next(one for one in parser._actions if one.dest == "command").choices[word]
    return parser


@pytest.mark.parametrize("command", RELEASED)
def test_a_released_command_keeps_its_flags(command, monkeypatch):
    actions = parser_of(command, monkeypatch)._actions
    choices = {flag: action.choices or () for action in actions for flag in action.option_strings}
    for word in RELEASED[command].split():
        if word.startswith("-"):
            assert word in choices
            offered = list(map(str, choices[word]))
        else:
            assert word in offered
