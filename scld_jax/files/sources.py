"""Remembering how a file was read for a fit, and reading later files in the same way.

A later file may hold only a few points, so nothing is guessed from its values. Its features are
found by name, or by place if they have no names.
"""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from scld_jax.files import tables
from scld_jax.files.array_formats import Arrays
from scld_jax.files.columns import Column, Table, find, matching
from scld_jax.files.names import is_id_name, label_rank
from scld_jax.files.points import Hints, Points, abridged
from scld_jax.files.reading import read_points
from scld_jax.support import trackers

_PACKED = r"\.(gz|bz2|xz)$"
_ANSWERS = ("labels", "known")  # the roles of the columns that a later file may lack


class Source(NamedTuple):
    """How one file was read. A model's file holds its fields, which are all plain values."""

    width: int  # the number of features
    features: list[str] | None = None
    suffix: str | None = None  # the flags are used again for files with this one
    flags: dict[str, Any] = {}  # the fields of `Hints`, with what was inferred
    columns: list[tuple[str, str]] = []  # a table's names or "", with their roles
    variable: str | None = None  # the array that held the points
    first_index: int | None = None  # the number of a LIBSVM file's first feature
    row_shape: tuple[int, ...] | None = None


def read_source(path: Path, hints: Hints) -> tuple[Points, Source]:
    """Return a file's points as `read_points` does, and how they were read."""
    contents = []

    def keep(content: Any, hints: Hints, notes: list[str]) -> tuple[Any, Hints]:
        contents.append(content)
        return content, hints

    points, (content,) = read_points(path, hints, keep), contents
    files: Any = {
        role: None for role in _ANSWERS if (name := getattr(hints, role)) and os.path.isfile(name)
    }
    hints = hints._replace(**files)
    features = None if points.features is None else list(points.features)
    source = Source(points.values.shape[1], features, _suffix(path), row_shape=points.row_shape)
    if isinstance(content, Table):
        names = [column.name or "" for column in content.columns]
        if points.transposed:
            names = [name for name, _ in points.contents]
        elif content.lines is not None and source.suffix != ".arff" and not hints.header:
            hints = hints._replace(header="no" if content.columns[0].name is None else "yes")
        roles = [role for _, role in points.contents]
        source = source._replace(columns=list(zip(names, roles, strict=True)))
    elif isinstance(content, Arrays):
        # `contents` describes a variable as "X (3×4)", and a cell of a cell array as "X{1} (3×4)".
        held = next(name for name, role in points.contents if role == "points")
        variable = re.sub(r"(\{\d+\})? \([^(]*\)$", "", held)
        source = source._replace(variable=variable, first_index=content.first_index)
        way = "pixels" if points.image_shape else "columns" if points.transposed else "rows"
        hints = hints._replace(points=hints.points or (None if hints.tracks else way))
    return points, source._replace(flags=hints._asdict())


def read_like(path: Path, source: Source, given: Hints, *, with_positions: bool = False) -> Points:
    """Return a file's points with the `source`'s features, in its order.

    The `given` flags replace those that are remembered. Of the remembered ids, labels and
    positions, the file may lack any.
    """
    remembered = Hints(**source.flags)
    hints = hints_for(path, source, given)

    def adapt(content: Any, hints: Hints, notes: list[str]) -> tuple[Any, Hints]:
        if with_positions and not hints.positions:
            hints = hints._replace(positions=_positions_in(content, remembered.positions))
        if isinstance(content, Table):
            return _table_like(content, source, hints, notes, path)
        if isinstance(content, Arrays):
            return _arrays_like(content, source, hints, given, notes)
        if not given.labels and remembered.labels not in (None, "path"):
            content = content._replace(truth=None, notes=content.notes[:1])
        return content, hints

    points = read_points(path, hints, adapt)
    if source.features and points.features and list(points.features) != source.features:
        places = _places(source.features, points.features, path)
        if len(places) < len(points.features):
            extra = len(points.features) - len(places)
            points = points._replace(notes=[*points.notes, f"Not used: {extra:,} other features."])
        points = points._replace(values=points.values[:, places], features=source.features)
    _check_shape(points, source, path)
    return points


def hints_for(path: Path, source: Source, given: Hints) -> Hints:
    """Return the flags to open `path` with. Those that name its columns are settled later."""
    remembered = Hints(**source.flags)
    hints = Hints(tracks=remembered.tracks)
    if _suffix(path) == source.suffix:
        hints = remembered._replace(labels=None, known=None, id=None, positions=(), ignore=())
        hints = hints._replace(keep=remembered.keep if hints.points == "columns" else ())
    if source.suffix == _suffix(path) == "folder":
        hints = hints._replace(labels="path")  # a later folder need have no level of classes
    changed = {
        name: value for name, value in given._asdict().items() if value not in (None, [], ())
    }
    return hints._replace(**changed)


