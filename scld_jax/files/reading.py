"""Points from any file or folder."""

import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from scld_jax.files import array_formats, cubes, scene_formats, table_formats
from scld_jax.files.arff import read_arff
from scld_jax.files.array_formats import Arrays
from scld_jax.files.columns import Table
from scld_jax.files.contents import label_vector
from scld_jax.files.delimited import table_in, table_of
from scld_jax.files.folders import read_folder
from scld_jax.files.formats import PACKED, envi_header, format_of, unpacked
from scld_jax.files.labels import as_known, labels_from_rows, only_labels, spelling_warnings
from scld_jax.files.numerals import parse_leniently
from scld_jax.files.points import Hints, Points, WarningNote
from scld_jax.files.tables import table_points
from scld_jax.files.text import read_text, split_rows
from scld_jax.files.variables import EXTERNAL_LABELS, array_points
from scld_jax.support import checks

_ARRAY_READERS = {
    "npy": array_formats.read_numpy,
    "npz": array_formats.read_numpy,
    "mat": array_formats.read_matlab,
    "hdf5": array_formats.read_plain_hdf5,
    "h5ad": array_formats.read_anndata,
    "mtx": array_formats.read_matrix_market,
    "libsvm": array_formats.read_libsvm,
    "envi": scene_formats.read_envi,
    "tiff": scene_formats.read_tiff,
}
_MAX_NESTING = 2
_TABLES = ("text", "excel", "parquet", "arff")
_APPLIES_TO = {  # the kinds of file that each flag is for
    "variable": (*_ARRAY_READERS, "excel"),
    "image_size": ("folder",),
    "id": (*_ARRAY_READERS, *_TABLES),
    "positions": (*_ARRAY_READERS, *_TABLES),
    "known": (*_ARRAY_READERS, *_TABLES),
    "dates": _TABLES,
    "keep": _TABLES,
    "header": ("text", "excel"),
    "decimal": ("text", "excel"),
    "delimiter": ("text",),
    "encoding": ("text", "arff"),
}
# These flags only get a warning where they do not apply, since scripts pass them for any file.
_HARMLESS = ("keep", "header", "decimal", "delimiter", "encoding")


def read(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    points: str | None = None,
    labels: str | os.PathLike[str] | None = None,
    id: str | None = None,
    positions: Sequence[str] = (),
    ignore: Sequence[str] = (),
    keep: Sequence[str] = (),
    header: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    image_size: tuple[int, int] | None = None,
    known: str | os.PathLike[str] | None = None,
    dates: str | None = None,
    tracks: bool | None = None,
) -> Points:
    """Read a file as the `scld` command does. Each keyword is the flag of the same name.

    Where a file has two readings, a warning or a `ValueError` shows both, with the flag for each.

    Args:
        path: A data file, or a folder of images.
        variable: The array, sheet or member of an archive that holds the points.
        points: "rows", "columns" or "pixels".
        labels: The column, variable or file of true labels.
        id: The column or variable that names the points.
        positions: The columns or variables of times or places.
        ignore: Columns that are not features, by name or by number from 1.
        keep: Columns that are features.
        header: "yes" or "no".
        encoding: Such as "cp1251".
        delimiter: One character.
        decimal: "." or ",".
        image_size: The width and height to scale images to.
        known: The column, variable or file of the labels that are known.
        dates: "day-first" or "month-first".
        tracks: The file holds point tracks, in any of the forms that trackers write. By
            default only a table of x1, y1, x2, y2 and the benchmarks' files are taken as tracks.

    Returns:
        The points as rows, with their ids, true labels and positions where the file has them.
    """
    checks.one_of("points", points, None, "rows", "columns", "pixels")
    checks.one_of("header", header, None, "yes", "no")
    checks.one_of("decimal", decimal, None, ".", ",")
    checks.one_of("dates", dates, None, "day-first", "month-first")

    def listed(names: Any) -> list[str]:
        return [str(name) for name in ([names] if isinstance(names, str | int) else names)]

    labels, id, known = (None if name is None else str(name) for name in (labels, id, known))
    hints = Hints(
        variable=variable,
        points=points,
        labels=labels,
        id=id,
        ignore=listed(ignore),
        keep=listed(keep),
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header=header,
        image_size=image_size,
        positions=listed(positions),
        known=known,
        dates=dates,
        tracks=tracks,
    )
    found = read_points(Path(path), hints)
    for note in found.notes:
        if isinstance(note, WarningNote):
            warnings.warn(str(note), stacklevel=2)
    return found


def read_points(
    path: Path,
    hints: Hints,
    adapt: Callable[[Any, Hints, list[str]], tuple[Any, Hints]] | None = None,
) -> Points:
    """Read a file or folder as `read` does, but leave the warnings in the result's notes.

    `adapt` gets the file's content, the hints and the notes, before any column has a role. It
    returns the content and the hints to go on with.
    """
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist; check the name.")
    path = _main_file(path)
    notes: list[str] = []
    from_files: dict[str, Any] = {}
    for flag, field in (("labels", "truth"), ("known", "known")):
        if (name := getattr(hints, flag)) and os.path.isfile(name):
            from_files[field] = read_label_file(Path(name), notes)
            unset: Any = {flag: "path" if flag == "labels" and path.is_dir() else None}
            hints = hints._replace(**unset)
    content, hints = _load(path, hints, notes)
    if isinstance(content, Arrays):
        content = array_formats.with_side_files(content, path)
    if adapt:
        content, hints = adapt(content, hints, notes)
    if isinstance(content, Table):
        if hints.points == "pixels":
            raise ValueError(
                "--points pixels needs a cube; for a table of pixels, use --positions."
            )
        points = table_points(content, hints, notes)
    elif hints.ignore:
        raise ValueError("--ignore works on tables only; remove the columns from the array.")
    elif isinstance(content, Arrays):
        # The labels' shape helps to tell which axis of the array holds the points.
        if isinstance(from_files.get("truth"), np.ndarray):
            content = content._replace(
                variables=content.variables | {EXTERNAL_LABELS: from_files.pop("truth")}
            )
            hints = hints._replace(labels=EXTERNAL_LABELS)
        points = array_points(content, hints, notes)
    else:
        notes += content.notes
        points = content._replace(notes=notes)
    matched: Any = {
        field: _labels_for_points(labels, points, notes) for field, labels in from_files.items()
    }
    return _checked(points._replace(**matched), notes)


