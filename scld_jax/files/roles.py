"""Which of a table's columns are not features, and why."""

import re
from collections.abc import Iterator

import numpy as np

from scld_jax.files import evidence
from scld_jax.files.columns import Column, find, find_all, flag_for
from scld_jax.files.names import POSITIONS, is_description, label_rank, names_ids
from scld_jax.files.points import Doubt, Hints, question, some

Roles = dict[Column, str]

_WITH_SYMBOL = r"[$€£¥(]\s*-?[\d.,]+\)?|-?[$€£¥]?[\d.,]+\s*[%$€£°-]|-[$€£¥][\d.,]+"
_OUTSIZED = 100  # times every other column's values
_DROWNING = 10  # likewise; as features, such coordinates would decide every label
_COMPARED = 200  # columns
_FLAGS = {"labels": "--labels", "id": "--id", "position": "--positions", "feature": "--keep"}
_MEANINGS = {"labels": "the labels", "id": "ids", "position": "a time", "feature": "a feature"}


def roles_of(columns: list[Column], hints: Hints, notes: list[str], noun: str = "Column") -> Roles:
    """The flags decide first, then the format, then the names, then the values."""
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
        roles[column] = "ignored" if role in ("id", "labels") and role in roles.values() else role

    def doubt(column: Column, looks: str, role: str, taken: str | None) -> None:
        """It may have this `role`. If no reading is `taken`, ask."""
        flag, start = flag_for(column, columns, noun), f"{noun} {column} ({some(column.sample)})"
        readings = [(_MEANINGS[r], f"{_FLAGS[r]} {flag}") for r in dict.fromkeys((role, "feature"))]
        readings.append(("of no use", f"--ignore {flag}"))
        if taken is None:
            questions.append(question(f"{start} {looks}.", *readings))
            return
        ways = "; ".join(f"{flags} if it is {what}" for what, flags in readings)
        outcome = "is read as a feature" if taken == "feature" else "is set aside"
        notes.append(Doubt(f"{start} {looks}, and {outcome}. Set {ways}."))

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
            if column.numeric and _is_long(column):
                doubt(column, f"is named only in part like {_MEANINGS[role]}", role, role)
    for column in undecided():
        if column.of_vectors:
            assign(column, "vectors")
        elif not column.numeric:
            questions += _symbols(column, columns)
            unique = "id" not in roles.values() and len(set(column.cells)) == len(column.cells)
            assign(column, "id" if unique else "text")

    for column, looks, role, taken in list(_by_values(columns, roles, kept)):
        if taken not in (None, "feature"):
            assign(column, taken)
        if looks:
            doubt(column, looks, role, taken)
    if questions:
        raise ValueError("\n".join(questions))
    return roles


def _role_by_name(column: Column, width: int, noun: str) -> str | None:
    """A description is no name, unless it is short or at a table's edge, where every release took
    it for one. Rows often have descriptions, so there the values must bear it out."""
    is_id = names_ids(column.name) or (column.number, column.name) == (1, "")
    role = "labels" if label_rank(column.name) else "id" if is_id else None
    if not role or not is_description(column.name):
        return role
    if noun == "Row":
        return role if role == "labels" and evidence.like_classes(column.rough) else None
    return None if 2 < column.number < width - 1 and _is_long(column) else role


def _is_long(column: Column) -> bool:
    return is_description(column.name) and len(str(column).split()) > 2


