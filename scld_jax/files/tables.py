"""Points from a table: delimited text, a sheet, Parquet or ARFF."""

import datetime
import re

import numpy as np

from scld_jax.files import evidence, numerals
from scld_jax.files.columns import Column, Table, find, find_all, flag_for, matching
from scld_jax.files.dates import seconds_of
from scld_jax.files.layout import is_title
from scld_jax.files.names import OCCLUDED, VISIBLE, is_description, is_id_name, label_rank
from scld_jax.files.points import Hints, Points, WarningNote, abridged, ambiguity_error
from scld_jax.files.roles import Roles, roles_of
from scld_jax.support import trackers

_FEW = 3  # up to this many numeric columns beside vectors are more likely metadata than features
_BLOCK_ROWS = 2048  # rows that are stacked at a time, so that they stay in cache


def table_points(table: Table, hints: Hints, notes: list[str]) -> Points:
    if not table.columns or not len(table.columns[0].cells):
        raise ValueError("The table is empty; check the file.")
    if hints.tracks and (track_columns := trackers.long_columns([c.name for c in table.columns])):
        return _long_tracks(table, [table.columns[j] for j in track_columns], hints, notes)
    transposed, names = hints.points == "columns", None
    if transposed:
        table, names, hints = transpose(table, hints, notes)
    elif not hints.points:
        _refuse_label_rows(table.columns)
    columns, noun = table.columns, "Row" if transposed else "Column"
    coordinates = _track_coordinates(columns, hints)
    if coordinates:  # whole pixels would otherwise look like ids or class codes
        hints = hints._replace(keep=[*hints.keep, *map(str, coordinates)])
    roles = roles_of(columns, hints, notes, noun)
    features = _features(columns, roles, notes)
    # Boxes and outlines have such names too, so only the plainest table is tracks without the flag.
    are_tracks = bool(coordinates) and bool(hints.tracks or {*features} == {*coordinates})
    if are_tracks:
        kept = {*coordinates, *find_all(columns, hints.keep)}
        roles |= {column: "not used" for column in features if column not in kept}
        features = coordinates + [column for column in features if column in kept - {*coordinates}]
        other = " If they are not, set --no-tracks." * (not hints.tracks)
        notes.append(f"{noun}s {abridged(coordinates, 4)} are taken as tracks.{other}")
    elif coordinates:
        notes.append(f"If {abridged(coordinates)} are matches between two frames, add --tracks.")
    aside = [(column, roles[column]) for column in columns if column in roles]
    if shown := [f"{c} ({role})" for c, role in aside if c.name or role != "empty"]:
        notes.append(f"{noun}s set aside: {abridged(shown, 40)}. --keep makes one a feature.")
    if unused := [flag_for(c, columns) for c, role in aside if role == "position, unused"]:
        notes.append(f"To cluster with the positions, add --positions {' '.join(unused)}.")

    def column_for(role: str, name: str | None) -> Column | None:
        return find(columns, name) if name else next((c for c, r in aside if r == role), None)

    ids, truth = column_for("id", hints.id), column_for("labels", hints.labels)
    position_columns, known = (
        [find(columns, name) for name in hints.positions],
        column_for("known", hints.known),
    )
    values = numbers_in(features, table, hints, noun)
    positions, start = (
        positions_in(position_columns, table, hints, noun) if position_columns else (None, None)
    )
    return Points(
        values,
        notes,
        ids=list(ids.cells) if ids else names,
        id_name=(ids and ids.name) or "id",
        truth=np.array(list(truth.cells)) if truth else None,
        features=[str(column) for column in features],
        positions=positions,
        contents=[(str(column), roles.get(column, "feature")) for column in columns],
        tracks=are_tracks,
        lines=table.lines,
        transposed=transposed,
        known=np.array(list(known.cells)) if known else None,
        start=start,
    )


def _track_coordinates(columns: list[Column], hints: Hints) -> list[Column]:
    """Return the columns x1, y1, x2, y2 if the table has them, and with `--tracks` later frames."""
    named = [name for name in (hints.id, hints.labels, hints.known) if name]
    taken = find_all(columns, [*hints.ignore, *hints.positions, *named])
    free = [column for column in columns if column not in taken]
    places = trackers.wide_columns([column.name for column in free]) or []
    may_be_matches = hints.tracks is None and len(places) == 4 and not hints.positions
    return [free[place] for place in places] if hints.tracks or may_be_matches else []


