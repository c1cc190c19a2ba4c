"""The questions that a term answers when its variances are continuous, and are tuned by REML.

A term has r values for each row. Each of its groups has its own coefficients of them, with the
covariance sigma**2 Lambda Lambda'. A plain smooth has one group. The values, and the root Lambda,
may depend on the term's parameters, `theta`.

A term learns from the rows that it is made with, and from no others.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._arrays import ArrayTable, Floats, Ints, Rows

#: The greatest log variance of standardised values, over sigma**2. More would lose all digits.
MOST_LOG_VARIANCE = 16.0


@dataclass(frozen=True)
class Parameters(ArrayTable):
    """Some parameters, with their normal priors and their bounds. Each array is (n_parameters,)."""

    centre: Floats  # of the prior; the search starts here
    sd: Floats  # of the prior; inf for none
    least: Floats
    most: Floats
    #: A guess at the second derivative of the criterion, without the prior. It only saves steps.
    curvature: Floats

    @classmethod
    def alike(
        cls,
        count: int,
        sd: float,
        curvature: Floats | float,
        centre: Floats | float = 0.0,
        bounds: tuple[float, float] = (-np.inf, np.inf),
    ) -> "Parameters":
        """So many parameters of one kind."""
        return cls(*(np.full(count, each) for each in (centre, sd, *bounds, curvature)))


def log_variance(centre: float) -> Parameters:
    """One log variance, with a weak prior about some centre."""
    return Parameters.alike(1, 3.0, 2.0, centre, (-np.inf, MOST_LOG_VARIANCE))


class TunedTerm(ABC):
    """A term that adds to the covariance of the responses."""

    #: Its name in reports, such as s(age).
    label: str
    parameters: Parameters
    #: r.
    width: int
    n_groups = 1
    #: Whether its values depend on its parameters.
    moves = False

    def codes(self, rows: Rows) -> Ints:
        """Each row's group."""
        return np.zeros(len(rows), dtype=np.intp)

    @abstractmethod
    def values(self, rows: Rows, theta: Floats) -> Floats:
        """(n_rows, r)."""

    @abstractmethod
    def root(self, theta: Floats) -> Floats:
        """Lambda, (r, r)."""

    @abstractmethod
    def gradient(self, theta: Floats, root: Floats, in_root: Floats) -> Floats:
        """The criterion's derivative in `theta`, given that in each entry of the `root`."""

    def remainder(self, theta: Floats, values: Floats) -> Floats | float:
        """The part of each row's own variance, over sigma**2, that its `values` leave out."""
        return 0.0

    def gradient_through_values(
        self, theta: Floats, rows: Rows, values: Floats, in_values: Floats
    ) -> Floats:
        """What a term that `moves` adds to that, given the derivative in each of its `values`."""
        return np.zeros(len(theta))
