"""The questions that every penalized term answers, so that a fit need not know its kind.

A term adds free columns to X, and Z Z' / penalty to the covariance V of the responses, where Z are
its penalized columns. It learns nothing from the rows but the `Positions` of the columns it reads.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from .._arrays import Floats
from .positions import Positions

#: The option that a candidate takes for each choice, by the choice's name.
Options = Mapping[str, Any]


class Term(Protocol):
    """A penalized term of one formula.

    `x` is that formula's design matrix, (n, n_columns), and `positions` has an entry for each of
    the term's `columns`.
    """

    @property
    def label(self) -> str:
        """The term as the user typed it, such as s(age)."""

    @property
    def columns(self) -> tuple[int, ...]:
        """The design columns that it reads, and that its free columns replace."""

    @property
    def n_penalized(self) -> int:
        """The most penalized columns that it can have."""

    def choices(self, transformed: bool) -> Mapping[str, Sequence[Any]]:
        """Each choice's options in the order of ties, given whether the response is transformed.

        Terms that give a choice the same name take the same option.
        """

    def free(self, x: Floats, positions: Mapping[int, Positions], options: Options) -> Floats:
        """Its free columns, transposed: (len(columns), n)."""

    def penalized(self, x: Floats, positions: Mapping[int, Positions], options: Options) -> Floats:
        """Z transposed, (at most n_penalized, n)."""
