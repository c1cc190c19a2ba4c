"""The attributes of a result."""

from typing import Any

import pandas as pd

from .._arrays import Shape
from .._fit.fit import Fit
from .._methods.base import Method


class Attributes:
    __slots__ = ("__weakref__", "_fit")

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    @property
    def formula(self) -> Any:
        """The formula as it was typed, or the list of them."""
        formula = self._fit.request.formula
        return formula if isinstance(formula, str) else list(formula)

    @property
    def method(self) -> Method:
        """The method, with its options."""
        return self._fit.request.resolved

    @property
    def nobs(self) -> int:
        """The number of training rows that were used."""
        return len(self._fit.design.y)

    @property
    def alpha(self) -> float:
        """The miss rate that was asked for."""
        return float(self._fit.level.alpha)

    @property
    def confidence(self) -> float | None:
        """The probability with which coverage must reach ``1 - alpha``, if one was asked for."""
        confidence = self._fit.level.confidence
        return None if confidence is None else float(confidence)

    @property
    def shape(self) -> Shape:
        """The shape that was asked for."""
        return self._fit.shape

    @property
    def params(self) -> pd.Series:
        """The coefficients, NaN where aliased; for the polynomial measure, its constants."""
        return self._fit.fitted.params()

    @property
    def chosen(self) -> pd.Series:
        """What wins on the training rows: ``formula``, ``power``, ``edf`` and ``spread``.

        It is empty when nothing was chosen. ``fit`` and `params` are that candidate's.
        """
        return pd.Series(self._fit.fitted.chosen(), dtype=object)

    @property
    def fittedvalues(self) -> pd.Series:
        """The point prediction at each training row that was used, under its label."""
        design = self._fit.design
        centres = self._fit.regions.centres(design.rows, design.groups, self.shape)
        return pd.Series(centres, design.index.copy())

    @property
    def resid(self) -> pd.Series:
        """The response less `fittedvalues`, on the scale of the answers."""
        return self._fit.design.y - self.fittedvalues

    @property
    def guarantee(self) -> float:
        """The proven coverage, such as 91/101. With ``by=``, the lowest among the groups."""
        return float(self._fit.guarantee.value)

    @property
    def exact(self) -> bool:
        """False when anything weakens the proof. The summary then says what."""
        return self._fit.exact

    @property
    def calibration_index(self) -> pd.Index:
        """The labels of the rows that have scores: all, unless some were set aside for fitting."""
        return self._fit.design.index[self._fit.fitted.scored]
