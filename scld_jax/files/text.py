"""From the bytes of a delimited text file to rows of cells."""

import codecs
import contextlib
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from scld_jax.files.atomic import scratch_folder
from scld_jax.files.numerals import holds_numbers, is_number
from scld_jax.support import memory

# UTF-32's start like UTF-16's, so they come first.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE_LINES = 200
BYTES_PER_BYTE = 15  # memory for each byte of text, once every cell is a Python string


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_text(path: Path, encoding: str | None, notes: list[str]) -> str:
    memory.require_to_read(path, BYTES_PER_BYTE * path.stat().st_size)
    raw = path.read_bytes()
    try:
        text = raw.decode(encoding) if encoding else _decode(raw, notes)
    except (UnicodeError, LookupError) as error:
        raise ValueError(f"{path} cannot be decoded ({error}); set --encoding.") from error
    text = text.rstrip("\x1a\0")  # the end-of-file marks of old programs
    if "\0" in text:
        raise ValueError(f"{path} is not text. Save it as CSV, .npy, .npz or .mat.")
    text = text.replace("\ufeff", "")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


@contextlib.contextmanager
def as_plain_text(path: Path, always: bool = False) -> Iterator[Path]:
    """Yield the path, or a UTF-8 copy if the file has a byte-order mark or bare CR line ends.

    Some libraries refuse those. With `always`, the copy is made in any case.
    """
    with path.open("rb") as file:
        head = file.read(2**16)
    if not (always or marked_encoding(head) or (b"\r" in head and b"\n" not in head)):
        yield path
        return
    with scratch_folder() as folder:
        copy = folder / "plain"
        copy.write_bytes(read_text(path, None, []).encode())
        yield copy


def marked_encoding(raw: bytes) -> str | None:
    """The encoding that a byte-order mark declares."""
    return next((name for name, marks in _BYTE_ORDER_MARKS.items() if raw.startswith(marks)), None)


def _decode(raw: bytes, notes: list[str]) -> str:
    """Decode by the byte-order mark, or else as UTF-16, UTF-8 or a guessed code page."""
    if marked := marked_encoding(raw):
        return raw.decode(marked)
    for name, high_bytes in (("utf-16-le", raw[1:2000:2]), ("utf-16-be", raw[:2000:2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return raw.decode(name)
    text = raw.decode("utf-8", "replace")
    if not (strays := text.count("\ufffd")):
        return text
    if len(re.findall(r"[^\0-\x7f\ufffd]", text)) > strays:
        notes.append(f"{strays} bytes are not UTF-8; the names that hold them are altered.")
        return text
    name = _code_page(raw)
    notes.append(f"Not UTF-8; guessed {name}. If names look wrong, set --encoding.")
    return raw.decode(name)


def _code_page(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    # Guess from the non-ASCII cells alone, since digits do not tell code pages apart. Often many
    # fit, and then cp1252, the commonest, is preferred.
    words = b" ".join(word for word in re.split(rb"[,;\t\r\n]", raw) if not word.isascii())
    matches = from_bytes(words[:100_000])
    best = matches.best()
    western = best is None or any(
        "cp1252" in match.could_be_from_charset and match.chaos <= best.chaos for match in matches
    )
    return "cp1252" if western or best is None or best.encoding.startswith("utf") else best.encoding


def split_rows(text: str, delimiter: str | None) -> tuple[list[Row], str]:
    """Return the non-empty rows, with their cells trimmed, and the delimiter that was used."""
    if declared := re.match(r'"?sep=(.)"?(?=\n)', text):  # Excel's hint
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = delimiter or _guess_delimiter(
        "\n".join(text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES])
    )
    return _split(text, delimiter), delimiter


def _split(text: str, delimiter: str) -> list[Row]:
    lines = (
        line.replace("\t", " ").strip() if delimiter == " " else line for line in io.StringIO(text)
    )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise ValueError(
            f"Line {reader.line_num} is not valid CSV ({error}); look for an unclosed quote."
        ) from error
    return [row for row in rows if any(row.cells)]


def usual_width(rows: list[Row]) -> int:
    """The commonest number of cells among the rows that hold numbers."""
    widths = Counter(len(row.cells) for row in rows if any(map(holds_numbers, row.cells)))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _guess_delimiter(sample: str) -> str:
    """Return the delimiter that leaves the most characters in cells that hold numbers."""
    scores = {}
    for delimiter in _DELIMITERS:
        rows = _split(sample, delimiter) if delimiter in sample else []
        cells = [cell for row in rows if any(row.cells[1:]) for cell in row.cells]
        # If spaces alone would split the cells too, do not count numbers between spaces as a
        # vector.
        if delimiter == "\t" or sample.count(f"{delimiter} ") >= sample.count(delimiter) - 1:
            cells = [c for c in cells if is_number(c) or not all(map(is_number, c.split()))]
        scores[delimiter] = sum(len(cell) for cell in cells if holds_numbers(cell))
    scores[" "] = scores[" "] * 2 // 3  # spaces also pad cells, and stand inside names
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ";"
