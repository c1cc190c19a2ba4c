"""The object that diagnostics() returns."""

import copy
from typing import Any

import pandas as pd

from .._report.render import WIDTH, Summary

_UNBROKEN_SPACE = "\N{OPEN BOX}"  # stands in for a space where a line must not be wrapped


class Diagnostics(Summary):
    """What `ConformalResults.diagnostics` returns. It prints and exports as a `Summary` does.

    Attributes
    ----------
    findings : list of str
        A line for each cause of failed checks, with a call that cures it if there is one: at most
        four, the most harmful first. Empty when no check failed.
    coverage, efficiency, interval_score : float or None
        On the test rows; None without them. Efficiency is the mean width, or the mean bound of
        a one-sided shape. It and the interval score are means over the finite regions.
    coverage_interval : (float, float) or None
        The 95% Clopper-Pearson interval. Under ``sampling_weights=`` or ``cluster=`` coverage,
        efficiency and score are weighted, and the interval counts effective rows.
    overall, by_group, by_fit, by_predictor : DataFrame or None
        With test rows: ``rows``, ``coverage``, ``coverage_low``, ``coverage_high``, the misses
        ``below`` and ``above``, ``efficiency``, ``interval_score``, and the numbers of
        ``infinite`` and ``empty`` regions. For ``Surv()`` they add the number of rows whose verdict
        is ``unknown``, and ``coverage_least`` and ``coverage_most``, which count those as missed
        and as covered. ``coverage`` is then an estimate that assumes independent censoring.
    by_class : DataFrame or None
        For a response of labels, or of two levels: coverage in each class, and as ``efficiency``
        the mean size of a set. Without test rows, each training row is ranked among the others.
        A multinomial or ordinal fit counts its misses as ``missed``, and its ``interval_score``
        is the set's size plus ``1 / alpha`` for a miss.
    by_missing : DataFrame or None
        Under ``missing="keep"``: coverage of the complete rows, and of the rest.
    checks, least_plausible, high_leverage : DataFrame or None
        Without test rows.

    Examples
    --------
    >>> from confpredict import conformal, load_dataset
    >>> engel = load_dataset("engel")
    >>> report = conformal("foodexp ~ income", engel[::2]).diagnostics(engel[1::2])
    >>> round(report.coverage, 2), int(report.overall["rows"].iloc[0])
    (0.92, 117)
    """

    findings: list[str]
    coverage: float | None = None
    coverage_interval: tuple[float, float] | None = None
    efficiency: float | None = None
    interval_score: float | None = None
    overall: pd.DataFrame | None = None
    by_group: pd.DataFrame | None = None
    by_fit: pd.DataFrame | None = None
    by_predictor: pd.DataFrame | None = None
    by_class: pd.DataFrame | None = None
    by_missing: pd.DataFrame | None = None
    checks: pd.DataFrame | None = None
    least_plausible: pd.DataFrame | None = None
    high_leverage: pd.DataFrame | None = None
    _calls: tuple[str, ...] = ()  # the cures that the findings name

    def as_text(self) -> str:
        """Plain text, at most 80 columns wide. A cure stays on one line, to be copied."""
        calls = [call for call in self._calls if len(call) <= WIDTH - len("- ")]
        kept = copy.copy(self)
        for call in calls:
            whole = call.replace(" ", _UNBROKEN_SPACE)
            kept._notes = [note.replace(call, whole) for note in kept._notes]
        return Summary.as_text(kept).replace(_UNBROKEN_SPACE, " ")

    @property
    def tables(self) -> list[Any]:
        """The tables that apply, in the order above but with `by_class` and `by_missing` last."""
        held_out = (self.overall, self.by_group, self.by_fit, self.by_predictor)
        of_scores = (self.checks, self.least_plausible, self.high_leverage)
        every = (*held_out, *of_scores, self.by_class, self.by_missing)
        return [table for table in every if table is not None]
