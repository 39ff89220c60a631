"""`scld cluster`: read, fit, write."""

import argparse
from typing import Any

import jax

import scld_jax as scld
from scld_jax.cli import messages, outputs, processes
from scld_jax.cli.cache import persistent_cache
from scld_jax.cli.inputs import Inputs, read_for_fit
from scld_jax.cli.inspection import print_warnings, summary
from scld_jax.cli.predict import about_agreement
from scld_jax.files.points import Points
from scld_jax.support.arrays import spans_of


def run(arguments: argparse.Namespace) -> None:
    with processes.joined(arguments):
        _run(arguments)


def _run(arguments: argparse.Namespace) -> None:
    is_main_process = jax.process_index() == 0
    say = messages.speaker(arguments, is_main_process)
    points, inputs = _read(arguments)
    targets = outputs.plan(arguments, points, inputs) if is_main_process else None
    say(summary(points, arguments))
    if is_main_process:
        print_warnings(points)
    compiles = _is_paper(arguments) or arguments.shard or arguments.image_shape or points.row_shape
    with persistent_cache(bool(compiles) and not arguments.no_cache):
        model = _fit(points, arguments, verbose=is_main_process and not arguments.quiet)
    flags = f"--rho {model.rho_:.6g} --graph {model.graph_}"
    flags += f" --reach {model.reach_}" * (points.positions is not None)
    say(f"Found {model.n_clusters_} clusters ({flags}).")
    if model.runners_up_:
        say(f"  Next best counts: {', '.join(map(str, model.runners_up_))}.")
    if len(model.view_weights_) > 1:
        shares = (f"{name}: {weight:.2f}" for name, weight in model.view_weights_.items())
        say(f"  Weights of the views: {', '.join(shares)}.")
    say("\n".join(messages.about_fitted_points(model, points)))
    if targets:
        for path in outputs.write(targets, points, model):
            say(f"Wrote {path}")
        if targets.save and not arguments.quiet and (line := about_agreement(model, points)):
            say(line)


def _is_paper(arguments: argparse.Namespace) -> bool:
    # scikit-learn takes a second to import, which `scld inspect` should not wait for.
    from scld_jax.estimator.plan import asks_for_paper

    return asks_for_paper(arguments)


def _read(arguments: argparse.Namespace) -> tuple[Points, Inputs]:
    points, inputs = read_for_fit(arguments)
    if (n := points.values.shape[0]) < 2:
        raise ValueError(f"{arguments.file} holds {n} point; clustering needs at least 2.")
    return points, inputs


def _fit(points: Points, arguments: argparse.Namespace, verbose: bool) -> Any:
    model = scld.SCLD()
    given = {name: value for name, value in vars(arguments).items() if name in model.get_params()}
    given |= {
        "affine": points.affine if arguments.affine is None else arguments.affine,
        "tracks": points.tracks if arguments.tracks is None else arguments.tracks,
        "shard": arguments.shard or processes.wanted(arguments),
    }
    model.set_params(**given, random_state=arguments.seed, verbose=verbose)
    X = _prepare_input(points, model, arguments)
    with messages.relayed(points, "set --missing complete"):
        model.fit(X, positions=points.positions, known=points.known)
    return model.set_params(verbose=False, shard=False)  # those were for this run alone


def _prepare_input(points: Points, model: Any, arguments: argparse.Namespace) -> Any:
    """Set the model's `image_shape`, and return X for `fit`: one matrix, or a list of views.

    A file's own image shape and views are used unless another flag rules them out.
    """
    plain = _is_paper(arguments) or model.tracks or model.kernel != "linear"
    own_shape = None if plain or arguments.image_shape == () else points.row_shape
    model.set_params(image_shape=arguments.image_shape or own_shape)
    joined = plain or model.missing == "complete" or model.corruption or model.image_shape
    if not points.view_widths or (joined and not arguments.views):
        return points.values
    return [points.values[:, span] for span in spans_of(points.view_widths)]
