"""The figures printed in Kang et al. (2015). Errors are (mean, median), in percent."""

from scld_jax.comparison.published import FOR_FACES, FOR_MOTION

METHODS = ("LRR", "SSC", "LSA", "LRSC", "SCLD")

MOTION_RHO = FOR_MOTION["SCLD"]["rho"]
FACE_RHO = {1: 0.08} | dict.fromkeys((2, 3), FOR_FACES["SCLD"]["rho"])  # by scenario

Cell = tuple[float | None, float | None]


def _row(means: tuple[float, ...], medians: tuple[float | None, ...]) -> dict[str, Cell]:
    return dict(zip(METHODS, zip(means, medians, strict=True), strict=True))


MOTION: dict[str, dict[str, Cell]] = {
    "2 motions": _row((2.13, 1.52, 4.23, 3.69, 1.31), (0, 0, 0.56, 0.29, 0)),
    "3 motions": _row((4.03, 4.40, 7.02, 7.69, 3.43), (1.43, 0.56, 1.45, 3.80, 0.56)),
    "2 and 3": _row((2.56, 2.18, 4.86, 4.59, 1.79), (0, 0, 0.89, 0.60, 0)),
    "all": {"SCLD": (1.87, None)},
}
MOTION_SECONDS = dict(zip(METHODS, (1.30, 1.04, 3.40, 0.16, 1.49), strict=True))

# By scenario, then by number of subjects.
FACES: dict[int, dict[int, dict[str, Cell]]] = {
    1: {10: _row((20.94, 35, 59.52, 35.78, 3.59), (None,) * 5)},
    2: {
        2: _row((2.54, 1.86, 32.80, 5.32, 2.79), (0.78, 0, 47.66, 4.69, 0.78)),
        3: _row((4.21, 3.10, 52.29, 8.47, 3.72), (2.60, 1.04, 50.00, 7.81, 1.56)),
        5: _row((6.90, 4.31, 58.02, 12.24, 4.83), (5.63, 2.50, 56.87, 11.25, 2.50)),
        8: _row((14.34, 5.85, 59.19, 23.72, 5.45), (10.06, 4.49, 58.59, 28.03, 3.52)),
        10: _row((22.92, 10.94, 60.42, 30.36, 6.25), (23.59, 5.63, 57.50, 28.75, 4.84)),
    },
    3: {
        2: _row((5.72, 2.09, 32.53, 5.67, 2.79), (3.91, 0.78, 47.66, 4.69, 0.78)),
        3: _row((10.01, 3.77, 53.02, 8.72, 3.72), (9.38, 2.60, 51.04, 8.33, 1.56)),
        5: _row((15.33, 6.79, 58.76, 10.99, 4.83), (15.94, 5.31, 56.87, 10.94, 2.50)),
        8: _row((28.67, 10.28, 62.32, 16.14, 5.45), (31.05, 9.57, 62.50, 14.65, 3.52)),
        10: _row((32.55, 11.46, 62.40, 21.82, 6.25), (30.00, 11.09, 62.50, 25.00, 4.84)),
    },
}
