"""Parsing numbers that may have a decimal point or comma, have grouped digits, or be missing."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from jaxtyping import Float

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?", "-", "–", "—", "."}
_GROUPERS = " '’\u00a0\u202f"


def _pattern(decimal: str, grouper: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{grouper}{_GROUPERS}]\d{{3}})+)"
    return re.compile(
        rf"[-+−]?(({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[-+−]?\d+)?|inf(inity)?)", re.I
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}

# `_PRINTED` matches what NumPy and PyTorch print around an array's numbers.
_PRINTED = re.compile(r"np\.\w+\(|^(array|tensor)\(|,\s*dtype=[\w.]+")
_BRACKETED = r"[\[({](?=.*\d)(?=.*[^\s,;][\s,;]+[-+.\dn])[-+.,;)\]\deE\snaif]+[\])}]"
_PLAIN = r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?"
_VECTOR = re.compile(rf"{_BRACKETED}|(?=.*\.){_PLAIN}([ ,;]+{_PLAIN}){{2,}}", re.S)


def is_vector(cell: str) -> bool:
    """Return whether a cell holds several numbers.

    Without brackets there must be three or more, and a decimal point among them.
    """
    return bool(_VECTOR.fullmatch(_PRINTED.sub("", cell))) and not is_number(cell)


def entries_of(vector: str) -> list[str]:
    return re.findall(r"[^\s,;()\[\]{}]+", _PRINTED.sub("", vector))


def holds_numbers(cell: str) -> bool:
    return is_number(cell) or is_vector(cell)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """Return "." or ",", from the first cell that only one of them fits. Cells are (line, text)."""
    unclear = None
    for line, cell in cells:
        marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
        if len(marks) == 1:
            return marks[0]
        if marks and ("," in cell or ("." in cell and delimiter == ";")):
            unclear = unclear or (line, cell)
    if unclear:
        raise ValueError(
            f"On line {unclear[0]}, {unclear[1]!r} could have decimals or thousands, and no other "
            "value says which. Set --decimal point or --decimal comma."
        )
    return "."


def parse(cells: Sequence[str], decimal: str) -> Float[np.ndarray, "n"]:
    """Return the cells as floats, with NaN if missing. Any other text raises ValueError(index)."""
    other = "," if decimal == "." else "."
    if not re.search(f"[_{other}]", "".join(cells)):
        try:
            return np.array(
                cells if decimal == "." else [c.replace(",", ".") for c in cells], float
            )
        except ValueError:
            pass
    plain = str.maketrans({decimal: ".", "−": "-"} | dict.fromkeys(other + _GROUPERS))
    values = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        if _PATTERNS[decimal].fullmatch(cell):
            values[index] = float(cell.translate(plain))
        elif not is_missing(cell):
            raise ValueError(index)
    return values


def mostly_numbers(cells: Sequence[str], test: Callable[[str], bool] = is_number) -> bool:
    """Return whether some cells are not missing, and at least half of those pass `test`."""
    given = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(test, given)) >= len(given) > 0


def parse_leniently(cells: Sequence[str]) -> Float[np.ndarray, "n"]:
    """Return the cells as floats, with NaN for any that is not a number.

    A comma is taken for a decimal mark, so use the result only to guess roles.
    """

    def one(cell: str) -> float:
        try:
            return float(cell.replace(",", ".").replace("−", "-"))
        except ValueError:
            return np.nan

    return np.array([one(cell) for cell in cells])
