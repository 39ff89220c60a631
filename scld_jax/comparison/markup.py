"""A table as Markdown and as LaTeX."""

from collections.abc import Sequence
from typing import NamedTuple

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$"}
    | {"[": "{[}", "*": "{*}"}  # after the end of a row, these would be read as its options
)


class Bold(str):
    """A cell that stands out."""


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def markdown(self) -> str:
        """The columns are aligned for the terminal."""
        cells = [
            [f"**{cell}**" if isinstance(cell, Bold) else cell.replace("|", r"\|") for cell in row]
            for row in [self.header, *self.rows]
        ]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells]
        notes = ["", *(f"- {note}" for note in self.notes)] if self.notes else []
        return "\n".join([self.title, "", *lines, *notes])

    def latex(self) -> str:
        """It needs the package booktabs. The notes are comments, since they quote any error."""

        def line(row: Sequence[str]) -> str:
            forms = (r"\textbf{{{}}}" if isinstance(cell, Bold) else "{}" for cell in row)
            cells = (cell.translate(_LATEX) for cell in row)
            return " & ".join(map(str.format, forms, cells)) + r" \\"

        return "\n".join(
            [
                r"\begin{table*}",
                r"\centering\scriptsize",
                rf"\caption{{{self.title.translate(_LATEX)}}}",
                rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}",
                r"\toprule",
                line(self.header),
                r"\midrule",
                *map(line, self.rows),
                r"\bottomrule",
                r"\end{tabular}",
                r"\end{table*}",
                *(f"% {note}" for note in self.notes),
            ]
        )
