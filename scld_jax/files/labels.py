"""Reading labels from a separate file, and normalising labels that people have typed."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from scld_jax.files.contents import dense_labels, described, label_like
from scld_jax.files.names import is_id_name, label_rank
from scld_jax.files.numerals import is_missing
from scld_jax.files.points import Points, WarningNote, abridged


def _composed(text: str) -> str:
    """Return the text in Unicode's composed form. macOS splits accents off in file names."""
    return unicodedata.normalize("NFC", text)


def only_labels(path: Path, variables: dict[str, Any]) -> np.ndarray:
    """Return the one array of labels among a file's variables, or raise an error."""
    arrays = {name: array for name, array in variables.items() if np.prod(array.shape) > 1}
    found = arrays if len(arrays) == 1 else label_like(arrays)
    if len(found) != 1:
        listed = abridged([described(*pair) for pair in variables.items()], 20) or "nothing"
        raise ValueError(f"{path.name} holds {listed}; save the labels in a file of their own.")
    (array,) = found.values()
    return dense_labels(array)


def labels_from_rows(rows: Sequence[Sequence[str]], points: Points, notes: list[str]) -> np.ndarray:
    """Return each point's label from the rows of a file of labels.

    The labels are the column that is named like labels, or else the last. Rows are matched to
    points by id if a column holds the points' ids, and otherwise by order.
    """
    n = points.values.shape[0]
    header = next(
        (row for row in rows[:20] if any(label_rank(c) or is_id_name(c) for c in row)), ()
    )
    if header and rows.count(header) == 1 and (len(rows) != n or len(header) > 1):
        rows = rows[rows.index(header) + 1 :]
    else:
        header = ()
    if len(rows) == 1 < n:
        return np.array(rows[0])  # one line of labels
    width = max(map(len, rows), default=1)
    columns = [[_composed(row[j]) if j < len(row) else "" for row in rows] for j in range(width)]
    ids = [] if points.ids is None else [_composed(str(name)) for name in points.ids]
    shared = [
        len(set(ids) & set(column)) * (len(set(column)) > len(column) / 2) for column in columns
    ]
    key = int(np.argmax(shared)) if width > 1 and 2 * max(shared) > min(n, len(rows)) else None
    ranks = [label_rank(header[j] if j < len(header) else "") for j in range(width)]
    chosen = max((j for j in range(width) if j != key), key=lambda j: (ranks[j], j))
    if others := [
        header[j] if j < len(header) else j + 1 for j in range(width) if j not in (key, chosen)
    ]:
        notes.append(f"Not used in the file of labels: column {abridged(others)}.")
    if key is None:
        if ids and width > 1 and any(map(is_id_name, header)) and not columns[0][0].isdecimal():
            raise ValueError(
                f"The ids in the file of labels ({abridged(columns[0], 3)}) are not the points' "
                f"({abridged(ids, 3)}). Mend them, or drop that column to match by order."
            )
        notes.append("The labels are matched to the points by order.")
        return np.array(columns[chosen][len(rows) == n + 1 :])
    by_id = dict(zip(columns[key], columns[chosen], strict=True))
    if len(set(zip(columns[key], columns[chosen], strict=True))) > len(by_id):
        raise ValueError("The file of labels gives one id two different labels; mend it.")
    notes.append(
        f"The labels are matched by id: {sum(name in by_id for name in ids):,} points have one."
    )
    return np.array([by_id.get(name, "") for name in ids])


def as_known(labels: np.ndarray) -> np.ndarray:
    """Convert text labels to the form that `SCLD.fit(known=...)` takes.

    If all are plain integers they become floats, with NaN where one is missing. Otherwise they stay
    text, with "" where one is missing.
    """
    if labels.dtype.kind != "U":
        return labels
    names, codes = np.unique(labels, return_inverse=True)
    plain = ["" if is_missing(name) and name.lower() != "none" else name for name in names.tolist()]
    if all(re.fullmatch(r"(0|-?[1-9]\d{0,14})(\.0)?|", name) for name in plain):
        return np.array([name or "nan" for name in plain], float)[codes]
    return np.array(plain)[codes]


def spelling_warnings(labels: np.ndarray | None) -> list[WarningNote]:
    """Return a warning if some labels differ only in case, spacing or encoding."""
    spellings: dict[str, list[str]] = {}
    for name in (
        np.unique(labels).tolist() if labels is not None and labels.dtype.kind == "U" else ()
    ):
        plain = unicodedata.normalize("NFKC", name).casefold()
        spellings.setdefault("".join(plain.split()), []).append(name)
    alike = [" and ".join(map(repr, names)) for names in spellings.values() if len(names) > 1]
    note = "These labels differ only in case, spacing or encoding, and count as different"
    return [WarningNote(f"{note}: {abridged(alike)}.")] if alike else []
