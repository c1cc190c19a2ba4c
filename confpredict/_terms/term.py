"""The questions that penalized terms answer, so that a fit need not know what they are.

A term adds to the covariance V of the responses, and states its part in one of three forms:

    ColumnTerm    Z Z' / penalty, from penalized columns Z
    KernelTerm    K / penalty, from a function of two rows
    GroupTerm     z' Lambda Lambda' z for two rows of one group, as in lme4

It learns nothing from the rows but the `Positions` of the columns that it reads. `rows` are always
those of the term's own formula, and `positions` has an entry for each of its `columns`.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._arrays import Floats, Ints, Mask, Rows
from .positions import Positions

#: What a candidate takes for each of its choices, by the choice's name.
Options = Mapping[str, Any]
#: The positions of some columns, by their numbers in `Rows.column`.
ColumnPositions = Mapping[int, Positions]


class Argument(NamedTuple):
    """A predictor that a term bends along."""

    name: str
    column: int  # in `Rows.column`; a factor's holds its codes
    design: range  # the design columns of its main effect
    levels: tuple[Any, ...] = ()  # of a factor
    has_gaps: bool = False  # whether some training rows lack it

    def is_missing(self, rows: Rows) -> Mask:
        x = rows.column(self.column)
        return x < 0 if self.levels else np.isnan(x)


class SpreadColumn(NamedTuple):
    """An entry of spread=."""

    name: str  # as it was typed, such as s(x)
    argument: str  # without the s()
    bends: bool  # whether it is written s(x)
    levels: tuple[Any, ...] = ()  # of a factor


class Term(Protocol):
    """What every penalized term has."""

    @property
    def label(self) -> str:
        """Its name in reports, such as s(age)."""

    @property
    def columns(self) -> tuple[int, ...]:
        """The columns whose positions it needs."""


class CurveTerm(Term, Protocol):
    """A term under the penalty that a formula's curves share."""

    @property
    def arguments(self) -> tuple[Argument, ...]:
        """The predictors that it reads."""

    def choices(self, transformed: bool) -> Sequence[Options]:
        """Its alternatives in the order of ties, given whether the response is transformed.

        Terms that give a choice the same name take the same option.
        """


class ColumnTerm(CurveTerm, Protocol):
    """A term with penalized columns, and free ones that replace its `columns` of the design."""

    @property
    def n_penalized(self) -> int:
        """The most penalized columns that it can have."""

    def free(self, rows: Rows, positions: ColumnPositions, options: Options) -> Floats:
        """Its free columns, transposed: (len(columns), n)."""

    def penalized(self, rows: Rows, positions: ColumnPositions, options: Options) -> Floats:
        """Z transposed, (at most n_penalized, n)."""

    def beyond_span(self, options: Options) -> str:
        """What it does beyond the span of its column, as the end of a sentence."""


class KernelTerm(CurveTerm, Protocol):
    """A term that gives the covariance of any two rows."""

    def variance(self, options: Options) -> float:
        """K of any row with itself. At 0 the term is left out."""

    def kernel(
        self, rows: Rows, others: Rows, positions: ColumnPositions, options: Options
    ) -> Floats:
        """K, (len(rows), len(others))."""

    def chosen(self, options: Options) -> dict[str, float]:
        """The constants of its kernel, by name."""


class GroupTerm(Term, Protocol):
    """A term with r effects for each group, which has its own choices of their covariance."""

    @property
    def n_groups(self) -> int:
        """How many groups the training rows have."""

    @property
    def inside_cluster(self) -> bool:
        """Whether each group lies inside a cluster of cluster=, so that a new cluster's are new."""

    @property
    def effects(self) -> tuple[str, ...]:
        """The r names."""

    @property
    def n_choices(self) -> int:
        """The length of `roots`, which may be too many to make."""

    @property
    def roots(self) -> Floats:
        """Each choice's Lambda in the order of ties, (n_choices, r, r)."""

    def codes(self, rows: Rows) -> Ints:
        """Each row's group. Any that the training rows lack is `n_groups`."""

    def as_new_group(self, rows: Rows) -> Rows:
        """The rows, as if the training rows lacked their groups."""

    def values(self, rows: Rows, positions: ColumnPositions) -> Floats:
        """z, (r, n)."""

    def covariance(self, root: Floats, positions: ColumnPositions) -> Floats:
        """That of the `effects` in the units of their columns, (r, r), for one Lambda."""
