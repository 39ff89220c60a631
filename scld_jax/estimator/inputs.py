"""From what a user passes as X to one matrix with a row for each point."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from sklearn.utils.validation import validate_data

from scld_jax.support import checks
from scld_jax.support.rows import as_array
from scld_jax.views import kind_for
from scld_jax.views.base import DataKind
from scld_jax.views.tables import Layout, Tables, join_tables, unpacked


class Input(NamedTuple):
    X: Any  # an array, a memory map or a CSR matrix
    kind: DataKind
    warning: str | None


def read_input(model: Any, X: Any, visible: Any, *, reset: bool, **companions: Any) -> Input:
    """X as one matrix. With `reset` the model notes its form; otherwise X must have that form.

    `companions` are the other arguments that have an entry for each point.
    """
    kind, X = kind_for(model), unpacked(X)
    _require_same_index(X, visible=visible)
    if reset and hasattr(X, "columns") and "precomputed" in (model.kernel, model.graph):
        checks.same_order(getattr(X, "index", ()), X.columns)
    X, warning = kind.as_rows(X, visible, None if reset else model.n_features_in_)
    _require_same_index(X, **companions)

    X = X[0] if checks.are_views(X) and len(X) == 1 else X
    layout = None if reset or not model._layout else Layout(**model._layout)
    if not reset and checks.are_views(X) != bool(layout):
        wanted = f"a list of {len(layout.widths)} views" if layout else "one matrix"
        raise ValueError(f"The model was fitted to {wanted}; pass the new points in that form.")
    if checks.are_views(X):
        X, layout = join_tables([as_array(table) for table in X], layout)
        kind = Tables(model, widths=layout.widths)
    if reset:
        model._layout = layout and layout._asdict()
    # Finiteness is checked as the rows are read, which names the entry and saves a pass.
    options = {"accept_sparse": "csr", "ensure_all_finite": False, "ensure_min_samples": 1 + reset}
    return Input(validate_data(model, as_array(X), reset=reset, **options), kind, warning)


def checked_weights(given: Any, n: int) -> Float[np.ndarray, "n"]:
    weights = np.ones(n) if given is None else np.asarray(given, float)
    if weights.shape != (n,) or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        raise ValueError(
            f"sample_weight needs a finite number from 0 for each of the {n:,} rows, and not all "
            "may be 0."
        )
    return weights


def _require_same_index(X: Any, **others: Any) -> None:
    """Refuse pandas objects whose indexes would pair their rows otherwise than their order does."""
    views = {f"view {i}": view for i, view in enumerate(X)} if checks.are_views(X) else {"X": X}
    indexes = {
        name: part.index if hasattr(part, "iloc") else part.obs_names
        for name, part in (views | others).items()
        if hasattr(part, "iloc") or hasattr(part, "obs_names")
    }
    for (first, one), (second, other) in itertools.combinations(indexes.items(), 2):
        if len(one) != len(other) or one.equals(other):
            continue
        # An index that only counts the rows says nothing, unless the other is a shuffle of it.
        counts_rows = any(np.array_equal(index, np.arange(len(one))) for index in (one, other))
        if not counts_rows or set(one) == set(other):
            raise ValueError(
                f"The indexes of {first} and {second} differ. Put the rows in one order with "
                ".loc or .reindex, or pass .to_numpy() to pair them as they stand."
            )
