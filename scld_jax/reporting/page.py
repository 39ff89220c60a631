"""Gathering what the report says, and writing it through its template."""

import functools
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from matplotlib.colors import to_hex

from scld_jax import __version__
from scld_jax.files.atomic import replacing
from scld_jax.files.points import Points, WarningNote
from scld_jax.plot.style import colours_of, name_of_rest
from scld_jax.reporting import facts
from scld_jax.reporting.links import Links, links_of
from scld_jax.reporting.pictures import pictures_of, thumbnail
from scld_jax.reporting.subject import Subject, subject_of
from scld_jax.support.jobs import running_jobs
from scld_jax.support.names import named

# These bounds keep the file small enough to send.
_MOST_DESCRIBED, _THUMBNAIL_BYTES = 300, 4_000_000
_OUTLIERS = 10  # that are listed


class Run(NamedTuple):
    """How a fit was made, if that was by the command."""

    arguments: list[str] | None = None  # those that followed `scld`
    files: tuple[Path, ...] = ()  # that were clustered
    saved: Path | None = None  # the model's file
    column_major: bool = False  # MATLAB holds an image column by column
    reworded: Callable[[str], str] = str  # it puts flags for the parameters in the fit's warnings


class Member(NamedTuple):
    id: str
    score: float  # its confidence, or an outlier's score
    image: str | None


def write_page(
    path: Path, model: Any, points: Points, run: Run, *, positions: Any = None, visible: Any = None
) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"A report is an HTML file; end the name {path} in .html.")
    subject = subject_of(model, points, positions, visible)
    if model.confidence_ is None:
        raise ValueError("A model from version 0.1 has no confidence; fit it again.")
    with running_jobs():
        links = links_of(model, subject.clusters)
        contents = _contents(subject, links, points, run)
    with replacing(path) as scratch:
        scratch.write_text(_template().render(contents), "utf-8", errors="backslashreplace")


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"thousands": "{:,}".format, "share": _share, "number": _number}
    return environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))


def _contents(subject: Subject, links: Links, points: Points, run: Run) -> dict[str, Any]:
    """The template's variables."""
    model, rows = subject.model, facts.rows_by_cluster(subject)
    names = named(np.arange(model.n_clusters_), model.names_).tolist()
    segments, n_segments = facts.segments_of(subject)
    members = _Members(subject, run)
    scores = model.outlier_scores_
    scores = np.zeros(len(subject.clusters)) if scores is None else scores
    outliers = rows[-1][
        scores[rows[-1]] != 0
    ]  # the others have no label because they have no value
    worst = facts.highest(outliers, scores[outliers], _OUTLIERS)
    return {
        "version": __version__,
        "source": ", ".join(file.absolute().name for file in run.files),
        "n": len(subject.clusters),
        "d": len(subject.features.names),
        "notes": [note for note in points.notes if not isinstance(note, WarningNote)],
        "warnings": [
            *(note for note in points.notes if isinstance(note, WarningNote)),
            *map(run.reworded, model.warnings_),
        ],
        "model": model,
        "command": _command(subject, run),
        "is_saved": bool(run.saved) or not run.arguments,
        "is_seeded": isinstance(model.random_state, int | np.integer),
        "names": [*map(str, names), name_of_rest(model)],
        "colours": [to_hex(colour) for colour in colours_of(model)],
        "sizes": [len(some) for some in rows],
        "speeds": facts.speeds_of(subject) if model.tracks else None,
        "n_outliers": len(outliers),
        "outliers": members(worst, scores),
        "clusters": _clusters(subject, rows[:-1], links, members),
        "links": links,
        "merge": links.merge and _revision(run, "merge", [names[c] for c in links.merge]),
        "split": links.split is not None and _revision(run, "split", [names[links.split]]),
        "pictures": list(pictures_of(subject)),
        "segments": segments,
        "n_segments": n_segments,
        "has_ids": subject.ids is not None,
        "zone": points.start and points.start.strftime("%z"),
    }


class _Members:
    """Describes rows, with thumbnails if they are images, for as long as the page has room."""

    def __init__(self, subject: Subject, run: Run) -> None:
        is_folder = bool(run.files) and run.files[0].is_dir() and not subject.is_scene
        has_files = (
            is_folder and subject.ids is not None and (run.files[0] / subject.id_of(0)).is_file()
        )
        self.subject, self.transposed = subject, run.column_major
        self.folder = run.files[0] if has_files and len(run.files) == 1 else None
        self.room = _THUMBNAIL_BYTES if self.folder or subject.image_shape else 0

    def __call__(self, rows: list[int], scores: np.ndarray) -> list[Member]:
        subject, has_room = self.subject, self.room > 0
        images = [
            thumbnail(subject, r, self.folder, self.transposed) if has_room else None for r in rows
        ]
        self.room -= sum(len(image or "") for image in images)
        return [Member(subject.id_of(r), scores[r], i) for r, i in zip(rows, images, strict=True)]


def _clusters(
    subject: Subject, rows: list[np.ndarray], links: Links, members: _Members
) -> dict[int, dict[str, Any]]:
    """What is said of each of the largest clusters, by its number."""
    confidence, markers, found = subject.model.confidence_, facts.markers_of(subject), {}
    for cluster in sorted(range(len(rows)), key=lambda c: -len(rows[c]))[:_MOST_DESCRIBED]:
        typical, uncertain = facts.members_of(rows[cluster], confidence, links.central)
        found[cluster] = {
            "confidence": confidence[rows[cluster]].sum() / max(len(rows[cluster]), 1),
            "markers": markers[cluster],
            "typical": members(typical, confidence),
            "uncertain": members(uncertain, confidence),
        }
    return dict(sorted(found.items()))


def _command(subject: Subject, run: Run) -> str:
    """The command, or the Python, that repeats the fit."""
    if run.arguments:
        return shlex.join(["scld", *run.arguments])
    model = subject.model
    given = {"positions": "reach" in model.scores_, "known": len(model._known)}
    return f"model = scld.{model!r}.fit(X{''.join(f', {n}={n}' for n in given if given[n])})"


def _revision(run: Run, verb: str, names: list[Any]) -> str:
    """The command, or the Python, that merges or splits these clusters."""
    if not run.arguments:
        return f"model = model.revise(X, {verb}={[names] if verb == 'merge' else names!r})"
    words = ["scld", "revise", run.saved or "MODEL", *run.files, f"--{verb}", *names]
    return shlex.join(map(str, words))


def _share(value: float) -> str:
    return "under 0.1%" if 0 < value < 0.001 else f"{value:.1%}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"
