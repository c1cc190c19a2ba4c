"""Bisection: the last step of the search, for rows whose winner may change inside a window.

In each round, a row keeps the candidates that can win for it somewhere in its window, and they give
its score a bracket. Order statistics of the brackets narrow the window, and rows whose brackets
miss it are settled. A window that hardly shrinks holds a change of some row's winner, and is
halved. Doubt that is left at the resolution counts as in. The symbols are those of `selection`.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import EPS, ArrayTable, Floats, Ints, Mask, Side
from ..._errors import warn
from ..._scores.scores import GAVE_UP
from .scales import Scales
from .selection import log_of_q, standardized
from .windows import Pairs, Windows

# A window is cut unless a round shrinks it to this share.
_PROGRESS = 0.25
# With this few links a round costs the same whatever their number, so windows are cut in eight.
_FEW_LINKS = 1 << 9
# Rounding blurs where a row's winner changes. `counted` allows for this share of a tie, so that an
# end at such a place is plausible.
_ROUNDING_OF_D = 0.01
# Past this many links, half of the new rows are searched at a time.
_MOST_LINKS = 1 << 18
# Scores can agree to many digits over a long stretch, which then takes very many windows to
# decide. When one new row has this many, with too many links, they count as in.
_MOST_WINDOWS = 1 << 12


class Runs:
    """The stretches of an array over which some keys stay the same."""

    def __init__(self, *keys: Ints) -> None:
        fresh = np.ones(len(keys[0]), dtype=bool)
        fresh[1:] = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
        self.starts = np.flatnonzero(fresh)
        #: Each entry's run.
        self.of = np.cumsum(fresh) - 1

    def least(self, values: Floats) -> Floats:
        return np.minimum.reduceat(values, self.starts)

    def most(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values, self.starts)

    def first(self, mask: Mask) -> Ints:
        """The position of each run's first marked entry."""
        return self.least(np.where(mask, np.arange(len(mask)), len(mask) - 1))


@dataclass(frozen=True)
class _Links(ArrayTable):
    """The pairs that are in play in each window. Cutting a window copies these, not the pairs."""

    window: Ints
    pair: Ints


