"""SCLD as a layer: learn ρ and a linear feature map on some faces, then cluster other people.

This is supervised: the loss uses the identities of the people in the training half.
"""

import argparse
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float
from tqdm import trange

import scld_jax as scld
from experiments.common import command, report

COMPONENTS, FEATURES = 300, 80  # the map starts as the top FEATURES of the principal components
SUBJECTS, IMAGES = 8, 32  # in a batch


class Layer(NamedTuple):
    weights: Float[Array, "components features"]
    log_rho: Float[Array, ""]


def affinity(layer: Layer, X: Float[Array, "n components"]) -> Float[Array, "n n"]:
    return scld.angular_affinity(scld.solve_exact(X @ layer.weights, jnp.exp(layer.log_rho)))


def loss(layer: Layer, batch: Float[Array, "subjects images components"]) -> Float[Array, ""]:
    """Minus the log of the chance that a step along the graph stays with the same person."""
    subjects, images, _ = batch.shape
    W = affinity(layer, batch.reshape(subjects * images, -1)) * (1 - jnp.eye(subjects * images))
    same = jnp.kron(jnp.eye(subjects), jnp.ones((images, images)))
    return -jnp.mean(jnp.log(((W * same).sum(axis=1) + 1e-9) / (W.sum(axis=1) + 1e-6)))


def train(layer: Layer, people: np.ndarray, steps: int, seed: int, *, only_rho: bool) -> Layer:
    """`people` is (subjects, images, components)."""
    rates: Any = Layer(0.0 if only_rho else 0.01, 0.05)  # type: ignore[arg-type]
    optimiser = optax.adam(optax.cosine_decay_schedule(1.0, steps))

    @jax.jit
    def step(layer: Layer, state: Any, batch: Array) -> tuple[Layer, Any]:
        updates, state = optimiser.update(jax.grad(loss)(layer, batch), state)
        return jax.tree.map(lambda p, rate, u: p + rate * u, layer, rates, updates), state

    rng, state = np.random.default_rng(seed), optimiser.init(layer)
    for _ in trange(steps, desc="training", leave=False):
        chosen = rng.permutation(len(people))[:SUBJECTS]
        batch = np.stack([rng.permutation(people[subject])[:IMAGES] for subject in chosen])
        layer, state = jax.block_until_ready(step(layer, state, batch))
    return layer


def error(layer: Layer, people: np.ndarray, seed: int) -> float:
    labels = scld.ncut(jax.random.key(seed), affinity(layer, jnp.vstack(people)), len(people))
    truth = np.repeat(np.arange(len(people)), people.shape[1])
    return 100 * float(scld.clustering_error(truth, labels))


def run(arguments: argparse.Namespace) -> None:
    faces, seed, steps = command.yale(arguments.data), arguments.seed, arguments.steps
    sizes = np.bincount(faces.labels)
    if len(sizes) < 4:
        raise ValueError(f"{arguments.data} holds {len(sizes)} subjects; this needs 4 or more.")
    people = np.stack([faces.points[faces.labels == s][: sizes.min()] for s in range(len(sizes))])
    half = len(people) // 2
    axes = np.linalg.svd(np.concatenate(people[:half]), full_matrices=False)[2][:COMPONENTS]
    seen, unseen = people[:half] @ axes.T, people[half:] @ axes.T

    start = Layer(jnp.eye(len(axes), FEATURES), jnp.log(0.08))
    layers = {
        "before": start,
        "ρ learned": train(start, seen, steps, seed, only_rho=True),
        "ρ and the map learned": train(start, seen, steps, seed, only_rho=False),
    }
    rows = [
        {
            "layer": name,
            "rho": float(jnp.exp(layer.log_rho)),
            "training_error": error(layer, seen, seed),
            "error": error(layer, unseen, seed),
        }
        for name, layer in layers.items()
    ]
    report.print_table(
        f"Error in %, with {FEATURES} features",
        ["", "rho", f"subjects 1–{half} (trained on)", f"subjects {half + 1}–{len(people)}"],
        [list(row.values()) for row in rows],
    )
    report.save_rows(arguments.out / "learning.csv", rows)


def main(argv: list[str] | None = None) -> None:
    parser = command.parser(__doc__, data="the CroppedYale folder or a Yale B .mat file")
    parser.add_argument("--steps", type=command.positive, default=300)
    command.launch(run, parser.parse_args(argv))


if __name__ == "__main__":
    main()
