"""Rows that are drawn as points, and their move to the values that a figure holds fixed."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints, Mask, Shape
from .._calibration.levels import Level
from .._calibration.regions import Ends
from .._design.new_rows import NewRows
from .._diagnostics.held_out import HeldOut
from .._fit import answers
from .._fit.fit import Fit
from .._formula.new_columns import read_like
from .._frames.columns import Column
from .._numerics.powers import Transform
from .._report import typical
from . import style

_MOST_REFITTED = 1_000
_MOST_ON_A_GRID = 100


class Heights(NamedTuple):
    """Some rows' fits and the ends of their intervals, each (n,). An open side is infinite."""

    centres: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Points:
    """Complete rows with their responses. Each array is (n,)."""

    fit: Fit
    new: NewRows
    y: Floats  # on the scale of the formula's left side
    positions: Ints  # among all the training rows, or all the test rows
    moved: bool = False

    @classmethod
    def of_training_rows(cls, fit: Fit, positions: Ints) -> "Points":
        design = fit.design
        return cls(fit, design.as_new_rows().take(positions), design.y[positions], positions)

    @classmethod
    def of_test_rows(cls, held_out: HeldOut, positions: Ints) -> "Points":
        new = held_out.new.take(held_out.has_response).take(positions)
        return cls(held_out.fit, new, held_out.y[positions], positions)

    def column(self, name: str) -> Column:
        return read_like(self.new.table, name, self.fit.design.table[name])

    def heights(self, back_transform: bool) -> Floats:
        """The responses as they are drawn."""
        inverse = answers.inverse_for(self.fit.design, back_transform, self.new.table)
        if inverse is None:
            return per_trial(self.y, self.new)
        return inverse.point(self.y) if self.moved else self.column(inverse.column).values

    def differ_from(self, held: dict[str, Column]) -> Mask:
        """Mark the rows that have other values than those held."""
        differs = np.zeros(len(self.y), dtype=bool)
        for name, column in held.items():
            own = self.column(name).to_series().astype(object)
            differs |= (own != column.to_series().iloc[0]).to_numpy(bool, na_value=True)
        return differs

    def moved_to(self, held: dict[str, Column], level: Level) -> "Points":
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
        scale = _scale_of(fit)
        before = _on_scale(fit.ends(self.new, level=level), scale)
        after = _on_scale(fit.ends(new, level=level), scale)
        y = _same_place(scale.of(self.y), before, after, fit.shape)
        y = np.where(differs & np.isfinite(y), scale.back(y), self.y)
        return replace(self, new=new, y=y, moved=True)


def _scale_of(fit: Fit) -> Transform:
    """The scale of the power that was chosen, or the response's own."""
    layouts = [layout for layout in fit.encoder.layouts if layout.powers != (1.0,)]
    power = fit.fitted.description().chosen()["power"] if layouts else 1.0
    if power == 1:
        return Transform()
    return Transform(power, layouts[0].shift, positive=True)


def _on_scale(ends: Ends, scale: Transform) -> Heights:
    return Heights(scale.of(ends.fit), scale.of(ends.lower), scale.of(ends.upper))


def _same_place(y: Floats, own: Heights, held: Heights, shape: Shape) -> Floats:
    """Each y under the straight line that takes its own interval's ends to those of the held one.

    The centre stands in for an end that is open in either. If that leaves an interval without
    length, as for a count that can only be 0, y keeps its distance from the nearer end.
    """
    with np.errstate(all="ignore"):
        has_lower = np.isfinite(own.lower + held.lower) & (shape != "upper")
        has_upper = np.isfinite(own.upper + held.upper) & (shape != "lower")
        own_low = np.where(has_lower, own.lower, own.centres)
        own_high = np.where(has_upper, own.upper, own.centres)
        held_low = np.where(has_lower, held.lower, held.centres)
        held_high = np.where(has_upper, held.upper, held.centres)
        has_lengths = (own_high > own_low) & (held_high > held_low)
        slope = np.where(has_lengths, (held_high - held_low) / (own_high - own_low), 1.0)
        from_above = held_high + slope * (y - own_high)
        from_below = held_low + slope * (y - own_low)
        moved = np.where(has_upper & ((y > own_high) | ~has_lower), from_above, from_below)
    covered = (own.lower <= y) & (y <= own.upper)
    return np.where(covered, np.fmin(np.fmax(moved, held.lower), held.upper), moved)


def most_answered(fit: Fit) -> int:
    """How many points to draw when each needs its own interval. A search for one is slow."""
    if fit.fitted.grid is not None:
        return _MOST_ON_A_GRID
    return _MOST_REFITTED if fit.fitted.refits_new_rows else style.MOST_POINTS


def drawn_intervals(
    fit: Fit, new: NewRows, level: Level, back_transform: bool
) -> tuple[Heights, list[str]]:
    """The intervals at some rows as they are drawn, and their warnings."""
    inverse = answers.inverse_for(fit.design, back_transform, new.complete_table)
    table, messages = answers.intervals(fit, new, fit.shape, level, inverse)
    centres, lower, upper = per_trial(table.to_numpy().T, new)
    if inverse is not None and fit.shape in ("upper", "lower"):
        # After a back-transform an open side ends at the edge of the range; draw it open still.
        at_least = inverse.point(np.full(len(new.rows), inverse.least))
        at_most = inverse.point(np.full(len(new.rows), inverse.most))
        edge = new.placed(np.minimum(at_least, at_most))
        lower = np.where(lower == edge, -np.inf, lower)
    elif fit.shape == "upper" and fit.support is None:  # as it does under boxcox()
        lower = np.where(np.isnan(lower), np.nan, -np.inf)
    return Heights(centres, lower, upper), messages


def per_trial(y: Floats, new: NewRows) -> Floats:
    """Binomial counts as proportions, which can be compared; any other response as it is."""
    return y if new.rows.trials is None else y / new.placed(new.rows.trials)


def response_name(fit: Fit, new: NewRows, back_transform: bool) -> str:
    """What the heights of some rows measure, as the name of an axis."""
    name = fit.spec.response.name
    trials = fit.spec.roles.trials
    inverse = answers.inverse_for(fit.design, back_transform, new.complete_table)
    if trials is not None:
        divisor = trials.name if trials.node.kind == "column" else f"({trials.name})"
        name = f"{name} / {divisor}"
    elif inverse is not None:
        name = inverse.column
    return style.text(name, 50)