def _checked(points: Points, notes: list[str]) -> Points:
    """Return the points with `known` parsed, after checking that all the lengths agree."""
    n, known = points.values.shape[0], None if points.known is None else as_known(points.known)
    parts = {
        "labels": points.truth,
        "known": known,
        "id": points.ids,
        "positions": points.positions,
    }
    for flag, values in parts.items():
        if values is not None and len(values) != n:
            raise ValueError(
                f"There are {n} points but {len(values)} values for --{flag}; check it."
            )
    notes += dict.fromkeys(spelling_warnings(points.truth) + spelling_warnings(known))
    if points.truth is not None and points.truth.dtype.kind == "U":  # one spelling for outliers
        is_outlier = np.isin(points.truth, ("-1.0", "−1"))
        points = points._replace(truth=np.where(is_outlier, "-1", points.truth))
    return points._replace(known=known)


def _main_file(path: Path) -> Path:
    """Return the matrix file if `path` is a folder from 10x Genomics, and otherwise `path`."""
    matrices = sorted(path.glob("*matrix.mtx*")) if path.is_dir() else []
    return matrices[0] if len(matrices) == 1 else path


def files_read(path: Path, points: Points) -> list[Path]:
    """Return the files that reading `path` used, so that no output replaces one."""
    if (main := _main_file(path)).is_dir():
        bands = [file for file in path.rglob("*") if file.suffix not in (".csv", ".npy")]
        return bands if points.image_shape else [path / name for name in points.ids or ()]
    header = path if path.suffix.lower() == ".hdr" else envi_header(path)
    scene = [header, *scene_formats.envi_data_files(header)] if header else []
    return [main, *array_formats.side_files(main), *scene]


def _check_flags(path: Path, kind: str, hints: Hints, notes: list[str]) -> None:
    """Refuse, or warn of, each flag that does not apply to this kind of file."""
    inapplicable = [
        name for name, kinds in _APPLIES_TO.items() if getattr(hints, name) and kind not in kinds
    ]
    inapplicable += ["points columns"] * (kind == "folder" and hints.points == "columns")
    for name in inapplicable:
        message = f"--{name.replace('_', '-')} does not apply to {path.name}; leave it out."
        if name not in _HARMLESS:
            raise ValueError(message)
        notes.append(WarningNote(message))


def _load(
    path: Path, hints: Hints, notes: list[str], *, raw: bool = False, nesting: int = 0
) -> tuple[Any, Hints]:
    """Return the file's content, and the hints that still apply to it.

    The content is a `Table`, `Arrays` or a folder's `Points`. With `raw`, text and sheets come back
    as rows of cells. `nesting` counts the archives that are already unpacked.
    """
    kind = "folder" if path.is_dir() else format_of(path)
    if kind in PACKED:
        if nesting == _MAX_NESTING:
            raise ValueError(f"{path.name} is an archive within archives; unpack it first.")
        with unpacked(path, kind, hints.variable) as inner:
            if kind == "zip" and Path(hints.variable or "").name == inner.name:
                hints = hints._replace(variable=None)
            return _load(inner, hints, notes, raw=raw, nesting=nesting + 1)
    _check_flags(path, kind, hints, notes)
    if kind == "folder":
        return read_folder(path, hints), hints
    if kind in _ARRAY_READERS:
        return _ARRAY_READERS[kind](path, notes), hints
    if kind == "parquet":
        return table_formats.read_parquet(path), hints
    if kind == "excel":
        rows = table_formats.read_sheet(path, hints, notes)
        return [row.cells for row in rows] if raw else table_of(rows, ",", hints, notes), hints
    text = read_text(path, hints.encoding, notes)
    if kind == "arff":
        return read_arff(text, notes), hints._replace(decimal=".")
    if not raw:
        return table_in(text, hints, notes), hints
    # The delimiter is usually inferred from the numbers, but a file of labels may have none.
    lines = text.split("\n", 50)[:50]
    usual = max("\t;,", key=lambda mark: sum(mark in line for line in lines))
    return [row.cells for row in split_rows(text, usual)[0]], hints


def read_label_file(path: Path, notes: list[str]) -> np.ndarray | list[list[str]]:
    """Return a file of labels as an array, or as rows of cells if it is a table."""
    file_notes: list[str] = []
    content, _ = _load(path, Hints(), file_notes, raw=True)
    notes += [f"In {path.name}: {note}" for note in file_notes]
    if isinstance(content, Table):
        cells = zip(
            *([str(column), *map(str, column.cells)] for column in content.columns), strict=True
        )
        return [list(row) for row in cells]
    return only_labels(path, content.variables) if isinstance(content, Arrays) else content


def _labels_for_points(labels: Any, points: Points, notes: list[str]) -> np.ndarray:
    """Return a label for each point, from what `read_label_file` returned."""
    if isinstance(labels, np.ndarray):
        return cubes.truth_from(labels, points) if points.image_shape else label_vector(labels)
    if points.image_shape:
        return cubes.truth_from(
            np.array([parse_leniently(" ".join(row).split()) for row in labels]), points
        )
    return labels_from_rows(labels, points, notes)
