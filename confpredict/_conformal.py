"""`conformal`, the function that users start at."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NoReturn

from ._advice.arguments import refuse_arguments
from ._arrays import Shape
from ._calibration.future import Future
from ._calibration.levels import Level
from ._fit.cautions import fit_with_warnings
from ._fit.request import Request
from ._formula.scope import Scope
from ._frames.table import Table
from ._methods.base import Method
from ._results.results import ConformalResults


def conformal(
    formula: str | Sequence[str],
    data: Any,
    shape: Shape = "two-sided",
    *,
    alpha: float | None = None,
    level: float | None = None,
    method: str | Method | None = None,
    family: Any = None,
    censoring: Literal["any", "independent"] = "any",
    spread: str | Sequence[str] | None = None,
    tuning: Literal["grid", "reml"] | None = None,
    weights: str | None = None,
    by: str | Sequence[str] | None = None,
    sampling_weights: str | None = None,
    cluster: str | None = None,
    confidence: float | None = None,
    future: int | Future | None = None,
    subset: Any = None,
    missing: Literal["drop", "raise", "keep"] = "drop",
    env: Mapping[str, Any] | None = None,
    **unknown: NoReturn,
) -> ConformalResults:
    """Fit prediction intervals that are valid in finite samples.

    The guarantee needs only that the training rows and the new row are exchangeable, as
    independent draws from one population are. The model need not be right.

    Parameters
    ----------
    formula : str or list of str
        As in R: ``"log(y) ~ x + I(x^2) + g"``. ``boxcox(y)``, a curve ``s(x)``, a surface
        ``te(x, z)``, random effects ``(1 | g)`` or a list of formulas asks for a choice, which is
        made inside the guarantee. ``Surv(time, status)`` on the left is a censored response. A
        formula is evaluated as code, so it must not come from an untrusted source.
    data : DataFrame, dict of columns or list of dicts
        The training rows. They are copied, never changed.
    shape : {"two-sided", "upper", "lower", "equal-tailed"}, default "two-sided"
        ``[a, b]``, ``(-inf, a]``, ``[a, inf)``, or ``[a, b]`` with ``alpha / 2`` on each side.
    alpha : float, default 0.1
        The miss rate: coverage is at least ``1 - alpha``.
    level : float, optional
        The coverage, ``1 - alpha``, as R gives it. Give one of the two.
    method : str or method object, optional
        ``"ls"``, ``"polynomial"``, ``"transformation"``, ``"split"``, ``"cqr"``,
        ``"jackknife+"`` or ``"cv+"``. For options pass `LeastSquares`, `Polynomial`,
        `Transformation`, `Split`, `CQR`, `CVPlus`, `Prefit` or `Custom`. The default is
        ``"ls"``, unless ``family``, ``cluster``, ``confidence``, ``future`` or ``Surv()`` says
        otherwise. ``"normal"`` is the classical interval, which has no proof: see `Normal`.
    family : str or statsmodels family, optional
        ``"gaussian"``, ``"poisson"``, ``"negbin"``, ``"binomial"`` or ``"gamma"`` (with the log
        link), or a family object. The GLM is fitted by full conformal prediction, or is the model
        of ``"split"`` or ``"cv+"``. With a choice, and for ``"negbin"``, whose dispersion is
        estimated, the default is ``"cv+"``. Ends lie in the family's support.
        ``"multinomial"`` and ``"ordinal"`` are for a response of labels, and give sets of them.
        The order comes from an ordered category or from numbers.
        ``Surv()`` takes ``"weibull"``, ``"lognormal"``, ``"loglogistic"`` or ``"gaussian"``. Its
        default is the first for censoring on the right, and otherwise the second.
    censoring : {"any", "independent"}, default "any"
        For ``Surv()``. With ``"any"`` the guarantee holds whatever causes the censoring.
        ``"independent"`` gives tighter bounds where many rows drop out. It assumes that drop-out is
        unrelated to the response and the predictors, and proves nothing.
    spread : str or list of str, optional
        Numeric columns, or ``"."`` for the numeric predictors. The variance may follow one.
        With ``"s(x)"`` it may rise and then fall, or the reverse. Under REML it follows all of
        them at once, and factors too.
    tuning : {"grid", "reml"}, optional
        How a choice is made. The grid compares a fixed set of models, and is the better way on a
        few hundred rows. REML tunes each term's own variances, as mgcv and lme4 do, on rows that
        then have no score. The default is the grid, unless it is too large or lacks a term, such
        as ``s(x, k=30)``, ``s(month, bs="cc", period=12)`` or a factor's random slope.
    weights : str, optional
        A column or expression of precision weights, as in R's ``lm`` and ``glm``. New rows need
        it too. Survey weights belong in ``sampling_weights``.
    by : str or list of str, optional
        Columns or expressions whose combinations form groups, as ``["sex", "region"]`` or
        ``"sex + region"``. The guarantee then holds within each group. A response of labels, or
        of two levels, can be among them, which gives each class the guarantee.
    sampling_weights : str, optional
        A column or expression of known survey weights. The guarantee is then for the weighted
        population. New rows need it too.
    cluster : str, optional
        A column or expression that names each row's cluster, such as its subject. The guarantee
        is then for a row of a new cluster. By default one cluster is left out at a time, or a
        tenth of them if there are too many for a choice. It may be the group of a random term, as
        in ``(1 + day | id)``. Of nested groups, such as ``"school/room"``, the outermost are the
        clusters.
    confidence : float, optional
        Makes a tolerance interval: with this probability over training sets, its coverage is
        at least ``1 - alpha``. The default method is then Wilks' order statistics if there are no
        predictors, and otherwise a split.
    future : int or Future, optional
        Makes the level hold for several new rows together: all of so many, or as `Future` says.
        With no predictors the default method is order statistics.
    subset : str or array_like of bool, optional
        The rows to use, as an expression such as ``"age > 40"`` or a mask. A Series is matched by
        its index.
    missing : {"drop", "raise", "keep"}, default "drop"
        What to do with a training row that lacks a value which the call needs. The summary
        counts dropped rows. ``"keep"`` uses a row that lacks only predictors, and gives such new
        rows an interval. The guarantee is then for all rows together, whatever causes the gaps.
    env : mapping, optional
        Names for the formula, ahead of the caller's own.

    Returns
    -------
    ConformalResults

    Raises
    ------
    ConformalError
        For input that cannot be used, or a combination that has no guarantee.

    Examples
    --------
    >>> from confpredict import conformal, load_dataset
    >>> fit = conformal("foodexp ~ income", load_dataset("engel"), shape="upper")
    >>> fit.intervals({"income": [500, 1000]}).round(1)
         fit  lower  upper
    0  390.1   -inf  510.1
    1  632.7   -inf  752.3
    """
    refuse_arguments("conformal", unknown, conformal)
    scope = Scope.of_caller(env)
    request = Request.checked(
        formula,
        shape,
        Level.checked(alpha, confidence, level),
        method,
        scope,
        family=family,
        censoring=censoring,
        spread=spread,
        tuning=tuning,
        weights=weights,
        by=by,
        sampling_weights=sampling_weights,
        cluster=cluster,
        future=future,
        subset=subset,
        missing=missing,
    )
    return ConformalResults(fit_with_warnings(request, Table(data, "data"), scope))