def _coordinates(columns: list[Column], notes: list[str]) -> list[Column]:
    """x and y are a place if they fill a lattice, or would drown out the other columns."""
    named = {column.name.lower(): column for column in columns if column.name and column.numeric}
    for first, second in POSITIONS:
        if len(columns) <= 4 or not {first, second} <= named.keys():
            continue
        pair = [named[first], named[second]]
        grid, n = np.column_stack([column.rough for column in pair]), len(pair[0].cells)
        distinct, sides = len(np.unique(grid, axis=0)), [len(np.unique(axis)) for axis in grid.T]
        # So many random points on so small a lattice would hardly all be different.
        if distinct == n and max(sides) <= n / 2 and n * n >= 12 * np.prod(sides):
            return pair
        if distinct > 0.9 * n and (max(sides) <= n / 2 or evidence.whole(grid.ravel())):
            others = [_largest(column) for column in named.values() if column not in pair]
            aside = np.median(np.abs(grid)) > _DROWNING * np.median(others or [0.0])
            flags = f"{pair[0]} {pair[1]}"
            notes.append(
                Doubt(
                    f"Columns {pair[0]} and {pair[1]} may be a place, and are "
                    f"{'set aside' if aside else 'read as features'}. Set --positions {flags} if "
                    f"they are one, and --keep {flags} if not."
                )
            )
            return pair if aside else []
    return []


def _largest(column: Column) -> float:
    return float(np.abs(column.start[np.isfinite(column.start)]).max(initial=0))


def _by_values(
    columns: list[Column], roles: Roles, kept: set[Column]
) -> Iterator[tuple[Column, str, str, str | None]]:
    """For numbers at the table's edge: how they look, the role they may have, and the one taken."""
    measured = [column for column in columns if column not in roles]
    if len(measured) <= 2 or len(measured[0].cells) < 4:
        return
    inner = measured[2:-1] or measured[1:-1]
    inner = inner[:: len(inner) // _COMPARED + 1]
    among_fractions = sum(column.fractional for column in inner) >= 0.75 * len(inner)
    largest = max(map(_largest, inner))
    codes_are_usual = sum(evidence.like_codes(column.start) for column in inner) > 0.1 * len(inner)
    beside_x = any(str(column).lower() == "x" for column in columns)
    settled, last = "labels" in roles.values(), columns[-1]
    ends_in_classes = roles.get(last) == "text" and len(set(last.cells)) <= len(last.cells) / 2

    for column in [c for c in dict.fromkeys(measured[-1:] + measured[:2]) if c not in kept]:
        line, is_first = column.rough, column is measured[0]
        nameless = not column.name or column.name.isdecimal() or column.name.lower() == "y"
        whole = evidence.whole(line) and np.isfinite(line).all()
        distinct = len(np.unique(line)) if whole else 0
        if evidence.counts_up(line):
            yield column, "", "id", "id"
        elif column.declared:
            continue
        elif not whole:
            steady = is_first and len(line) > 7 and evidence.evenly_spaced(line)
            if steady and not any(evidence.evenly_spaced(other.start) for other in inner):
                yield column, "rises or falls in even steps", "position", "feature"
        elif is_first and among_fractions and distinct == len(line):
            taken = "id" if nameless else "feature" if settled else None
            yield column, "holds whole numbers that never repeat", "id", taken
        elif among_fractions and 1 < distinct <= len(line) / 2:
            looks = "holds whole numbers beside fractions"
            if settled and not nameless:
                continue
            is_flag = nameless and distinct == 2 and column is not measured[-1]
            if ends_in_classes and is_flag and not settled:
                yield last, "", "labels", "labels"
                settled = True
            if settled or not nameless:
                yield column, looks, "labels", "feature" if nameless else None
            else:
                usual = column is measured[-1] and evidence.like_codes(line) and not beside_x
                yield column, "" if usual else looks, "labels", "labels"
        elif distinct > 0.8 * len(line) and np.median(np.abs(line)) > _OUTSIZED * largest:
            yield column, "holds far larger numbers than the rest", "id", "feature"
        elif not settled and not codes_are_usual and evidence.like_classes(line):
            yield column, "holds a few equally common codes", "labels", "feature"


def _symbols(column: Column, columns: list[Column]) -> list[str]:
    odd = [cell for cell in column.sample if re.fullmatch(_WITH_SYMBOL, cell)]
    if 2 * len(odd) < len(column.sample) or column.declared:
        return []
    return [
        f"Column {column} holds values such as {odd[0]!r}. Write them as plain numbers, or leave "
        f"them out with --ignore {flag_for(column, columns)}."
    ]
