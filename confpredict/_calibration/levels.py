"""From a level to a rank, in exact arithmetic. No other module rounds (n + 1) * alpha.

Throughout, a value is in the region when at least r of the n scores are >= its own.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from numbers import Real
from typing import Any

from pandas.api.types import is_list_like

from .._arrays import SHAPES, Shape
from .._errors import ConformalError, check_choice, shown, warn
from .future import Future, as_future

# A float within rounding error of a fraction with at most this denominator stands for it.
_LARGEST_DENOMINATOR = 10**7
_FLOAT_ERROR = 1e-15
_DEFAULT_ALPHA = Fraction(1, 10)
# Settles exact equality, such as 1 - 0.9**2 against 0.19.
_CONFIDENCE_SLACK = 1e-14
ONE_OR_OTHER = "the first is about so many new rows, and the second about a share of all"


def probability(argument: str, value: Any, example: str) -> Fraction:
    """The rational that a number in (0, 1) stands for: 1 - 0.9 is 1/10, and 1/3 is a third."""
    number = isinstance(value, Real | Decimal) and not isinstance(value, bool)
    if not (number and 0 < float(value) < 1):
        raise ConformalError(
            f"{argument} must be a number strictly between 0 and 1, not {shown(value)}. {example}"
        )
    written = Fraction(str(value))
    if isinstance(value, Fraction | Decimal):
        return written
    simple = written.limit_denominator(_LARGEST_DENOMINATOR)
    return simple if 0 < simple < 1 and abs(simple - written) < _FLOAT_ERROR else written


def miss_rate(alpha: Any, level: Any) -> Fraction:
    """The miss rate from whichever of the two arguments was given; with neither, a tenth."""
    if level is None:
        alpha = _DEFAULT_ALPHA if alpha is None else alpha
        return probability("alpha", alpha, "For 90% coverage use alpha=0.1.")
    if alpha is not None:
        raise ConformalError(
            f"alpha={shown(alpha)} and level={shown(level)} both set the coverage, as level is "
            "1 - alpha. Give one of them."
        )
    return 1 - probability("level", level, "For 90% coverage use level=0.9.")


def tails_of(shape: Shape) -> int:
    """How many one-sided regions share the miss rate."""
    return 2 if shape == "equal-tailed" else 1


@dataclass(frozen=True)
class Level:
    """A miscoverage rate, with any probability with which it must be met, or any plan it is for."""

    alpha: Fraction
    confidence: Fraction | None = None
    future: Future | None = None
    #: Whether the plan's chance follows from the ranks, as it does for fixed scores of equal mass.
    by_ranks: bool = False

    @classmethod
    def checked(cls, alpha: Any, confidence: Any = None, level: Any = None) -> "Level":
        """The level that the user's arguments ask for. One that looks like its complement warns."""
        rate = miss_rate(alpha, level)
        if rate > Fraction(1, 2):
            name = "alpha" if level is None else "level"
            meaning = "miss rate" if level is None else "coverage"
            typed = rate if level is None else 1 - rate
            warn(
                f"{name}={float(typed):g} asks for only {percent(1 - rate)} coverage. {name} is "
                f"the {meaning}: {name}={float(1 - typed):g} was probably meant."
            )
        if confidence is None:
            return cls(rate)
        sure = probability("confidence", confidence, "For 95% confidence use confidence=0.95.")
        if sure < Fraction(1, 2):
            warn(
                f"confidence={float(sure):g} is more likely to fail than to hold: "
                f"confidence={float(1 - sure):g} was probably meant."
            )
        return cls(rate, sure)

    def changed(self, alpha: Any, level: Any) -> "Level":
        """This level at another miss rate, if one is given."""
        if alpha is None and level is None:
            return self
        return replace(self, alpha=Level.checked(alpha, None, level).alpha)

    def asked(self, alpha: Any, level: Any) -> "list[Level]":
        """The levels that a call asks for, where either argument may be a list."""
        values = alpha if level is None else level
        if not is_list_like(values):
            return [self.changed(alpha, level)]
        each = list(values)
        if not each or any(value is None for value in each):
            name = "alpha" if level is None else "level"
            raise ConformalError(f"{name} must hold numbers between 0 and 1, not {shown(values)}.")
        if level is None:
            return [replace(self, alpha=miss_rate(value, None)) for value in each]
        return [replace(self, alpha=miss_rate(alpha, value)) for value in each]

    @property
    def row_alpha(self) -> Fraction:
        """A miss rate for each row that meets the level, however the rows depend on each other."""
        return self.alpha if self.future is None else self.alpha * self.future._share

    @property
    def uses_law_of_coverage(self) -> bool:
        """Whether the rank comes from the Beta law of the coverage, and not from its mean alone."""
        return self.confidence is not None or self.by_ranks

    def rank(self, n: int, shape: Shape) -> int:
        """r for n scores; for `equal-tailed`, the r of each tail. Zero means the whole line."""
        if self.uses_law_of_coverage:
            r = _greatest_rank(self, n)
        else:
            r = math.floor((n + 1) * self.row_alpha)  # exact, as that is a Fraction
        # floor(floor(t) / 2) = floor(t / 2), so this is alpha / 2 in each tail.
        return r // tails_of(shape)

    def excluded(self, n: int, shape: Shape) -> int:
        """How many of the n + 1 equally likely ranks fall outside the region."""
        return self.rank(n, shape) * tails_of(shape)

    def attained(self, n: int, r: int) -> float:
        """The probability that excluding r ranks meets the plan, or else covers 1 - alpha."""
        from scipy.special import betainc

        if not r:
            return 1.0
        if self.future is not None:
            return self.future._chance(n, r)
        return float(betainc(r, n + 1 - r, float(self.alpha)))

    def _sure_enough(self, n: int, r: int) -> bool:
        wanted = 1 - self.alpha if self.confidence is None else self.confidence
        return self.attained(n, r) >= float(wanted) - _CONFIDENCE_SLACK

    def smallest_n(self, shape: Shape) -> int:
        """The fewest scores that give a region other than the whole line."""
        r = tails_of(shape)
        if not self.uses_law_of_coverage:
            return math.ceil(r / self.row_alpha) - 1  # exact, as that is a Fraction
        too_few = r - 1
        enough = r
        while not self._sure_enough(enough, r):
            too_few = enough
            enough *= 2
        sizes = range(too_few + 1, enough + 1)
        return sizes[bisect_left(sizes, True, key=lambda n: self._sure_enough(n, r))]

    def __str__(self) -> str:
        sure = "" if self.confidence is None else f", confidence={float(self.confidence):g}"
        plan = "" if self.future is None else f" for {self.future}"
        return f"alpha={float(self.alpha):g}{sure}{plan}"


