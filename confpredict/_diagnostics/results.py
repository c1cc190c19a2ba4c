"""The object that diagnostics() returns."""

from typing import Any

import pandas as pd

from .._report.render import Summary


class Diagnostics(Summary):
    """What `ConformalResults.diagnostics` returns. It prints and exports as a `Summary` does.

    Attributes
    ----------
    findings : list of str
        A line for each failed check, with its cure. Empty when none failed.
    coverage, efficiency, interval_score : float or None
        On the test rows; None without them. Efficiency is the mean width, or the mean bound of
        a one-sided shape. It and the interval score are means over the finite regions.
    coverage_interval : (float, float) or None
        The 95% Clopper-Pearson interval.
    overall, by_group, by_fit, by_predictor : DataFrame or None
        With test rows: ``rows``, ``coverage``, ``coverage_low``, ``coverage_high``, the misses
        ``below`` and ``above``, ``efficiency``, ``interval_score``, and the numbers of
        ``infinite`` and ``empty`` regions.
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
    checks: pd.DataFrame | None = None
    least_plausible: pd.DataFrame | None = None
    high_leverage: pd.DataFrame | None = None

    @property
    def tables(self) -> list[Any]:
        """The tables that apply, as DataFrames, in the order of the attributes above."""
        held_out = (self.overall, self.by_group, self.by_fit, self.by_predictor)
        every = (*held_out, self.checks, self.least_plausible, self.high_leverage)
        return [table for table in every if table is not None]
