"""A fixed measure's bound as an inequality, and what it costs against least squares.

A fixed measure is a nonconformity measure that estimates nothing from the data.
"""

from collections.abc import Iterator

import numpy as np

from .._arrays import Floats, Shape
from .._calibration.calibration import Calibration
from .._fit.fit import Fit
from .._methods.least_squares import LeastSquares
from .._responses.intervals import Intervals
from .formatting import label

_FAR_WIDER = 1.5  # times the width under least squares
_MOST_GROUPS = 6
_PROBE_ROWS = 200


def fixed_measure_notes(fit: Fit) -> Iterator[str]:
    if fit.method._estimates:
        return
    yield from _bounds(fit)
    yield from _far_wider(fit)


def _bounds(fit: Fit) -> Iterator[str]:
    """The region as an inequality, for each of the first few groups."""
    if fit.spec.roles.sampling_weights is not None:
        return  # each new row has a bound of its own
    labels = fit.encoder.group_labels
    regions = fit.calibration
    for group, calibration in enumerate(regions.calibration_sets[:_MOST_GROUPS]):
        needed = regions.rule.needed(calibration, None, 1, fit.level, fit.built_as)[0]
        sides = regions.sides(fit.built_as, group) if needed > 0 else []
        inequalities = list(filter(None, (scores.inequality(needed) for scores in sides)))
        if inequalities:
            where = f" for {label(labels[group])}" if labels else ""
            yield f"The bound{where}: {' and '.join(inequalities)}"


def _far_wider(fit: Fit) -> Iterator[str]:
    """A note if least squares would give far narrower intervals, with the likely cause."""
    if fit.level.confidence is None and fit.request.cluster is None:
        rival = "method='ls', which has the same guarantee"
        cure = "method='ls'"
    else:
        rival = "least squares at the same rank"
        cure = "method='split'"
    cause = fit.fitted.description().why_wide(cure)
    if cause is None:
        return
    ratio = _width_ratio(fit)
    if ratio > _FAR_WIDER:
        if fit.shape in ("two-sided", "equal-tailed"):
            excess = f"is {ratio:,.1f} times as wide as"
        else:
            excess = f"reaches past the data {ratio:,.1f} times as far as"
        yield f"This interval is far wider than it need be: it {excess} that of {rival}. {cause}"


def _width_ratio(fit: Fit) -> float:
    """The fit's mean width over that of least squares, at some of the training rows."""
    design = fit.design
    n_rows = len(design.y)
    probe = np.linspace(0, n_rows - 1, min(n_rows, _PROBE_ROWS)).astype(int)
    new = design.as_new_rows().take(probe)
    method = LeastSquares()
    fitted = method._calibrate(fit.fitted.sample)
    own = fit.calibration
    rival = Calibration(method, fitted, design.groups, own.rule, own.response)

    ends = fit.intervals(new)
    rival_ends = rival.answer(new, fit.shape, fit.level).regions
    assert isinstance(rival_ends, Intervals)
    centres = np.nan_to_num(rival_ends.centres)
    widths = _widths(ends, fit.shape, centres)
    rival_widths = _widths(rival_ends, fit.shape, centres)

    finite = np.isfinite(widths) & np.isfinite(rival_widths)
    rival_total = rival_widths[finite].sum()
    return float(widths[finite].sum() / rival_total) if rival_total > 0 else 1.0


def _widths(ends: Intervals, shape: Shape, centres: Floats) -> Floats:
    """The width of each interval, (n_new,). A one-sided one is measured from `centres`."""
    upper = centres if shape == "lower" else ends.upper
    lower = centres if shape == "upper" else ends.lower
    return upper - lower
