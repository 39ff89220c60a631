"""`scld demo`: cluster and draw the handwritten digits that scikit-learn ships."""

import argparse

import scld_jax as scld
from scld_jax.cli.outputs import require_picture
from scld_jax.cli.sheets import draw_sheets
from scld_jax.files.atomic import replacing


def run(arguments: argparse.Namespace) -> None:
    from matplotlib.figure import Figure
    from sklearn.datasets import load_digits

    require_picture("--out", arguments.out)
    digits = load_digits()
    model = scld.SCLD(10, image_shape=(8, 8), random_state=0).fit(digits.data)
    error = float(scld.clustering_error(digits.target, model.labels_))
    print(f"Clustered {len(digits.data):,} digits (UCI, from scikit-learn) into 10, untuned.")
    print(f"Clustering error: {error:.2%}.")

    figure = Figure(figsize=(7, 5.4), layout="constrained")
    draw_sheets(figure, model, -digits.data, (8, 8))  # dark on light
    figure.suptitle(f"Digits clustered without labels: {error:.1%} error")
    with replacing(arguments.out) as scratch:
        figure.savefig(scratch, dpi=130)
    print(f"Wrote {arguments.out}")