@lru_cache(4096)
def _greatest_rank(level: Level, n: int) -> int:
    """The most ranks that can be excluded, by the law of the coverage."""
    return bisect_left(range(1, n + 1), True, key=lambda r: not level._sure_enough(n, r))


def percent(share: Fraction | float) -> str:
    """A share as text, such as '90%' or '99.5%'."""
    return f"{100 * float(share):.8g}%"


def required_sample_size(
    alpha: float = 0.1,
    shape: Shape = "two-sided",
    *,
    confidence: float | None = None,
    future: int | Future | None = None,
) -> int:
    """The fewest rows that give a finite bound at a level.

    With ``by=`` each group needs this many rows; a split method needs this many
    calibration rows.

    Parameters
    ----------
    alpha : float, default 0.1
        The miss rate.
    shape : {"two-sided", "equal-tailed", "upper", "lower"}, default "two-sided"
        ``"equal-tailed"`` needs about twice as many rows as the others. It is also the
        shape to ask about for Wilks' interval from the minimum to the maximum.
    confidence : float, optional
        The probability over training sets with which coverage must reach ``1 - alpha``.
    future : int or Future, optional
        The new rows that the level is for together. The answer is for order statistics or a
        split. Other methods can need more.

    Returns
    -------
    int

    Examples
    --------
    >>> from confpredict import required_sample_size
    >>> required_sample_size(0.005, "upper")
    199
    >>> required_sample_size(0.05, "upper", confidence=0.95)
    59
    >>> required_sample_size(0.05, "upper", future=4)
    76
    """
    check_choice("shape", shape, SHAPES)
    if confidence is not None and future is not None:
        raise ConformalError(f"future= cannot be used with confidence=: {ONE_OR_OTHER}. Give one.")
    level = Level.checked(alpha, confidence)
    return replace(level, future=as_future(future), by_ranks=future is not None).smallest_n(shape)
