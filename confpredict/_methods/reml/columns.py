"""One formula's free columns, tuned terms and spread, as the tuning rows set them."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Rows
from ..._design.sample import Sample
from ..._numerics.linear import LinearFit
from ..._numerics.mixed import MixedRows
from ..._numerics.powers import Transform
from ..._terms.covariance import Covariance
from ..._terms.curves import Curve, Departures, Spline, segments_for
from ..._terms.kernel import Kernel
from ..._terms.spread import Spread
from ..._terms.tuned import TunedTerm

# With fewer groups than this, columns are quicker than a sweep.
_FEWEST_TO_SWEEP = 12


class Thetas(NamedTuple):
    """A formula's parameters, by what they belong to."""

    of_terms: list[Floats]
    of_spread: Floats
    power: float


class TunedColumns:
    """All that one formula learns from `part`, the tuning rows, before any parameter is tuned.

    Its parameters are those of each of the `terms`, those of the `spread`, and any power.
    """

    def __init__(self, part: Sample, formula: int, most_knots: int) -> None:
        self.formula = formula
        self.layout = layout = part.layouts[formula]
        rows = part.rows.of_formula(formula)
        by_level = [(each, each.curve) for each in layout.kernels if each.curve is not None]
        segments = segments_for(len(rows), len(layout.penalized) + len(by_level))
        self.splines = [Spline(smooth, rows, segments) for smooth in layout.penalized]
        self.terms: list[TunedTerm] = [
            *map(Curve, self.splines),
            *(Departures(surface, smooth, rows, segments) for surface, smooth in by_level),
            *(Kernel(each, rows, most_knots) for each in layout.kernels if each.curve is None),
            *(Covariance(grouping, rows) for grouping in layout.grouped if grouping.blocks),
        ]
        grouped = [term for term in self.terms if term.n_groups >= _FEWEST_TO_SWEEP]
        #: The term with the most columns among those with many groups. It needs none.
        self.swept = max(grouped, key=_n_columns, default=None)
        self._order = sorted(range(len(self.terms)), key=lambda j: self.terms[j] is self.swept)
        #: How many columns there are at most, without those of the swept term.
        self.width = len(layout.names) + sum(
            _n_columns(t) for t in self.terms if t is not self.swept
        )

        self.spread = Spread(part.spread, _spread_values(rows))
        #: How many numbers a row takes: its columns, the swept term's values and the spread's.
        self.numbers_a_row = self.width + self.spread.width + 1
        if self.swept is not None:
            self.numbers_a_row += self.swept.width
        #: About the same, but for the groups of these rows alone. Other rows' groups must have no
        #: say in the parameters, even through the number of rows that a search can afford.
        self.own_numbers_a_row = (
            len(layout.names) + self.spread.width + _own_width(self.terms, rows)
        )
        self.has_power = len(layout.powers) > 1
        #: Whether the parameters change the weighted columns, and not only their variances.
        self.moves = bool(part.spread) or any(term.moves for term in self.terms)
        # As on the grid, the formulas of a list share one shift and one range.
        positive = any(each.powers != (1.0,) for each in part.layouts)
        self._transform = Transform(1.0, part.shift, positive, float(part.y.max() + part.shift))

    def split(self, theta: Floats) -> Thetas:
        ends = list(accumulate((len(term.parameters) for term in self.terms), initial=0))
        of_terms = [theta[start:stop] for start, stop in pairwise(ends)]
        if self.has_power:
            return Thetas(of_terms, theta[ends[-1] : -1], float(theta[-1]))
        return Thetas(of_terms, theta[ends[-1] :], self.layout.powers[0])

    def transform(self, power: float) -> Transform:
        return self._transform._replace(power=power)

    def known(self, rows: Rows, power: float) -> Floats:
        """The part of T(z) that is not fitted. An offset is typed for z**power."""
        return self._transform.shift - self.layout.shift + rows.offset / (power or 1.0)

    def free(self, rows: Rows, weights: Floats | None = None) -> Rows:
        """Some rows of this formula, with each smooth's line in place of its column."""
        x = np.array(rows.x, order="F") if self.splines else rows.x
        for spline in self.splines:
            x[:, spline.smooth.argument.column] = spline.free(rows)
        return Rows(x, rows.intercept, np.zeros(len(x)), weights, resolution=rows.resolution)

    def of_spread(self, rows: Rows) -> Floats:
        """The columns of the log variance, (n_rows, n_parameters)."""
        return self.spread.columns(_spread_values(rows))

    def places(self, n_free: int) -> list[slice]:
        """Each term's coefficients. They follow the free ones, and the swept term's come last."""
        ends = list(accumulate((_n_columns(self.terms[j]) for j in self._order), initial=n_free))
        return [slice(*ends[at : at + 2]) for at in np.argsort(self._order)]

    def mixed(self, rows: Rows, linear: LinearFit, thetas: Thetas) -> MixedRows:
        """Some rows of this formula, unweighted. `linear` makes the free columns orthonormal."""
        n = len(rows)
        rank = len(linear.kept)
        x = np.zeros((n, self.width - len(self.layout.names) + rank))
        x[:, :rank] = linear.whitened(self.free(rows))
        swept = (np.empty((n, 0)), np.zeros(n, dtype=np.intp), 1)
        for term, theta, place in zip(self.terms, thetas.of_terms, self.places(rank), strict=True):
            values = term.values(rows, theta)
            if term is self.swept:
                swept = (values, term.codes(rows), term.n_groups)
            elif term.n_groups == 1:
                x[:, place] = values
            else:
                firsts = place.start + term.width * term.codes(rows)
                np.put_along_axis(x, firsts[:, None] + np.arange(term.width), values, axis=1)
        return MixedRows(x, *swept)

    def roots(self, thetas: Thetas) -> list[Floats]:
        return [term.root(theta) for term, theta in zip(self.terms, thetas.of_terms, strict=True)]


def _n_columns(term: TunedTerm) -> int:
    return term.n_groups * term.width


def _own_width(terms: list[TunedTerm], rows: Rows) -> int:
    """The terms' columns, if only the groups of some rows had any."""
    sizes = [(len(np.unique(term.codes(rows))), term.width) for term in terms]
    spared = ((n_groups - 1) * width for n_groups, width in sizes if n_groups >= _FEWEST_TO_SWEEP)
    return sum(n_groups * width for n_groups, width in sizes) - max(spared, default=0)


def _spread_values(rows: Rows) -> Floats:
    return np.empty((len(rows), 0)) if rows.spread is None else rows.spread
