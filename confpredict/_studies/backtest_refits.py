"""Refit along a series, and keep each step's regions beside its outcomes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats, Ints, Mask, Selector
from .._design.new_rows import NewRows
from .._design.roles import grouping
from .._design.specification import Specification, columns_of
from .._errors import ConformalError, collected_warnings, counted
from .._fit import answers
from .._fit.cautions import cautions
from .._fit.fit import Fit
from .._fit.plan import Plan
from .._frames.columns import Column
from .._frames.table import Table
from .._progress import Progress
from .._responses.intervals import Intervals
from .adaptation import Forecast
from .backtest_past import Past, Series
from .backtest_timeline import RollingOrigin, Timeline, time_label
from .repeated_warnings import RepeatedWarnings

GroupLabel = tuple[Any, ...]  # a value for each column of by=


@dataclass(frozen=True)
class ForecastHistory:
    """The n forecasts, in order of time and then of horizon. Each array is `(n,)`."""

    index: Any
    times: Column
    steps: Ints  # from 0
    horizons: Ints
    plain: Forecast
    y: Floats
    complete: Mask  # has every predictor, and so a region
    masses: Floats  # sampling weights, or ones; 0 for an incomplete row
    groups: Ints  # positions in `group_labels`; -1 when the fit knew nothing of the group
    group_labels: list[GroupLabel]
    left_columns: Table  # those beside the response on the formula's left, as t in log(y / t)
    series: Series

    @property
    def scored(self) -> Mask:
        """Which rows have both a region and an outcome."""
        return self.complete & ~np.isnan(self.y)

    @property
    def n_steps(self) -> int:
        return int(self.steps[-1]) + 1

    @property
    def has_tied_times(self) -> bool:
        return bool((self.horizons == self.horizons[0]).sum() > self.n_steps)

    def take(self, rows: Ints) -> "ForecastHistory":
        """Some of the forecasts, with their steps counted from 0 again."""
        arrays = ("index", "horizons", "y", "complete", "masses", "groups")
        parts = ("times", "plain", "left_columns", "series")
        return replace(
            self,
            steps=self.steps[rows] - self.steps[rows[0]],
            **{name: getattr(self, name)[rows] for name in arrays},
            **{name: getattr(self, name).take(rows) for name in parts},
        )


def refit_along(
    plan: Plan, origin: RollingOrigin, past: Past
) -> tuple[ForecastHistory, dict[int, Fit], list[str]]:
    """The forecasts from all origins, each horizon's fit for what comes next, and the warnings."""
    n_steps = origin.timeline.n_steps
    sharing = past.by_design(origin.horizons)  # each group shares its fits
    n_fits = sum(n_steps - origin.n_first - horizons[0] + 1 for horizons in sharing)
    repeated = RepeatedWarnings(plan.spec.columns)
    group_codes: dict[GroupLabel, int] = {}
    latest: dict[int, Fit] = {}
    parts = []
    with Progress(n_fits, "backtest", "step") as bar:
        for horizons in sharing:
            table = past.lagged(origin.timeline.table, horizons[0])
            for n_known in range(origin.n_first, n_steps - horizons[0] + 1):
                rows = _rows_ahead(origin.timeline, n_known, horizons)
                with collected_warnings() as messages:
                    fit = _fit_for(n_known, plan, origin, table)
                    new = fit.encoder.encode(_with_own_levels(table, rows, plan.spec))
                    plain, explanations = forecast(fit, new)
                    y = fit.response.read(new)
                    messages = [*cautions(fit, is_series=True), *messages, *explanations]
                repeated.add(messages, past.steps[rows[0]])
                groups = _coded(group_labels(fit, new), group_codes)
                weights = new.sampling_weights
                masses = new.placed(np.ones(len(new.rows)) if weights is None else weights)
                parts.append((rows, past.steps[rows] + 1 - n_known, *plain, y, masses, groups))
                bar.advance()
            with collected_warnings() as messages:
                fit = _fit_for(n_steps, plan, origin, table)
                repeated.add([*cautions(fit, is_series=True), *messages], n_steps)
            latest |= dict.fromkeys(horizons, fit)
    history = _history(parts, list(group_codes), past, plan.spec)
    return history, latest, _located(repeated, origin.timeline, n_fits + len(sharing))


def _rows_ahead(timeline: Timeline, n_known: int, horizons: tuple[int, ...]) -> Ints:
    """The rows that lie at these horizons from an origin, as far as the series goes."""
    steps = [n_known - 1 + horizon for horizon in horizons]
    return np.r_[tuple(timeline.rows(step) for step in steps if step < timeline.n_steps)]


def forecast(fit: Fit, new: NewRows) -> tuple[Forecast, list[str]]:
    """The plain region of every row, and warnings of why some say nothing."""
    answer = fit.calibration.answer(new, fit.shape, fit.level)
    assert isinstance(answer.regions, Intervals)
    centres, lower, upper = answer.regions.mapped(new.placed).arrays
    most = np.inf if fit.support is None else fit.support.most(new.rows)
    plain = Forecast(
        fit=centres,
        ends=np.column_stack([lower, upper]),
        most=new.placed(np.broadcast_to(most, len(new.rows))),
    )
    return plain, answers.explanations(fit, new, answer, fit.level)