def _features(columns: list[Column], roles: Roles, notes: list[str]) -> list[Column]:
    """Return the feature columns, with each column of vectors split into its entries.

    Columns of vectors become features if there are no others, and are then removed from `roles`.
    """
    vectors = [column for column in columns if roles.get(column) == "vectors"]
    for column in vectors if len(roles) == len(columns) else ():
        del roles[column]
    chosen = [column for column in columns if column not in roles]
    others = " ".join(flag_for(column, columns) for column in chosen[: _FEW + 1])
    alone = f", and with --ignore {others} them alone" * (len(chosen) <= _FEW)
    for column in (column for column in vectors if column in roles):
        advice = f"--keep {flag_for(column, columns)} uses them{alone}"
        notes.append(WarningNote(f"Column {column} holds vectors, and is set aside; {advice}."))
    if not chosen:
        raise ValueError("No features are left. Name them with --keep, or set --delimiter.")
    return [
        part for c in chosen for part in (vector_entries(c, columns) if c.holds_vectors else [c])
    ]


def vector_entries(column: Column, columns: list[Column]) -> list[Column]:
    parts = [None if numerals.is_missing(c) else numerals.entries_of(c) for c in column.cells]
    try:
        if found := column.split_vectors(parts):
            return found
    except ValueError:
        pass
    raise ValueError(
        f"The vectors in column {column} are not all numbers, or not equally long. Mend them, or "
        f"leave them out with --ignore {flag_for(column, columns)}."
    )


def _long_tracks(
    table: Table, track_columns: list[Column], hints: Hints, notes: list[str]
) -> Points:
    """Return the tracks in a table that has a line for each track and frame.

    `track_columns` are the columns of the frame, the track's id, x and y.
    """
    if hints.keep or hints.positions or hints.points == "columns":
        raise ValueError("A long table of tracks takes no --keep, --positions or --points columns.")
    columns = table.columns
    frame, name, *xy = (
        track_columns[0],
        find(columns, hints.id) if hints.id else track_columns[1],
        *track_columns[2:],
    )
    ignored = [find(columns, one) for one in hints.ignore]
    others = [column for column in columns if column not in (frame, name, *xy, *ignored)]
    points, roles = numbers_in(xy, table, hints, "Column"), {name: "id", frame: "frame"}
    visible = np.ones(len(points), bool)
    for column in others:
        means_visible = bool(re.fullmatch(VISIBLE, str(column)))
        if means_visible or re.fullmatch(OCCLUDED, str(column)):
            words = [str(cell).lower() for cell in column.cells]
            true = np.isin(words, ("true", "yes")) | (column.lenient_values > 0.5)
            visible, roles[column] = visible & (true == means_visible), "gaps"
    times = positions_in([frame], table, hints, "Column")[0][:, 0]
    track_ids = name.lenient_values if name.numeric else np.array(list(name.cells))
    values, first_lines = trackers.from_long(times, track_ids, points, visible)

    def per_track(column: Column | None, role: str) -> np.ndarray | None:
        """Record the column's role, and return its cell on each track's first line."""
        roles.update({column: role} if column else {})
        return np.array(list(column.cells))[first_lines] if column else None

    named = next((column for column in others if label_rank(column.name)), None)
    truth = per_track(find(columns, hints.labels) if hints.labels else named, "labels")
    known = per_track(find(columns, hints.known) if hints.known else None, "known")
    notes.append(f"{len(values):,} tracks of {values.shape[1] // 2:,} frames, from a long table.")
    contents = [(str(c), "feature" if c in xy else roles.get(c, "not used")) for c in columns]
    ids = [name.cells[row] for row in first_lines]
    return Points(values, notes, ids, str(name), truth, contents=contents, tracks=True, known=known)


def _refuse_label_rows(columns: list[Column]) -> None:
    """Ask which way the points lie if one row is named like labels and holds codes or text."""
    first, others = columns[0], columns[1:201]
    named = [cell for cell in first.sample if label_rank(cell) == 2 and not is_description(cell)]
    if len(named) != 1 or first.numeric or len(set(first.sample)) < len(first.sample):
        return
    row = list(map(str, first.cells)).index(named[0])
    cells = [str(column.cells[row]) for column in others]
    if not numerals.mostly_numbers(cells) or evidence.like_classes(numerals.parse_leniently(cells)):
        raise ambiguity_error(
            f"One row is called {named[0]!r}, as the labels are when points are columns.",
            ("each column is a point", "--points columns"),
            ("each row is a point", "--points rows"),
        )


