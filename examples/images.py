"""Rings, crosses and bars at random places: their pixels hardly overlap, their scattering does."""

import numpy as np
from matplotlib.figure import Figure

import scld_jax as scld


def shapes(seed, count):
    """`count` noisy images of each shape, 20 × 28 pixels, and their labels."""
    rng, truth = np.random.default_rng(seed), np.repeat(np.arange(3), count)
    centres = rng.uniform((6, 7), (13, 20), (len(truth), 2))[:, :, None, None]
    down, across = np.moveaxis(np.indices((20, 28))[None] - centres, 1, 0)
    radius = np.hypot(down, across)
    distances = [abs(radius - 4), np.minimum(abs(down), abs(across)), abs(down - across)]
    strokes = np.exp(-(np.choose(truth[:, None, None], distances) ** 2)) * (radius < 6)
    return strokes + 0.03 * rng.normal(size=strokes.shape), truth


if __name__ == "__main__":
    images, truth = shapes(0, 40)
    X = images.reshape(len(images), -1)

    figure = Figure(figsize=(9, 3), layout="constrained")
    samples, *panels = figure.subplots(ncols=3)
    samples.imshow(np.block([list(images[truth == shape][:3]) for shape in range(3)]), cmap="gray")
    samples.set(title="some of the images", xticks=[], yticks=[])
    errors = []
    for axes, image_shape in zip(panels, (None, (20, 28)), strict=True):
        model = scld.SCLD(3, image_shape=image_shape).fit(X)
        errors.append(100 * scld.clustering_error(truth, model.labels_))
        scld.plot.embedding(model, axes).set_title(f"{image_shape=}: {errors[-1]:.0f}% error")
    figure.savefig("images.png", dpi=130)
