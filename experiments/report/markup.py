"""A table as HTML and as LaTeX. Whatever a user named stays text in both."""

import re
import textwrap
import unicodedata
from html import escape

from experiments.tables import Table

_PAGE_CHARACTERS = 100  # that fit across a page, without the space between columns
_LEAST_CHARACTERS = 8  # in a heading's line
_MOST_SPACED_COLUMNS = 8
_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # these two would be read as an argument of the line break before them
    "*": "{*}",
}


def html_table(table: Table) -> str:
    def row(cells: list[str], tag: str) -> str:
        opened = [tag if place < table.words else f'{tag} class="number"' for place in range(len(cells))]
        return (
            f"<tr>{''.join(f'<{start}>{escape(cell)}</{tag}>' for start, cell in zip(opened, cells, strict=True))}</tr>"
        )

    body = "\n".join(row(cells, "td") for cells in table.rows)
    caption, head = escape(table.title), row(table.header, "th")
    return (
        f'<div class="wide"><table><caption>{caption}</caption><thead>{head}</thead><tbody>{body}</tbody></table></div>'
    )


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(char, " " if unicodedata.category(char)[0] in "CZ" else char) for char in text)


def _latex_number(text: str) -> str:
    return "--" if text == "-" else re.sub(r"[+-]?\d[\d.]*", r"$\g<0>$", _latex_text(text))


def _latex_header(table: Table) -> list[str]:
    """In a table that would be wider than a page, long headings take several lines."""
    columns = list(zip(table.header, *table.rows, strict=True))
    if sum(max(map(len, column)) for column in columns) <= _PAGE_CHARACTERS:
        return list(map(_latex_text, table.header))
    cells = []
    for place, (heading, *body) in enumerate(columns):
        lines = textwrap.wrap(heading, max([_LEAST_CHARACTERS, *map(len, body)]), break_long_words=False)
        stacked = r"\\".join(map(_latex_text, lines))
        cells.append(rf"\shortstack[{'l' if place < table.words else 'r'}]{{{stacked}}}")
    return cells


def latex_table(table: Table, notes: list[str]) -> str:
    """A float that needs no package. `notes` join its caption."""
    rows = [
        [*map(_latex_text, cells[: table.words]), *map(_latex_number, cells[table.words :])] for cells in table.rows
    ]
    header, *body = (" & ".join(cells) + r" \\" for cells in [_latex_header(table), *rows])
    size = r"\footnotesize"
    if len(table.header) > _MOST_SPACED_COLUMNS:
        size = r"\scriptsize\setlength{\tabcolsep}{3pt}"
    return "\n".join(
        [
            r"\begin{table*}",
            rf"\centering{size}",
            rf"\caption{{{_latex_text(' '.join([f'{table.title}.', *notes]))}}}",
            rf"\begin{{tabular}}{{{'l' * table.words}{'r' * (len(table.header) - table.words)}}}",
            *(r"\hline", header, r"\hline", *body, r"\hline"),
            r"\end{tabular}",
            "\\end{table*}\n",
        ]
    )
