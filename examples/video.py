"""From a video to its motions: `python examples/video.py clip.mp4`. It needs the extra `video`.

It writes clip_motions.mp4, with each tracked point in its motion's colour, and clip_motions.png.
"""

import argparse
import functools
from pathlib import Path

import cv2
import numpy as np
from matplotlib.figure import Figure

import scld_jax as scld
from scld_jax.plot.style import colours_of


def read_frames(path, start, count):
    """Some of a video's frames, at most 960 pixels wide, and their number per second."""
    video, frames = cv2.VideoCapture(str(path)), []
    video.set(cv2.CAP_PROP_POS_FRAMES, start)
    while len(frames) < count and (frame := video.read()[1]) is not None:
        scale = min(960 / frame.shape[1], 1)
        frames.append(cv2.resize(frame, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA))
    return frames, video.get(cv2.CAP_PROP_FPS) or 25


def track(frames, most=400):
    """Follow corners by Lucas and Kanade's method: (tracks, frames, 2), with NaN where unseen."""
    greys = [cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY) for frame in frames]
    follow = functools.partial(cv2.calcOpticalFlowPyrLK, winSize=(13, 13))
    tracks = np.empty((0, len(greys), 2), np.float32)
    for t, (now, then) in enumerate(zip(greys, greys[1:], strict=False)):
        here = tracks[np.isfinite(tracks[:, t, 0]), t]
        if t % 5 == 0 and len(here) < most:  # new corners, away from those that are followed
            free = np.full_like(now, 255)
            for x, y in here.round().astype(int).tolist():
                cv2.circle(free, (x, y), 7, 0, -1)
            corners = cv2.goodFeaturesToTrack(now, most - len(here), 0.01, 7, mask=free)
            for corner in () if corners is None else corners.reshape(-1, 2):
                tracks = np.concatenate([tracks, np.full((1, len(greys), 2), np.nan, np.float32)])
                tracks[-1, t] = corner
        if len(live := np.flatnonzero(np.isfinite(tracks[:, t, 0]))):
            ahead, found, _ = follow(now, then, tracks[live, t], None)
            back, _, _ = follow(then, now, ahead, None)
            # A point is lost if tracking it backwards does not return it to where it was.
            kept = (found.ravel() == 1) & (np.linalg.norm(back - tracks[live, t], axis=1) < 0.5)
            kept &= np.all((ahead >= 0) & (ahead < now.shape[::-1]), axis=1)
            tracks[live[kept], t + 1] = ahead[kept]
    return tracks[np.isfinite(tracks[:, :, 0]).sum(axis=1) >= min(len(greys), 5)]


def write_video(path, frames, rate, tracks, colours):
    size = frames[0].shape[1::-1]
    video = cv2.VideoWriter(path, cv2.VideoWriter.fourcc(*"mp4v"), rate, size)
    for frame, points in zip(frames, tracks.swapaxes(0, 1), strict=True):
        picture, seen = frame.copy(), np.isfinite(points[:, 0])
        for (x, y), colour in zip(points[seen].round().astype(int), colours[seen], strict=True):
            cv2.circle(picture, (x, y), 3, (255 * colour[2::-1]).tolist(), -1)  # blue, green, red
        video.write(picture)
    video.release()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", type=Path)
    parser.add_argument("--start", type=int, default=0, help="the first frame, from 0")
    parser.add_argument("--frames", type=int, default=30, help="how many frames")
    arguments = parser.parse_args()
    if not arguments.video.is_file():
        parser.error(f"{arguments.video} is not a file.")
    frames, rate = read_frames(arguments.video, arguments.start, arguments.frames)
    if len(frames) < 2 or len(tracks := track(frames)) < 20:
        parser.error(f"{arguments.video} is no video, or has too little to track from --start on.")

    X = tracks.reshape(len(tracks), -1)
    model = scld.SCLD(tracks=True, outliers="auto").fit(X)
    print(f"{model.n_clusters_} motions, and {np.sum(model.labels_ < 0)} outliers among {len(X)}.")

    name = f"{arguments.video.stem}_motions"
    write_video(f"{name}.mp4", frames, rate, tracks, colours_of(model)[model.labels_])
    axes = Figure(figsize=(7, 4.2), layout="constrained").subplots()
    axes.imshow(frames[-1][:, :, ::-1], alpha=0.35)
    scld.plot.tracks(model, X, axes).figure.savefig(f"{name}.png", dpi=130)
