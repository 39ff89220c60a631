"""Which of a table's columns are not features, and why."""

import re
from collections.abc import Iterator

import numpy as np

from scld_jax.files import evidence
from scld_jax.files.columns import Column, find, find_all, flag_for
from scld_jax.files.names import POSITIONS, is_description, is_id_name, label_rank
from scld_jax.files.points import Hints, WarningNote, abridged, ambiguity_message

Roles = dict[Column, str]

_WITH_SYMBOL = r"[$€£¥(]\s*-?[\d.,]+\)?|-?[$€£¥]?[\d.,]+\s*[%$€£°-]|-[$€£¥][\d.,]+"
_ID_RATIO = 100  # a column this many times larger than all the others may hold ids
_COORDINATE_RATIO = 10  # coordinates this many times larger than the rest would decide every label
_COMPARED = 200  # the most inner columns that an edge column is compared with
_FLAGS = {"labels": "--labels", "id": "--id", "position": "--positions", "feature": "--keep"}
_MEANINGS = {"labels": "the labels", "id": "ids", "position": "a time", "feature": "a feature"}


def roles_of(columns: list[Column], hints: Hints, notes: list[str], noun: str = "Column") -> Roles:
    """Return the role of each column that is not a feature.

    The flags decide first, then the format, then the names, then the values. `noun` is what
    messages call a column: "Row" if the table was transposed.
    """
    roles = dict.fromkeys(find_all(columns, hints.ignore), "ignored")
    roles |= {find(columns, name): "position" for name in hints.positions}
    single = {"id": hints.id, "labels": hints.labels, "known": hints.known}
    roles |= {find(columns, name): role for role, name in single.items() if name}
    kept, questions = set(find_all(columns, hints.keep)), []
    if both := [column for column in kept if roles.get(column) == "ignored"]:
        raise ValueError(f"{noun} {both[0]} is given to both --keep and --ignore; drop one.")

    def undecided() -> list[Column]:
        return [column for column in columns if column not in roles and column not in kept]

    def assign(column: Column, role: str) -> None:
        """Give a column its role. A second column of ids or of labels is ignored."""
        roles[column] = "ignored" if role in ("id", "labels") and role in roles.values() else role

    def report(column: Column, reason: str, role: str, taken: str | None) -> None:
        """Warn that a column may have `role` and was read as `taken`. If that is None, ask."""
        flag, start = (
            flag_for(column, columns, noun),
            f"{noun} {column} ({abridged(column.sample)})",
        )
        readings = [(_MEANINGS[r], f"{_FLAGS[r]} {flag}") for r in dict.fromkeys((role, "feature"))]
        readings.append(("of no use", f"--ignore {flag}"))
        if taken is None:
            questions.append(ambiguity_message(f"{start} {reason}.", *readings))
            return
        ways = "; ".join(f"{flags} if it is {what}" for what, flags in readings)
        outcome = "is read as a feature" if taken == "feature" else "is set aside"
        notes.append(WarningNote(f"{start} {reason}, and {outcome}. Set {ways}."))

    for column in undecided():
        if column.declared in ("id", "labels"):
            assign(column, column.declared)
    for column in _coordinates(undecided(), notes):
        assign(column, "position, unused")
    for column in sorted(undecided(), key=lambda column: -label_rank(column.name)):
        if not column.sample:
            assign(column, "empty")
        elif (role := _role_by_name(column, len(columns), noun)) and not column.fractional:
            assign(column, role)
            if column.numeric and _is_long_description(column):
                report(column, f"is named only in part like {_MEANINGS[role]}", role, role)
    for column in undecided():
        if column.holds_vectors:
            assign(column, "vectors")
        elif not column.numeric:
            questions += _symbol_errors(column, columns)
            unique = "id" not in roles.values() and len(set(column.cells)) == len(column.cells)
            assign(column, "id" if unique else "text")

    for column, reason, role, taken in list(_roles_by_values(columns, roles, kept)):
        if taken not in (None, "feature"):
            assign(column, taken)
        if reason:
            report(column, reason, role, taken)
    if questions:
        raise ValueError("\n".join(questions))
    return roles


def _role_by_name(column: Column, width: int, noun: str) -> str | None:
    """Return "labels" or "id" if the column's name says so, and otherwise None.

    A descriptive phrase counts only if it is short or at the table's edge, where every release has
    accepted it. Rows often have such phrases, so a row's values must also look like classes.
    """
    is_id = is_id_name(column.name) or (column.number, column.name) == (1, "")
    role = "labels" if label_rank(column.name) else "id" if is_id else None
    if not role or not is_description(column.name):
        return role
    if noun == "Row":
        return role if role == "labels" and evidence.like_classes(column.lenient_values) else None
    return None if 2 < column.number < width - 1 and _is_long_description(column) else role


def _is_long_description(column: Column) -> bool:
    return is_description(column.name) and len(str(column).split()) > 2


