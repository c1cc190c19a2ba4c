"""Coverage on test rows that is too low for chance: over all rows, or in some cell.

Half of the false alarm rate goes to all rows, and half is shared among the cells.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Ints, Mask, positions_by_code
from .._calibration.levels import percent
from .._errors import ConformalError
from .._fit.fit import Fit
from . import cells
from .calls import backtest_call
from .causes import MOST_FINDINGS
from .cells import Cells
from .checks import FITTED, FLAGGED
from .cures import Cures, Fault
from .findings import Finding
from .held_out import HeldOut
from .identifiers import identifiers
from .outcomes import Outcomes
from .proportions import effective_rows

# With very many rows, any shortfall is significant. This one, as a share of alpha, is too slight.
_SLIGHTEST_SHORTFALL = 0.1
# When this share of a cell's misses lie on one side, its centre is wrong and not its width.
_LOPSIDED = 0.85


class _Shortfall(NamedTuple):
    chance: float
    cut: Cells
    code: int


def shortfalls(held_out: HeldOut, cuts: list[Cells]) -> list[Finding]:
    fit, outcomes, cures = held_out.fit, held_out.outcomes, Cures(held_out.fit)
    found = list(_overall(held_out, cures))
    level = FLAGGED / max(1, sum(len(cut.present) for cut in cuts))
    # The same misses show in the cells of related columns. So once a cell is reported its rows
    # are set aside, and another must fall short among the rest.
    rest = np.ones(len(outcomes.y), dtype=bool)
    while len(found) < MOST_FINDINGS and cuts and rest.any():
        short = list(_short_cells(fit, outcomes, cuts, rest))
        worst = min(short, key=lambda each: each.chance, default=None)
        if worst is None or worst.chance > level:
            break
        found.append(_about_cell(outcomes, worst.cut, worst.code, cures))
        reported = [s.code for s in short if s.cut is worst.cut and s.chance <= level]
        rest &= ~np.isin(worst.cut.codes, reported)
        cuts = [cut for cut in cuts if cut is not worst.cut]
    return found


def _floor(outcomes: Outcomes) -> float:
    return 1 - outcomes.alpha * (1 + _SLIGHTEST_SHORTFALL)


def _overall(held_out: HeldOut, cures: Cures) -> Iterator[Finding]:
    fit, outcomes = held_out.fit, held_out.outcomes
    proven = float(min(fit.guarantee.value, 1 - fit.level.alpha))
    if outcomes.coverage >= _floor(outcomes) or _chance(outcomes, proven, _scores(fit)) > FLAGGED:
        return
    nominal = percent(1 - fit.level.alpha)
    words = f"Coverage is {outcomes.coverage:.1%}, too far below {nominal} for chance:"
    for cut in identifiers(fit) if fit.spec.roles.cluster is None else ():
        calls = cures(Fault(cut.name, {"cluster": True}, cut.parts))[:1]
        if calls and "cluster=" in calls[0] and _are_new(held_out, cut):
            yield Finding(f"{words} the test rows have new values of {cut.name}.", calls)
            return
    yield Finding(
        f"{words} the test rows are probably unlike the training rows. Train on rows drawn as "
        "these were, unless they are later rows of a series.",
        [backtest_call(fit)],
    )


def _are_new(held_out: HeldOut, known: Cells) -> bool:
    try:
        labels = cells.levels({known.name: held_out.table[known.name]}).labels
    except ConformalError:
        return False
    return set(known.labels).isdisjoint(labels)


def _short_cells(
    fit: Fit, outcomes: Outcomes, cuts: list[Cells], rest: Mask
) -> Iterator[_Shortfall]:
    """A cell is set against all rows that are left."""
    left, scores = outcomes.take(rest), _scores(fit)
    for cut in cuts:
        members: dict[int, Ints] = positions_by_code(cut.codes[rest])
        for code, rows in members.items() if len(members) > 1 else ():
            cell = left.take(rows)
            if cell.coverage < _floor(outcomes):
                # The fitted model's own error moves a cell's coverage about as much as the luck
                # of twice its share of the training rows would.
                luck = 2 * scores * len(rows) / len(outcomes.y)
                yield _Shortfall(_chance(cell, left.coverage, luck), cut, code)


def _about_cell(outcomes: Outcomes, cut: Cells, code: int, cures: Cures) -> Finding:
    cell = outcomes.take(cut.codes == code)
    record, last = cell.record(), len(cut.labels) - 1
    one_way = max(record["below"], record["above"]) >= _LOPSIDED * (~cell.covered).sum()
    off_centre = one_way and outcomes.shape not in ("upper", "lower")
    if cut.parts:
        kinds = {"level" if off_centre else "spread": True}
    elif off_centre:
        kinds = {"curve" if cures.fit.fitted.estimated else "level": record["above"] > 0}
    else:
        ends = [outcomes.take(cut.codes == end).coverage < _floor(outcomes) for end in (0, last)]
        inner = 0 < code < last and not any(ends)
        kinds = {"bulge": inner} if inner or all(ends) else {"spread": 2 * code > last}
    against = cut.name if cut.parts or cut.name in cures.spec.predictor_columns else FITTED
    where = "missing" if code < 0 else cut.labels[code] if cut.parts else f"in {cut.labels[code]}"
    return Finding(
        f"Coverage is {cell.coverage:.1%} where {against} is {where} ({len(cell.y):,} rows), too "
        "far below the rest for chance.",
        [] if code < 0 else cures(Fault(against, kinds, cut.parts)),
    )


def _scores(fit: Fit) -> float:
    """How many independent scores of equal mass the thresholds rest on, and the new row's."""
    weights = fit.design.sampling.weights
    if weights is None:
        return sum(fit.regions.sizes) + 1
    masses = weights[fit.fitted.scored]
    return effective_rows(np.ones(len(masses), dtype=bool), masses, None) + 1


def _chance(outcomes: Outcomes, expected: float, scores: float) -> float:
    """How often so few are covered. The scores are random too, so the count is beta-binomial."""
    from scipy.stats import betabinom

    if outcomes.coverage >= expected:
        return 1.0
    # Effective rows need not be whole. Rounding the misses down errs toward no finding.
    rows = outcomes.effective_rows
    misses = int(round((1 - outcomes.coverage) * rows, 6))
    rows = round(rows)
    return float(betabinom.cdf(rows - misses, rows, scores * expected, scores * (1 - expected)))
