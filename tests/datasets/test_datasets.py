import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from scld_jax import datasets


def test_a_sequence_stacks_frames_and_appends_one(tmp_path):
    x = np.arange(12.0).reshape(3, 2, 2)
    scipy.io.savemat(tmp_path / "toy_truth.mat", {"x": x, "s": [[2], [1]]})
    (tmp_path / "._toy_truth.mat").write_bytes(b"resource fork")
    (sequence,) = datasets.load_hopkins(tmp_path)
    assert sequence.name == "toy" and sequence.labels.tolist() == [1, 0]
    assert sequence.points.tolist() == [[0, 4, 1, 5, 1], [2, 6, 3, 7, 1]]


def test_cropped_yale_keeps_damaged_images_and_skips_ambient_ones(tmp_path):
    folder = tmp_path / "CroppedYale" / "yaleB07"
    folder.mkdir(parents=True)
    pixels = np.random.default_rng(0).integers(0, 256, (192, 168), np.uint8)
    for name in (
        "yaleB07_P00A+000E+00.pgm",
        "yaleB07_P00A-005E+10.pgm.bad",
        "yaleB07_P00_Ambient.pgm",
    ):
        Image.fromarray(pixels).save(folder / name, "PPM")
    faces = datasets.load_yale(tmp_path)
    assert faces.damaged.tolist() == [False, True]
    assert_allclose(faces.images()[1], pixels[2::4, 2::4] / 255)


@pytest.mark.parametrize("load", [datasets.load_yale, datasets.load_sequence])
def test_a_wrong_or_damaged_file_is_named(tmp_path, load):
    path = tmp_path / "other.mat"
    scipy.io.savemat(path, {"x": np.eye(30)})
    with pytest.raises(ValueError, match="other.mat is not .* it needs"):
        load(path)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(ValueError, match="other.mat is not a readable"):
        load(path)


def test_the_three_yale_layouts_agree(data):
    full, ten, folders = (
        datasets.load_yale(data(f"yaleb/{name}"))
        for name in ("yaleb_48x42.mat", "yaleb10.mat", "CroppedYale")
    )
    assert full.points.shape == (2432, 2016) and full.damaged.sum() == 18
    assert_array_equal(full.labels[:640], ten.labels)
    for subject in range(10):  # the two files order a subject's images differently
        one, other = (
            np.round(255 * faces.points[faces.labels == subject]) for faces in (full, ten)
        )
        assert sorted(one.tolist()) == sorted(other.tolist())
    damage = {row.tobytes(): bad for row, bad in zip(full.points, full.damaged, strict=True)}
    assert [damage[row.tobytes()] for row in folders.points] == folders.damaged.tolist()


PIXELS = np.random.default_rng(0).integers(0, 256, (6, 16), np.uint8)
CLASSES = np.array([[3], [3], [7], [7], [1], [1]])


@pytest.mark.parametrize(
    ("load", "name"),
    [
        (datasets.load_orl, "ORL_32x32.mat"),
        (datasets.load_coil20, "coil20.MAT"),
        (datasets.load_usps, "USPS.mat"),
    ],
)
def test_fea_and_gnd_are_read_in_each_form_that_is_passed_around(tmp_path, load, name):
    for fea in (PIXELS, PIXELS / 255, PIXELS.T * 1.0, scipy.sparse.csc_array(PIXELS / 255)):
        scipy.io.savemat(tmp_path / name, {"fea": fea, "gnd": CLASSES}, appendmat=False)
        for path in (tmp_path, tmp_path / name):
            points, labels = load(path)
            assert_allclose(points, PIXELS / 255)
            assert labels.tolist() == [1, 1, 2, 2, 0, 0]


def test_usps_joins_its_two_halves(tmp_path):
    halves = {"Train_DAT": PIXELS[:4].T, "Test_DAT": PIXELS[4:].T}
    labels = {"trainlabels": CLASSES[:4].T, "testlabels": CLASSES[4:].T}
    scipy.io.savemat(tmp_path / "USPS.mat", halves | labels)
    assert_allclose(datasets.load_usps(tmp_path).points, PIXELS / 255)
    assert datasets.load_usps(tmp_path).labels.tolist() == [1, 1, 2, 2, 0, 0]


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"X": PIXELS, "Y": CLASSES}, "needs fea .* but has X, Y"),
        ({"fea": PIXELS, "gnd": CLASSES[:5]}, "and 5 labels"),
        ({"fea": PIXELS[:, :15], "gnd": CLASSES}, "not square"),
        ({"fea": PIXELS * np.nan, "gnd": CLASSES}, "not finite"),
    ],
)
def test_a_file_that_is_not_orl_is_refused(tmp_path, variables, message):
    with pytest.raises(FileNotFoundError, match="No ORL_32x32.mat"):
        datasets.load_orl(tmp_path)
    scipy.io.savemat(tmp_path / "ORL.mat", variables)
    with pytest.raises(ValueError, match=message):
        datasets.load_orl(tmp_path)


def test_orl_and_usps_have_their_published_sizes(data):
    faces, digits = datasets.load_orl(data("ORL_32x32.mat")), datasets.load_usps(data("USPS.mat"))
    assert faces.points.shape == (400, 1024) and np.bincount(faces.labels).tolist() == [10] * 40
    assert digits.points.shape == (9298, 256) and digits.labels.max() == 9
    assert 0.9 < faces.points.max() <= digits.points.max() == 1