def _coordinates(columns: list[Column], notes: list[str]) -> list[Column]:
    """Return the pair of columns, such as x and y, to set aside as positions, or an empty list.

    A pair is set aside if it fills a lattice, or if it is far larger than the other columns.
    """
    named = {column.name.lower(): column for column in columns if column.name and column.numeric}
    for first, second in POSITIONS:
        if len(columns) <= 4 or not {first, second} <= named.keys():
            continue
        pair = [named[first], named[second]]
        grid, n = np.column_stack([column.lenient_values for column in pair]), len(pair[0].cells)
        distinct, sides = len(np.unique(grid, axis=0)), [len(np.unique(axis)) for axis in grid.T]
        # Random points on a lattice this small would almost surely repeat, so these are positions.
        if distinct == n and max(sides) <= n / 2 and n * n >= 12 * np.prod(sides):
            return pair
        if distinct > 0.9 * n and (max(sides) <= n / 2 or evidence.all_integers(grid.ravel())):
            others = [_largest(column) for column in named.values() if column not in pair]
            aside = np.median(np.abs(grid)) > _COORDINATE_RATIO * np.median(others or [0.0])
            flags = f"{pair[0]} {pair[1]}"
            notes.append(
                WarningNote(
                    f"Columns {pair[0]} and {pair[1]} may be a place, and are "
                    f"{'set aside' if aside else 'read as features'}. Set --positions {flags} if "
                    f"they are one, and --keep {flags} if not."
                )
            )
            return pair if aside else []
    return []


def _largest(column: Column) -> float:
    return float(np.abs(column.sample_values[np.isfinite(column.sample_values)]).max(initial=0))


def _roles_by_values(
    columns: list[Column], roles: Roles, kept: set[Column]
) -> Iterator[tuple[Column, str, str, str | None]]:
    """Yield (column, reason, possible role, role taken) for edge columns with suggestive values.

    Only the last and the first two columns without a role are tested. `reason` goes into the
    warning, and is "" if none is needed. The role taken is None if the user must choose.
    """
    candidates = [column for column in columns if column not in roles]
    if len(candidates) <= 2 or len(candidates[0].cells) < 4:
        return
    inner = candidates[2:-1] or candidates[1:-1]
    inner = inner[:: len(inner) // _COMPARED + 1]
    among_fractions = sum(column.fractional for column in inner) >= 0.75 * len(inner)
    largest = max(map(_largest, inner))
    codes_are_usual = sum(
        evidence.like_codes(column.sample_values) for column in inner
    ) > 0.1 * len(inner)
    beside_x = any(str(column).lower() == "x" for column in columns)
    has_labels, last = "labels" in roles.values(), columns[-1]
    ends_in_classes = roles.get(last) == "text" and len(set(last.cells)) <= len(last.cells) / 2

    for column in [c for c in dict.fromkeys(candidates[-1:] + candidates[:2]) if c not in kept]:
        values, is_first = column.lenient_values, column is candidates[0]
        nameless = not column.name or column.name.isdecimal() or column.name.lower() == "y"
        whole = evidence.all_integers(values) and np.isfinite(values).all()
        distinct = len(np.unique(values)) if whole else 0
        if evidence.counts_up(values):
            yield column, "", "id", "id"
        elif column.declared:
            continue
        elif not whole:
            evenly_spaced = is_first and len(values) > 7 and evidence.evenly_spaced(values)
            if evenly_spaced and not any(
                evidence.evenly_spaced(other.sample_values) for other in inner
            ):
                yield column, "rises or falls in even steps", "position", "feature"
        elif is_first and among_fractions and distinct == len(values):
            taken = "id" if nameless else "feature" if has_labels else None
            yield column, "holds whole numbers that never repeat", "id", taken
        elif among_fractions and 1 < distinct <= len(values) / 2:
            reason = "holds whole numbers beside fractions"
            if has_labels and not nameless:
                continue
            is_binary = nameless and distinct == 2 and column is not candidates[-1]
            if ends_in_classes and is_binary and not has_labels:
                yield last, "", "labels", "labels"
                has_labels = True
            if has_labels or not nameless:
                yield column, reason, "labels", "feature" if nameless else None
            else:
                usual = column is candidates[-1] and evidence.like_codes(values) and not beside_x
                yield column, "" if usual else reason, "labels", "labels"
        elif distinct > 0.8 * len(values) and np.median(np.abs(values)) > _ID_RATIO * largest:
            yield column, "holds far larger numbers than the rest", "id", "feature"
        elif not has_labels and not codes_are_usual and evidence.like_classes(values):
            yield column, "holds a few equally common codes", "labels", "feature"


def _symbol_errors(column: Column, columns: list[Column]) -> list[str]:
    """Return an error message, in a list, if half of the cells or more are like 5% or $3."""
    odd = [cell for cell in column.sample if re.fullmatch(_WITH_SYMBOL, cell)]
    if 2 * len(odd) < len(column.sample) or column.declared:
        return []
    return [
        f"Column {column} holds values such as {odd[0]!r}. Write them as plain numbers, or leave "
        f"them out with --ignore {flag_for(column, columns)}."
    ]
