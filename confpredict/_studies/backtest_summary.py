"""What the summary of a backtest says."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Ints, positions_by_code
from .._calibration.levels import percent, tails_of
from .._diagnostics.outcomes import Outcomes
from .._diagnostics.report import efficiency_name
from .._errors import counted
from .._fit.fit import Fit
from .._report.formatting import label
from .._report.render import Section, Summary
from .._report.summary import heading
from .backtest_record import BacktestRecord
from .backtest_scale import OnScale, can_undo
from .backtest_timeline import time_label

_MOST_PERIODS = 5
_LEAST_STEPS_A_PERIOD = 10
_MOST_GROUPS = 50
# The adaptation has not caught up while it misses this many times the nominal rate.
_LAGGING = 1.5
_DECIMALS = dict.fromkeys(("coverage", "adapted", "plain", "miss rate", "shift"), 3)


def summarise(record: BacktestRecord, fit: Fit, scale: OnScale) -> Summary:
    outcomes = {name: each.take(record.history.scored) for name, each in scale.regions.items()}
    facts = _facts(record, fit)
    if scale.name != fit.spec.response.name:
        facts["Scale"] = f"that of {scale.name}, back-transformed"
    elif can_undo(record, fit):
        column = fit.spec.response.node.columns()[0]
        facts["Scale"] = f"{scale.name}; for {column} itself, pass back_transform=True"
    sections = [_overall(outcomes)]
    if record.lists_horizons:
        sections.append(_by_horizon(record, outcomes))
    sections.append(_by_period(record, outcomes))
    if fit.spec.by and record.history.group_labels:
        sections.append(_by_group(record, outcomes, fit))
    if record.adapt and any(state.steps.any() for state in record.states.values()):
        sections.append(_adaptation(record, fit))
    return Summary("Backtest", facts, sections, _notes(record, fit, outcomes))


def _facts(record: BacktestRecord, fit: Fit) -> dict[str, str]:
    """The lines above the tables, by label."""
    history = record.history
    alpha = fit.level.alpha
    first = time_label(history.times, 0)
    last = time_label(history.times, -1)
    later = "all earlier rows" if record.window is None else f"at most the last {record.window:,}"
    shortest, *longer = record.horizons
    ahead = f"{shortest} to {longer[-1]:,} steps" if longer else counted(shortest, "step")
    facts = {
        **heading(fit),
        "Forecasts": f"{counted(history.n_steps, 'step')}, {record.time} {first} to {last}, "
        f"each from {ahead} before",
        "Fits": f"{counted(record.start, 'row')} at first, then {later}",
        "Rows": f"{history.scored.sum():,} scored",
        "Nominal coverage": f"{percent(1 - alpha)} (alpha = {float(alpha):g})",
        "Adaptation": f"adapt = {record.adapt:g}" if record.adapt else "none",
    }
    if longer:
        facts["Rows"] += " (each once for each horizon)"
    if longer and record.adapt:
        facts["Adaptation"] += ", over the square root of each horizon"
    elif record.gammas[shortest] != record.adapt:
        facts["Adaptation"] += f", which at this horizon is a step of {record.gammas[shortest]:.3g}"
    past = record.past
    if past.series.names:
        facts["Series"] = f"{len(past.series.labels.levels):,}, by {', '.join(past.series.names)}"
    if past.lags:
        n_early = len(past.steps) - len(past.rows_with_room_for_lags(record.horizons[-1]))
        facts["Lags"] = f"missing in up to {counted(n_early, 'row')} at the start"
    skipped = {"the response": history.complete & ~history.scored, "a predictor": ~history.complete}
    for what, lacking in skipped.items():
        if lacking.any():
            facts["Rows"] += f", {lacking.sum():,} skipped for lack of {what}"
    if fit.level.confidence is not None:
        facts["Confidence"] = f"{percent(fit.level.confidence)}, were the rows exchangeable"
    if fit.spec.roles.sampling_weights is not None:
        name = fit.spec.roles.sampling_weights.name
        facts["Sampling weights"] = f"{name}; they weight coverage, width and score"
    return facts


def _overall(outcomes: dict[str, Outcomes]) -> Section:
    names = {"efficiency": efficiency_name(outcomes["plain"].shape), "interval_score": "score"}
    frame = pd.DataFrame([{"regions": name, **each.record()} for name, each in outcomes.items()])
    left_out = [kind for kind in ("infinite", "empty") if frame[kind].any()]
    columns = ["regions", "coverage", "below", "above", *names, *left_out]
    caption = (
        "Plain regions are those of each fit. The score is the interval score: lower is better."
    )
    if left_out:
        caption += f" The means leave out the {' and the '.join(left_out)} regions."
    return Section("Overall", frame[columns].rename(columns=names), _DECIMALS, caption)


def _coverage_and_size(outcomes: dict[str, Outcomes], rows: Ints) -> dict[str, Any]:
    """One line of a table, for some of the scored rows."""
    parts = {name: each.take(rows) for name, each in outcomes.items()}
    size = efficiency_name(outcomes["plain"].shape).split()[-1]
    return {
        "rows": len(rows),
        **{name: part.coverage for name, part in parts.items()},
        **{f"{name} {size}": part.efficiency for name, part in parts.items()},
    }


def _by_horizon(record: BacktestRecord, outcomes: dict[str, Outcomes]) -> Section:
    final = next(iter(outcomes.values()))
    lines = []
    for horizon, rows in positions_by_code(record.history.horizons[record.history.scored]).items():
        score = final.take(rows).record()["interval_score"]
        lines.append({"horizon": horizon, **_coverage_and_size(outcomes, rows), "score": score})
    return Section("Coverage by horizon", pd.DataFrame(lines), _DECIMALS)


def _by_period(record: BacktestRecord, outcomes: dict[str, Outcomes]) -> Section:
    """Coverage in a few periods, each with about as many scored steps."""
    history = record.history
    times = history.times.take(history.scored)
    distinct, steps = np.unique(history.steps[history.scored], return_inverse=True)
    n_periods = min(_MOST_PERIODS, max(1, len(distinct) // _LEAST_STEPS_A_PERIOD))
    periods = steps * n_periods // len(distinct)
    lines = [
        {"from": time_label(times, rows[0]), **_coverage_and_size(outcomes, rows)}
        for rows in positions_by_code(periods).values()
    ]
    return Section(f"Coverage by period of {record.time}", pd.DataFrame(lines), _DECIMALS)


def _by_group(record: BacktestRecord, outcomes: dict[str, Outcomes], fit: Fit) -> Section:
    history = record.history
    members = positions_by_code(history.groups[history.scored])
    lines = []
    for code in list(members)[:_MOST_GROUPS]:
        group = label(history.group_labels[code]) if code >= 0 else "new to the fit"
        lines.append({"group": group, **_coverage_and_size(outcomes, members[code])})
    n_hidden = len(members) - len(lines)
    caption = f"{counted(n_hidden, 'more group')} not shown." if n_hidden else ""
    title = f"Coverage by {', '.join(fit.spec.by)}"
    return Section(title, pd.DataFrame(lines), _DECIMALS, caption)


def _adaptation(record: BacktestRecord, fit: Fit) -> Section:
    """The final shift and the miss rate of each horizon, group and tail that a step has moved."""
    n_tails = tails_of(fit.built_as)
    end_names = ["lower", "upper"] if n_tails == 2 else ["all"]
    lines = []
    for horizon, (code, group) in product(record.horizons, enumerate(record.history.group_labels)):
        state = record.states[horizon]
        for end, end_name in enumerate(end_names):
            n_steps = state.steps[code, end]
            if not n_steps:
                continue
            line: dict[str, Any] = {"horizon": horizon} if len(record.horizons) > 1 else {}
            if fit.spec.by:
                line["group"] = label(group)
            line["ends"] = end_name
            line["steps"] = n_steps
            line["miss rate"] = state.missed[code, end] / n_steps
            line["shift"] = state.c[code, end]
            lines.append(line)
    caption = (
        f"The adaptation steers each miss rate toward {float(fit.level.alpha / n_tails):g}. A "
        "shift above 0 widens the next region, and one below 0 narrows it."
    )
    if record.history.has_tied_times:
        caption += " Each step counts alike here, whatever its number of rows."
    frame = pd.DataFrame(lines[: n_tails * _MOST_GROUPS])
    if len(frame) < len(lines):
        caption += f" {counted(len(lines) - len(frame), 'more line')} not shown."
    return Section("Adaptation", frame, _DECIMALS, caption, labels=list(frame).index("steps"))


def _notes(record: BacktestRecord, fit: Fit, outcomes: dict[str, Outcomes]) -> list[str]:
    notes = [
        "This coverage is a long-run rate, and no promise for any one step: the rows of a series "
        "are not exchangeable, and misses can come in runs."
    ]
    if record.adapt:
        notes += _adaptation_notes(record, fit, outcomes)
    else:
        notes.append("With adapt=0 nothing steers that rate to the nominal one.")
    if fit.method._prefitted:
        notes.append(
            "The model of Prefit is never refitted. If it was fitted to any of these rows, or to "
            "later ones, the backtest looks ahead through it."
        )
    return [*notes, *record.warnings]


def _adaptation_notes(record: BacktestRecord, fit: Fit, outcomes: dict[str, Outcomes]) -> list[str]:
    """The summary's notes on what the adaptation did."""
    plain = outcomes["plain"]
    adapted = outcomes["adapted"]
    notes = []
    if 1 - adapted.coverage > _LAGGING * float(fit.level.alpha):
        n_steps = int(max(state.steps.max() for state in record.states.values()))
        cure = "Try a larger adapt, a window, or a model that follows the series more closely."
        if record.horizons[-1] > 1:
            cure = (
                "Try a window, or a model that follows the series more closely. Outcomes are known "
                f"{record.horizons[-1]} steps late, so adapting faster would make the width swing."
            )
        notes.append(f"The adaptation has not caught up in {counted(n_steps, 'step')}. {cure}")
    if np.isinf(plain.sizes).any():
        notes.append("A region with no finite end cannot miss, so the adaptation skips it.")
    n_emptied = int((adapted.regions.empty & ~plain.regions.empty).sum())
    if n_emptied:
        notes.append(
            f"The adaptation narrowed {counted(n_emptied, 'region')} to nothing, and an empty "
            "region is a miss. A smaller adapt makes that rarer."
        )
    return notes
