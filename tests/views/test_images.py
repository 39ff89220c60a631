"""The scattering transform, and rows that are images."""

import csv
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from kymatio.scattering2d.frontend.numpy_frontend import ScatteringNumPy2D
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import scld_jax as scld
from examples.images import shapes
from scld_jax import SCLD, clustering_error
from scld_jax.cli import main
from scld_jax.images.resizing import resized, working_shape

IMAGES, TRUTH = shapes(0, 40)
X = IMAGES.reshape(len(IMAGES), -1)


@pytest.mark.parametrize(
    ("shape", "scales", "angles"), [((32, 32), 3, 8), ((28, 21), 3, 6), ((9, 16), 2, 8)]
)
def test_the_scattering_equals_kymatios(shape, scales, angles):
    images = np.random.default_rng(0).random((2, 3, *shape))
    expected = ScatteringNumPy2D(scales, shape, angles)(images)
    # kymatio takes 3.1415 for π.
    assert_allclose(scld.scattering(images, scales=scales, angles=angles), expected, rtol=2e-4)


def test_the_scattering_under_jit_vmap_and_grad():
    images, step = np.random.default_rng(0).random((2, 3, 8, 8))
    batched = jax.jit(jax.vmap(scld.scattering))(images)
    assert_allclose(batched, scld.scattering(images), atol=1e-12)
    loss = jax.jit(lambda images: jnp.sum(scld.scattering(images) ** 2))
    expected = (loss(images + 1e-6 * step) - loss(images - 1e-6 * step)) / 2e-6
    slope = jax.jit(jax.grad(loss))
    assert float(np.sum(slope(images) * step)) == pytest.approx(float(expected), rel=1e-6)
    assert np.isfinite(slope(0 * images)).all()


def test_the_scattering_holds_little_but_its_result():
    program = jax.jit(scld.scattering).lower(jnp.zeros((2000, 16, 16), np.float32)).compile()
    sizes = program.memory_analysis()
    assert sizes.temp_size_in_bytes < 2.5 * sizes.output_size_in_bytes


@pytest.mark.parametrize(
    ("images", "message"),
    [
        (np.ones(9), "height, width"),
        (np.ones((1, 9)), "pixels"),
        (np.full((8, 8), np.nan), "finite"),
    ],
)
def test_bad_images_are_named(images, message):
    with pytest.raises(ValueError, match=message):
        scld.scattering(images)


@pytest.mark.smoke
def test_shrinking_equals_pillows_and_keeps_the_aspect():
    image = np.random.default_rng(0).random((90, 200)).astype(np.float32)
    expected = Image.fromarray(image).resize((48, 24), Image.Resampling.BILINEAR)
    assert working_shape(90, 200) == (24, 56, 3)
    assert_allclose(resized(image, 24, 48), expected, atol=1e-5)


@pytest.mark.parametrize("settings", [{}, {"path": "landmarks", "n_landmarks": 100}])
def test_shapes_that_shift_are_told_apart_by_their_scattering(settings):
    model = SCLD(3, image_shape=(20, 28), random_state=0, **settings).fit(IMAGES)
    assert model.view_weights_ == {"points": 0, "scattering": 1}
    assert clustering_error(TRUTH, model.labels_) < 0.05
    new, truth = shapes(1, 10)
    stored = pickle.loads(pickle.dumps(model))
    assert clustering_error(truth, stored.predict(1e-60 * new)) < 0.1
    assert_array_equal(
        model.predict(scipy.sparse.csr_array(new.reshape(30, -1))), model.predict(new)
    )
    basis, x = model.bases_[model.labels_[0]], X[0]
    assert model.residuals_[0] == pytest.approx(np.linalg.norm(x - x @ basis.T @ basis))


def test_pixels_alone_cannot_and_the_choice_repeats():
    assert clustering_error(TRUTH, SCLD(3).fit_predict(X)) > 0.2
    model = SCLD(3, image_shape=(20, 28)).fit(X)
    again = SCLD(3, model.rho_, graph=model.graph_, image_shape=(20, 28)).fit(X)
    assert_array_equal(again.labels_, model.labels_)


def test_changing_light_keeps_the_pixels():
    rng, truth = np.random.default_rng(0), np.arange(90) // 30
    lit = np.einsum("nl,nlp->np", rng.normal(size=(90, 3)), rng.random((3, 3, 560))[truth])
    model = SCLD(3, image_shape=(20, 28)).fit(lit + 0.02 * rng.normal(size=lit.shape))
    assert model.view_weights_["points"] == 1
    assert_array_equal(model.labels_, truth)


def test_colour_and_large_images():
    tinted = (
        np.kron(IMAGES, np.ones((1, 3, 3)))[..., None] * np.array([1, 0.5, 0.2])[None, None, None]
    )
    labels = SCLD(3, image_shape=(60, 84)).fit_predict(tinted.reshape(len(X), -1))
    assert clustering_error(TRUTH, labels) < 0.05


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"image_shape": (20, 27)}, "does not fit rows of 560"),
        ({"image_shape": 16}, "height, width"),
        ({"image_shape": (20, 28), "graph": "paper"}, "does not go with graph='paper'"),
    ],
)
def test_a_bad_shape_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        SCLD(3, **settings).fit(X)


def test_the_command_knows_a_stacks_shape_and_says_when_one_is_swapped(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    np.savez("stack.npz", X=IMAGES, y=TRUTH)
    np.savez("flat.npz", X=X, y=TRUTH)
    main(["cluster", "stack.npz", "-k", "3", "--plot"])
    assert "scattering: 1.00" in capsys.readouterr().out
    with open("stack_clusters.csv") as file:
        assert clustering_error(TRUTH, [row["label"] for row in csv.DictReader(file)]) < 0.05
    assert Image.open("stack_clusters.png").height > 800
    for flags in (["--image-shape", "none"], ["--rho", "1"]):
        main(["cluster", "stack.npz", "-k", "3", *flags])
        assert "scattering" not in capsys.readouterr().out
    main(["cluster", "flat.npz", "-k", "3", "--image-shape", "28x20"])
    assert (
        "seem swapped, as they are in MATLAB's files. Try --image-shape 20x28"
        in capsys.readouterr().err
    )
