"""spread= under REML: the log variance of the noise is a sum over all the named columns.

    a number      theta (2 u - 1), where u is its position, clipped to [0, 1]
    s(x)          that, and theta_k cos(k pi u) / k for k = 1, ..., 12
    a factor      a theta for each level
    any of them   a theta for a missing value, if the rows have one

Each part is centred, so sigma is that of a typical row. The parameters have normal priors with a
common variance s, which is tuned too. So a weak spread is shrunk away, and a strong one is not.
"""

from collections.abc import Sequence

import numpy as np

from .._arrays import Floats, Mask
from .positions import PositionFinder
from .term import SpreadColumn
from .tuned import Parameters

_WAVES = np.arange(1, 13)
# The standard deviations of the priors, where their common scale is 1.
_OF_A_LINE = 0.7
_OF_A_WAVE = 0.5
_OF_A_LEVEL = 0.5
# Up to so many rows, s is at most 1. Laplace's method would trust a chance pattern in them.
_FEW_ROWS = 30
# log v bends toward this limit, so that rows which are fitted perfectly keep a finite weight.
_MOST_LOG_VARIANCE = 10.0


class Spread:
    """The columns of log v, as some rows of `Rows.spread` set them.

    Each is multiplied by the standard deviation of its prior, so that all parameters share one.
    """

    def __init__(self, variables: Sequence[SpreadColumn], values: Floats) -> None:
        self.variables = variables
        self.positions = [PositionFinder(x).own for x in values.T]
        self._has_gaps = [self._is_missing(j, x).any() for j, x in enumerate(values.T)]
        self._means = [self._mean(j, x) for j, x in enumerate(values.T)]
        self.width = sum(map(len, self._means))

    def _mean(self, j: int, x: Floats) -> Floats:
        """That of the j-th variable's columns. A factor's may be too many to make."""
        n_levels = len(self.variables[j].levels)
        if n_levels:
            n_columns = n_levels + self._has_gaps[j]  # a missing level is -1, and so the last
            codes = x.astype(np.intp) % n_columns
            return _OF_A_LEVEL * np.bincount(codes, minlength=n_columns) / len(x)
        return self._uncentred(j, x).mean(axis=0)

    def _is_missing(self, j: int, x: Floats) -> Mask:
        return x < 0 if self.variables[j].levels else np.isnan(x)

    def _uncentred(self, j: int, x: Floats) -> Floats:
        """The columns of the j-th variable, at some of its values."""
        columns = self._of_values(j, x)
        if self._has_gaps[j]:
            return np.column_stack([columns, _OF_A_LEVEL * self._is_missing(j, x)])
        return columns

    def _of_values(self, j: int, x: Floats) -> Floats:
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
    """log v of each row, and its derivative in the sum. `theta` ends with the prior's scale."""
    share = np.tanh(columns @ theta[:-1] / _MOST_LOG_VARIANCE)
    return _MOST_LOG_VARIANCE * share, 1 - share**2


class SpreadPrior:
    """The prior of the parameters of some columns C of log v. The last parameter is log s.

    The information about them is C'C / 2 wherever they lie. So integrating them out, by Laplace's
    method, adds this to the criterion:

        |theta|**2 / s + log|I + s C'C / 2|
    """

    def __init__(self, columns: Floats) -> None:
        #: The second derivatives of the criterion in the columns' parameters.
        self.curvature = columns.T @ columns
        self._information = np.maximum(np.linalg.eigvalsh(self.curvature / 2), 0.0)
        of_columns = Parameters.alike(columns.shape[1], np.inf, 4.0)
        most = float(np.clip(2 * np.log(len(columns) / _FEW_ROWS), 0.0, 6.0))
        of_scale = Parameters.alike(1, 2.0, 1.0, centre=-1.0, bounds=(-6.0, most))
        self.parameters = Parameters.joined([of_columns, of_scale])

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        """That sum, and its gradient."""
        s = np.exp(theta[-1])
        squares = theta[:-1] @ theta[:-1] / s
        shares = s * self._information
        in_scale = np.sum(shares / (1 + shares)) - squares
        return squares + np.log1p(shares).sum(), np.append(2 * theta[:-1] / s, in_scale)
