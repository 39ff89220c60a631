"""How many dimensions a cluster has, from its eigenvalues."""

import numpy as np
from jaxtyping import Float

ROUNDING = 1e-13  # of a Gram eigenvalue, relative to the largest
_CLEAR_GAP, _FAINT_GAP = 10, 3  # between successive eigenvalues
_FLOOR = 4  # eigenvalues that it takes to show a floor of noise, where others are exactly zero


def dimension(
    values: Float[np.ndarray, "m"], n_points: int, rank: int, n_features: int, most: int
) -> int:
    """The eigenvalues above the last clear gap, or those that stand out of the noise.

    `values` are the non-zero ones, and `rank` is the dimension that all clusters span together.
    Without a clear gap, the answer is at `most`.
    """
    short, long = sorted((n_points, rank))
    # The drop to zero is a gap too, unless it is only where faint noise meets rounding.
    exact = 0 < len(values) < min(n_points, n_features) and values[-1] > 1e3 * ROUNDING * values[0]
    if len(values) < 2 or (exact and len(values) <= short / 2):
        return len(values)
    # The last eigenvalues of a nearly square sample fall steeply by chance.
    steady = values if long > 3 * short and not exact else values[: 3 * short // 4 + 1]
    if n_points < rank:  # then each near copy of a point gives a tiny last one
        steady = steady[: n_points - n_points // 10]
    gaps = np.flatnonzero(steady[:-1] > _CLEAR_GAP * steady[1:]) + 1
    # Gavish and Donoho's threshold for noise of unknown size (IEEE Trans. Inf. Theory, 2014).
    factor = np.polyval([0.56, -0.95, 1.82, 1.43], max(short, 1) / long)
    found, loud = int(gaps.max(initial=0)), int(np.sum(values > factor**2 * np.median(values)))
    # One strong direction, such as the mean of non-negative data, can hide weaker ones.
    if not found or (loud > found and values[loud - 1] > _FAINT_GAP * values[loud]):
        found = max(found, min(loud, most))
    # Zeros can also come from a few constant features, such as values clipped at 0.
    if exact and (not found or len(values) - found < _FLOOR):
        return min(len(values), most)
    return found or min(len(values), 3 * n_points // 4 + 1, most)
