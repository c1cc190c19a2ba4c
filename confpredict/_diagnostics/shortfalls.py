"""Coverage on test rows that is too low for chance: over all rows, or in some cell.

Half of the false alarm rate goes to all rows, and half is shared among the cells. A censored row
gets the benefit of the doubt, so a shortfall that is found is one of the true responses.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Mask, positions_by_code
from .._errors import ConformalError
from .._fit.fit import Fit
from .._report.summary import nominal_coverage
from . import cells
from .calls import backtest_call
from .causes import MOST_FINDINGS
from .cells import Cells
from .checks import FITTED, FLAGGED
from .cures import Fault, cure_for
from .findings import Finding
from .held_out import HeldOut
from .identifiers import identifiers
from .outcomes import Outcomes
from .proportions import effective_size

# With very many rows, any shortfall is significant. This one, as a share of alpha, is too slight.
_SLIGHTEST_SHORTFALL = 0.1
# When this share of a cell's misses lie on one side, its centre is wrong and not its width.
_LOPSIDED = 0.85


class _Shortfall(NamedTuple):
    """A cell that covers too little, and how unlikely that is."""

    p_value: float
    cut: Cells
    code: int


def shortfalls(held_out: HeldOut, cuts: list[Cells]) -> list[Finding]:
    """The finding on all rows, if any, and then at most one for each of `cuts`, the worst first."""
    outcomes = held_out.outcomes.at_best()
    overall = _about_all_rows(held_out, outcomes)
    found = [] if overall is None else [overall]
    n_cells = sum(len(cut.present) for cut in cuts)
    threshold = FLAGGED / max(1, n_cells)
    # The same misses show in the cells of related columns. So once a cell is reported its rows
    # are set aside, and another must fall short among the rest.
    rest = np.ones(len(outcomes.y), dtype=bool)
    while len(found) < MOST_FINDINGS and cuts and rest.any():
        short = list(_short_cells(held_out.fit, outcomes, cuts, rest))
        worst = min(short, key=lambda each: each.p_value, default=None)
        if worst is None or worst.p_value > threshold:
            break
        found.append(_about_cell(held_out.fit, outcomes, worst.cut, worst.code))
        reported = [s.code for s in short if s.cut is worst.cut and s.p_value <= threshold]
        rest &= ~np.isin(worst.cut.codes, reported)
        cuts = [cut for cut in cuts if cut is not worst.cut]
    return found


def coverage_floor(alpha: float) -> float:
    """The lowest coverage that is too close to the nominal one to report."""
    return 1 - alpha * (1 + _SLIGHTEST_SHORTFALL)


def _coverage(fit: Fit, outcomes: Outcomes) -> str:
    return f"{'at most ' if fit.spec.surv else ''}{outcomes.coverage:.1%}"


def _about_all_rows(held_out: HeldOut, outcomes: Outcomes) -> Finding | None:
    """The finding that overall coverage is too low, blamed on new clusters or on a shift."""
    fit = held_out.fit
    proven = float(min(fit.guarantee.value, 1 - fit.row_alpha()))
    if outcomes.coverage >= coverage_floor(outcomes.alpha):
        return None
    if _p_value(outcomes, proven, _n_scores(fit)) > FLAGGED:
        return None
    nominal = nominal_coverage(fit)
    words = f"Coverage is {_coverage(fit, outcomes)}, too far below {nominal} for chance:"
    if fit.spec.roles.cluster is None:
        for cut in identifiers(fit):
            if _has_only_new_labels(held_out, cut):
                cure = cure_for(fit, Fault({"cluster": True}, groups=cut.parts))
                if cure is not None:
                    words += f" the test rows have new values of {cut.name}."
                    return Finding.with_cures(words, fit, [cure])
    words += " the test rows are probably unlike the training rows."
    words += " Train on rows drawn as these were."
    call = backtest_call(fit)
    if call is not None:
        words += f" Only if they are later rows of a series, use {call}."
    return Finding(words, [])


def _has_only_new_labels(held_out: HeldOut, known: Cells) -> bool:
    try:
        labels = cells.levels({known.name: held_out.table[known.name]}).labels
    except ConformalError:
        return False
    return set(known.labels).isdisjoint(labels)


def _short_cells(
    fit: Fit, outcomes: Outcomes, cuts: list[Cells], rest: Mask
) -> Iterator[_Shortfall]:
    """The cells below the floor among the `rest` of the rows, each tested against all of those."""
    remaining = outcomes.take(rest)
    expected = remaining.coverage
    if fit.spec.surv is not None:  # the rest may only look better for being censored more
        expected = min(expected, 1 - outcomes.alpha)
    n_scores = _n_scores(fit)
    for cut in cuts:
        members = positions_by_code(cut.codes[rest])
        if len(members) < 2:
            continue
        for code, positions in members.items():
            cell = remaining.take(positions)
            if cell.coverage < coverage_floor(outcomes.alpha):
                # The fitted model's own error moves a cell's coverage about as much as the luck
                # of twice its share of the training rows would.
                n_cell_scores = 2 * n_scores * len(positions) / len(outcomes.y)
                yield _Shortfall(_p_value(cell, expected, n_cell_scores), cut, code)


def _about_cell(fit: Fit, outcomes: Outcomes, cut: Cells, code: int) -> Finding:
    cell = outcomes.take(cut.codes == code)
    against = cut.name if cut.parts or cut.name in fit.spec.predictor_columns else FITTED
    if code < 0:
        where = "missing"
        cure = None
    else:
        where = cut.labels[code] if cut.parts else f"in {cut.labels[code]}"
        kinds = _kinds_of_fault(fit, outcomes, cut, code)
        cure = cure_for(fit, Fault(kinds, None if cut.parts else against, cut.parts))
    words = (
        f"Coverage is {_coverage(fit, cell)} where {against} is {where} ({len(cell.y):,} rows), "
        "too far below the rest for chance."
    )
    return Finding.with_cures(words, fit, [cure])


def _kinds_of_fault(fit: Fit, outcomes: Outcomes, cut: Cells, code: int) -> dict[str, bool]:
    """`Fault.kinds` for a short cell, from the side of its misses and its place among the bins."""
    if fit.spec.labels:
        return {"sets": True}
    cell = outcomes.take(cut.codes == code)
    record = cell.record()
    lopsided = max(record["below"], record["above"]) >= _LOPSIDED * (~cell.covered).sum()
    off_centre = lopsided and outcomes.shape not in ("upper", "lower")
    if cut.parts:
        return {"level" if off_centre else "spread": True}
    if off_centre:
        return {"curve" if fit.method._estimates else "level": record["above"] > 0}
    last = len(cut.labels) - 1
    floor = coverage_floor(outcomes.alpha)
    short_ends = [outcomes.take(cut.codes == end).coverage < floor for end in (0, last)]
    if 0 < code < last and not any(short_ends):
        return {"bulge": True}
    if all(short_ends):
        return {"bulge": False}
    return {"spread": 2 * code > last}


def _n_scores(fit: Fit) -> float:
    """How many independent scores of equal mass the thresholds rest on, and the new row's."""
    weights = fit.design.sampling.weights
    if weights is None:
        return sum(fit.calibration.sizes) + 1
    masses = weights[fit.fitted.scored]
    return effective_size(np.ones(len(masses), dtype=bool), masses, None) + 1


def _p_value(outcomes: Outcomes, expected: float, n_scores: float) -> float:
    """The chance that so few rows are covered, if the coverage is `expected` on average.

    The training scores are random too, so the count is beta-binomial.
    """
    from scipy.stats import betabinom

    if outcomes.coverage >= expected:
        return 1.0
    # The effective size need not be whole. Rounding the misses down errs toward no finding.
    size = outcomes.effective_size
    n_missed = int(round((1 - outcomes.coverage) * size, 6))
    n_rows = round(size)
    a = n_scores * expected
    b = n_scores * (1 - expected)
    return float(betabinom.cdf(n_rows - n_missed, n_rows, a, b))
