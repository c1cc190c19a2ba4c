"""The values that a family's response can take. No region need hold any other."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, Mask, Rows
from .._errors import ConformalError, rows_named


@dataclass(frozen=True)
class Support:
    """The range of a family's response: from 0 upward, or for the binomial up to the trials."""

    family: str  # the name of its statsmodels class
    whole: bool = False  # whether responses are counts
    has_zero: bool = True
    bounded: bool = False  # whether responses stop at the number of trials

    @classmethod
    def of(cls, family: Any) -> "Support | None":
        """The support of a statsmodels family. None stands for the whole line, or no family."""
        name = type(family).__name__
        kinds = {kind.__name__ for kind in type(family).__mro__}
        if "Binomial" in kinds:
            return cls(name, whole=True, bounded=True)
        if kinds & {"Poisson", "NegativeBinomial"}:
            return cls(name, whole=True)
        if "Tweedie" in kinds and family.var_power >= 1:
            return cls(name, has_zero=family.var_power < 2)
        if kinds & {"Gamma", "InverseGaussian"}:
            return cls(name, has_zero=False)
        return None

    def top(self, trials: Floats | float | None) -> Floats | float:
        """The greatest response with so many trials. None is one trial."""
        if not self.bounded:
            return np.inf
        return 1.0 if trials is None else trials

    def most(self, rows: Rows) -> Floats | float:
        """The greatest response of each row."""
        return self.top(rows.trials)

    def is_binary(self, rows: Rows) -> bool:
        """Whether every row's response can only be 0 or 1."""
        return bool(np.all(self.most(rows) == 1))

    def spans(self, y: Floats, trials: Floats | None) -> Mask:
        """Which responses lie between the two edges, whole or not."""
        high_enough = y >= 0 if self.has_zero else y > 0
        return high_enough & (y <= self.top(trials))

    def holds(self, rows: Rows, y: Floats) -> Mask:
        """Which responses can occur."""
        inside = self.spans(y, rows.trials)
        return inside & (y == np.floor(y)) if self.whole else inside

    def clipped(self, lower: Floats, upper: Floats, most: Floats | float) -> tuple[Floats, Floats]:
        """The ends of the part of each interval that is in the support; they cross if none is."""
        if self.whole:
            lower = np.ceil(lower)
            upper = np.floor(upper)
        # Adding 0.0 turns -0.0 into 0.0.
        return np.maximum(lower, 0.0) + 0.0, np.minimum(upper, most) + 0.0

    def check(self, name: str, rows: Rows, y: Floats, index: Any, argument: str) -> None:
        """Refuse responses that cannot occur. `index` labels the rows of the frame `argument`."""
        impossible = ~self.holds(rows, y) & ~np.isnan(y)
        if not impossible.any():
            return
        first = y[impossible][0]
        raise ConformalError(
            f"Under the {self.family} family {name} must be {self.in_words(rows)}, but it is "
            f"{first:g} in {rows_named(index[impossible])} of {argument}. "
            f"{self._cure(rows, first)}."
        )

    def in_words(self, rows: Rows) -> str:
        """What a response must be."""
        if self.bounded:
            return "0 or 1" if rows.trials is None else "a count of at most its trials"
        if self.whole:
            return "a count"
        return "at least 0" if self.has_zero else "above 0"

    def _cure(self, rows: Rows, value: float) -> str:
        if self.bounded and rows.trials is None:
            return (
                "For counts or proportions write cbind(successes, failures) on the left. For a "
                "proportion with no number of trials, write qlogis(y) there and leave family out"
            )
        if self.bounded or value < 0:
            return "Correct such rows, or use least squares"
        if value == 0:
            return "For amounts with zeros use family=sm.families.Tweedie(var_power=1.5)"
        return "For a rate, model the count with offset(log(exposure)); for amounts, use Gamma"


def possible_means(family: Any, means: Floats) -> Floats:
    """The means of one trial, with NaN for any that is infinite or beyond the support's edges."""
    support = Support.of(family)
    possible = np.isfinite(means)
    if support is not None:
        possible &= (means >= 0) & (means <= support.top(1.0))
    return np.where(possible, means, np.nan)
