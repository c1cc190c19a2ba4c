"""Lay out facts, tables and notes as text, HTML, LaTeX or CSV."""

import csv
import html
import io
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, zip_longest
from typing import Any

import pandas as pd

from .formatting import for_csv, for_latex, formatted, one_line

WIDTH = 80
_GAP = 2  # spaces between columns
_MOST_PADDING = 4  # of a column, so that numbers stay near their labels
_HTML_LABEL = "text-align: left; padding: 0.1em 0.6em"
_HTML_NUMBER = "text-align: right; padding: 0.1em 0.6em; font-variant-numeric: tabular-nums"


@dataclass(frozen=True)
class Section:
    """A table of numbers, and how many decimals some of its columns need."""

    title: str
    frame: pd.DataFrame
    decimals: Mapping[str, int] = field(default_factory=dict)
    caption: str = ""
    labels: int = 1  # how many leading columns name the row

    def cells(self) -> list[list[str]]:
        """The table as text, row by row, with the header first."""
        columns = [
            [one_line(name), *formatted(self.frame.iloc[:, i].tolist(), self.decimals.get(name))]
            for i, name in enumerate(self.frame.columns)
        ]
        return [list(row) for row in zip(*columns, strict=True)]


class Summary:
    """A report that prints in a terminal or a notebook. `ConformalResults.summary` makes one.

    Examples
    --------
    >>> from confpredict import conformal, load_dataset
    >>> summary = conformal("foodexp ~ income", load_dataset("engel")).summary()
    >>> summary.as_csv().splitlines()[1]
    'Formula,foodexp ~ income'
    """

    _notes_first = False  # as a report that was stored without this option has it

    def __init__(
        self,
        title: str,
        facts: Mapping[str, str],
        sections: Sequence[Section],
        notes: Sequence[str],
        notes_title: str = "Notes",
        notes_first: bool = False,
    ) -> None:
        self._notes_first = notes_first
        self._title = title
        self._sections = sections
        self._notes_title = notes_title
        self._facts = [[name, one_line(fact)] for name, fact in facts.items()]
        self._notes = [one_line(note) for note in notes]

    @property
    def tables(self) -> list[Any]:
        """The facts and then each table, as statsmodels ``SimpleTable`` objects."""
        return self._text_tables()

    def _text_tables(self) -> list[Any]:
        # Apart from `tables`, which Diagnostics overrides.
        facts = [[f"{name}:", fact] for name, fact in self._facts]
        tables = [_text_table(section.cells(), section.labels) for section in self._sections]
        return [_text_table(facts, n_labels=2, header=False), *tables]

    def _in_order(self, facts: list[Any], tables: list[Any], notes: list[Any]) -> list[Any]:
        """The three parts of a rendering, end to end. The notes' part is left out if empty."""
        notes = notes if self._notes else []
        return facts + notes + tables if self._notes_first else facts + tables + notes

    def as_text(self) -> str:
        """Plain text, at most 80 columns wide."""
        facts, *texts = self._text_tables()
        tables = []
        for section, table in zip(self._sections, texts, strict=True):
            tables += ["", *_wrapped(section.title), table.as_text(), *_wrapped(section.caption)]
        notes = ["", self._notes_title]
        for note in self._notes:
            notes += _wrapped(note, initial_indent="- ", subsequent_indent="  ")
        lines = self._in_order([self._title.center(WIDTH), facts.as_text()], tables, notes)
        return "\n".join(line.rstrip() for line in "\n".join(lines).splitlines())

    def as_html(self) -> str:
        """An HTML fragment."""
        facts = _html_table(self._facts, self._title, n_labels=2, header=False)
        tables = []
        for section in self._sections:
            tables.append(_html_table(section.cells(), section.title, section.labels))
            if section.caption:
                tables.append(f"<p>{html.escape(section.caption)}</p>")
        items = [f"<li>{html.escape(note)}</li>" for note in self._notes]
        notes = [f"<p><b>{self._notes_title}</b></p>", "<ul>", *items, "</ul>"]
        parts = self._in_order([facts], tables, notes)
        # The classes keep a notebook from reading $...$ as mathematics.
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])

    def as_latex(self) -> str:
        """A LaTeX fragment. It needs the ``booktabs`` package."""
        facts = _latex_table(self._facts, self._title, n_labels=2, header=False)
        tables = [
            _latex_table(section.cells(), section.title, section.labels, section.caption)
            for section in self._sections
        ]
        items = [rf"\item {for_latex(note)}" for note in self._notes]
        lead = rf"\noindent\textbf{{{self._notes_title}}}"
        notes = "\n".join([lead, r"\begin{itemize}", *items, r"\end{itemize}"])
        return "\n\n".join(self._in_order([facts], tables, [notes]))

    def as_csv(self) -> str:
        """CSV with numbers in full, and an empty line between tables."""
        tables: list[Any] = []
        for section in self._sections:
            tables += [[], [section.title], section.frame.columns]
            tables += section.frame.itertuples(index=False, name=None)
            if section.caption:
                tables.append([section.caption])
        notes = [[], [self._notes_title], *([note] for note in self._notes)]
        rows = self._in_order([[self._title], *self._facts], tables, notes)
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(for_csv, row) for row in rows)
        return text.getvalue()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def _wrapped(text: str, width: int = WIDTH, **indents: Any) -> list[str]:
    return textwrap.wrap(one_line(text), width, break_on_hyphens=False, **indents)


