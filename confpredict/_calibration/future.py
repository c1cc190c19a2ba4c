"""A plan for several future rows, and the chance that a region of fixed scores meets it."""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import ConformalError, check_whole, counted

# The chance is a sum with up to a term for each row, found in about the square of that many steps.
_MOST_ROWS = 10_000


@dataclass(frozen=True)
class Future:
    """Several future rows that one limit must hold for: the argument ``future=``.

    ``future=4`` is short for ``Future(4)``.

    Parameters
    ----------
    m : int
        The number of new rows on each occasion.
    at_least : int, optional
        How many of them must be covered. The default is all.
    occasions : int, default 1
        How many times that must happen, each with m rows of its own, as for several wells or
        sampling dates.

    Examples
    --------
    >>> from confpredict import Future, required_sample_size
    >>> plan = Future(2, at_least=1, occasions=10)
    >>> print(plan)
    at least 1 of 2 new rows, on each of 10 occasions
    >>> required_sample_size(0.05, "upper", future=plan)
    18
    """

    m: int
    at_least: int | None = None
    occasions: int = 1

    def __post_init__(self) -> None:
        check_whole("future's number of rows, m,", self.m, 1)
        check_whole("occasions", self.occasions, 1)
        if self.at_least is not None:
            check_whole("at_least", self.at_least, 1)
        if self._spare < 0:
            raise ConformalError(
                f"at_least={self.at_least} is more than the {counted(self.m, 'row')} of an "
                f"occasion. For {self.m} of {self.at_least}, write "
                f"Future({self.at_least}, at_least={self.m})."
            )
        if self._n_rows > _MOST_ROWS:
            raise ConformalError(
                f"future= is for up to {_MOST_ROWS:,} rows in all, not {self._n_rows:,}. To cover "
                "a share of very many rows, use confidence=."
            )

    @property
    def _spare(self) -> int:
        """How many rows of an occasion may be missed: m - k."""
        return 0 if self.at_least is None else int(self.m) - int(self.at_least)

    @property
    def _n_rows(self) -> int:
        return int(self.m) * int(self.occasions)

    @property
    def _share(self) -> Fraction:
        """A row's share of the miss rate by Markov's inequality: (m - k + 1) / (m r)."""
        return Fraction(self._spare + 1, self._n_rows)

    def _chance(self, n: int, excluded: int) -> float:
        """The probability that the plan holds, if e of the n + 1 gaps between scores are excluded.

        The coverage B is Beta(j, e), with j = n + 1 - e. Of the N = m r rows, t given ones are
        then missed, and the rest covered, with probability

            E[(1 - B)**t B**(N - t)] = (e)_t (j)_(N - t) / (n + 1)_N

        in rising factorials. Summed over the sets of misses that the plan allows, that is
        E[P(Binomial(m, B) >= k)**r] (Davis and McNichols 1999).
        """
        log_ways = _log_ways(int(self.m), self._spare, int(self.occasions))
        n_rows = self._n_rows
        j = n + 1 - excluded
        log_none_missed = np.log1p(-excluded / (n + 1 + np.arange(n_rows))).sum()
        t = np.arange(len(log_ways) - 1)
        log_steps = np.log((excluded + t) / (j + n_rows - 1 - t))  # from t misses to t + 1
        log_chances = np.cumsum(np.append(log_none_missed, log_steps))
        return min(1.0, float(np.exp(log_ways + log_chances).sum()))

    def __str__(self) -> str:
        rows = counted(self.m, "new row")
        if self._spare:
            rows = f"at least {self.at_least:,} of {rows}"
        elif self.m > 1:
            rows = f"all of {rows}"
        return rows if self.occasions == 1 else f"{rows}, on each of {self.occasions:,} occasions"


# Pickles name the public path, so that this module can move.
Future.__module__ = "confpredict"


def as_future(value: Any) -> Future | None:
    """The plan that an argument future= stands for."""
    return value if value is None or isinstance(value, Future) else Future(value)


@lru_cache(16)
def _log_ways(m: int, spare: int, occasions: int) -> Floats:
    """The log of the number of ways to miss 0, 1, ... rows, with at most `spare` an occasion."""
    i = np.arange(spare)
    of_one_occasion = np.cumsum(np.log(np.append(1, (m - i) / (i + 1))))  # log C(m, i)
    ways = np.zeros(1)
    for _ in range(occasions):
        longer = np.full(len(ways) + spare, -np.inf)
        for n_missed, log_count in enumerate(of_one_occasion):
            place = slice(n_missed, n_missed + len(ways))
            longer[place] = np.logaddexp(longer[place], ways + log_count)
        ways = longer
    return ways
