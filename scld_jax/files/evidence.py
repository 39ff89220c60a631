"""Tests of whether a row or column of numbers looks like ids, an axis or class labels."""

import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

Vector = Float[np.ndarray, "m"]

_CHANCE = 1e-3  # a monotonic vector suggests an axis only if chance would sort it less often


def all_integers(vector: Vector) -> bool:
    """Return whether the vector has finite entries, and all of those are integers."""
    given = vector[np.isfinite(vector)]
    return len(given) > 0 and bool(np.all(given == np.round(given)))


def counts_up(vector: Vector) -> bool:
    return len(vector) > 1 and all_integers(vector) and bool(np.all(np.diff(vector) == 1))


def monotonic(vector: Vector) -> bool:
    steps = np.diff(vector)
    return len(vector) > 1 and bool(np.all(steps > 0) or np.all(steps < 0))


def evenly_spaced(vector: Vector) -> bool:
    steps = np.diff(vector)
    return len(vector) > 2 and monotonic(vector) and bool(np.ptp(steps) <= 0.02 * abs(steps).max())


def like_an_axis(vector: Vector, others: Float[np.ndarray, "lines m"]) -> bool:
    """Return whether the vector looks like an axis, such as wavelengths, and `others` do not.

    An axis is monotonic, or evenly spaced, or holds distinct integers where the others hold
    fractions.
    """

    def rare(test: Callable[[Vector], bool]) -> bool:
        return 2 * sum(map(test, others)) < len(others)

    if len(vector) < 2 or not np.isfinite(vector).all() or not len(others):
        return False
    ordered = monotonic(vector) and 2 / math.factorial(min(len(vector), 12)) < _CHANCE
    distinct_integers = all_integers(vector) and len(vector) > 2 and len(set(vector)) == len(vector)
    return (
        (ordered and rare(monotonic))
        or (
            evenly_spaced(vector)
            and (all_integers(vector) or len(vector) > 4)
            and rare(evenly_spaced)
        )
        or (
            distinct_integers
            and not any(map(all_integers, others))
            and np.mean(others % 1 > 0) > 0.5
        )
    )


def like_codes(vector: Vector) -> bool:
    """Return whether the vector looks like the codes of categories.

    Codes are integers that repeat, and either count from 0 or 1, come in one run each, or take at
    most five values.
    """
    values = np.unique(vector[np.isfinite(vector)])
    counted = len(values) > 0 and values[0] in (0, 1) and values[-1] - values[0] < 1.2 * len(values)
    in_runs = np.count_nonzero(np.diff(vector)) < len(values)
    return (
        all_integers(vector)
        and 1 < len(values) <= len(vector) / 2
        and (counted or bool(in_runs) or len(values) <= 5)
    )


def like_classes(vector: Vector) -> bool:
    """Return whether the vector holds codes of similar frequency, unlike most counts or pixels."""
    counts = np.unique(vector, return_counts=True)[1]
    return like_codes(vector) and counts.min() >= max(counts.max() / 2, 5)