def _suffix(path: Path) -> str:
    return "folder" if path.is_dir() else Path(re.sub(_PACKED, "", path.name.lower())).suffix


def _positions_in(content: Any, names: Sequence[str]) -> Sequence[str]:
    """Return the names if the table or the arrays have them all, and otherwise none."""
    if isinstance(content, Table):
        return names if all(matching(content.columns, name) for name in names) else ()
    return names if isinstance(content, Arrays) and {*names} <= content.variables.keys() else ()


def _table_like(
    table: Table, source: Source, hints: Hints, notes: list[str], path: Path
) -> tuple[Any, Hints]:
    """Return the table's `Points`; or the table itself, if the usual reader must interpret it."""
    remembered = Hints(**source.flags)
    is_long = hints.tracks and trackers.long_columns([column.name for column in table.columns])
    if is_long or not source.features or not table.columns or not len(table.columns[0].cells):
        present: Any = {
            flag: name
            for flag in ("id", "labels")
            if (name := getattr(remembered, flag)) and matching(table.columns, name)
            if not getattr(hints, flag)
        }
        ignore = [name for name in remembered.ignore if matching(table.columns, name)]
        return table, hints._replace(**present, ignore=[*hints.ignore, *ignore])
    transposed, names = hints.points == "columns", None
    if transposed:
        hints = hints._replace(ignore=[*hints.ignore, *remembered.ignore])
        table, names, hints = tables.transpose(table, hints, notes)
    noun = "Row" if transposed else "Column"
    has_header = table.columns[0].name is not None
    roles = _roles(table.columns, source, path)
    features = _features([c for c in table.columns if c not in roles], source.features, table, path)
    spare = [c for c in table.columns if c not in roles and c not in features]
    spare = [column for column in spare if not column.holds_vectors]

    def column_for(role: str, name: str | None, is_named_so: Any) -> Column | None:
        if name:
            return find(table.columns, name)
        usual = next((column for column in spare if is_named_so(column.name)), None)
        return next((column for column in roles if roles[column] == role), usual)

    ids, truth = (
        column_for("id", hints.id, is_id_name),
        column_for("labels", hints.labels, label_rank),
    )
    places = [find(table.columns, name) for name in hints.positions]
    if unused := [column for column in spare if column not in (ids, truth, *places)]:
        notes.append(f"{noun}s that the model does not use: {abridged(unused, 40)}.")
    positions, start = tables.positions_in(places, table, hints, noun) if places else (None, None)
    points = Points(
        tables.numbers_in(list(features), table, hints, noun),
        ids=list(ids.cells) if ids else names,
        id_name=(ids.name if ids and has_header else None) or "id",
        truth=np.array(list(truth.cells)) if truth else None,
        features=source.features,
        positions=positions,
        lines=table.lines,
        transposed=transposed,
        start=start,
    )
    return points, hints._replace(ignore=())


def _roles(columns: list[Column], source: Source, path: Path) -> dict[Column, str]:
    """Return the roles of the columns that were set aside in the fitted table.

    If either table has no header, the columns first get the fitted names, by their places.
    """
    fitted = source.columns or [(name, "feature") for name in source.features or ()]
    numbers = [str(place + 1) for place in range(len(fitted))]
    if columns[0].name is not None and any(name for name, _ in fitted):
        by_key = dict(zip(_keys(name for name, _ in fitted), fitted, strict=True))
        keys = _keys(column.name or "" for column in columns)
        roles = [by_key.get(key, ("", "feature"))[1] for key in keys]
    else:
        whole = [
            (name or number, role) for (name, role), number in zip(fitted, numbers, strict=True)
        ]
        layouts = [
            whole,
            [pair for pair in whole if pair[1] not in _ANSWERS],
            [pair for pair in whole if pair[1] == "feature"],
        ]
        if not (layout := next((one for one in layouts if len(one) == len(columns)), None)):
            raise ValueError(
                f"{path.name} has {len(columns):,} columns, and they cannot be matched by name. "
                f"Give it the fitted file's {len(whole):,} columns, or its {len(layouts[2]):,} "
                "features alone, in the same order."
            )
        for column, (name, _) in zip(columns, layout, strict=True):
            column.name = name
        roles = [role for _, role in layout]
    return {c: role for c, role in zip(columns, roles, strict=True) if role != "feature"}


