"""What the summary says of a censored response."""

from collections.abc import Iterator

import numpy as np

from .._arrays import ALL, Bounds, Floats
from .._calibration.levels import percent
from .._fit.fit import Fit
from .._numerics.follow_up import FollowUp
from .formatting import label

# Censoring is said to cost much when it sets this share of the scores that count as misses.
_MUCH = 0.25


def counts(bounds: Bounds) -> str:
    """Words such as '165 observed, 63 censored on the right'."""
    kinds = {
        "censored on the right": bounds.is_above,
        "censored on the left": bounds.is_below,
        "within an interval": bounds.is_within,
    }
    censored = [f"{rows.sum():,} {kind}" for kind, rows in kinds.items() if rows.any()]
    return ", ".join([f"{bounds.is_exact.sum():,} observed", *censored])


def reach(fit: Fit) -> tuple[float, Floats]:
    """The floor, and each training row's horizon. Those of folds are near these of all rows."""
    design = fit.design
    fitting = ALL if design.fitting is None else design.fitting
    follow_up = FollowUp(design.rows, fitting, fit.request.censoring is not None)
    return follow_up.floor, follow_up.horizons(design.rows)


def censoring_facts(fit: Fit) -> dict[str, str]:
    """Lines for the head of the summary."""
    bounds = fit.design.rows.bounds
    if bounds is None:
        return {}
    assumed = "taken as independent" if fit.request.censoring else "may have any cause"
    return {"Events": counts(bounds), "Censoring": assumed}


def censoring_notes(fit: Fit) -> Iterator[str]:
    """Notes on what an open end means, how far the rows reach, and what censoring costs."""
    bounds = fit.design.rows.bounds
    if bounds is None:
        return
    floor, horizons = reach(fit)
    about = "" if fit.fitted.folds is None else "about "
    has_reach = fit.method._refits or fit.request.censoring is not None
    if bounds.is_above.any():
        longest = fit.design.y.max()
        words = f"Follow-up reaches {label(longest)}."
        if has_reach and horizons.min() < longest:
            ends = dict.fromkeys(map(label, (horizons.min(), min(horizons.max(), longest))))
            words += (
                f" It counts up to {about}{' to '.join(ends)}, while a tenth of the rows would "
                "still be followed."
            )
        if has_reach and np.isfinite(horizons).all():
            words += " No finite end lies beyond that, and a fit that does is an extrapolation."
        if fit.shape != "lower":
            words += (
                " An upper end of inf means that the rows cannot rule out a response beyond "
                "follow-up. It does not mean that the event never comes. Such an end cannot miss, "
                "so the finite ones may miss more often than the level says."
            )
        yield words
    if bounds.is_below.any() and fit.shape != "upper":
        yield (
            f"A lower end of {fit.response.least:g} means that the rows cannot rule out a "
            "response below the limits at which they are censored."
        )
    if has_reach and np.isfinite(floor) and fit.shape != "lower":
        yield (
            f"The rows tell little below {about}{label(floor)}, so no upper end is lower than "
            "that. A fit that is lower is the model's extrapolation."
        )
    if fit.request.censoring is None:
        yield from _about_cost(fit, bounds, horizons)


def _about_cost(fit: Fit, bounds: Bounds, horizons: Floats) -> Iterator[str]:
    """The note on what is guaranteed, and one if rows that dropped out fill the miss rate."""
    yield (
        "The guarantee is for the true response, whatever causes the censoring: each censored "
        "row counts as if it had the value that fits worst."
    )
    assert fit.spec.surv is not None
    if fit.spec.surv.type != "right":
        return
    dropped_out = (bounds.is_above & (bounds.lo < horizons))[fit.fitted.scored]
    sides = fit.calibration.sides(fit.built_as, group=-1)  # which has everyone's scores
    tail = float(fit.row_alpha()) / len(sides)
    own = [scores.own() for scores in sides]
    missed = [scores >= np.quantile(scores, 1 - tail, method="higher") for scores in own]
    share = np.mean([dropped_out[rows].mean() for rows in missed])
    if share >= _MUCH:
        instead = " in place of confidence=" if fit.level.confidence else ""
        yield (
            f"Censoring uses much of the miss rate: {share:.0%} of the rows that count as misses "
            f"were censored early. True coverage may be well above {percent(1 - fit.level.alpha)}. "
            f"censoring='independent'{instead} gives tighter bounds, with no proof. It assumes "
            "that when a row is censored is unrelated to its response and its predictors."
        )
