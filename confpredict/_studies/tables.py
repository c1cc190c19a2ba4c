"""The DataFrames that studies return, and how they print."""

import html
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._diagnostics.report import MEAN_SIZE, coverage_limits
from .._errors import ConformalError, listing
from .._report.formatting import decimals_for, number
from .._report.render import WIDTH, Section, Summary

_BRACKETS = {"upper": "(-inf, a]", "lower": "[a, inf)", "two-sided": "[a, b]"}
_CAVEAT = (
    "Choosing a method on the same data is not covered by the guarantee. Choose on some rows, "
    "then fit on others."
)


class _StudyTable(pd.DataFrame):
    """A DataFrame that keeps its class, and so its `summary`, when it is sorted or filtered."""

    #: The columns that `summary` reads. A table that loses one becomes a plain DataFrame.
    _needed: ClassVar[frozenset[str]]
    # pandas does not carry `_metadata` through every step, and an older pickle may lack some.
    _facts: Mapping[str, str] = {}

    @property
    def _constructor(self) -> Callable[..., pd.DataFrame]:
        def construct(*arguments: Any, **named: Any) -> pd.DataFrame:
            frame = pd.DataFrame(*arguments, **named)
            is_whole = self._needed <= {*frame.columns, *frame.index.names}
            return type(self)(frame) if is_whole else frame

        return construct

    def _lines(self) -> pd.DataFrame:
        """The table as a plain DataFrame, with whatever was made its index as columns again."""
        if not self._facts:
            raise ConformalError(
                "summary() describes one study, and this table no longer says which, as after "
                "pd.concat. Call summary() on each part."
            )
        frame = pd.DataFrame(self)
        moved = [name for name in frame.index.names if name in self._needed - set(frame.columns)]
        frame = frame.reset_index(moved) if moved else frame
        absent = sorted(self._needed - set(frame.columns))
        if absent:
            raise ConformalError(f"summary() needs {listing(absent)}, which the table has lost.")
        return frame.reset_index(drop=True)


class Simulation(_StudyTable):
    """The tidy table that `simulate` returns: a DataFrame, with `summary` for the paper's layout.

    Examples
    --------
    >>> from confpredict import simulate
    >>> table = simulate("A", methods=["ls"], shapes=["upper"], runs=50, progress=False)
    >>> "(-inf, a]" in table.summary().as_text()
    True
    """

    _metadata: ClassVar[list[str]] = ["_facts"]
    _needed = frozenset(
        ["method", "shape", "coverage", "coverage_se", "efficiency", "infinite", "empty"]
    )

    def summary(self) -> Summary:
        """Coverage (efficiency), with a row for each shape and a column for each method."""
        table = self._lines()
        sizes = np.abs(table["efficiency"][np.isfinite(table["efficiency"])])
        decimals = max(2, decimals_for(sizes.max() if len(sizes) else 1.0, 3))
        cells: dict[str, dict[str, str]] = {}
        for row in table.itertuples():
            cell = f"{row.coverage:.2f} ({number(row.efficiency, decimals)})"
            cells.setdefault(row.method, {})[_BRACKETS.get(row.shape, row.shape)] = cell
        frame = pd.DataFrame(cells).reset_index(names="shape", allow_duplicates=True)
        caption = (
            "Efficiency is the mean bound, or the mean width of [a, b]. The Monte Carlo standard "
            f"error of a coverage is at most {table['coverage_se'].max():.3f}."
        )
        notes = _left_out_notes(table, table["method"] + ", " + table["shape"])
        section = Section("Coverage (efficiency)", frame, caption=caption)
        return Summary("Simulation", dict(self._facts), [section], notes)

    def __repr__(self) -> str:
        return _in_full(self)


