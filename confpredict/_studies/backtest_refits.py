"""Refit along a series, and keep each step's regions beside its outcomes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, Ints, Mask
from .._design.new_rows import NewRows
from .._design.specification import Specification
from .._errors import ConformalError, collected_warnings, counted
from .._fit import answers
from .._fit.cautions import cautions
from .._fit.fit import Fit
from .._fit.request import Request
from .._frames.columns import Column
from .._frames.table import Table
from .._progress import Progress
from .._report.cells import label
from .adaptation import Forecast
from .backtest_timeline import Origins
from .repeated_warnings import Repeats


@dataclass(frozen=True)
class History:
    """The rows that were forecast, in order of time."""

    index: Any
    times: Column
    steps: Ints  # from 0
    plain: Forecast
    y: Floats
    complete: Mask  # has every predictor, and so a region
    masses: Floats  # sampling weights, or ones
    groups: Ints  # positions in `group_labels`; -1 when the fit knew nothing of the group
    group_labels: list[tuple[Any, ...]]

    @property
    def scored(self) -> Mask:
        return self.complete & ~np.isnan(self.y)


def refit_along(
    request: Request, spec: Specification, origins: Origins
) -> tuple[History, Fit, list[str]]:
    """The history, the fit for what comes next, and what to warn of."""
    timeline, steps = origins.timeline, range(origins.first, origins.timeline.steps)
    table, repeats = timeline.table, Repeats(spec.columns)
    texts = [name for name in spec.columns if table[name].kind == "text"]
    codes: dict[tuple[Any, ...], int] = {}

    def fit(step: int) -> Fit:
        rows = origins.seen_by(step)
        try:
            return Fit.of_specification(request, spec, _alone(table, rows, texts))
        except ConformalError as error:
            first, last = (time_label(timeline.times, i) for i in (rows.start, rows.stop - 1))
            more = "start" if origins.window is None else "start and window"
            raise ConformalError(
                f"{error}\nThat was in the fit to the {counted(rows.stop - rows.start, 'row')} "
                f"from {timeline.name} {first} to {last}. If those are too few, raise {more}."
            ) from error

    parts = []
    with Progress(len(steps), "backtest", "step") as bar:
        for step in steps:
            with collected_warnings() as messages:
                model, new = fit(step), _alone(table, timeline.rows(step), texts)
                batch = model.encoder.encode(new)
                plain, explained = forecast(model, batch)
                y = answers.observed(model, new, batch)
                repeats.add([*cautions(model), *messages, *explained], step)
            labels = group_labels(model, batch)
            groups = [-1 if key is None else codes.setdefault(key, len(codes)) for key in labels]
            weights = batch.sampling_weights
            masses = batch.placed(np.ones(len(batch.rows)) if weights is None else weights)
            parts.append((*plain, y, masses, groups))
            bar.advance()
    with collected_warnings() as messages:
        latest = fit(steps.stop + origins.horizon - 1)
        repeats.add([*cautions(latest), *messages], steps.stop)
    centres, ends, most, y, masses, group_codes = map(np.concatenate, zip(*parts, strict=True))
    rows = slice(timeline.rows(steps.start).start, None)
    history = History(
        table.index[rows].copy(),
        timeline.times.take(np.arange(len(table))[rows]),
        np.repeat(np.arange(len(steps)), np.diff(timeline.edges[steps.start :])),
        Forecast(centres, ends, most),
        y,
        ~np.isnan(masses),
        np.nan_to_num(masses),
        group_codes,
        list(codes),
    )
    return history, latest, _merged(repeats, origins)


def forecast(fit: Fit, new: NewRows) -> tuple[Forecast, list[str]]:
    """The plain region of every row, and why some say nothing."""
    ends = fit.ends(new)
    most = np.inf if fit.support is None else fit.support.most(new.rows)
    parts = (ends.fit, ends.lower, ends.upper, np.broadcast_to(most, len(new.rows)))
    centre, lower, upper, top = map(new.placed, parts)
    plain = Forecast(centre, np.column_stack([lower, upper]), top)
    return plain, answers.explanations(fit, new, ends, fit.shape, fit.level)


def group_labels(fit: Fit, new: NewRows) -> list[tuple[Any, ...] | None]:
    """Each row's group: () without by=, and None if it is unknown."""
    if new.groups is None:
        return [()] * len(new.index)
    codes = np.full(len(new.index), -1)
    codes[new.complete] = new.groups
    return [fit.encoder.group_labels[code] if code >= 0 else None for code in codes]


def time_label(times: Column, row: int) -> str:
    return label(times.take(np.array([row])).to_series().tolist()[0])


def _alone(table: Table, rows: slice, texts: list[str]) -> Table:
    """Some rows as if there were no others: their text has no levels but their own."""
    part = table.take(rows)
    own = {}
    for name in texts:
        column = part[name]
        codes = np.unique(column.values)
        own[name] = column.relabelled([column.levels[code] for code in codes[codes >= 0]])
    return part.replaced(own) if own else part


def _merged(repeats: Repeats, origins: Origins) -> list[str]:
    timeline, messages = origins.timeline, []
    fits = timeline.steps - origins.first + 1
    for message, step, count in repeats.merged():
        if step == timeline.steps:
            where = "the last fit, which intervals() uses"
        else:
            time = f"{timeline.name} {time_label(timeline.times, timeline.rows(step).start)}"
            where = f"{count:,} of {fits:,} fits, first in the one for {time}"
            where = f"the fit for {time}" if count == 1 else where
        messages.append(f"In {where}: {message}")
    return messages
