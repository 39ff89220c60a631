"""From the data sets that a user names to checked problems."""

import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from scld_jax import datasets
from scld_jax.comparison import benchmarks
from scld_jax.comparison.naming import by_name
from scld_jax.files.points import Points
from scld_jax.files.reading import read
from scld_jax.support import memory
from scld_jax.support.arrays import dense

_UNLABELLED = ("", "nan", "NA", "NaN", "None", "<NA>")  # as text


class Problem(NamedTuple):
    """Points to cluster. A set is one problem or, as Hopkins 155 is, many."""

    name: str
    points: Float[np.ndarray, "n d"]
    labels: Int[np.ndarray, "n"]  # from 0, with no gap
    are_tracks: bool  # as in Hopkins 155, with a last column of ones

    @property
    def n_clusters(self) -> int:
        return int(self.labels.max()) + 1


class Reading(NamedTuple):
    """The options of `compare` that say how sets are read."""

    data: str | os.PathLike[str] | None
    labels: str | None
    max_points: int | None


def named_sets(sets: Any) -> dict[str, Any]:
    """Return each set, not yet read, under its name in the tables."""
    return by_name("set", [sets] if isinstance(sets, str | os.PathLike) else sets, _name_of)


def is_file(given: Any) -> bool:
    return isinstance(given, str | os.PathLike) and not _is_benchmark(given)


def problems_of(name: str, given: Any, reading: Reading) -> list[Problem]:
    features = benchmarks.FEATURES.get(given.lower()) if _is_benchmark(given) else None
    if _is_benchmark(given):
        given = _benchmark(given.lower(), reading.data)
    elif is_file(given):
        given = _file(Path(given).expanduser(), reading.labels)
    is_many = isinstance(given, list) and all(isinstance(one, tuple) for one in given)
    if is_many and not given:
        raise ValueError(f"The set {name} holds no problem.")
    names = [getattr(one, "name", str(i)) for i, one in enumerate(given)] if is_many else [name]
    problems = [
        _problem(own, f"{name} ({own})" if is_many else name, one, reading.max_points)
        for own, one in zip(names, given if is_many else [given], strict=True)
    ]
    if len({problem.are_tracks for problem in problems}) > 1:
        raise ValueError(f"The set {name} mixes tracks with other points; make it two sets.")
    if features:
        return [one._replace(points=features(one.points).astype(float)) for one in problems]
    return problems


def _is_benchmark(given: Any) -> bool:
    return isinstance(given, str) and given.lower() in benchmarks.NAMES


def _name_of(given: Any) -> str:
    if not isinstance(given, str | os.PathLike):
        raise ValueError('Arrays need a name in the tables: pass sets={"NAME": (X, labels)}.')
    return str(given).lower() if _is_benchmark(given) else Path(given).resolve().stem


def _benchmark(name: str, data: Any) -> Any:
    if name in benchmarks.INCLUDED:
        return benchmarks.INCLUDED[name]()
    if not (folder := data or os.environ.get("SCLD_DATA")):
        raise FileNotFoundError(
            f"The set {name} is not included in the package. Name the folder that holds it with "
            "--data (data= in Python) or SCLD_DATA."
        )
    return benchmarks.IN_A_FOLDER[name](Path(folder).expanduser())


def _file(path: Path, labels: str | None) -> Points:
    if not path.exists():
        raise FileNotFoundError(
            f"{path} is neither a file nor one of the sets {', '.join(benchmarks.NAMES)}."
        )
    return read(path, labels=labels)


def _problem(name: str, title: str, given: Any, max_points: int | None) -> Problem:
    """Check one problem, and draw its sample. `title` names it in messages."""
    X, truth, are_tracks = _parts(title, given)
    X, truth = X if hasattr(X, "nnz") else np.asarray(X), np.asarray(truth)
    truth = truth[:, 0] if truth.shape[1:] == (1,) else truth
    if X.ndim != 2 or not X.shape[1] or truth.shape != X.shape[:1]:
        raise ValueError(
            f"{title} needs points of shape (n, d) and labels of shape (n,); got {X.shape} and "
            f"{truth.shape}."
        )
    rows = np.flatnonzero(~np.isin(truth.astype(str), _UNLABELLED))
    if unlabelled := len(truth) - len(rows):
        warnings.warn(f"{title}: left out {unlabelled:,} points with no label.", stacklevel=2)
    rows = np.sort(np.random.default_rng(0).permutation(rows)[:max_points])
    classes, labels = np.unique(
        truth[rows].astype(str) if truth.dtype == object else truth[rows], return_inverse=True
    )
    if not 2 <= len(classes) <= len(rows) // 2:
        raise ValueError(
            f"{title} has {len(classes):,} classes among {len(rows):,} points. It needs two or "
            "more, with two points to a class on average; check --labels and --max-points."
        )
    memory.require(8 * len(rows) * X.shape[1], f"The set {title}", "Lower --max-points.")
    points = _finite(title, dense((X.tocsr() if hasattr(X, "nnz") else X)[rows]))  # type: ignore[union-attr]
    if are_tracks and not np.all(points[:, -1] == 1):
        points = np.column_stack([points, np.ones(len(points))])
    return Problem(name, points, labels, are_tracks)


def _parts(title: str, given: Any) -> tuple[Any, Any, bool]:
    """Return the points, their labels, and whether they are tracks."""
    if isinstance(given, Points):
        if given.truth is None:
            raise ValueError(
                f"{title} has no true labels. Name their column, variable or file with --labels "
                "(labels= in Python)."
            )
        return given.values, given.truth, given.affine
    if hasattr(given, "points") and hasattr(given, "labels"):
        return given.points, given.labels, isinstance(given, datasets.Sequence)
    if isinstance(given, tuple | list) and len(given) == 2:
        return given[0], given[1], False
    raise ValueError(
        f"{title} must be a benchmark's name, a file, a pair (X, labels) or a list of such pairs."
    )


def _finite(title: str, values: np.ndarray) -> Float[np.ndarray, "n d"]:
    try:
        points = values.astype(float, casting="unsafe" if values.dtype == object else "same_kind")
    except (TypeError, ValueError):
        raise ValueError(f"{title} has points that are not real numbers.") from None
    if not np.isfinite(points).all():
        raise ValueError(
            f"{title} has missing or infinite values, which most methods cannot take. Fill them "
            "in or drop their rows."
        )
    if not points.any():
        raise ValueError(f"{title} has only zeros, so there is nothing to cluster.")
    return points
