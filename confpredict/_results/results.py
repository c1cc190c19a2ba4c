"""`ConformalResults`, the public face of a fit. The modules that it calls do the work."""

from typing import TYPE_CHECKING, Any, Literal, NoReturn

import pandas as pd

from .._advice.arguments import check_keywords, refuse_arguments
from .._arrays import SHAPES, Shape
from .._calibration.future import Future
from .._diagnostics.report import diagnose
from .._diagnostics.results import Diagnostics
from .._errors import ConformalError, check_choice, warn
from .._fit import answers, label_answers
from .._fit.cautions import fit_with_warnings
from .._fit.fit import Fit
from .._fit.outliers import outlier_table
from .._fit.probabilities import probability
from .._fit.request import ARGUMENTS
from .._fit.totals import total_table
from .._fit.update import updated
from .._formula.scope import Scope
from .._methods import name_of
from .._methods.base import Method
from .._report.render import Summary
from .._report.summary import summarise
from . import storage
from .augment import augmented

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ConformalResults:
    """What `conformal` returns. No call changes it, and it can be pickled.

    A pickle holds the training frame, every column of it; see `trimmed`.

    Examples
    --------
    >>> from confpredict import conformal, load_dataset
    >>> fit = conformal("STACKLOSS ~ AIRFLOW", load_dataset("stackloss"))
    >>> fit.nobs, round(fit.guarantee, 4), fit.exact
    (21, 0.9091, True)
    """

    __slots__ = ("__weakref__", "_fit")

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    # What was asked for, and what was fitted.

    @property
    def formula(self) -> Any:
        """The formula as it was typed, or the list of them."""
        formula = self._fit.request.formula
        return formula if isinstance(formula, str) else list(formula)

    @property
    def method(self) -> Method:
        """The method, with its options. It can be given to another fit as ``method=``.

        For ``family=`` by full conformal prediction it is a `Method` whose one option is
        ``family``. Its class is private, since ``family=`` is the way to ask for it.
        """
        return self._fit.method._public

    @property
    def tuning(self) -> str:
        """How any choice is made: ``"grid"`` or ``"reml"``."""
        return "reml" if self._fit.spec.reml else "grid"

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
    def future(self) -> Future | None:
        """The new rows that the level is for together, if several were asked for."""
        return self._fit.level.future

    @property
    def shape(self) -> Shape:
        """The shape that was asked for."""
        return self._fit.shape

    @property
    def params(self) -> pd.Series:
        """The coefficients, NaN where aliased; for the polynomial measure, its constants.

        A multinomial model names them ``label:term``. An ordinal one ends with its cuts, ``a|b``.
        """
        return self._fit.fitted.description().params()

    @property
    def chosen(self) -> pd.Series:
        """What wins on the training rows: ``formula``, ``power``, ``edf`` and ``spread``.

        A call that asks for them also has ``surface``; ``sd``, the standard deviations of the
        random effects and the residual; and ``hump``, for ``spread="s(x)"``.
        REML adds ``corr``, the correlations of the random effects.
        ``family="negbin"`` adds ``dispersion``, and ``Surv()`` always has ``scale``. A multinomial
        model has all of these for each label. Otherwise it is empty when nothing was chosen.
        `params` are that candidate's, and so is ``fit``, except where a split's fitting rows, or
        the tuning rows of REML, choose alone.
        """
        return pd.Series(self._fit.fitted.description().chosen(), dtype=object)

    @property
    def fittedvalues(self) -> pd.Series:
        """The point prediction at each training row that was used, under its label."""
        return answers.fitted_values(self._fit)

    @property
    def resid(self) -> pd.Series:
        """The response less `fittedvalues`, on the scale of the answers; NaN if it is censored."""
        design = self._fit.design
        if design.spec.labels:
            raise ConformalError(
                f"With family={design.spec.labels!r} there is no resid, as labels have no "
                "differences. Use probability(), or plausibility()."
            )
        residuals = design.y - self.fittedvalues
        bounds = design.rows.bounds
        return residuals if bounds is None else residuals.where(bounds.is_exact)

    @property
    def guarantee(self) -> float:
        """The proven coverage, such as 91/101. With ``by=``, the lowest among the groups.

        With ``future=`` it is the chance that the plan holds. With ``method="normal"`` it is NaN.
        """
        return self._fit.proven

    @property
    def exact(self) -> bool:
        """False when anything weakens the proof. The summary then says what."""
        return self._fit.exact

    @property
    def calibration_index(self) -> pd.Index:
        """The labels of the rows that have scores: all, unless some were set aside for fitting."""
        return self._fit.design.index[self._fit.fitted.scored]

    # Answers for new rows.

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
            For a response of labels, ``fit`` is the likeliest. An ordinal one has the lowest and
            the highest label of its set as ends. A multinomial one has no ends: see `sets`.

        Examples
        --------
        >>> from confpredict import conformal, load_dataset
        >>> fit = conformal("log(foodexp) ~ log(income)", load_dataset("engel"))
        >>> fit.intervals({"income": [1000]}, alpha=0.05, back_transform=True).round()
             fit  lower  upper
        0  637.0  487.0  834.0
        """
        refuse_arguments("intervals", unknown, self.intervals)
        shape = self._shape(shape)
        new = answers.asked_rows(self._fit, newdata, trials)
        if self._fit.spec.labels == "multinomial":
            warn(
                "A multinomial response has no order, so it has no interval. fit is the likeliest "
                "label, which has no guarantee. Use sets() for the labels that cannot be ruled out."
            )
        return answers.interval_table(self._fit.reported(back_transform), new, shape, alpha, level)

    predict = intervals

    def sets(
        self, newdata: Any = None, *, alpha: Any = None, level: Any = None, **unknown: NoReturn
    ) -> pd.DataFrame:
        """Prediction sets, for a multinomial, an ordinal or a two-level response.

        Parameters
        ----------
        newdata, alpha, level : optional
            As for `intervals`.

        Returns
        -------
        DataFrame
            A column for each label, which is True where that label is in the row's set. A row
            with a missing predictor is all missing.

        Examples
        --------
        >>> from confpredict import conformal, load_dataset
        >>> fit = conformal("species ~ body_mass_g", load_dataset("penguins"), family="multinomial")
        >>> fit.sets({"body_mass_g": [3600, 5500]})
           Adelie  Chinstrap  Gentoo
        0    True       True   False
        1   False      False    True
        """
        refuse_arguments("sets", unknown, self.sets)
        new = answers.asked_rows(self._fit, newdata, None)
        return label_answers.set_table(self._fit, new, alpha, level)

    def probability(
        self,
        newdata: Any = None,
        *,
        below: Any = None,
        above: Any = None,
        back_transform: bool = False,
        trials: Any = None,
        **unknown: NoReturn,
    ) -> Any:
        """The chance of passing a limit, a response's centile, or each label's chance.

        It is an estimate for one new row, and has no guarantee. For a number it comes from the
        ranks, as `quantiles` does. For ``Surv()`` it takes the censoring to be independent.

        Parameters
        ----------
        newdata : optional
            As for `intervals`.
        below, above : float, list or Series, optional
            Give one, for P(Y <= below) or P(Y > above). A Series has a limit for each row. With
            neither, the limit is each row's own response, which gives its centile.
        back_transform : bool, default False
            The limits are on the response's original scale, and not that of the left side.
        trials : optional
            As for `intervals`.

        Returns
        -------
        Series or DataFrame
            A DataFrame has a column for each limit of a list, or for each label. A row with a
            missing predictor, or a new level, has NaN.

        Examples
        --------
        >>> from confpredict import conformal, load_dataset
        >>> fit = conformal("foodexp ~ income", load_dataset("engel"))
        >>> fit.probability({"income": [1000]}, above=[600, 800]).round(2)
        above   600   800
        0      0.61  0.06
        >>> fit = conformal("species ~ body_mass_g", load_dataset("penguins"), family="multinomial")
        >>> fit.probability({"body_mass_g": [4500]}).round(2)
           Adelie  Chinstrap  Gentoo
        0    0.29       0.15    0.56
        """
        refuse_arguments("probability", unknown, self.probability)
        return probability(self._fit.reported(back_transform), newdata, below, above, trials)

    def outliers(
        self,
        newdata: Any,
        fdr: float = 0.1,
        *,
        shape: Shape | None = None,
        trials: Any = None,
        **unknown: NoReturn,
    ) -> pd.DataFrame:
        """The new rows whose responses are implausible, with a proven false discovery rate.

        The training rows must be free of outliers. CV+ and jackknife+ are refused.

        Parameters
        ----------
        newdata : DataFrame, dict or list of dicts
            Rows with their responses, which the fit has not seen.
        fdr : float, default 0.1
            The most that ordinary rows may be, on average, as a share of the flagged rows.
        shape, trials : optional
            As for `intervals`. ``shape="upper"`` flags high responses only.

        Returns
        -------
        DataFrame
            Each row's ``plausibility``; that ``adjusted`` for the number of rows; and ``outlier``,
            which is True if that is at most ``fdr``. All are missing for an incomplete row.
            ``attrs["rule"]`` names the adjustment.

        Examples
        --------
        >>> from confpredict import conformal, load_dataset
        >>> fit = conformal("foodexp ~ income", load_dataset("engel"))
        >>> fit.outliers({"income": [500, 1000], "foodexp": [350, 1500]}).round(3)
           plausibility  adjusted  outlier
        0         0.640     0.960    False
        1         0.004     0.013     True
        """
        refuse_arguments("outliers", unknown, self.outliers)
        return outlier_table(self._fit, newdata, fdr, self._shape(shape), trials)

    def total(
        self,
        newdata: Any,
        *,
        alpha: float | None = None,
        level: float | None = None,
        shape: Shape | None = None,
        back_transform: bool = False,
        trials: Any = None,
        **unknown: NoReturn,
    ) -> pd.DataFrame:
        """An interval for the sum of the new rows' responses. It is large-sample, with no proof.

        The new rows must be independent, and drawn as the training rows were.

        Parameters
        ----------
        newdata : DataFrame, dict or list of dicts
            The rows to add up. None may lack a value that the fit needs.
        alpha, level, shape, back_transform, trials : optional
            As for `intervals`, with one level.

        Returns
        -------
        DataFrame
            One row of ``fit``, ``lower`` and ``upper``. ``fit`` allows for the model's bias, so it
            need not be the sum of the rows' own.

        Examples
        --------
        >>> from confpredict import conformal, load_dataset
        >>> engel = load_dataset("engel")
        >>> fit = conformal("log(foodexp) ~ log(income)", engel[1::2])
        >>> fit.total(engel[::2], back_transform=True).round()
                                  fit    lower    upper
        total (large-sample)  73951.0  70908.0  76995.0
        """
        refuse_arguments("total", unknown, self.total)
        fit = self._fit.reported(back_transform)
        return total_table(
            fit, newdata, self._shape(shape), fit.level.changed(alpha, level), trials
        )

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
        A set of labels also holds the likeliest one, whatever its plausibility.

        Parameters
        ----------
        newdata : DataFrame, dict, list of dicts or Series
            May be None when the formula has no predictors.
        y : float, label or array_like, optional
            On the scale of the formula's left side: one value, one for each row, or any number
            for a single row. The default is the response in ``newdata``. If that is censored, it
            gets the greatest plausibility of any value that it allows.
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
        half it is the lower bound with ``alpha = p``. So each errs toward its own tail. A lower
        bound that would lie above the median is moved down to it, so quantiles never fall.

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
        return answers.quantiles(self._fit.reported(back_transform), new, probs)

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
            have the response; it is missing where the response or a predictor is, or where
            censoring leaves it unknown. On the training rows it is no evidence of coverage.
            If the intervals are for a left side such as ``log(y)``, a last column of that name
            has its values. ``attrs["scale"]`` always names what they are for.
            A multinomial or ordinal response adds ``set``, a tuple of labels, and ``set_size``.
            ``covered`` is then about the set.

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
        shape = self._shape(shape)
        return augmented(self._fit.reported(back_transform), newdata, shape, alpha, level, trials)

    def _shape(self, shape: Shape | None) -> Shape:
        """The shape that a call asks for, or else the fit's own."""
        if shape is not None:
            check_choice("shape", shape, SHAPES)
        return shape or self.shape

    # Reports.

    def summary(self, *, back_transform: bool = False, **unknown: NoReturn) -> Summary:
        """The fit, its guarantee and whatever weakens it, ready for a report.

        Parameters
        ----------
        back_transform : bool, default False
            Give the intervals on the response's original scale.

        Returns
        -------
        Summary

        Examples
        --------
        >>> from confpredict import conformal, load_dataset
        >>> text = conformal("y ~ x1 + x2", load_dataset("example_a")).summary().as_text()
        >>> "92/102" in text
        True
        """
        refuse_arguments("summary", unknown, self.summary)
        return summarise(self._fit.reported(back_transform))

    def diagnostics(
        self, test: Any = None, *, by: Any = None, back_transform: bool = False, **unknown: NoReturn
    ) -> Diagnostics:
        """Check the intervals on test rows, or check the training scores for structure.

        Parameters
        ----------
        test : DataFrame, dict or list of dicts, optional
            Rows with their responses, which the fit has not seen.
        by : str or list of str, optional
            Columns that form groups to compare. The default is the fit's own ``by``.
        back_transform : bool, default False
            Report on the response's original scale, so that ``y`` and ``log(y)`` can be compared.

        Returns
        -------
        Diagnostics

        Examples
        --------
        >>> from confpredict import conformal, load_dataset
        >>> fit = conformal("foodexp ~ income", load_dataset("engel"))
        >>> print(fit.diagnostics().findings[0])
        The spread grows with ...
        """
        refuse_arguments("diagnostics", unknown, self.diagnostics)
        return diagnose(self._fit.reported(back_transform), test, by)

    def plot(
        self,
        kind: Literal[
            "band",
            "centiles",
            "predicted",
            "plausibility",
            "calibration",
            "coverage",
            "overview",
            "terms",
        ] = "band",
        ax: Any = None,
        *,
        x: str | None = None,
        newdata: Any = None,
        test: Any = None,
        by: Any = None,
        alpha: Any = None,
        level: Any = None,
        probs: Any = None,
        back_transform: bool = False,
        **unknown: NoReturn,
    ) -> "Figure":
        """Draw the fit. An argument that the kind does not use is refused.

        Parameters
        ----------
        kind : str, default "band"
            ``"band"``: intervals over ``x``. Other predictors are held at typical values, and
            each point is moved to those values, keeping its score. For labels it is each one's
            probability over ``x``, and where that label is in the set.
            ``"centiles"``: labelled centile curves over ``x``, in the same way.
            ``"predicted"``: observed against predicted, each row with its own interval.
            ``"plausibility"``: the curve of the one row in ``newdata``, with its threshold.
            ``"calibration"``: coverage on ``test`` against the nominal level.
            ``"coverage"``: coverage by ``by``, or by bins of ``x`` or the fitted value.
            ``"overview"``: four panels on the training scores.
            ``"terms"``: each smooth and surface, with its partial residuals.
        ax : matplotlib Axes, optional
            Where to draw: one for each panel. Given one, the band lays its groups over each other.
        x : str, optional
            A predictor's column. The default of the band and the centiles is the first numeric one.
        newdata : optional
            One row; for the band and the centiles, the values to hold fixed. The default is a
            typical row.
        test : optional
            Rows with their responses, which the fit has not seen. Their misses are marked.
        by : str or list of str, optional
            Columns that form groups. The band lays two over each other, and gives more a panel
            each. Centiles always get panels, by default for the fit's one factor if it has one.
        alpha, level : float or list of float, optional
            Another level than the fit's. For the band, a list draws a fan.
        probs : float or sequence of float, optional
            The centiles, as for `quantiles`. The default is 0.03, 0.1, 0.25, 0.5, 0.75, 0.9 and
            0.97. Those that the rows cannot support are left out, and named on the figure.
        back_transform : bool, default False
            Draw on the response's original scale.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from confpredict import conformal, load_dataset
        >>> figure = conformal("foodexp ~ income", load_dataset("engel")).plot()
        >>> figure.axes[0].get_xlabel()
        'income'
        """
        from .._plots import draw  # matplotlib is slow to import

        refuse_arguments("plot", unknown, self.plot)
        levels = None
        if alpha is not None or level is not None:
            levels = self._fit.level.asked(alpha, level)
        return draw(
            self._fit,
            kind,
            ax,
            back_transform=back_transform or None,
            x=x,
            newdata=newdata,
            test=test,
            by=by,
            levels=levels,
            probs=probs,
        )

    # Other fits, and pickles.

    def update(self, formula: Any = None, **changes: Any) -> "ConformalResults":
        """Fit again with some arguments changed, as R's ``update`` does.

        Choosing among such fits by looking at the same rows is not covered by the guarantee. A
        list of formulas makes that choice inside it.

        Parameters
        ----------
        formula : str or list of str, optional
            A dot stands for that side of the old formula, as in ``". ~ . + z"`` or
            ``"boxcox(.) ~ s(.)"``. Your constants keep their values from the first fit, unless
            the new text names them.
        **changes
            Any other argument of `conformal`, ``data`` too. None resets one to its default.

        Returns
        -------
        ConformalResults

        Examples
        --------
        >>> from confpredict import conformal, load_dataset
        >>> fit = conformal("STACKLOSS ~ AIRFLOW", load_dataset("stackloss"))
        >>> fit.update("log(.) ~ . + WATERTEMP", level=0.8).formula
        'log(STACKLOSS) ~ AIRFLOW + WATERTEMP'
        """
        check_keywords("update", changes, ARGUMENTS)
        env = changes.pop("env", None)
        scope = Scope.of_caller(env)
        scope.inherit(self._fit.constants, env)
        request, table = updated(self._fit, scope, formula, changes)
        return ConformalResults(fit_with_warnings(request, table, scope))

    def trimmed(self) -> "ConformalResults":
        """The same result without the columns that it does not use, for sharing.

        It still holds the row labels, and the used columns of every row.

        Returns
        -------
        ConformalResults

        Examples
        --------
        >>> import pickle
        >>> from confpredict import conformal, load_dataset
        >>> fit = conformal("body_mass_g ~ flipper_length_mm", load_dataset("penguins"))
        >>> b"Gentoo" in pickle.dumps(fit), b"Gentoo" in pickle.dumps(fit.trimmed())
        (True, False)
        """
        return ConformalResults(storage.trimmed(self._fit))

    def __repr__(self) -> str:
        return (
            f"<ConformalResults {self.formula!r}: method={name_of(self.method)!r}, "
            f"shape={self.shape!r}, {self._fit.level}, nobs={self.nobs}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return storage.store(self._fit)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._fit = storage.restore(state)

    def __copy__(self) -> "ConformalResults":
        return ConformalResults(self._fit)

    def __deepcopy__(self, memo: Any) -> "ConformalResults":
        return self.__copy__()  # nothing inside can be changed, so it can be shared


# Pickles name the public path, so that this module can move.
ConformalResults.__module__ = "confpredict"
