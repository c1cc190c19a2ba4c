"""Observed against predicted, each row with its own interval."""

import numpy as np

from .._calibration.levels import Level
from .._diagnostics.held_out import HeldOut
from .._diagnostics.outcomes import Outcomes
from .._errors import ConformalError, warn
from .._fit.fit import Fit
from . import censoring, style
from .canvas import Canvas
from .points import DrawnRows, drawn_intervals, most_answered, response_name


def draw_predicted(fit: Fit, canvas: Canvas, test: object, levels: list[Level] | None) -> None:
    """Draw the test rows, or else the training rows that have scores, and mark the misses."""
    level, *others = levels or [fit.level]
    if others:
        raise ConformalError(
            f"kind='predicted' draws one level, and was given {len(others) + 1}. Give one number, "
            "or use kind='band' for a fan."
        )
    if test is None:
        n_rows = len(fit.fitted.scored)
        points = DrawnRows.of_training_rows(
            fit, fit.fitted.scored[style.thinned(n_rows, most_answered(fit))]
        )
        rows = "training rows" if fit.design.fitting is None else "calibration rows"
        caution = "The fit has seen them, so pass test= to measure coverage."
    else:
        held_out = HeldOut(fit, test, level)
        n_rows = len(held_out.y)
        points = DrawnRows.of_test_rows(held_out, style.thinned(n_rows, most_answered(fit)))
        rows = "test rows"
        caution = "The fit has seen them." if held_out.repeats_training() else ""
    own, messages = drawn_intervals(fit, points.new, level)
    warn(*(messages if test is None else held_out.messages))
    y = points.heights()
    verdicts = Outcomes(y, own, float(level.alpha), bounds=points.bounds).verdicts
    covered, unknown = verdicts
    missed = ~(covered | unknown)
    n_unplaced = int((~np.isfinite(own.centres)).sum())

    [ax] = canvas.axes(1)
    limits = style.limits(np.concatenate([y, *censoring.heights_to_show(fit, own)]))
    name = style.region_name(fit, level)
    style.interval_bars(ax, own.centres, own.lower, own.upper, limits, name)
    span = style.limits(np.append(own.centres, [] if n_unplaced < len(y) else y))
    ax.plot(span, span, color=style.BLUE, ls="--", lw=1.1, label="fit")
    x = own.centres
    observed = censoring.draw_judged(
        ax, x, y, points.bounds, verdicts, f"{unknown.sum():,} unknown"
    )
    style.scatter(ax, x[observed & covered], y[observed & covered], f"{covered.sum():,} covered")
    style.crosses(ax, x[observed & missed], y[observed & missed], f"{missed.sum():,} missed")
    response = response_name(fit)
    ax.set(xlim=span, ylim=limits, xlabel=f"predicted {response}", ylabel=f"observed {response}")
    style.outcome_ticks(ax.yaxis, fit)
    canvas.caption.append(f"{style.some_of(len(y), n_rows, rows)}. {caution}")
    if n_unplaced:
        canvas.caption.append(f"Without a prediction, and so not drawn: {n_unplaced:,}.")
