"""Coverage against the nominal level, and coverage by group or bin."""

from fractions import Fraction
from typing import Any

import numpy as np

from .._arrays import Floats, Ints, Mask, positions_by_code
from .._calibration.levels import Level, percent
from .._diagnostics import cells
from .._diagnostics.cells import Cells
from .._diagnostics.held_out import HeldOut
from .._diagnostics.in_sample import InSample
from .._diagnostics.proportions import estimate
from .._errors import ConformalError, warn
from .._fit.fit import Fit
from . import style
from .band_rows import predictor_named

_MOST_CELLS = 40


def calibration(fit: Fit, ax: Any, test: Any) -> None:
    if test is None:
        raise ConformalError(
            "kind='calibration' needs test rows. On the training rows the curve follows the "
            "diagonal by construction, whatever the model."
        )
    held_out = _held_out(fit, test)
    new, regions = held_out.batch.take(held_out.answered), fit.regions
    values = regions.plausibility(new, fit.shape, held_out.y)
    alphas = sorted({Fraction(step, 100) for step in range(1, 100)} | {fit.level.alpha})
    levels = [Level(alpha, fit.level.confidence) for alpha in alphas]
    hits = (regions.covered(values, new.groups, fit.shape, level) for level in levels)
    masses, clusters = held_out.outcomes.masses, held_out.outcomes.clusters
    shares, low, high = np.transpose([estimate(each, masses, clusters) for each in hits])
    nominal = 1 - np.array(alphas, dtype=float)
    ax.plot([0, 1], [0, 1], color=style.GREY, ls="--", lw=1, label="nominal")
    ax.fill_between(nominal, low, high, color=style.BLUE, alpha=0.15, lw=0, label="95% interval")
    ax.plot(nominal, shares, color=style.BLUE, label=f"{len(values):,} test rows")
    own = alphas.index(fit.level.alpha)
    name = style.region_name(fit)
    ax.plot(nominal[own], shares[own], "o", color=style.VERMILION, label=name)
    ax.set(xlim=(0, 1), ylim=(0, 1.01), xlabel="nominal coverage")
    measure = f"{_weighted(masses, clusters) or 'empirical '}coverage"
    ax.set_ylabel(style.text(f"{measure} of {fit.spec.response.name}", 50))
    style.share_ticks(ax)


def _held_out(fit: Fit, test: Any) -> HeldOut:
    held_out = HeldOut(fit, test)
    for message in held_out.messages:
        warn(message)
    return held_out


def _weighted(masses: Floats | None, clusters: Ints | None) -> str:
    return "" if masses is None else "weighted " if clusters is None else "cluster-averaged "


def coverage(fit: Fit, ax: Any, x: Any, test: Any, by: Any) -> None:
    if x is not None and by is not None:
        raise ConformalError("kind='coverage' takes x or by, not both.")
    name = None if x is None else predictor_named(fit.design, x)
    if test is None:
        return _left_out_coverage(ax, InSample(fit), name, by)
    held_out = _held_out(fit, test)
    cut = (
        held_out.predictor(name) if name else held_out.groups(by) or cells.of_fit(held_out.centres)
    )
    outcomes = held_out.outcomes
    _by_cell(ax, fit, cut, outcomes.covered, outcomes.masses, outcomes.clusters)
    ax.set_ylabel(f"{_weighted(outcomes.masses, outcomes.clusters)}coverage on test rows")


def _left_out_coverage(ax: Any, sample: InSample, name: str | None, by: Any) -> None:
    """Only the differences between cells are evidence: the average is fixed by construction."""
    fit = sample.fit
    if name:
        cut = cells.of_predictor(fit.design, name, sample.column(name))
    else:
        cut = sample.groups(by) or cells.of_fit(sample.centres)
    covered = fit.regions.covered(
        sample.plausibility, sample.strata, fit.shape, fit.level, left_out=1
    )
    _by_cell(ax, fit, cut, covered, sample.masses, sample.clusters)
    ax.set_ylabel(f"{_weighted(sample.masses, sample.clusters)}leave-one-out coverage")
    ax.set_title("Compare the cells: their average is fixed", fontsize="small", loc="left")


def _by_cell(
    ax: Any,
    fit: Fit,
    cut: Cells,
    covered: Mask,
    masses: Floats | None,
    clusters: Ints | None,
) -> None:
    present = cut.present
    if len(present) > _MOST_CELLS:
        raise ConformalError(
            f"{cut.name} has {len(present):,} groups, and a figure holds {_MOST_CELLS}. Merge some."
        )
    found = [
        estimate(covered[rows], *(None if v is None else v[rows] for v in (masses, clusters)))
        for code, rows in positions_by_code(cut.codes).items()
        if code >= 0
    ]
    shares, *limits = np.reshape(found, (-1, 3)).T
    nominal = 1 - fit.level.alpha
    ax.axhline(
        float(nominal), color=style.VERMILION, ls="--", lw=1.1, label=f"nominal {percent(nominal)}"
    )
    bars = np.abs(np.array(limits) - shares)
    ax.errorbar(
        range(len(shares)),
        shares,
        bars,
        fmt="o",
        color=style.BLUE,
        capsize=3,
        label="with 95% interval",
    )
    style.tick_labels(ax, [cut.labels[code] for code in present])
    ax.tick_params("x", labelsize="small")
    ax.set_xlabel(style.text(cut.name))
    style.share_ticks(ax)
