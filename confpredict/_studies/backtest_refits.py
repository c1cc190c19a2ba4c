"""Refit along a series, and keep each step's regions beside its outcomes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Ints, Mask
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
from .backtest_timeline import RollingOrigin, time_label
from .repeated_warnings import RepeatedWarnings

GroupLabel = tuple[Any, ...]  # a value for each column of by=


class Series(NamedTuple):
    """Which of several stacked series each row belongs to."""

    names: tuple[str, ...]  # of the columns that tell them apart; none for a single series
    labels: Column  # a factor, whose levels have a value for each name


@dataclass(frozen=True)
class ForecastHistory:
    """The n rows that were forecast, in order of time. Each array is `(n,)`."""

    index: Any
    times: Column
    steps: Ints  # from 0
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
        return len(self.y) > self.n_steps


def refit_along(plan: Plan, origin: RollingOrigin) -> tuple[ForecastHistory, Fit, list[str]]:
    """The forecasts of all steps, the fit for what comes next, and the merged warnings."""
    spec = plan.spec
    timeline = origin.timeline
    steps = range(origin.first_step, timeline.n_steps)
    text_columns = [name for name in spec.columns if timeline.table[name].kind == "text"]
    repeated = RepeatedWarnings(spec.columns)
    group_codes: dict[GroupLabel, int] = {}
    parts = []
    with Progress(len(steps), "backtest", "step") as bar:
        for step in steps:
            with collected_warnings() as messages:
                fit = _fit_for(step, plan, origin, text_columns)
                table = _with_own_levels(timeline.table, timeline.rows(step), text_columns)
                new = fit.encoder.encode(table)
                plain, explanations = forecast(fit, new)
                y = fit.response.read(new)
                repeated.add([*cautions(fit, is_series=True), *messages, *explanations], step)
            groups = _coded(group_labels(fit, new), group_codes)
            weights = new.sampling_weights
            masses = new.placed(np.ones(len(new.rows)) if weights is None else weights)
            parts.append((plain.fit, plain.ends, plain.most, y, masses, groups))
            bar.advance()
    with collected_warnings() as messages:
        latest = _fit_for(steps.stop + origin.horizon - 1, plan, origin, text_columns)
        repeated.add([*cautions(latest, is_series=True), *messages], steps.stop)
    history = _history(parts, list(group_codes), origin, spec)
    return history, latest, _located(repeated, origin)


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


def _fit_for(step: int, plan: Plan, origin: RollingOrigin, text_columns: list[str]) -> Fit:
    """The fit that forecasts a step. An error in it is told with the rows that it had."""
    timeline = origin.timeline
    rows = origin.training_rows(step)
    try:
        training = _with_own_levels(timeline.table, rows, text_columns)
        return Fit.of_plan(plan, training)
    except ConformalError as error:
        first = time_label(timeline.times, rows.start)
        last = time_label(timeline.times, rows.stop - 1)
        arguments = "start" if origin.window is None else "start and window"
        raise ConformalError(
            f"{error}\nThat was in the fit to the {counted(rows.stop - rows.start, 'row')} "
            f"from {timeline.name} {first} to {last}. If those are too few, raise {arguments}."
        ) from error


def _with_own_levels(table: Table, rows: slice, text_columns: list[str]) -> Table:
    """Some rows as if there were no others: their text has no levels but their own."""
    part = table.take(rows)
    relabelled = {}
    for name in text_columns:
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
    parts: list[tuple[Any, ...]],
    labels: list[GroupLabel],
    origin: RollingOrigin,
    spec: Specification,
) -> ForecastHistory:
    """The arrays of all steps, end to end."""
    centres, ends, most, y, masses, groups = map(np.concatenate, zip(*parts, strict=True))
    timeline = origin.timeline
    edges = timeline.edges[origin.first_step :]
    rows = np.arange(edges[0], edges[-1])
    index = timeline.table.index[int(edges[0]) :].copy()
    others = spec.response.node.columns()[1:]
    left_columns = {name: timeline.table[name].take(rows) for name in others}
    steps = np.repeat(np.arange(len(parts)), np.diff(edges))
    series = Series(tuple(spec.by), Column("factor", groups, tuple(labels)))
    if not spec.by:
        series = _stacked_series(timeline.table.take(rows), spec, steps) or series
    return ForecastHistory(
        index=index,
        times=timeline.times.take(rows),
        steps=steps,
        plain=Forecast(centres, ends, most),
        y=y,
        complete=~np.isnan(masses),
        masses=np.nan_to_num(masses),
        groups=groups,
        group_labels=labels,
        left_columns=Table.of(left_columns, index),
        series=series,
    )


def _stacked_series(table: Table, spec: Specification, steps: Ints) -> Series | None:
    """The series that one of the fit's factors tells apart, or else all of them together.

    A series has at most one row a step, and goes on for several steps.
    """
    n_steps = steps[-1] + 1
    if len(steps) == n_steps:
        return None
    labelling = columns_of(each for each in spec.every_variable if each.relabels)
    factors = [name for name in spec.columns if table[name].coded or name in labelling]
    for names in [*([name] for name in factors), factors] if factors else []:
        labels = grouping((name, table[name]) for name in names)
        is_once_a_step = len(np.unique(labels.values * n_steps + steps)) == len(steps)
        if is_once_a_step and 2 * len(np.unique(labels.values)) <= len(steps):
            return Series(tuple(names), labels)
    return None


def _located(repeated: RepeatedWarnings, origin: RollingOrigin) -> list[str]:
    """A message for each kind of warning, which says in which fits it came."""
    timeline = origin.timeline
    n_total = timeline.n_steps - origin.first_step + 1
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
