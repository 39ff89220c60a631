"""Tables that a library reads: Excel and Parquet."""

import shlex
import zipfile
from pathlib import Path
from typing import Any

from scld_jax.files.columns import Column, Table
from scld_jax.files.formats import import_optional, readable
from scld_jax.files.names import label_rank
from scld_jax.files.numerals import is_number
from scld_jax.files.points import Hints, abridged, ambiguity_error
from scld_jax.files.text import BYTES_PER_BYTE, Row
from scld_jax.support import memory


def read_sheet(path: Path, hints: Hints, notes: list[str]) -> list[Row]:
    """Return the rows of the sheet that `--variable` names, or of the only sheet with numbers."""
    openpyxl, title = import_optional("openpyxl", "excel"), hints.variable
    with (
        readable(path, "Excel workbook"),
        zipfile.ZipFile(path) as archive,
        path.open("rb") as file,
    ):
        size = sum(member.file_size for member in archive.infolist())
        memory.require_to_read(path, BYTES_PER_BYTE / 3 * size)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        wanted = [sheet for sheet in book.worksheets if sheet.title == title]
        sheets = {
            sheet.title: _rows(path, sheet, hints.decimal or ".")
            for sheet in wanted or book.worksheets
        }
    candidates = [
        name for name, rows in sheets.items() if sum(any(map(is_number, r.cells)) for r in rows) > 1
    ]
    if not (candidates := candidates or [name for name, rows in sheets.items() if rows]):
        raise ValueError(f"{path.name} is empty. Formulas need their values saved with them.")
    if len(candidates) > 1 or (title and not wanted):
        options = (
            (f"{len(sheets[name])} rows", f"--variable {shlex.quote(name)}") for name in candidates
        )
        raise ambiguity_error("The points could be on any of these sheets.", *options)
    if others := [name for name in book.sheetnames if name != candidates[0]]:
        notes.append(f"Read the sheet {candidates[0]}. Not used: {abridged(others)}.")
    return sheets[candidates[0]]


def _rows(path: Path, sheet: Any, decimal: str) -> list[Row]:
    """Return a sheet's non-empty rows as text of equal width, without the empty margin.

    Cells that are typed as numbers are written with the `decimal` mark, to match those typed as
    text.
    """
    sheet.reset_dimensions()  # a sheet can declare any size
    found = []
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        typed = (str(v).replace(".", decimal) if isinstance(v, float) else v for v in values)
        cells = ["" if value is None else str(value).strip() for value in typed]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            found.append(Row(line, cells))
    width = max((len(row.cells) for row in found), default=0)
    memory.require_to_read(path, 60 * width * len(found))
    margin = min((next(j for j, cell in enumerate(r.cells) if cell) for r in found), default=0)
    return [Row(line, (cells + [""] * width)[margin:width]) for line, cells in found]


def read_parquet(path: Path) -> Table:
    parquet, types = (
        import_optional("pyarrow.parquet", "parquet"),
        import_optional("pyarrow.types", "parquet"),
    )
    columns: list[Column] = []
    with readable(path, "Parquet file"), parquet.ParquetFile(path) as file:
        groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
        entries = sum(g.column(j).num_values for g in groups for j in range(g.num_columns))
        memory.require_to_read(path, 32 * entries + sum(g.total_byte_size for g in groups))
        table = file.read()

    def is_numeric(kind: Any) -> bool:
        return bool(types.is_integer(kind) or types.is_floating(kind))

    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    for name, column in zip(table.column_names, table.columns, strict=True):
        kind, role = column.type, "id" if name in index else None
        result = Column(
            len(columns) + 1, "index" if name == "__index_level_0__" else name, (), role
        )
        if role and label_rank(name):  # a frame that is indexed by its classes
            result.declared = None
        is_list = types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)
        if (
            is_list
            and is_numeric(kind.value_type)
            and (parts := result.split_vectors(column.to_numpy()))
        ):
            columns += parts  # such as embeddings
            continue
        if is_numeric(kind):
            result.cells = column.to_numpy()
        else:
            result.cells = ["" if value is None else str(value) for value in column.to_pylist()]
            result.declared = result.declared or (
                "text" if is_list or types.is_dictionary(kind) else None
            )
        columns.append(result)
    return Table(columns)
