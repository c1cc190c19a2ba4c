"""Rows that are drawn as points, and their move to the values that a figure holds fixed."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Bounds, Floats, Ints, Mask
from .._calibration.levels import Level
from .._design.new_rows import NewRows
from .._diagnostics.held_out import HeldOut
from .._fit import answers
from .._fit.fit import Fit
from .._formula.new_columns import read_like
from .._frames.columns import Column
from .._numerics.powers import Transform
from .._report import typical
from .._responses.intervals import Intervals
from . import censoring, style

_MOST_REFITTED = 1_000
_MOST_ON_A_GRID = 100


@dataclass(frozen=True)
class DrawnRows:
    """Complete rows with their responses. Each array is (n,)."""

    fit: Fit
    new: NewRows
    y: Floats  # on the scale of the formula's left side
    positions: Ints  # among all the training rows, or all the test rows
    bounds: Bounds | None  # of a censored response
    moved: bool = False

    @classmethod
    def of_training_rows(cls, fit: Fit, positions: Ints) -> "DrawnRows":
        new = fit.design.as_new_rows().take(positions)
        return cls(fit, new, fit.design.y[positions], positions, new.rows.bounds)

    @classmethod
    def of_test_rows(cls, held_out: HeldOut, positions: Ints) -> "DrawnRows":
        new = held_out.new.take(held_out.has_response).take(positions)
        bounds = held_out.outcomes.take(positions).bounds
        return cls(held_out.fit, new, held_out.y[positions], positions, bounds)

    def column(self, name: str) -> Column:
        return read_like(self.new.table, name, self.fit.design.table[name])

    def heights(self) -> Floats:
        """The responses as they are drawn."""
        response = self.fit.response
        if self.moved or response is response.as_fitted:
            return response.drawn(response.inverse_at(self.new.table).point(self.y), self.new)
        return response.read(self.new)

    def differ_from(self, held: dict[str, Column]) -> Mask:
        """Mark the rows that have other values than those held."""
        differs = np.zeros(len(self.y), dtype=bool)
        for name, column in held.items():
            own = self.column(name).to_series().astype(object)
            differs |= (own != column.to_series().iloc[0]).to_numpy(bool, na_value=True)
        return differs

    def moved_to(self, held: dict[str, Column], level: Level) -> "DrawnRows":
        """The rows with the held values in place of their own, each keeping its score.

        A score is a place in the row's own interval, so a missed row stays outside the band and a
        covered one inside. Under boxcox() the place is measured on the scale of the chosen power.
        """
        fit = self.fit
        differs = self.differ_from(held)
        if not differs.any():
            return self
        table = self.new.table.replaced(typical.repeated(held, len(self.y)))
        new = fit.encoder.encode(table)
        if len(new.rows) < len(self.y):  # a term has no value at some of these
            return self
        if self.bounds is not None:
            return self._moved_with_an_end(new, level, self.bounds)
        scale = _scale_of(fit)
        before = fit.intervals(self.new, level=level).mapped(scale.of)
        after = fit.intervals(new, level=level).mapped(scale.of)
        y = _same_place(scale.of(self.y), before, after)
        y = np.where(differs & np.isfinite(y), scale.back(y), self.y)
        return replace(self, new=new, y=y, moved=True)

    def _moved_with_an_end(self, new: NewRows, level: Level, bounds: Bounds) -> "DrawnRows":
        """Rows of a censored response as `new`. Each keeps its distance from its nearer end.

        The median would not do, as it goes on where an end has stopped at the horizon.
        """
        scale = censoring.scale_of(self.fit)
        own = scale.of(np.array([self.y, bounds.lo, bounds.hi]))
        regions = [self.fit.intervals(rows, level=level) for rows in (self.new, new)]
        before, after = scale.of(np.array([[each.lower, each.upper] for each in regions]))
        is_closed = np.isfinite(before) & np.isfinite(after)
        shifts = np.subtract(after, before, out=np.zeros(before.shape), where=is_closed)
        nearer = np.where(is_closed, np.abs(before - own[0]), np.inf).argmin(axis=0)
        y, lo, hi = scale.back(own + np.choose(nearer, shifts))
        return replace(self, new=new, y=y, bounds=replace(bounds, lo=lo, hi=hi), moved=True)


def _scale_of(fit: Fit) -> Transform:
    """The scale of the power that was chosen, or the response's own. Below 0 it is the log."""
    layouts = [layout for layout in fit.encoder.layouts if layout.powers != (1.0,)]
    power = fit.fitted.description().chosen()["power"] if layouts else 1.0
    if power == 1:
        return Transform()
    return Transform(max(power, 0.0), layouts[0].shift, positive=True)


def _same_place(y: Floats, own: Intervals, held: Intervals) -> Floats:
    """Each y under the straight line that takes its own interval's ends to those of the held one.

    The centre stands in for an end that is open in either. If that leaves an interval without
    length, as for a count that can only be 0, y keeps its distance from the nearer end.
    """
    with np.errstate(all="ignore"):
        has_lower = np.isfinite(own.lower + held.lower) & (own.shape != "upper")
        has_upper = np.isfinite(own.upper + held.upper) & (own.shape != "lower")
        own_low = np.where(has_lower, own.lower, own.centres)
        own_high = np.where(has_upper, own.upper, own.centres)
        held_low = np.where(has_lower, held.lower, held.centres)
        held_high = np.where(has_upper, held.upper, held.centres)
        has_lengths = (own_high > own_low) & (held_high > held_low)
        slope = np.where(has_lengths, (held_high - held_low) / (own_high - own_low), 1.0)
        from_above = held_high + slope * (y - own_high)
        from_below = held_low + slope * (y - own_low)
        moved = np.where(has_upper & ((y > own_high) | ~has_lower), from_above, from_below)
    covered = own.covers(y).covered
    return np.where(covered, np.fmin(np.fmax(moved, held.lower), held.upper), moved)


def most_answered(fit: Fit) -> int:
    """How many points to draw when each needs its own interval. A search for one is slow."""
    if fit.fitted.grid is not None:
        return _MOST_ON_A_GRID
    return _MOST_REFITTED if fit.fitted.refits_new_rows else style.MOST_POINTS


def drawn_intervals(fit: Fit, new: NewRows, level: Level) -> tuple[Intervals, list[str]]:
    """The intervals at some rows as they are drawn, with an open side infinite; and warnings."""
    regions, messages = answers.regions(fit, new, fit.shape, level)
    assert isinstance(regions, Intervals)
    drawn = regions.mapped(lambda values: fit.response.drawn(values, new))
    # Transformed back, or under boxcox(), an open side ends at the edge of the range.
    if drawn.shape == "upper" and fit.support is None:
        drawn.lower = np.where(drawn.empty, np.nan, -np.inf)
    elif drawn.shape == "lower":
        inverse = fit.response.inverse_at(new.complete_table)
        limits = [inverse.point(np.full(len(new.rows), end)) for end in (-np.inf, np.inf)]
        drawn.lower = np.where(drawn.lower == new.placed(np.minimum(*limits)), -np.inf, drawn.lower)
    return drawn, messages


def response_name(fit: Fit) -> str:
    """What the heights measure, as the name of an axis."""
    return style.text(fit.response.axis_name, 50)
