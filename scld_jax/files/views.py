"""Several files that describe the same points."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from scld_jax.files.points import Points
from scld_jax.support.arrays import side_by_side


def as_views(paths: list[Path], files: list[Points]) -> Points:
    """Join several files' points side by side, as views.

    Rows are matched by id if every file has ids, and otherwise by order. A view has zeros for the
    ids that its file lacks.
    """
    first, lengths = files[0], [file.values.shape[0] for file in files]
    notes = [
        type(n)(f"In {path.name}: {n}")
        for path, f in zip(paths, files, strict=True)
        for n in f.notes
    ]
    if all(file.ids is not None for file in files):
        ids, row_numbers = _match_ids(paths, files)
        notes.append(f"The files are matched by id; they have {lengths} of the {len(ids)} points.")
    elif len(set(lengths)) == 1:
        ids, row_numbers = first.ids, [np.arange(lengths[0])] * len(files)
        notes.append("The files are matched by the order of their rows.")
    else:
        raise ValueError(
            f"The files hold {', '.join(map(str, lengths))} points. Give each a column of ids to "
            "match them by, or the same points in the same order."
        )
    n = max(int(rows.max()) + 1 for rows in row_numbers)
    if first.positions is not None and n > lengths[0]:
        raise ValueError(f"{paths[0].name} has positions for only {lengths[0]} of the {n} points.")
    tables = [
        _scatter_rows(file.values, rows, n) for file, rows in zip(files, row_numbers, strict=True)
    ]
    truth = None
    if labelled := [
        pair for pair in zip(files, row_numbers, strict=True) if pair[0].truth is not None
    ]:
        names = np.asarray(labelled[0][0].truth).astype(str)
        truth = np.full(n, "", names.dtype)
        truth[labelled[0][1]] = names
    widths = [width for file in files for width in file.view_widths or [file.values.shape[1]]]
    features = [
        f"{path.stem}:{name}"
        for path, file in zip(paths, files, strict=True)
        for name in file.features or range(file.values.shape[1])
    ]
    return Points(
        side_by_side(tables),
        notes,
        ids,
        first.id_name,
        truth,
        features,
        positions=first.positions,
        start=first.start,
        image_shape=first.image_shape,
        view_widths=tuple(widths),
        known=None if first.known is None else [*first.known, *[None] * (n - lengths[0])],
    )


def _match_ids(paths: list[Path], files: list[Points]) -> tuple[Any, list[np.ndarray]]:
    """Return all the ids in order of first appearance, and each file's indices into them."""
    rows: dict[str, int] = {}
    row_numbers = []
    for path, file in zip(paths, files, strict=True):
        names = [str(name) for name in file.ids or ()]
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"{path.name} has the id {repeated[0]} twice; make the ids distinct.")
        if rows and rows.keys().isdisjoint(names):
            raise ValueError(f"{path.name} shares no id with {paths[0].name}; check --id.")
        row_numbers.append(np.array([rows.setdefault(name, len(rows)) for name in names]))
    return list(rows), row_numbers


def _scatter_rows(values: Any, rows: np.ndarray, n: int) -> Any:
    """Return a matrix of n rows that holds `values` at `rows`, and zeros elsewhere."""
    placing = scipy.sparse.csr_array((np.ones(len(rows)), (rows, range(len(rows)))), (n, len(rows)))
    return placing @ values
