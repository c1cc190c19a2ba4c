"""spread= under REML: the log variance of the noise is a sum over all the named columns.

    a number      theta (2 u - 1), where u is its position, clipped to [0, 1]
    s(x)          that, and theta_k cos(k pi u) / k for k = 1, ..., 12
    a factor      a theta for each level

Each part is centred, so sigma is that of a typical row.
"""

from collections.abc import Sequence

import numpy as np

from .._arrays import Floats
from .positions import PositionFinder
from .term import SpreadColumn

_WAVES = np.arange(1, 13)
# The standard deviations of the priors.
_OF_A_LINE = 0.7
_OF_A_WAVE = 0.5
_OF_A_LEVEL = 0.5
# log v bends toward this limit, so that rows which are fitted perfectly keep a finite weight.
_MOST_LOG_VARIANCE = 10.0


class Spread:
    """The columns of log v, as some rows of `Rows.spread` set them.

    Each is multiplied by the standard deviation of its prior, so that all parameters have 1.
    """

    def __init__(self, variables: Sequence[SpreadColumn], values: Floats) -> None:
        self.variables = variables
        self.positions = [PositionFinder(x).own for x in values.T]
        self._means = [self._uncentred(j, x).mean(axis=0) for j, x in enumerate(values.T)]

    def _uncentred(self, j: int, x: Floats) -> Floats:
        """The columns of the j-th variable, at some of its values."""
        variable = self.variables[j]
        if variable.levels:
            return _OF_A_LEVEL * (x[:, None] == np.arange(len(variable.levels)))
        u = self.positions[j].within_span(x)[:, None]
        waves = _WAVES if variable.bends else _WAVES[:0]
        return np.hstack([_OF_A_LINE * (2 * u - 1), _OF_A_WAVE * np.cos(waves * np.pi * u) / waves])

    def columns(self, values: Floats) -> Floats:
        """(n_rows, n_parameters)."""
        parts = (self._uncentred(j, x) - self._means[j] for j, x in enumerate(values.T))
        return np.hstack([np.empty((len(values), 0)), *parts])

    def columns_of_one(self, j: int, x: Floats) -> Floats:
        """The same at some values of the j-th variable, where all the others are typical."""
        parts = [np.zeros((len(x), len(means))) for means in self._means]
        parts[j] = self._uncentred(j, x) - self._means[j]
        return np.hstack(parts)


def log_variances(columns: Floats, theta: Floats) -> tuple[Floats, Floats]:
    """log v of each row, and its derivative in the sum."""
    share = np.tanh(columns @ theta / _MOST_LOG_VARIANCE)
    return _MOST_LOG_VARIANCE * share, 1 - share**2
