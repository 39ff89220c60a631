"""The example that goes from a video file to coloured motions."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import scld_jax as scld

cv2 = pytest.importorskip("cv2", reason="needs the extra `video`")
SCRIPT = str(Path(__file__).parents[1] / "examples" / "video.py")
SIZE, FRAMES = (400, 260), 20


def render(path):
    """Write two plates that turn and slide before a panning scene. Return each pixel's layer."""
    rng = np.random.default_rng(0)
    layers = [  # the side of the texture, its centre, its velocity, and degrees per frame
        (600, (200, 130), (-1, 0.3), 0),
        (100, (85, 80), (2.5, 1), 1.0),
        (110, (320, 185), (-1.5, -2), -0.7),
    ]
    textures = [gaussian_filter(rng.normal(size=(s, s, 3)), (2, 2, 1)) for s, *_ in layers]
    video = cv2.VideoWriter(path, cv2.VideoWriter.fourcc(*"MJPG"), 25, SIZE)
    owners = np.zeros((FRAMES, *SIZE[::-1]), int)
    for t in range(FRAMES):
        frame = np.zeros((*SIZE[::-1], 3))
        for layer, (side, centre, velocity, turn) in enumerate(layers):
            warp = cv2.getRotationMatrix2D((side / 2, side / 2), turn * t, 1)
            warp[:, 2] += np.add(centre, np.multiply(velocity, t)) - side / 2
            covered = cv2.warpAffine(np.ones((side, side)), warp, SIZE) > 0.99
            picture = cv2.warpAffine(textures[layer], warp, SIZE) * 450 + (100, 170, 150)[layer]
            frame[covered], owners[t, covered] = picture[covered], layer
        video.write((frame + 2 * rng.normal(size=frame.shape)).clip(0, 255).astype(np.uint8))
    video.release()
    return owners


def run(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["video.py", *arguments])
    return runpy.run_path(SCRIPT, run_name="__main__")


@pytest.mark.filterwarnings("ignore::scld_jax.ClusterWarning")
def test_a_clip_goes_to_its_three_motions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    owners = render("clip.avi")
    found = run(monkeypatch, "clip.avi")
    tracks, labels = found["tracks"], found["model"].labels_
    x, y = np.nan_to_num(tracks).astype(int).transpose(2, 0, 1)
    layers = np.ma.array(owners[np.arange(FRAMES), y, x], mask=np.isnan(tracks[:, :, 0]))
    # A track that a plate's edge passes over belongs to no one motion.
    truth, is_pure = layers.min(axis=1).data, layers.ptp(axis=1).data == 0
    scored = is_pure & (labels >= 0)
    assert found["model"].n_clusters_ == 3 and scored.sum() > 0.8 * is_pure.sum() > 200
    assert scld.clustering_error(truth[scored], labels[scored]) < 0.05
    assert np.mean(labels[~is_pure] < 0) > 2 * np.mean(labels[is_pure] < 0)
    assert cv2.VideoCapture("clip_motions.mp4").get(cv2.CAP_PROP_FRAME_COUNT) == FRAMES
    assert Path("clip_motions.png").stat().st_size > 5_000


def test_a_file_that_is_no_video_is_named(tmp_path, monkeypatch, capsys):
    (tmp_path / "notes.avi").write_text("no video")
    for name, message in (("notes.avi", "is no video"), ("absent.avi", "is not a file")):
        with pytest.raises(SystemExit):
            run(monkeypatch, str(tmp_path / name))
        assert f"{name} {message}" in capsys.readouterr().err
