"""A fixed measure's bound as an inequality, and what it costs against least squares."""

from collections.abc import Iterator

import numpy as np

from .._arrays import Floats
from .._calibration.regions import Regions
from .._fit.fit import Fit
from .._methods.least_squares import LeastSquares
from .cells import label

_FAR_WIDER = 1.5
_MOST_GROUPS = 6
_PROBE_ROWS = 200


def fixed_measure_notes(fit: Fit) -> Iterator[str]:
    if fit.fitted.estimated:
        return
    yield from _bounds(fit)
    rival, cure = "method='ls', which has the same guarantee", "method='ls'"
    if fit.level.confidence is not None or fit.request.cluster is not None:
        rival, cure = "least squares at the same rank", "method='split'"
    cause = fit.fitted.why_wide(cure)
    if cause is not None and (ratio := _width_ratio(fit)) > _FAR_WIDER:
        reach = "is" if fit.shape in ("two-sided", "equal-tailed") else "reaches past the data"
        far = "as wide as" if reach == "is" else "as far as"
        yield (
            f"This interval is far wider than it need be: it {reach} {ratio:,.1f} times {far} that "
            f"of {rival}. {cause}"
        )


def _bounds(fit: Fit) -> Iterator[str]:
    if fit.spec.roles.sampling_weights is not None:
        return  # each new row has a bound of its own
    labels, regions = fit.encoder.group_labels, fit.regions
    for group, calibration in enumerate(regions.calibration_sets[:_MOST_GROUPS]):
        needed = regions.rule.needed(calibration, None, 1, fit.level, fit.built_as)[0]
        sides = regions.sides(fit.built_as, group) if needed > 0 else []
        inequalities = list(filter(None, (scores.inequality(needed) for scores in sides)))
        if inequalities:
            where = f" for {label(labels[group])}" if labels else ""
            yield f"The bound{where}: {' and '.join(inequalities)}"


def _width_ratio(fit: Fit) -> float:
    """Mean width against least squares, at some training rows. One side counts from the mean."""
    design, method = fit.design, LeastSquares()
    probe = np.linspace(0, len(design.y) - 1, min(len(design.y), _PROBE_ROWS)).astype(int)
    new = design.as_new_rows().take(probe)
    fitted = method._calibrate(fit.fitted.sample)
    rival = Regions(method, fitted, design.groups, fit.regions.rule)
    ours, theirs = (each.ends(new, fit.shape, fit.level) for each in (fit.regions, rival))
    centre = np.nan_to_num(theirs.fit)
    widths: list[Floats] = [
        (centre if fit.shape == "lower" else ends.upper)
        - (centre if fit.shape == "upper" else ends.lower)
        for ends in (ours, theirs)
    ]
    both = np.isfinite(widths).all(axis=0)
    narrow = widths[1][both].sum()
    return float(widths[0][both].sum() / narrow) if narrow > 0 else 1.0
