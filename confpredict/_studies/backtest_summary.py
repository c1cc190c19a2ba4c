"""What the summary of a backtest says."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import positions_by_code
from .._calibration.levels import percent, tails_of
from .._diagnostics.outcomes import Outcomes
from .._diagnostics.report import efficiency_name
from .._errors import counted
from .._fit.fit import Fit
from .._report.cells import label
from .._report.render import Section, Summary
from .._report.summary import heading
from .backtest_record import Record
from .backtest_refits import time_label

_MOST_PERIODS, _LEAST_STEPS_A_PERIOD = 5, 10
_MOST_GROUPS = 50
# The adaptation has not caught up while it misses this many times the nominal rate.
_LAGGING = 1.5
_SHARES = dict.fromkeys(("coverage", "adapted", "plain", "miss rate", "c"), 3)


def outcomes_of(record: Record, fit: Fit) -> dict[str, Outcomes]:
    """Those of the scored rows, with the adaptation if there was one, and without."""
    history, alpha = record.history, float(fit.level.alpha)
    ends = {"adapted": record.ends} if record.adapt else {}
    masses = None if fit.spec.roles.sampling_weights is None else history.masses
    return {
        name: Outcomes(history.y, lower, upper, fit.built_as, alpha, masses).take(history.scored)
        for name, each in (ends | {"plain": history.plain.ends}).items()
        for lower, upper in [each.T]
    }


def summarise(record: Record, fit: Fit) -> Summary:
    outcomes = outcomes_of(record, fit)
    sections = [_overall(outcomes, fit), _by_period(record, outcomes, fit)]
    if fit.spec.by and record.history.group_labels:
        sections.append(_by_group(record, outcomes, fit))
    if record.adapt and record.state.steps.any():
        sections.append(_adaptation(record, fit))
    return Summary("Backtest", _facts(record, fit), sections, _notes(record, fit, outcomes))


def _facts(record: Record, fit: Fit) -> dict[str, str]:
    history, alpha = record.history, fit.level.alpha
    first, last = (time_label(history.times, row) for row in (0, -1))
    skipped = {
        "the response": (history.complete & ~history.scored).sum(),
        "a predictor": (~history.complete).sum(),
    }
    later = "all earlier rows" if record.window is None else f"at most the last {record.window:,}"
    facts = {
        **heading(fit),
        "Forecasts": f"{counted(history.steps[-1] + 1, 'step')}, {record.time} {first} to {last}, "
        f"each from {counted(record.horizon, 'step')} before",
        "Fits": f"{counted(record.start, 'row')} at first, then {later}",
        "Rows": f"{history.scored.sum():,} scored"
        + "".join(
            f", {count:,} skipped for lack of {what}" for what, count in skipped.items() if count
        ),
        "Nominal coverage": f"{percent(1 - alpha)} (alpha = {float(alpha):g})",
        "Adaptation": f"adapt = {record.adapt:g}" if record.adapt else "none",
    }
    if fit.level.confidence is not None:
        facts["Confidence"] = f"{percent(fit.level.confidence)}, were the rows exchangeable"
    if fit.spec.roles.sampling_weights is not None:
        name = fit.spec.roles.sampling_weights.name
        facts["Sampling weights"] = f"{name}; they weight coverage, width and score"
    return facts


def _overall(outcomes: dict[str, Outcomes], fit: Fit) -> Section:
    names = {"efficiency": efficiency_name(fit.built_as), "interval_score": "score"}
    frame = pd.DataFrame([{"regions": name, **each.record()} for name, each in outcomes.items()])
    odd = [name for name in ("infinite", "empty") if frame[name].any()]
    frame = frame[["regions", "coverage", "below", "above", *names, *odd]].rename(columns=names)
    caption = (
        "Plain regions are those of each fit. The score is the interval score: lower is better."
    )
    caption += f" The means leave out the {' and the '.join(odd)} regions." * bool(odd)
    return Section("Overall", frame, _SHARES, caption)


def _cells(outcomes: dict[str, Outcomes], rows: Any, fit: Fit) -> dict[str, Any]:
    parts = {name: each.take(rows) for name, each in outcomes.items()}
    size = efficiency_name(fit.built_as).split()[-1]
    return {
        "rows": len(rows),
        **{name: part.coverage for name, part in parts.items()},
        **{f"{name} {size}": part.efficiency for name, part in parts.items()},
    }


def _by_period(record: Record, outcomes: dict[str, Outcomes], fit: Fit) -> Section:
    history = record.history
    times = history.times.take(history.scored)
    distinct, steps = np.unique(history.steps[history.scored], return_inverse=True)
    periods = min(_MOST_PERIODS, max(1, len(distinct) // _LEAST_STEPS_A_PERIOD))
    records = [
        {"from": time_label(times, rows[0]), **_cells(outcomes, rows, fit)}
        for rows in positions_by_code(steps * periods // len(distinct)).values()
    ]
    return Section(f"Coverage by period of {record.time}", pd.DataFrame(records), _SHARES)


def _by_group(record: Record, outcomes: dict[str, Outcomes], fit: Fit) -> Section:
    history = record.history
    members = positions_by_code(history.groups[history.scored])
    records = [
        {
            "group": label(history.group_labels[code]) if code >= 0 else "new to the fit",
            **_cells(outcomes, members[code], fit),
        }
        for code in list(members)[:_MOST_GROUPS]
    ]
    more = len(members) - len(records)
    caption = f"{counted(more, 'more group')} not shown." if more else ""
    title = f"Coverage by {', '.join(fit.spec.by)}"
    return Section(title, pd.DataFrame(records), _SHARES, caption)


def _adaptation(record: Record, fit: Fit) -> Section:
    state, tails = record.state, tails_of(fit.built_as)
    records = [
        {
            **({"group": label(group)} if fit.spec.by else {}),
            "ends": ("lower", "upper")[end] if tails == 2 else "all",
            "steps": state.steps[code, end],
            "miss rate": state.missed[code, end] / state.steps[code, end],
            "c": state.c[code, end],
        }
        for code, group in enumerate(record.history.group_labels)
        for end in range(tails)
        if state.steps[code, end]
    ]
    caption = (
        f"The miss rate is exactly {float(fit.level.alpha / tails):g} + c / ({record.adapt:g} * "
        "steps), and c above 0 widens the next region."
    )
    if len(record.history.y) > record.history.steps[-1] + 1:
        caption += " Each step counts alike here, whatever its number of rows."
    frame = pd.DataFrame(records[: tails * _MOST_GROUPS])
    return Section("Adaptation", frame, _SHARES, caption, 1 + bool(fit.spec.by))


def _notes(record: Record, fit: Fit, outcomes: dict[str, Outcomes]) -> list[str]:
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


def _adaptation_notes(record: Record, fit: Fit, outcomes: dict[str, Outcomes]) -> list[str]:
    plain, adapted = outcomes["plain"], outcomes["adapted"]
    emptied = int((np.isnan(adapted.lower) & ~np.isnan(plain.lower)).sum())
    notes = {
        f"The adaptation has not caught up in {counted(int(record.state.steps.max()), 'step')}. "
        "Try a larger adapt, a window, or a model that follows the series more closely.": (
            1 - adapted.coverage > _LAGGING * float(fit.level.alpha)
        ),
        "A region with no finite end covers whatever c is, so it does not move c.": (
            np.isinf(plain.sizes).any()
        ),
        f"The adaptation narrowed {counted(emptied, 'region')} to nothing, and an empty region "
        "is a miss. A smaller adapt makes that rarer.": emptied,
    }
    return [note for note, applies in notes.items() if applies]