def group_labels(fit: Fit, new: NewRows) -> list[GroupLabel | None]:
    """Each row's group: () without by=, and None if it is unknown."""
    if new.groups is None:
        return [()] * len(new.index)
    codes = np.full(len(new.index), -1)
    codes[new.complete] = new.groups
    return [fit.encoder.group_labels[code] if code >= 0 else None for code in codes]


def _fit_for(n_known: int, plan: Plan, origin: RollingOrigin, table: Table) -> Fit:
    """The fit at one origin. An error in it is told with the rows that it had."""
    timeline = origin.timeline
    rows = origin.training_rows(n_known)
    try:
        return Fit.of_plan(plan, _with_own_levels(table, rows, plan.spec))
    except ConformalError as error:
        first = time_label(timeline.times, rows.start)
        last = time_label(timeline.times, rows.stop - 1)
        arguments = "start" if origin.window is None else "start and window"
        raise ConformalError(
            f"{error}\nThat was in the fit to the {counted(rows.stop - rows.start, 'row')} "
            f"from {timeline.name} {first} to {last}. If those are too few, raise {arguments}."
        ) from error


def _with_own_levels(table: Table, rows: Selector, spec: Specification) -> Table:
    """Some rows as if there were no others: their text has no levels but their own."""
    part = table.take(rows)
    relabelled = {}
    for name in (name for name in spec.columns if table[name].kind == "text"):
        column = part[name]
        codes = np.unique(column.values)
        relabelled[name] = column.relabelled([column.levels[code] for code in codes[codes >= 0]])
    return part.replaced(relabelled) if relabelled else part


def _coded(labels: list[GroupLabel | None], codes: dict[GroupLabel, int]) -> list[int]:
    """Each label's code, or -1 for None. A label that `codes` lacks is added to it."""
    for label in labels:
        if label is not None:
            codes.setdefault(label, len(codes))
    return [-1 if label is None else codes[label] for label in labels]


def _history(
    parts: list[tuple[Any, ...]], labels: list[GroupLabel], past: Past, spec: Specification
) -> ForecastHistory:
    """The arrays of all origins, in order of time and then of horizon."""
    arrays = [np.concatenate(each) for each in zip(*parts, strict=True)]
    order = np.lexsort((arrays[1], arrays[0]))
    rows, horizons, centres, ends, most, y, masses, groups = (each[order] for each in arrays)
    series = past.series.take(rows)
    lags = past.lag_columns(past.steps[rows], series.labels.values, horizons)
    table = past.table.take(rows).joined(lags)
    left_columns = {name: table[name] for name in spec.response.node.columns()[1:]}
    steps = past.steps[rows] - past.steps[rows[0]]
    if not series.names:
        series = Series(tuple(spec.by), Column("factor", groups, tuple(labels)))
    if not series.names:
        series = _stacked_series(table, spec, steps, horizons) or series
    return ForecastHistory(
        index=table.index,
        times=past.times.take(rows),
        steps=steps,
        horizons=horizons,
        plain=Forecast(centres, ends, most),
        y=y,
        complete=~np.isnan(masses),
        masses=np.nan_to_num(masses),
        groups=groups,
        group_labels=labels,
        left_columns=Table.of(left_columns, table.index),
        series=series,
    )


def _stacked_series(
    table: Table, spec: Specification, steps: Ints, horizons: Ints
) -> Series | None:
    """The series that one of the fit's factors tells apart, or else all of them together.

    A series has at most one row a step, and goes on for several steps.
    """
    n_steps = steps[-1] + 1
    shortest = horizons == horizons[0]  # that horizon has each row once
    if shortest.sum() == n_steps:
        return None
    labelling = columns_of(each for each in spec.every_variable if each.relabels)
    factors = [name for name in spec.columns if table[name].coded or name in labelling]
    for names in [*([name] for name in factors), factors] if factors else []:
        labels = grouping((name, table[name]) for name in names)
        codes = labels.values[shortest]
        is_once_a_step = len(np.unique(codes * n_steps + steps[shortest])) == len(codes)
        if is_once_a_step and 2 * len(np.unique(codes)) <= len(codes):
            return Series(tuple(names), labels)
    return None


def _located(repeated: RepeatedWarnings, timeline: Timeline, n_total: int) -> list[str]:
    """A message for each kind of warning, which says in which fits it came."""
    messages = []
    for message, step, n_fits in repeated.merged():
        if step == timeline.n_steps:
            where = "the last fit, which intervals() uses"
        else:
            time = f"{timeline.name} {time_label(timeline.times, timeline.rows(step).start)}"
            if n_fits == 1:
                where = f"the fit for {time}"
            else:
                where = f"{n_fits:,} of {n_total:,} fits, first in the one for {time}"
        messages.append(f"In {where}: {message}")
    return messages
