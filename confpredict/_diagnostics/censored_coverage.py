"""The coverage of rows whose responses are censored, which is known only within a range."""

from typing import Any

import numpy as np

from .._arrays import Bounds, Floats, Ints, Mask
from .._numerics.follow_up import CensoringCurve
from .._responses.interface import Verdicts
from .._responses.intervals import Intervals
from .proportions import estimate


def verdicts_between(regions: Intervals, bounds: Bounds) -> Verdicts:
    """Covered if all that a row's bounds allow is, missed if none of it is, or else unknown."""
    covered = (regions.lower <= bounds.lo) & (bounds.hi <= regions.upper)
    overlaps = (regions.lower <= bounds.hi) & (bounds.lo <= regions.upper)
    return Verdicts(covered, overlaps & ~covered)


def censored_record(
    regions: Intervals, bounds: Bounds, masses: Floats | None, clusters: Ints | None
) -> dict[str, Any]:
    """The entries of `Outcomes.record` that censoring changes or adds.

    Without an estimate of the coverage, its interval is one for the whole range.
    """
    covered, unknown = verdicts_between(regions, bounds)
    least, low, _ = estimate(covered, masses, clusters)
    most, _, high = estimate(covered | unknown, masses, clusters)
    coverage = np.nan if unknown.any() else least
    weights = _inverse_chances(regions, bounds, unknown) * (1.0 if masses is None else masses)
    if unknown.any() and weights.any():
        coverage, estimate_low, estimate_high = estimate(covered, weights, clusters)
        coverage = float(np.clip(coverage, least, most))
        low = float(np.clip(estimate_low, low, coverage))
        high = float(np.clip(estimate_high, coverage, high))
    record = {
        "coverage": coverage,
        "coverage_low": low,
        "coverage_high": high,
        "below": int((bounds.hi < regions.lower).sum()),
        "above": int((bounds.lo > regions.upper).sum()),
        "coverage_least": least,
        "coverage_most": most,
        "unknown": int(unknown.sum()),
    }
    return record if bounds.is_exact.all() else record | {"interval_score": np.nan}


def _inverse_chances(regions: Intervals, bounds: Bounds, unknown: Mask) -> Floats:
    """1 over each row's chance of being followed until its verdict, and 0 if that is unknown.

    The chances are from these rows' own censoring, taken as independent. All are 0 unless it is on
    one side.
    """
    lower, upper = regions.lower, regions.upper
    if (bounds.is_exact | bounds.is_below).all():
        is_open = lower <= bounds.lo.min()  # as an end of 0 is under a log
        lower, upper = -upper, np.where(is_open, np.inf, -lower)
        bounds = bounds.mirrored()
    if not (bounds.is_exact | bounds.is_above).all():
        return np.zeros(len(bounds))
    # The verdict comes with the event, or on passing the last finite end.
    last_end = np.where(upper < np.inf, np.nextafter(upper, np.inf), lower)
    return ~unknown / CensoringCurve(bounds).before(np.fmin(bounds.lo, last_end))