def _fitted_to_width(rows: list[list[str]]) -> tuple[list[list[str]], list[int], int]:
    """A table's lines on the page, its column widths, and how many lines its first row takes."""
    widths = [max(1, *map(len, column)) for column in zip(*rows, strict=True)]
    while sum(widths) + _GAP * (len(widths) - 1) > WIDTH and max(widths) > 1:
        widest = widths.index(max(widths))
        widths[widest] -= 1
    wrapped = [_lines_of(row, widths) for row in rows]
    return list(chain.from_iterable(wrapped)), widths, len(wrapped[0])


def _lines_of(row: list[str], widths: list[int]) -> list[list[str]]:
    """One row of a table as one or more lines, with its long cells wrapped."""
    cells = []
    for cell, width in zip(row, widths, strict=True):
        if len(cell) <= width:
            cells.append([cell])
        else:
            cells.append(_wrapped(cell, width) or [""])
    return [list(line) for line in zip_longest(*cells, fillvalue="")]


def _alignments(n_labels: int, n_columns: int) -> str:
    return "l" * n_labels + "r" * (n_columns - n_labels)


def _simple_table(lines: list[list[str]], n_header_lines: int, **formats: Any) -> Any:
    """A statsmodels SimpleTable, with a rule below the header if there is one."""
    from statsmodels.iolib.table import SimpleTable

    table = SimpleTable(lines, **formats)
    if n_header_lines:
        table[n_header_lines - 1].dec_below = "header_dec_below"
    return table


def _text_table(rows: list[list[str]], n_labels: int, header: bool = True) -> Any:
    """A SimpleTable as wide as the page. The first `n_labels` columns stand to the left."""
    lines, widths, n_first_lines = _fitted_to_width(rows)
    room = WIDTH - _GAP * (len(widths) - 1)
    if header:
        padding = min((room - sum(widths)) // len(widths), _MOST_PADDING)
        widths = [width + padding for width in widths]
    rule = "-" if header else "="
    layout = {
        "colwidths": widths,
        "row_post": " " * (room - sum(widths)),  # so that every rule is as wide as the page
        "colsep": " " * _GAP,
        "data_aligns": _alignments(n_labels, len(widths)),
        "table_dec_above": rule,
        "table_dec_below": rule,
    }
    return _simple_table(lines, n_first_lines if header else 0, txt_fmt=layout)


def _html_table(rows: list[list[str]], title: str, n_labels: int, header: bool = True) -> str:
    """An HTML table, whose headings are its first row or, without a header, its first column.

    Numbers stand to the right, in digits of one width, so that their decimal points align.
    """
    lines = ['<table class="simpletable">', f"<caption>{html.escape(title)}</caption>"]
    for i, row in enumerate(rows):
        cells = []
        for j, cell in enumerate(row):
            is_heading = i == 0 if header else j == 0
            tag = "th" if is_heading else "td"
            style = _HTML_LABEL if j < n_labels else _HTML_NUMBER
            cells.append(f'<{tag} style="{style}">{html.escape(cell)}</{tag}>')
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return "\n".join([*lines, "</table>"])


def _latex_table(
    rows: list[list[str]], title: str, n_labels: int, caption: str = "", header: bool = True
) -> str:
    """A centred tabular, with its title above and its caption below."""
    lines, widths, n_first_lines = _fitted_to_width(rows)
    escaped = [[for_latex(cell) for cell in line] for line in lines]
    layout = {"data_aligns": _alignments(n_labels, len(widths)), "replacements": {}}
    table = _simple_table(escaped, n_first_lines if header else 0, ltx_fmt=layout)
    parts = [
        rf"\textbf{{{for_latex(title)}}}\par\nopagebreak\smallskip",
        table.as_latex_tabular(center=False),
    ]
    if caption:
        parts.append(rf"\par\smallskip {for_latex(caption)}")
    return "\n".join([r"\begin{center}\small", *parts, r"\end{center}"])