def _features(
    columns: list[Column], names: list[str], table: Table, path: Path
) -> dict[Column, None]:
    """Return the columns with these names, in order. A column of vectors gives its entries."""
    wanted = set(names)
    parts = [
        part
        for column in sorted(columns, key=lambda column: not column.name)
        for part in (
            tables.vector_entries(column, table.columns) if f"{column}[0]" in wanted else [column]
        )
    ]
    return dict.fromkeys(parts[place] for place in _places(names, list(map(str, parts)), path))


def _keys(names: Iterable[str]) -> list[tuple[str, int]]:
    """Return each name with its count so far, which tells repeated names apart."""
    seen: dict[str, int] = defaultdict(int)
    keys = []
    for name in names:
        seen[name] += 1
        keys.append((name, seen[name]))
    return keys


def _places(wanted: Sequence[str], names: Sequence[str], path: Path) -> list[int]:
    """Return where each wanted feature is among the `names`, or raise an error that names it."""
    places = {key: place for place, key in enumerate(_keys(names))}
    if lacking := [key[0] for key in _keys(wanted) if key not in places]:
        raise ValueError(
            f"{path.name} lacks {len(lacking):,} of the model's {len(wanted):,} features: "
            f"{abridged([repr(name) for name in lacking], 12)}. Add or rename the columns."
        )
    counts = Counter(wanted)
    if twice := [name for name, count in places if 0 < counts[name] < count]:
        raise ValueError(f"{path.name} has too many columns called {twice[0]!r}; drop one.")
    return [places[key] for key in _keys(wanted)]


def _arrays_like(
    arrays: Arrays, source: Source, hints: Hints, given: Hints, notes: list[str]
) -> tuple[Arrays, Hints]:
    """Return the arrays and the flags with which the usual reader finds the same features."""
    remembered, variables = Hints(**source.flags), arrays.variables
    present: Any = {
        flag: name
        for flag in ("id", "labels")
        if (name := getattr(remembered, flag)) in variables and not getattr(hints, flag)
    }
    hints = hints._replace(**present)
    if len(variables) == 1 and not given.variable:  # a .npy file's array has the file's name
        arrays, hints = arrays._replace(main=next(iter(variables))), hints._replace(variable=None)
    elif source.variable in variables:
        arrays = arrays._replace(main=source.variable)
    X: Any = variables.get(hints.variable or arrays.main or "")
    if arrays.first_index is not None:
        X = _with_fitted_indices(X, arrays.first_index, source, notes)
        return arrays._replace(variables=variables | {"X": X}), hints
    if X is None or X.ndim < 3:
        return arrays, hints
    # At the fit, the labels may have shown which axis is which. Now the number of features does.
    if hints.points == "pixels" and X.shape[0] == source.width != X.shape[2]:
        arrays = arrays._replace(points="pages")
    are_frames = [2 * side == source.width for side in X.shape[-3:-1]]
    if hints.tracks and not hints.points and sum(are_frames) == 1:
        hints = hints._replace(points="columns" if are_frames[0] else "rows")
    return arrays, hints


def _with_fitted_indices(X: Any, first_index: int, source: Source, notes: list[str]) -> Any:
    """Return a LIBSVM file's matrix with the fitted columns, which the file does not declare."""
    entries = scipy.sparse.coo_array(X)
    fitted_first = first_index if source.first_index is None else source.first_index
    columns = entries.col + (first_index - fitted_first)
    kept = (columns >= 0) & (columns < source.width)
    if not kept.all():
        notes.append(f"Not used: {np.sum(~kept):,} entries of features that the fit did not have.")
    places = entries.row[kept], columns[kept]
    return scipy.sparse.csr_array((entries.data[kept], places), (X.shape[0], source.width))


def _check_shape(points: Points, source: Source, path: Path) -> None:
    shape, fitted, width = points.row_shape, source.row_shape, points.values.shape[1]
    if shape and fitted and tuple(shape[:2]) != tuple(fitted[:2]):
        size = f"{fitted[1]}x{fitted[0]}"
        remedy = f" with --image-size {size}" * path.is_dir()
        raise ValueError(
            f"The images in {path.name} have {shape[1]}x{shape[0]} pixels, and the model's have "
            f"{size}. Scale them{remedy}."
        )
    if width != source.width:
        turned = " If its points lie the other way, set --points." * (
            points.values.shape[0] == source.width
        )
        raise ValueError(
            f"{path.name} has {width:,} features, and the model was fitted to {source.width:,}. "
            f"Give it the same features, in the same order.{turned}"
        )
