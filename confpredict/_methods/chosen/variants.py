"""A formula's variants: the candidates that share their columns."""

from dataclasses import dataclass, field
from math import prod

import numpy as np

from ..._arrays import Floats, Ints
from ..._design.layout import Layout
from ..._terms.term import GroupTerm, KernelTerm, Options

PENALTIES = (np.inf, *(10 ** (k / 2) for k in range(10, -5, -1)))


@dataclass
class Variant:
    """One formula with one option for each choice of its curves, which fixes its columns.

    Its candidates differ by power, penalty and variance. A variance is a choice for each group
    term, and then an entry of `Spreads`.
    """

    formula: int  # its position in the list
    layout: Layout
    options: Options
    n_spreads: int
    n_knots: int  # the most that a kernel has
    powers: list[float] = field(default_factory=list)
    firsts: list[int] = field(default_factory=list)  # the number of each power's first candidate

    @property
    def kernels(self) -> list[KernelTerm]:
        """Those that are not left out."""
        return [term for term in self.layout.kernels if term.variance(self.options)]

    @property
    def penalties(self) -> Floats:
        if self.kernels:
            return np.array(PENALTIES[1:])
        return np.array(PENALTIES if self.layout.penalized else PENALTIES[:1])

    @property
    def swept(self) -> GroupTerm | None:
        """The largest group term. It has no columns, as a `GroupSweep` fits it group by group."""
        return max(self.layout.grouped, key=n_columns_of, default=None)

    @property
    def unswept(self) -> list[GroupTerm]:
        return [term for term in self.layout.grouped if term is not self.swept]

    @property
    def width(self) -> int:
        """The most columns that it can have, free and penalized."""
        width = len(self.layout.names) + sum(map(n_columns_of, self.unswept))
        width += sum(term.n_penalized for term in self.layout.penalized)
        return width + (self.n_knots + 1 if self.kernels else 0)

    @property
    def numbers_for_a_row(self) -> int:
        """About how many a row's `Coordinates` take under one variance."""
        return 2 * self.width + len(self.penalties) + 8

    @property
    def _shape(self) -> tuple[int, ...]:
        return (*(term.n_choices for term in self.layout.grouped), self.n_spreads)

    @property
    def n_variances(self) -> int:
        return prod(self._shape)

    def spreads_of(self, variances: Ints) -> Ints:
        """The positions in `Spreads` of some variances."""
        return variances % self.n_spreads

    def roots_of(self, term: GroupTerm, variances: Ints) -> Floats:
        """A group term's Lambda under some variances, (n_variances, r, r)."""
        return term.roots[np.unravel_index(variances, self._shape)[self.layout.grouped.index(term)]]

    def candidates(self, variances: Ints) -> Ints:
        """The candidates' numbers under some variances, (n_variances, n_powers, n_penalties)."""
        penalties = self.n_variances * np.arange(len(self.penalties))
        return variances[:, None, None] + np.c_[self.firsts] + penalties

    def variance_of(self, candidate: int) -> int | None:
        """The variance of a candidate, or None if it belongs to another variant."""
        for first in self.firsts:
            if 0 <= candidate - first < len(self.penalties) * self.n_variances:
                return (candidate - first) % self.n_variances
        return None


def n_columns_of(term: GroupTerm) -> int:
    """A column for each effect of each group, and of one more that stands for any new group."""
    return len(term.effects) * (term.n_groups + 1)


def options_of(layout: Layout, transformed: bool) -> list[Options]:
    """Every way to take an alternative of each curve on which they agree, in the order of ties."""
    found: list[Options] = [{}]
    for term in layout.curves:
        found = [
            {**taken, **more}
            for taken in found
            for more in term.choices(transformed)
            if all(taken.get(name, option) == option for name, option in more.items())
        ]
    return found
