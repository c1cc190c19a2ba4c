"""The methods of a result that answer for new rows. `answers` does the work."""

from typing import Any, NoReturn

import pandas as pd

from .._advice.arguments import refuse_arguments
from .._arrays import SHAPES, Shape
from .._errors import check_choice
from .._fit import answers
from .attributes import Attributes
from .augment import augmented


class Predictions(Attributes):
    __slots__ = ()

    def intervals(
        self,
        newdata: Any = None,
        *,
        alpha: Any = None,
        level: Any = None,
        shape: Shape | None = None,
        back_transform: bool = False,
        trials: Any = None,
        **unknown: NoReturn,
    ) -> pd.DataFrame:
        """Prediction intervals for new rows. ``predict`` is another name for this.

        Parameters
        ----------
        newdata : DataFrame, dict, list of dicts or Series, optional
            The default is a new response at each training row that was used.
        alpha, level : float or list of float, optional
            Another miss rate than the fit's, or another coverage; give one of them. No refit is
            needed. A list gives one long table, with a first column ``level``.
        shape : optional
            Another shape than the fit's.
        back_transform : bool, default False
            Undo a monotone transform on the left of the formula, such as ``log(y + 1)`` or
            ``log(y / t)``. The shape then describes the original scale.
        trials : int, array_like or str, optional
            For a ``cbind(successes, failures)`` response: each row's number of trials, or a
            column that holds it. The default is the sum of the two counts in ``newdata``.

        Returns
        -------
        DataFrame
            ``fit``, ``lower`` and ``upper``, a row for each input row, with its index. Ends
            are included. An open side is infinite, or the edge of a family's support. A row
            with a missing predictor is all NaN. An empty region has NaN ends, and warns.

        Examples
        --------
        >>> from confpredict import conformal, load_dataset
        >>> fit = conformal("log(foodexp) ~ log(income)", load_dataset("engel"))
        >>> fit.intervals({"income": [1000]}, alpha=0.05, back_transform=True).round()
             fit  lower  upper
        0  637.0  487.0  834.0
        """
        refuse_arguments("intervals", unknown, self.intervals)
        fit, shape = self._fit, self._shape(shape)
        new = answers.asked_rows(fit, newdata, trials)
        return answers.interval_table(fit, new, shape, alpha, level, back_transform)

    predict = intervals

    def plausibility(
        self,
        newdata: Any,
        y: Any = None,
        *,
        shape: Shape | None = None,
        trials: Any = None,
        **unknown: NoReturn,
    ) -> pd.Series:
        """Conformal p-values: how well each response fits in among the training rows.

        A response is in the interval at level ``alpha`` exactly when its plausibility exceeds
        ``floor((n + 1) * alpha) / (n + 1)``, for n scores. With ``confidence=`` the threshold is
        lower: one minus the proven coverage. With sampling weights or clusters it is ``alpha``.

        Parameters
        ----------
        newdata : DataFrame, dict, list of dicts or Series
            May be None when the formula has no predictors.
        y : float or array_like, optional
            On the scale of the formula's left side: one value, one for each row, or any number
            for a single row. The default is the response in ``newdata``.
        shape : optional
            Another shape than the fit's.
        trials : optional
            As for `intervals`.

        Returns
        -------
        Series
            NaN where a predictor or the response is missing.

        Examples
        --------
        >>> from confpredict import conformal, load_dataset
        >>> fit = conformal("foodexp ~ income", load_dataset("engel"))
        >>> fit.plausibility({"income": 1000}, y=[630, 800, 1200]).round(3).tolist()
        [0.966, 0.089, 0.008]
        """
        refuse_arguments("plausibility", unknown, self.plausibility)
        return answers.plausibility(self._fit, newdata, y, self._shape(shape), trials)

    def quantiles(
        self,
        newdata: Any,
        probs: Any,
        *,
        back_transform: bool = False,
        trials: Any = None,
        **unknown: NoReturn,
    ) -> pd.DataFrame:
        """The conformal predictive distribution.

        From a half up, the quantile at p is the upper bound with ``alpha = 1 - p``. Below a
        half it is the lower bound with ``alpha = p``. So each errs toward its own tail.

        Parameters
        ----------
        newdata : DataFrame, dict, list of dicts, Series or None
            As for `intervals`.
        probs : float or sequence of float
            Strictly between 0 and 1.
        back_transform, trials : optional
            As for `intervals`.

        Returns
        -------
        DataFrame
            A row for each input row, and a column for each probability.

        Examples
        --------
        >>> from confpredict import conformal, load_dataset
        >>> fit = conformal("foodexp ~ income", load_dataset("engel"))
        >>> fit.quantiles({"income": [1000]}, [0.1, 0.5, 0.9]).round()
             0.1    0.5    0.9
        0  532.0  628.0  752.0
        """
        refuse_arguments("quantiles", unknown, self.quantiles)
        new = answers.asked_rows(self._fit, newdata, trials)
        inverse = answers.inverse_for(self._fit, back_transform, new.answered)
        return answers.quantiles(self._fit, new, probs, inverse)

    def pieces(
        self,
        newdata: Any = None,
        *,
        alpha: float | None = None,
        level: float | None = None,
        trials: Any = None,
        **unknown: NoReturn,
    ) -> pd.DataFrame:
        """The separate intervals of each region.

        A chosen model, a GLM or a `Custom` measure can leave gaps, which `intervals` spans.

        Parameters
        ----------
        newdata, alpha, level, trials : optional
            As for `intervals`.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, with a row's label repeated for each of its pieces.

        Examples
        --------
        >>> from confpredict import Custom, conformal
        >>> def gap(bag, point):
        ...     return abs(bag[:, -1] - point[-1]).min()
        >>> data = {"y": [2, 3, 4, 5, 6, 21, 22, 23, 24]}
        >>> conformal("y ~ 1", data, method=Custom(gap)).pieces().round(3)
           lower  upper
        0    1.0    7.0
        0   20.0   25.0
        """
        refuse_arguments("pieces", unknown, self.pieces)
        new = answers.asked_rows(self._fit, newdata, trials)
        return answers.pieces(self._fit, new, self._fit.level.changed(alpha, level))

    def augment(
        self,
        newdata: Any = None,
        *,
        alpha: Any = None,
        level: Any = None,
        shape: Shape | None = None,
        back_transform: bool = False,
        trials: Any = None,
        **unknown: NoReturn,
    ) -> pd.DataFrame:
        """The rows with their intervals beside them, as broom's ``augment`` gives.

        Parameters
        ----------
        newdata, alpha, level, shape, back_transform, trials : optional
            As for `intervals`.

        Returns
        -------
        DataFrame
            A copy of the rows with ``fit``, ``lower`` and ``upper``, and ``covered`` if they
            have the response; it is missing where the response or a predictor is. On the
            training rows ``covered`` is no evidence of coverage, since the fit has seen them.

        Examples
        --------
        >>> from confpredict import conformal, load_dataset
        >>> engel = load_dataset("engel")
        >>> conformal("foodexp ~ income", engel[2:]).augment(engel[:2]).round()
           income  foodexp    fit  lower  upper  covered
        0   420.0    256.0  353.0  201.0  507.0     True
        1   541.0    311.0  412.0  259.0  566.0     True
        """
        refuse_arguments("augment", unknown, self.augment)
        fit = self._fit
        new = answers.asked_rows(fit, newdata, trials)
        if newdata is None and not fit.spec.input_columns:  # every row, and not just one
            new = fit.design.as_new_rows()
        ends = answers.interval_table(fit, new, self._shape(shape), alpha, level, back_transform)
        return augmented(fit, new, ends, back_transform)

    def _shape(self, shape: Shape | None) -> Shape:
        if shape is not None:
            check_choice("shape", shape, SHAPES)
        return shape or self.shape
