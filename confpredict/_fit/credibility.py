"""Hold a fit, and each answer, against the training responses.

An interval is valid however wrong its model is, so the ranks never show a forgotten log, a misread
estimator or a fit that ran off. These checks do, whatever the cause. They change no answer.
"""

from collections.abc import Iterator

import numpy as np

from .._arrays import Floats, Rows
from .._calibration.levels import tails_of
from .._design.new_rows import NewRows
from .._doubts.extrapolation import extrapolation_warning
from .._doubts.logarithms import names_a_logarithm
from .._errors import rows_named
from .._responses.interface import Regions, Response
from .._responses.intervals import Intervals
from .fit import Fit

_MOST_ROWS = 1000
_FEWEST_ROWS = 8
# A fit is wrong if its errors are so many times those of a constant; or if a total is off by this
# factor, and by so many standard errors.
_TIMES_A_CONSTANT = 4
_TIMES_THE_TOTAL = 2
_LEAST_Z = 4
# An end is out of reach so many times the responses' range beyond it.
_TIMES_THE_RANGE = 30
# The closed ends of a censored response miss too often at this share, and so many times their own.
_CROWDED = 1 / 3
_TIMES_THE_TAIL = 3


def misfit_warnings(fit: Fit) -> Iterator[str]:
    """A warning if the point predictions are nowhere near the training responses."""
    design = fit.design
    if fit.fitted.grid is not None:  # a grid for each row is slow
        return
    if fit.spec.labels:  # no label is far from another
        return
    if design.rows.bounds is not None:  # a median may well lie far beyond every censored time
        return
    which = slice(None, None, len(design.y) // _MOST_ROWS + 1)
    rows = design.rows.take(which)
    centres = fit.fitted.quick_centres(rows)
    if centres is None:
        groups = None if design.groups is None else design.groups[which]
        centres = fit.calibration.centres(rows, groups, fit.shape)
    known = ~np.isnan(centres)
    y = design.y[which][known]
    if len(y) < _FEWEST_ROWS or not np.ptp(y):
        return
    with np.errstate(over="ignore", invalid="ignore"):
        fault = _fault(fit, rows.offset[known], y, centres[known])
    if fault is not None:
        holds = "The guarantee holds, but the" if fit.method._has_proof else "The"
        yield (
            f"The fit is far from the training responses: {fault}. {holds} intervals are of "
            f"little use. {_cure(fit, rows)}"
        )


def _fault(fit: Fit, offset: Floats, y: Floats, centres: Floats) -> str | None:
    """Words for how some point predictions miss their responses, if they are plainly wrong."""
    name = fit.spec.response.name
    errors = (y - centres) / np.ptp(y)
    if np.sqrt(np.mean(errors**2)) > _TIMES_A_CONSTANT * np.std(y / np.ptp(y)):
        worst = np.abs(errors).argmax()
        return (
            f"{name} runs from {y.min():.4g} to {y.max():.4g}, and is predicted as "
            f"{centres[worst]:.3g} where it is {y[worst]:.4g}"
        )
    method = fit.method
    if y.min() < 0 or method._fits_quantiles or (method._model is method._family is None):
        return None
    parts = {}
    if offset.any():
        low = offset <= np.median(offset)
        parts = {" where the offset is low": low, " where the offset is high": ~low}
    elif method._family is None and np.abs(y - centres).sum() > np.abs(y - y.mean()).sum():
        # A model of the median has too low a total, but does better than a constant.
        parts = {"": np.ones(len(y), dtype=bool)}
    for where, part in parts.items():
        least, most = sorted([y[part].sum(), centres[part].sum()])
        is_sure = abs(errors[part].sum()) > _LEAST_Z * np.linalg.norm(errors[part])
        if is_sure and most > _TIMES_THE_TOTAL * least:
            return (
                f"{name} averages {y[part].mean():.3g}{where}, and its predictions average "
                f"{centres[part].mean():.3g}"
            )
    return None


def _cure(fit: Fit, rows: Rows) -> str:
    """The likeliest causes of a fit that is far from its responses, each with its cure."""
    method = fit.method
    cures = []
    for offset in fit.spec.offsets:
        inside = offset.name.removeprefix("offset(").removesuffix(")")
        if not names_a_logarithm(inside) and rows.offset.min() > 0:
            cures.append(f"If {inside} is an exposure, write offset(log({inside})).")
        else:
            cures.append(f"Check that {offset.name} belongs in the model, with a coefficient of 1.")
    if not method._estimates:
        cures.append(
            "This method estimates nothing, so it needs a response that is near 0 or near the sum "
            "of the predictors, or constants that make it so. method='split' fits a model."
        )
    elif method._model is not None and method._family is None:
        cures.append("Check that the model predicts the left side itself, and not its logarithm.")
    return " ".join(cures) or "Check the intercept, and look for extreme predictors."


def crowded_miss_warnings(fit: Fit) -> Iterator[str]:
    """A warning if censoring opens an end of most rows, and the rest take so many of the misses."""
    design = fit.design
    if design.rows.bounds is None:
        return
    some = np.arange(0, len(design.y), len(design.y) // _MOST_ROWS + 1)
    bounds = design.rows.bounds.take(some)
    regions = fit.intervals(design.as_new_rows().take(some))
    tail = float(fit.row_alpha()) / tails_of(fit.built_as)
    sides = [
        ("upper", "lower", regions.upper < np.inf, bounds.lo > regions.upper),
        ("lower", "upper", regions.lower > fit.response.least, bounds.hi < regions.lower),
    ]
    for side, other, is_closed, is_missed in sides:
        if is_missed.sum() < _FEWEST_ROWS or is_closed.mean() > 0.5:
            continue
        share = is_missed[is_closed].mean()
        if share > max(_CROWDED, _TIMES_THE_TAIL * tail):
            yield (
                f"Censoring leaves the {side} end open for {1 - is_closed.mean():.0%} of the "
                f"training rows, so its misses all fall on the others: {share:.0%} of those lie "
                f"beyond it. The guarantee holds on average, but a closed {side} end should not be "
                f"believed on its own. Use shape={other!r}, or by= with groups of like risk."
            )


def far_end_warnings(response: Response, new: NewRows, regions: Regions) -> Iterator[str]:
    """A warning for the complete rows whose finite ends are out of all reach of the responses."""
    if new.rows.trials is not None or not isinstance(regions, Intervals):
        return
    least, most = response.extent
    reach = _TIMES_THE_RANGE * (most - least)
    far = np.zeros(len(regions.lower), dtype=bool)
    for ends in (regions.lower, regions.upper):
        far |= np.isfinite(ends) & ((ends < least - reach) | (ends > most + reach))
    # Rows that are themselves far out have a warning of their own.
    if reach and far.any() and not extrapolation_warning(response.design, new):
        first = far.argmax()
        yield (
            f"For {rows_named(new.index[new.complete][far])} the interval reaches far beyond every "
            f"training response, as in [{regions.lower[first]:.3g}, {regions.upper[first]:.3g}] "
            f"where {response.name} runs from {least:.4g} to {most:.4g}. It is valid, but says "
            "little. Check those rows and any offset, or use fewer terms."
        )
