"""How far censored rows were followed, by the Kaplan-Meier curve of their censoring."""

import numpy as np

from .._arrays import Bounds, Floats, Rows, Selector, positions_by_code

# Follow-up counts while this share would still be uncensored, which caps a mass at 10. The 1e-12
# is for a product that is a tenth but for rounding.
_LEAST_FOLLOWED = 0.1 - 1e-12


class CensoringCurve:
    """G(t), the chance of not being censored on the right by the time t (Kaplan and Meier 1958).

    An event that ties with a censoring comes first, and so is not at risk of it.
    """

    def __init__(self, bounds: Bounds) -> None:
        leaves_at = np.where(bounds.is_above, bounds.lo, bounds.hi)
        self._times, leaving = np.unique(leaves_at, return_counts=True)
        censored_by = np.sort(leaves_at[bounds.is_above]).searchsorted(self._times, "right")
        censored = np.diff(censored_by, prepend=0)
        later = len(bounds) - np.cumsum(leaving)
        at_risk = np.maximum(later + censored, 1)
        self._steps = np.append(1.0, np.cumprod(1 - censored / at_risk))
        #: H, the last time with G at least 0.1 just before it. It is infinite with no censoring.
        self.horizon = np.inf
        if censored.any():
            self.horizon = float(self._times[self.before(self._times) >= _LEAST_FOLLOWED][-1])

    def before(self, times: Floats) -> Floats:
        """G just before each time."""
        return self._steps[np.searchsorted(self._times, times)]

    def masses(self, bounds: Bounds) -> Floats:
        """1 / G just before min(y, H) for the rows where that is known, and 0 for the others."""
        is_known = ~bounds.is_above | (bounds.lo >= self.horizon)
        return is_known / self.before(np.minimum(bounds.lo, self.horizon))


def floor_of(bounds: Bounds) -> float:
    """The mirror image of the horizon, for rows that are censored on the left."""
    return -CensoringCurve(bounds.mirrored()).horizon if bounds.is_below.any() else -np.inf


class FollowUp:
    """The floor and the horizon of the rows `which`. With `by_group`, a horizon for each group."""

    def __init__(self, rows: Rows, which: Selector, by_group: bool) -> None:
        assert rows.bounds is not None
        bounds = rows.bounds.take(which)
        self.floor = floor_of(bounds)
        self._of_all = CensoringCurve(bounds)
        self._curves: dict[int, CensoringCurve] = {}
        if by_group and rows.groups is not None:
            for group, members in positions_by_code(rows.groups[which]).items():
                self._curves[group] = CensoringCurve(bounds.take(members))

    def _each_group(self, rows: Rows) -> list[tuple[CensoringCurve, Floats]]:
        """Other rows' positions, by the curve that they have. An unknown group has everyone's."""
        if not self._curves or rows.groups is None:
            return [(self._of_all, np.arange(len(rows)))]
        groups = positions_by_code(rows.groups).items()
        return [(self._curves.get(group, self._of_all), members) for group, members in groups]

    def horizons(self, rows: Rows) -> Floats:
        """The horizon of each of some other rows."""
        found = np.empty(len(rows))
        for curve, members in self._each_group(rows):
            found[members] = curve.horizon
        return found

    def masses(self, rows: Rows) -> Floats:
        """The masses of some training rows under independent censoring."""
        assert rows.bounds is not None
        found = np.empty(len(rows))
        for curve, members in self._each_group(rows):
            found[members] = curve.masses(rows.bounds.take(members))
        return found
