"""What a line of numbers looks like. Rows and columns get the same tests."""

import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

Line = Float[np.ndarray, "m"]

_CHANCE = 1e-3


def whole(line: Line) -> bool:
    given = line[np.isfinite(line)]
    return len(given) > 0 and bool(np.all(given == np.round(given)))


def counts_up(line: Line) -> bool:
    return len(line) > 1 and whole(line) and bool(np.all(np.diff(line) == 1))


def monotonic(line: Line) -> bool:
    steps = np.diff(line)
    return len(line) > 1 and bool(np.all(steps > 0) or np.all(steps < 0))


def evenly_spaced(line: Line) -> bool:
    steps = np.diff(line)
    return len(line) > 2 and monotonic(line) and bool(np.ptp(steps) <= 0.02 * abs(steps).max())


def like_an_axis(line: Line, others: Float[np.ndarray, "lines m"]) -> bool:
    """Is it a scale or a list of names, such as wavelengths, in a way that the others are not?"""

    def rare(test: Callable[[Line], bool]) -> bool:
        return 2 * sum(map(test, others)) < len(others)

    if len(line) < 2 or not np.isfinite(line).all() or not len(others):
        return False
    steady = monotonic(line) and 2 / math.factorial(min(len(line), 12)) < _CHANCE
    named = whole(line) and len(line) > 2 and len(set(line)) == len(line)
    return (
        (steady and rare(monotonic))
        or (evenly_spaced(line) and (whole(line) or len(line) > 4) and rare(evenly_spaced))
        or (named and not any(map(whole, others)) and np.mean(others % 1 > 0) > 0.5)
    )


def like_codes(line: Line) -> bool:
    """A few values, or values that count from 0 or 1, as classes are numbered."""
    values = np.unique(line[np.isfinite(line)])
    counted = len(values) > 0 and values[0] in (0, 1) and values[-1] - values[0] < 1.2 * len(values)
    in_runs = np.count_nonzero(np.diff(line)) < len(values)
    return (
        whole(line)
        and 1 < len(values) <= len(line) / 2
        and (counted or bool(in_runs) or len(values) <= 5)
    )


def like_classes(line: Line) -> bool:
    """Codes of which each is about as common as the next, which counts and pixels seldom are."""
    counts = np.unique(line, return_counts=True)[1]
    return like_codes(line) and counts.min() >= max(counts.max() / 2, 5)
