"""Reading a long text file a piece at a time, so that it need not fit in memory.

Each piece is read as a file of its own. It begins with the whole file's first lines and ends with
the next piece's, so that the reader finds the same header, and takes no row for a title or a total.
"""

import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from scld_jax.files.atomic import scratch_folder
from scld_jax.files.formats import format_of
from scld_jax.files.points import Points

_PIECE_BYTES = 2**23
_HEAD, _AHEAD = 400, 20  # the lines before and after a piece's own


def is_long_text(path: Path) -> bool:
    """Return whether the file is delimited text that is worth splitting, and can be split."""
    if not path.is_file() or path.stat().st_size <= _PIECE_BYTES or format_of(path) != "text":
        return False
    with path.open("rb") as file:
        return b"\0" not in file.read(2**16)  # in UTF-16 and UTF-32 a line's end is several bytes


def read_in_pieces(path: Path, read: Callable[[Path], Points]) -> Iterator[Points]:
    """Yield the points of a table with a line for each, in order. `read` reads a whole table."""
    with path.open("rb") as file, scratch_folder() as folder:
        head, piece = _next_lines(file, _HEAD), folder / path.name
        size = max(_PIECE_BYTES, 4 * len(head))
        own, skipped, first = _next_bytes(file, size), 0, 0
        while True:
            ahead = _next_lines(file, _AHEAD)
            piece.write_bytes(head + own + ahead)
            start, count = _count_lines(head), _count_lines(own)
            try:
                points = read(piece)
            except ValueError as error:
                raise ValueError(_renumbered(str(error), start, skipped)) from error
            lines = np.asarray(points.lines)
            rows = np.flatnonzero((lines > first) & ((lines <= start + count) | (not ahead)))
            if len(rows):
                part = slice(rows[0], rows[-1] + 1)
                yield points._replace(
                    values=points.values[part],
                    ids=None if points.ids is None else points.ids[part],
                    truth=None if points.truth is None else points.truth[part],
                    lines=(lines[part] + skipped).tolist(),
                )
            if not ahead:
                return
            own, skipped, first = ahead + _next_bytes(file, size), skipped + count, start


def _next_lines(file: BinaryIO, count: int) -> bytes:
    return _with_quotes_closed(b"".join(itertools.islice(file, count)), file)


def _next_bytes(file: BinaryIO, size: int) -> bytes:
    return _with_quotes_closed(file.read(size) + file.readline(), file)


def _with_quotes_closed(text: bytes, file: BinaryIO) -> bytes:
    """Return whole lines, with as many more as it takes to end a quoted cell."""
    parts, quotes = [text], text.count(b'"')
    while quotes % 2 and (line := file.readline()):
        parts.append(line)
        quotes += line.count(b'"')
    return b"".join(parts)


def _count_lines(text: bytes) -> int:
    """Count the ends of lines as `read_text` does."""
    return len(re.findall(rb"\r+\n|[\r\n]", text)) if b"\r" in text else text.count(b"\n")


def _renumbered(message: str, head: int, skipped: int) -> str:
    """Return a message about a piece, with the line's number in the whole file."""

    def in_file(match: re.Match[str]) -> str:
        return f"{match[1]}{int(match[2]) + skipped * (int(match[2]) > head)}"

    return re.sub(r"^(Line |On line )(\d+)", in_file, message)
