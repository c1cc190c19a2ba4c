"""The first bounds: a far end for each window, and the candidates that can win at all.

The symbols are those of `contest`.

1. Whatever the response, score_i**2 <= (n - p) (t**2 + rho**2) / (1 - t**2) under each candidate.
   An order statistic of these bounds gives each window a far end.
2. Q and L never fall when a row joins. So D_i is at least what the n - 1 other training rows give,
   and at most what all n + 1 rows give. That drops most candidates, with no pass over the rows.

Fewer candidates give nearer ends, and those leave fewer candidates.
"""

from functools import reduce

import numpy as np

from ..._arrays import Floats, Ints, Mask, blocks, selector
from .contest import along
from .fits import Extremes, Fits
from .ranking import Brackets, ContestRanking
from .variants import n_columns_of
from .windows import Windows

# With fewer rows than this for each column, Cauchy-Schwarz is too loose a bound on rho.
_ROWS_FOR_EACH_COLUMN = 20
# Then both steps are repeated with rho itself, while they leave this many candidates and no more
# than this share of them.
_MANY_CANDIDATES = 32
_STALLED = 0.6


def has_few_rows(fits: Fits) -> bool:
    """Whether the first bound takes rho from every pair of a training row and a new row."""
    variants = fits.menu.variants
    width = max(each.width + (n_columns_of(each.swept) if each.swept else 0) for each in variants)
    return fits.menu.keeps_rows and fits.menu.n < _ROWS_FOR_EACH_COLUMN * width


def screened(
    ranking: ContestRanking, windows: Windows, members: Ints, extremes: Extremes
) -> tuple[Windows, Brackets, Ints]:
    """The windows with far ends, the members that can have a score, and the candidates left."""
    contest = ranking.contest
    fits = contest.fits
    new = ranking.new
    candidates = contest.candidates
    used = np.unique(fits.path[candidates])
    paths = [fits.paths[position] for position in used]
    never_scored = reduce(np.intersect1d, (contest.lone[position] for position in used))
    members = members[selector(~np.isin(members, never_scored))]
    # Neither bound holds for these rows, which may have no score or any.
    lone = np.flatnonzero(np.isin(members, np.concatenate([path.lone for path in paths])))

    def brackets(t: Floats, rho: Floats) -> Brackets:
        squares = np.minimum(t * t, 1.0)
        with np.errstate(divide="ignore"):
            high = np.sqrt(fits.menu.n * (squares + rho * rho) / (1 - squares))
        low = np.zeros(high.shape) if ranking.side == "two-sided" else -high
        high[..., lone] = np.inf
        low[..., lone] = -np.inf
        return Brackets(members, low, high)

    t = extremes.t[members]
    g = max(
        path.largest_g(new.take(some)).max() for path in paths for some in path.fit.blocks(len(new))
    )
    for_all = brackets(t, np.sqrt(extremes.odds[members] * g / (1 + g)))
    windows = ranking.narrowed(windows, for_all)
    if len(lone) or not len(members):
        return windows, for_all, candidates
    candidates = candidates[_may_win(ranking, windows, candidates, extremes)]
    repeat = ranking.searching and has_few_rows(fits)
    while repeat:
        rho = fits.largest_rho(candidates, members, new)
        windows = ranking.narrowed(windows, brackets(t, rho[windows.row]))
        kept = _may_win(ranking, windows, candidates, extremes)
        candidates = candidates[kept]
        repeat = _MANY_CANDIDATES < len(candidates) < _STALLED * len(kept)
        if repeat:
            rows = fits.training(candidates, members)
            t = (np.abs(rows.t) + rows.error).max(axis=0)
    return windows, for_all, candidates


def _may_win(
    ranking: ContestRanking, windows: Windows, candidates: Ints, extremes: Extremes
) -> Mask:
    """Which candidates can come within a tie of the new rows' winner, for some row and window."""
    contest = ranking.contest
    fits = contest.fits
    n = fits.menu.n
    winner = contest.winner
    own = ranking.own
    # For each power, the least of its Jacobian less what the new row adds to the winner's D.
    joining = np.full(len(ranking.scales.powers), np.inf)
    for block in blocks(len(windows), 16):
        row = windows.row[block]
        over = ranking.scales.over(windows.near[block], windows.far[block])
        z = along(over.t[:, contest.scale], own.centre[row], own.slope[row])
        most = own.part[row] + n * np.log1p(z * z).max(axis=0)
        jacobians = (over.jacobian - over.jacobian[:, [contest.scale]]).min(axis=0)
        joining = np.minimum(joining, (jacobians - most).min(axis=1))
    with np.errstate(divide="ignore"):
        leaving = n * np.log(np.maximum(extremes.least_q[candidates], 0.0))
    leaving += contest.weight_of_l(candidates)[:, 0] * np.log(extremes.least_kept[candidates])
    exponents = 2 * (fits.power[candidates] - fits.power[winner])
    leaving += np.outer(exponents, fits.menu.range_of_logs).min(axis=1)
    # From log v of the row that leaves, and of the one that joins.
    variances = fits.least_log_v[winner] + (fits.least_log_v - fits.most_log_v)[candidates]
    least = contest.handicap(candidates) + joining[fits.scale[candidates]] + leaving + variances
    return (least <= contest.tie) | (candidates == winner)