class Bisection:
    """Some sets of windows, each with its pairs, of a menu fitted to `n` rows."""

    def __init__(
        self, parts: list[tuple[Windows, Pairs]], scales: Scales, n: int, tie: float, side: Side
    ) -> None:
        self._scales = scales
        self._n = n
        self._tie = tie
        self._side = side
        self._pairs = Pairs.joined([pairs for _, pairs in parts])
        self._windows = Windows.joined([windows for windows, _ in parts])
        starts = np.cumsum([0, *(len(windows) for windows, _ in parts[:-1])])
        window = self._pairs.window + np.repeat(starts, [len(pairs) for _, pairs in parts])
        self._links = _Links(window, np.arange(len(window)))

    def counted(self) -> Windows:
        """The windows, with the mass of every row that may reach some part of them."""
        windows = self._windows
        rows, _, _, high = self._round(windows, self._links, _ROUNDING_OF_D * self._tie)
        window = self._links.window[rows.starts]
        reaches = high >= windows.scores(self._scales)[0][window]
        mass = np.bincount(window, self._pairs.mass[rows.starts] * reaches, len(windows))
        return replace(windows, counted=windows.counted + mass)

    def closed(self) -> Windows:
        """The windows, narrowed and cut until all are closed."""
        scales = self._scales
        found = []
        waiting = [(self._windows, self._links)]
        while waiting:
            windows, links = waiting.pop()
            if len(links) > _MOST_LINKS and np.ptp(windows.row):
                first = windows.row <= windows.row.mean()
                waiting += [_part(windows, links, half) for half in (first, ~first)]
                continue
            if len(links) > _MOST_LINKS and len(windows) > _MOST_WINDOWS:
                warn(GAVE_UP)
                found.append(windows)
                continue
            rows, contends, low, high = self._round(windows, links, 0.0)
            window = links.window[rows.starts]
            mass = self._pairs.mass[links.pair[rows.starts]]
            lacking = windows.needed - windows.counted
            width = np.abs(windows.far - windows.near)
            limits = (_largest(values, mass, window, lacking) for values in (low, high))
            windows = windows.narrowed(scales, *limits)
            found.append(windows.take(windows.closed))
            if windows.closed.all():
                continue

            near, far = windows.scores(scales)
            above = low >= far[window]
            counted = windows.counted + np.bincount(window, mass * above, len(windows))
            in_doubt = ~above & (high >= near[window])
            stalled = (np.abs(windows.far - windows.near) > _PROGRESS * width)[~windows.closed]
            links = links.take(contends & in_doubt[rows.of])
            windows, links = _part(replace(windows, counted=counted), links, ~windows.closed)
            for _ in range(3 if len(links) < _FEW_LINKS else 1):
                windows, links = self._cut(windows, links, stalled)
                stalled = np.append(stalled, stalled[stalled])  # the far halves come last
            waiting.append((windows, links))
        return Windows.joined(found)

    def _cut(self, windows: Windows, links: _Links, which: Mask) -> tuple[Windows, _Links]:
        """The windows with some of them halved. Their far halves come last."""
        middle = self._scales.middle(windows.near, windows.far)
        near_halves = replace(windows, far=np.where(which, middle, windows.far))
        far_halves, copies = _part(replace(windows, origin=middle, near=middle), links, which)
        copies = _Links(copies.window + len(windows), copies.pair)
        return Windows.joined([near_halves, far_halves]), _Links.joined([links, copies])

    def _round(
        self, windows: Windows, links: _Links, slack: float
    ) -> tuple[Runs, Mask, Floats, Floats]:
        """Each row's links, those that can win, and a bracket for the tau that the row reaches."""
        pairs = replace(self._pairs.take(links.pair), window=links.window)
        rows = Runs(pairs.window, pairs.row)
        ends = self._scales.over(windows.near, windows.far)
        place = pairs.scale * len(windows) + pairs.window
        t_new = standardized(
            ends.transformed.reshape(2, -1).take(place, axis=1), pairs.centre, pairs.slope
        )
        added = t_new * pairs.cos + pairs.t * pairs.sin
        rest = np.maximum(1 - pairs.t**2, EPS)  # Q_i = rest + added**2
        sag = ends.sag.take(place) * pairs.slope * pairs.cos
        criteria, distance = log_of_q(self._n, rest, added, sag)
        criteria += ends.jacobian.reshape(2, -1).take(place, axis=1) + pairs.part
        ratio = added / np.sqrt(rest)
        contends = self._contenders(rows, criteria, distance, ratio, pairs.scale, slack)

        root_q = np.sqrt(rest + added * added)
        t_cos = pairs.t * pairs.cos
        scores = (t_cos - t_new * pairs.sin) / root_q
        # A score has one turning point, where t_new t cos + sin changes sign.
        slopes = t_new * t_cos + pairs.sin
        peak = np.copysign(np.sqrt(t_cos**2 + pairs.sin**2) / (pairs.cos * np.sqrt(rest)), t_cos)
        peak = np.where(slopes[0] * slopes[1] < 0, peak, scores[0]) * pairs.root_dof
        scores *= pairs.root_dof
        low = np.minimum(np.minimum(*scores), peak)
        high = np.maximum(np.maximum(*scores), peak)
        if self._side == "two-sided":
            least = np.maximum(np.maximum(low, -high), 0.0)
            high = np.maximum(high, -low)
            low = least
        error = pairs.error * np.abs(pairs.root_dof)
        # At leverage 1 a score is a line in T, so its two ends show whether it stays above tau.
        linear = np.flatnonzero((pairs.cos < EPS) & (pairs.scale == windows.scale[pairs.window]))
        if len(linear):
            tau = np.array(windows.scores(self._scales))[:, pairs.window[linear]]
            at_ends = scores[:, linear]
            if self._side == "two-sided":
                at_ends = np.abs(at_ends)
            reaches = at_ends + error[linear] >= tau
            above = linear[reaches.all(axis=0) & (at_ends.min(axis=0) == low[linear])]
            below = linear[~reaches.any(axis=0)]
            low[above] = high[above] = np.inf
            low[below] = high[below] = -np.inf
        exact = ~np.isnan(pairs.crossing)
        low = np.where(contends, np.where(exact, pairs.crossing, low + error), np.inf)
        high = np.where(contends, np.where(exact, pairs.crossing, high + error), -np.inf)
        return rows, contends, rows.least(low), rows.most(high)

    def _contenders(
        self,
        rows: Runs,
        criteria: Floats,
        distance: Floats,
        ratio: Floats,
        scale: Ints,
        slack: float,
    ) -> Mask:
        """The pairs that can win, from D_i at the two ends and its distance from its chord.

        D_i is also n log(1 + ratio**2), plus what depends on the power alone. That has a slope of
        at most n, which tells apart the candidates of one power that fit the bag alike.
        """
        worst_case = criteria[0] + criteria[1] + 2 * distance
        leader = rows.first(worst_case == rows.least(worst_case)[rows.of])[rows.of]
        behind = criteria - criteria.take(leader, axis=1)
        by_slope = 2 * self._n * np.maximum(*np.abs(ratio - ratio.take(leader, axis=1)))
        by_slope[scale != scale[leader]] = np.inf
        doubt = np.minimum(distance + distance[leader], by_slope) + slack
        least = np.minimum(*behind) - doubt
        contends = least <= self._tie
        # The first contender wins outright if it ties with the best all over the window.
        first = rows.first(contends)
        wins = np.maximum(*behind[:, first]) + doubt[first] - rows.least(least) <= self._tie
        contends &= ~wins[rows.of]
        contends[first] = True
        return contends


def _part(windows: Windows, links: _Links, which: Mask) -> tuple[Windows, _Links]:
    """Some of the windows, with their links."""
    links = links.take(which[links.window])
    return windows.take(which), _Links((np.cumsum(which) - 1)[links.window], links.pair)


def _largest(values: Floats, masses: Floats, window: Ints, needed: Floats) -> Floats:
    """For each window, the greatest t such that its values of at least t have the needed mass."""
    order = np.argsort(-values)
    # Then by window. numpy sorts the small integer types by radix, in linear time.
    order = order[np.argsort(window[order].astype(np.min_scalar_type(len(needed))), kind="stable")]
    counts = np.bincount(window, minlength=len(needed))
    starts = np.cumsum(counts) - counts
    # Long doubles keep the digits that decide a tie of masses, after many windows.
    cumulative = np.append(0.0, np.cumsum(masses[order], dtype=np.longdouble))
    short = cumulative[1:] < (cumulative[starts] + needed)[window]
    places = np.bincount(window[short], minlength=len(needed))
    found = np.append(values[order], -np.inf)[np.where(places < counts, starts + places, -1)]
    return np.where(needed > 0, found, np.inf)