class Comparison(_StudyTable):
    """The table that `compare` returns: a DataFrame that prints with its caveat.

    Examples
    --------
    >>> from confpredict import compare, load_dataset
    >>> table = compare("foodexp ~ income", load_dataset("engel"), methods=["ls"])
    >>> "not covered by the guarantee" in table.summary().as_text()
    True
    """

    _metadata: ClassVar[list[str]] = ["_facts", "_efficiency", "_remarks", "_inexact"]
    _needed = frozenset(
        ["method", "guarantee", "rows", "coverage", "coverage_low", "coverage_high"]
    ) | {"efficiency", "interval_score", "infinite", "empty"}
    _efficiency = "efficiency"
    _remarks: Sequence[str] = ()
    _inexact: Sequence[str] = ()  # the methods to which the proof does not apply in full

    def summary(self) -> Summary:
        """The main columns as a report, with text, HTML, LaTeX and CSV forms."""
        table = self._lines()
        inexact = table["method"].isin(self._inexact)
        proven = table["guarantee"].mask(inexact)
        columns = {
            "method": table["method"],
            "proven": ["none" if pd.isna(share) else f"{share:.3f}" for share in proven],
            "coverage": table["coverage"],
            "95% interval": coverage_limits(table),
            **_known_ranges(table),
            self._efficiency: table["efficiency"],
            "score": table["interval_score"],
        }
        notes = [*_left_out_notes(table, table["method"]), *self._remarks]
        if inexact.any():
            names = ", ".join(table["method"][inexact])
            notes.append(
                f"Not exact: the proof does not apply in full to {names}. The summary of such a "
                "fit says why."
            )
        caption = "The score is the interval score: lower is better."
        if self._efficiency == MEAN_SIZE:
            caption = "The score is the set's size, plus 1 / alpha for a miss: lower is better."
        if "known range" in columns and table["interval_score"].isna().all():
            del columns["score"]
            caption = ""
        left_out = [kind for kind in ("infinite", "empty") if table[kind].any()]
        for kind in left_out:
            columns[kind] = [_whole_percent(share) for share in table[kind] / table["rows"]]
        if left_out:
            mean = "score" if "score" in columns else self._efficiency
            start = f"{caption} Beside it" if caption else "Last"
            caption = (
                f"{start} is the share of regions that are {' or '.join(left_out)}. The {mean} "
                "leaves them out, so it flatters a method that has many."
            )
        section = Section("Held-out rows", pd.DataFrame(columns), {"coverage": 3}, caption)
        return Summary("Comparison of methods", dict(self._facts), [section], [*notes, _CAVEAT])

    def __repr__(self) -> str:
        return f"{_in_full(self)}\n\n{textwrap.fill(_CAVEAT, WIDTH)}"

    def _repr_html_(self) -> str:
        return f"{pd.DataFrame(self).to_html()}\n<p>{html.escape(_CAVEAT)}</p>"


def _known_ranges(table: pd.DataFrame) -> dict[str, list[str]]:
    """The column of each row's least and most coverage as text, if the response is censored."""
    if "coverage_least" not in table:
        return {}
    limits = zip(table["coverage_least"], table["coverage_most"], strict=True)
    return {"known range": [f"{least:.2f} to {most:.2f}" for least, most in limits]}


def _whole_percent(share: float) -> str:
    """A share as a percentage that is never rounded to none or to all."""
    if 0 < share < 0.01:
        return "<1%"
    if 0.99 < share < 1:
        return ">99%"
    return f"{share:.0%}"


def _in_full(table: pd.DataFrame) -> str:
    """A table as text with every column: pandas would hide the middle ones, which matter most."""
    return pd.DataFrame(table).to_string(line_width=WIDTH, float_format="{:.4g}".format)


def _left_out_notes(table: pd.DataFrame, names: pd.Series) -> list[str]:
    """A note for each line of the table whose means leave regions out. `names` label the lines."""
    return [
        f"{name}: {infinite:,} infinite and {empty:,} empty regions are left out of the means."
        for name, infinite, empty in zip(names, table["infinite"], table["empty"], strict=True)
        if infinite or empty
    ]


# Pickles name the public path.
Simulation.__module__ = "confpredict"
Comparison.__module__ = "confpredict"