def transpose(table: Table, hints: Hints, notes: list[str]) -> tuple[Table, list[str], Hints]:
    """Return the transposed table, the names of its points, and the hints that refer to rows.

    Columns that are not points, such as the rows' names or an axis, are dropped first.
    """
    columns, first = table.columns, table.columns[0]
    row_names = [
        Column(0, str(cell), ()) for cell in first.cells if not numerals.is_number(str(cell))
    ]

    def is_column(name: str | None) -> bool:
        return bool(
            name and matching(columns, name) and not matching(row_names, name) and name[0] != "#"
        )

    flagged = [name for name in (*hints.ignore, hints.id) if name and is_column(name)]
    dropped = {find(columns, name) for name in flagged}
    kept = {find(columns, name) for name in hints.keep if is_column(name)}
    dropped |= {c for c in columns if not c.numeric or c.name == "" or _holds_row_names(c)} - kept
    for column in columns[:3]:  # at most a row number and two axes come before the points
        rest = [other for other in columns[column.number - 1 :] if other not in dropped]
        if column not in dropped and (column in kept or not _is_axis(column, rest, columns)):
            break
        dropped.add(column)
    points = [column for column in columns if column not in dropped]
    if dropped:
        notes.append(
            f"Columns that are not points: {abridged([c for c in columns if c in dropped], 40)}."
        )
    heads = [str(cell) for cell in first.cells] if first in dropped else None
    by_row = enumerate(zip(*(map(str, column.cells) for column in points), strict=True))
    rows = [Column(i + 1, heads[i] if heads else None, cells) for i, cells in by_row]
    left = hints._replace(
        ignore=[name for name in hints.ignore if not is_column(name)],
        keep=[name for name in hints.keep if not is_column(name)],
        id=None if is_column(hints.id) else hints.id,
    )
    return Table(rows, None, table.delimiter), [str(column) for column in points], left


def _holds_row_names(column: Column) -> bool:
    named = is_id_name(column.name) or label_rank(column.name)
    return bool(named) and not column.fractional and column.number <= 2


def _is_axis(first: Column, rest: list[Column], columns: list[Column]) -> bool:
    """Return whether a leading column is an axis, such as wavelengths, rather than a point."""
    others = [column for column in rest[1:21] if column.numeric]
    if evidence.counts_up(first.lenient_values) and len(first.lenient_values) > 3:
        return True
    if not evidence.like_an_axis(
        first.lenient_values, np.array([column.lenient_values for column in others])
    ):
        return False
    if first.name and is_title(first.name, [str(column) for column in others]):
        return True
    flag = flag_for(first, columns)
    raise ambiguity_error(
        f"Column {first} ({abridged(first.sample)}) is unlike the columns beside it.",
        ("it names the rows", f"--ignore {flag}"),
        ("it is a point", f"--keep {flag}"),
    )


def numbers_in(columns: list[Column], table: Table, hints: Hints, noun: str) -> np.ndarray:
    """Return the columns as a matrix of floats, or raise an error that names the first bad cell."""
    lines = table.lines or range(1, len(columns[0].cells) + 1)
    texts = (column for column in columns if column.numbers is None)
    cells = (pair for column in texts for pair in zip(lines, column.cells, strict=True))
    decimal = hints.decimal or numerals.decimal_mark(cells, table.delimiter)

    def parse(column: Column) -> np.ndarray:
        try:
            return (
                numerals.parse(column.cells, decimal) if column.numbers is None else column.numbers
            )
        except ValueError as error:
            (index,) = error.args
        cell, flag = column.cells[index], flag_for(column, table.columns, noun)
        fix = "use one decimal mark throughout" if numerals.is_number(cell) else "mend it"
        place = f"Line {lines[index]}" if table.lines else f"Point {index} (counting from 0)"
        header = " If that line names the columns, set --header yes." * (
            not index and not column.name
        )
        raise ValueError(
            f"{place}, {noun.lower()} {column}: {cell!r} is not a number like the others; {fix}, "
            f"or leave the {noun.lower()} out with --ignore {flag}.{header}"
        )

    parsed, values = list(map(parse, columns)), np.empty((len(lines), len(columns)))
    for start in range(0, len(lines), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        np.stack([column[rows] for column in parsed], axis=1, out=values[rows])
    return values


def positions_in(
    columns: list[Column], table: Table, hints: Hints, noun: str
) -> tuple[np.ndarray, datetime.datetime | None]:
    """Return the columns as positions, and `Points.start`. One column of text is read as dates."""
    if len(columns) > 1 or columns[0].numeric:
        return numbers_in(columns, table, hints, noun), None
    seconds, start = seconds_of(list(columns[0].cells), hints.dates, f"{noun.lower()} {columns[0]}")
    return seconds[:, None], start
