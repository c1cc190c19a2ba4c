"""Coverage against the nominal level, and coverage by group or bin."""

from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Floats, Ints
from .._calibration.levels import Level
from .._diagnostics import cells
from .._diagnostics.cells import Cells
from .._diagnostics.held_out import HeldOut
from .._diagnostics.in_sample import InSample
from .._diagnostics.proportions import estimate
from .._errors import ConformalError, warn
from .._fit.fit import Fit
from .._fit.label_answers import with_likeliest_kept
from .._report.summary import nominal_coverage
from . import style
from .band_layout import predictor_named
from .canvas import Canvas

_MOST_CELLS = 40


def draw_calibration(fit: Fit, canvas: Canvas, test: Any) -> None:
    """Draw coverage on test rows against the nominal level, from 1% to 99%."""
    if test is None:
        raise ConformalError(
            "kind='calibration' needs test rows. On the training rows the curve follows the "
            "diagonal by construction, whatever the model."
        )
    held_out = _held_out(fit, test)
    new = held_out.new.take(held_out.has_response)
    masses = held_out.outcomes.masses
    clusters = held_out.outcomes.clusters
    bounds = held_out.outcomes.bounds
    alphas = sorted({Fraction(step, 100) for step in range(1, 100)} | {fit.row_alpha()})

    groups = fit.calibration.groups_if(new.groups, held_out.y)

    def curve(plausibility: Floats) -> Floats:
        """The coverage and the ends of its interval, (3, n_levels)."""
        if fit.keeps_likeliest:
            centres = held_out.outcomes.regions.centres
            plausibility = with_likeliest_kept(plausibility, held_out.y, centres)
        estimates = []
        for alpha in alphas:
            level = Level(alpha, fit.level.confidence)
            covered = fit.calibration.covered(plausibility, groups, fit.shape, level)
            estimates.append(estimate(covered, masses, clusters))
        return np.transpose(estimates)

    name = f"{len(held_out.y):,} test rows"
    if bounds is None:
        shares, low, high = curve(fit.calibration.plausibility(new, fit.shape, held_out.y))
    else:
        between = partial(fit.calibration.plausibility_between, new, fit.shape)
        shares, low, _ = curve(between(bounds.hi, bounds.lo))
        most, _, high = curve(between(bounds.lo, bounds.hi))
        name += ": surely covered"

    [ax] = canvas.axes(1)
    nominal = 1 - np.array(alphas, dtype=float)
    ax.plot([0, 1], [0, 1], color=style.GREY, ls="--", lw=1, label="nominal")
    ax.fill_between(nominal, low, high, color=style.BLUE, alpha=0.15, lw=0, label="95% interval")
    ax.plot(nominal, shares, color=style.BLUE, label=name)
    if bounds is not None:
        ax.plot(nominal, most, color=style.AMBER, label="not surely missed")
    own = alphas.index(fit.row_alpha())
    name = style.region_name(fit)
    ax.plot(nominal[own], shares[own], "o", color=style.VERMILION, label=name)
    ax.set(xlim=(0, 1), ylim=(0, 1.01), xlabel="nominal coverage")
    measure = f"{_averaging(masses, clusters) or 'empirical '}coverage"
    ax.set_ylabel(style.text(f"{measure} of {fit.response.name}", 50))
    style.share_ticks(ax)


def _held_out(fit: Fit, test: Any) -> HeldOut:
    """The test rows with their regions, after warning of what is wrong with them."""
    held_out = HeldOut(fit, test)
    warn(*held_out.messages)
    return held_out


def _averaging(masses: Floats | None, clusters: Ints | None) -> str:
    """The word that goes before "coverage" when the rows do not count alike."""
    if masses is None:
        return ""
    return "weighted " if clusters is None else "cluster-averaged "


def draw_coverage(fit: Fit, canvas: Canvas, x: Any, test: Any, by: Any) -> None:
    """Draw coverage in the cells of x, or else of the groups, or else of the fit or the class."""
    if x is not None and by is not None:
        raise ConformalError("kind='coverage' takes x or by, not both.")
    name = None if x is None else predictor_named(fit.design, x)
    [ax] = canvas.axes(1)
    if test is None:
        _draw_left_out(ax, fit, name, by)
    else:
        _draw_held_out(ax, fit, name, by, test)


def _draw_held_out(ax: Any, fit: Fit, name: str | None, by: Any, test: Any) -> None:
    held_out = _held_out(fit, test)
    if name:
        cut = held_out.predictor(name)
    else:
        cut = held_out.groups(by) or _usual_cells(
            fit, held_out.y, held_out.outcomes.regions.centres
        )
    outcomes = held_out.outcomes
    _check_few_cells(cut)
    table = outcomes.by(cut).iloc[int((cut.codes < 0).any()) :]  # the missing cell comes first
    _draw_cells(ax, fit, cut, table[["coverage", "coverage_low", "coverage_high"]].to_numpy())
    if outcomes.bounds is not None:
        ends = (table["coverage_least"], table["coverage_most"])
        ax.vlines(range(len(table)), *ends, style.AMBER, lw=8, zorder=1, label="known range")
        # A cell with no estimate still has its interval.
        ax.vlines(range(len(table)), table["coverage_low"], table["coverage_high"], style.BLUE)
    style.share_ticks(ax)
    ax.set_ylabel(f"{_averaging(outcomes.masses, outcomes.clusters)}coverage on test rows")


def _draw_left_out(ax: Any, fit: Fit, name: str | None, by: Any) -> None:
    """Draw the leave-one-out coverage of the training rows.

    Only the differences between cells are evidence: the average is fixed by construction.
    """
    if fit.spec.surv is not None:
        raise ConformalError(
            "With Surv(), kind='coverage' needs test rows, since a censored training row counts as "
            "missed whenever it may be. Pass test=."
        )
    sample = InSample(fit)
    if name:
        cut = cells.of_predictor(fit.design, name, sample.column(name))
    else:
        cut = sample.groups(by) or _usual_cells(fit, sample.y, sample.centres)
    _check_few_cells(cut)
    _draw_cells(ax, fit, cut, sample.left_out_coverage(cut).drop(columns="rows").to_numpy(float))
    style.share_ticks(ax)
    ax.set_ylabel(f"{_averaging(sample.masses, sample.clusters)}leave-one-out coverage")
    ax.set_title("Compare the cells: their average is fixed", fontsize="small", loc="left")


def _usual_cells(fit: Fit, y: Floats, centres: Floats) -> Cells:
    return cells.of_labels(fit, y) if fit.keeps_likeliest else cells.of_fit(fit, centres)


def _check_few_cells(cut: Cells) -> None:
    count = len(cut.present)
    if count > _MOST_CELLS:
        raise ConformalError(
            f"{cut.name} has {count:,} groups, and a figure holds {_MOST_CELLS}. Merge some."
        )


def _draw_cells(ax: Any, fit: Fit, cut: Cells, estimates: Floats) -> None:
    """Draw each cell's share of covered rows, and the ends of its 95% interval: (n_cells, 3)."""
    shares, low, high = estimates.T
    name = f"nominal {nominal_coverage(fit)}"
    ax.axhline(float(1 - fit.row_alpha()), color=style.VERMILION, ls="--", lw=1.1, label=name)
    errors = np.abs([low - shares, high - shares])
    look = {"fmt": "o", "color": style.BLUE, "capsize": 3}
    ax.errorbar(range(len(shares)), shares, errors, label="with 95% interval", **look)
    style.tick_labels(ax, [cut.labels[code] for code in cut.present])
    ax.tick_params("x", labelsize="small")
    ax.set_xlabel(style.text(cut.name))
