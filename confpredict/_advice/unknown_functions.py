"""What to say of a function that formulas do not have."""

from collections.abc import Iterable

import numpy as np

from .._errors import suggestion

_LAGS = ("lag", "last", "Lag", "L", "shift")
#: Functions of other rows, with the pandas code that makes their column from the Series {x}.
#: {k} is a constant second argument, and {by} a second column.
_OF_OTHER_ROWS = {
    **dict.fromkeys(_LAGS, "{x}.shift({k})"),
    "lead": "{x}.shift(-{k})",
    "diff": "{x}.diff({k})",
    **{name: f"{{x}}.{name}()" for name in ("cumsum", "cumprod", "cummax", "cummin", "rank")},
    "cummean": "{x}.expanding().mean()",
    "rev": "{x}[::-1].to_numpy()",
    **dict.fromkeys(("seq_along", "row_number"), "range(1, len({x}) + 1)"),
    "rollmean": "{x}.rolling({k}, center=True).mean()",
    "rollmeanr": "{x}.rolling({k}).mean()",
    "ntile": "pd.qcut({x}, {k}, labels=False).add(1)",
    "na.locf": "{x}.ffill()",
    "ave": "{x}.groupby({by}).transform('mean')",
}
#: Functions that have another spelling, where {x} is the first argument.
_SPELLED = {
    "ln": "log({x})",
    "logit": "qlogis({x})",
    "ceil": "ceiling({x})",
    **{name: f"{{x}}.dt.{name}" for name in ("year", "month", "quarter", "day", "hour", "minute")},
    "mday": "{x}.dt.day",
    "yday": "{x}.dt.day_of_year",
    **dict.fromkeys(("wday", "weekdays"), "{x}.dt.day_name()"),
    "months": "{x}.dt.month_name()",
    "quarters": "factor({x}.dt.quarter)",
    **dict.fromkeys(("format", "strftime"), "{x}.dt.strftime({k!r})"),
    **dict.fromkeys(("pspline", "lo", "loess", "smooth.spline"), "s({x})"),
    **dict.fromkeys(("pb", "pbm", "pbo", "pbz", "ps", "scs", "bbs", "gp", "rqss", "qss"), "s({x})"),
    **dict.fromkeys(("pbc", "cy"), "s({x}, bs='cc', period=12), with your own period,"),
    "pvc": "s({x}, by=g)",
    **dict.fromkeys(("random", "frailty", "brandom"), "(1 | {x})"),
    "rcs": "ns({x}, df = 4)",
    "pol": "poly({x}, {k})",
    "IQR": "(quantile({x}, 0.75) - quantile({x}, 0.25))",
    "is.nan": "is.na({x})",
    "addNA": "ifelse(is.na({x}), 'missing', as.character({x}))",
    **dict.fromkeys(("coalesce", "replace_na"), "ifelse(is.na({x}), {k}, {x})"),
    **dict.fromkeys(("reorder", "as_factor"), "factor({x})"),
}
_IN_WORDS = {
    **dict.fromkeys(("paste", "paste0"), "To join factors use interaction()."),
    **dict.fromkeys(("if_else", "fifelse", "case_when"), "Use ifelse()."),
    "findInterval": "Use cut(), with labels = FALSE and right = FALSE.",
    "between": "Join two comparisons with &, inside I().",
    **dict.fromkeys(("cluster", "Error"), "Drop this term, and pass the column as cluster=."),
    **dict.fromkeys(("ti", "t2"), "For a surface write te(x, z), which has its main effects."),
    **dict.fromkeys(
        ("diag", "us", "ar1", "toep", "re", "pdDiag", "pdSymm", "dummy"),
        ("For random effects write (1 + x | g), or (1 + x || g) without their correlation."),
    ),
    "cs": "For gamlss's spline write s(x), and for random effects (1 + x | g).",
    **dict.fromkeys(
        ("varIdent", "varPower", "varExp", "varFixed", "varConstPower"),
        "For a variance that follows a column or a factor, name that in spread=.",
    ),
    **dict.fromkeys(
        ("cens", "Cen", "Hist", "Event"),
        "For a censored response write Surv(time, status) on the left, or Surv(value, detected, "
        "type='left') for values below a limit.",
    ),
    "strata": (
        "For a level in each stratum write factor() instead, and for a guarantee within each pass "
        "the column as by=. A survival model has one scale for all."
    ),
    "trials": "For successes in trials write cbind(y, n - y) on the left, with family='binomial'.",
    **dict.fromkeys(("rowSums", "rowMeans"), "Add the columns inside I()."),
}
#: {k} where the call gives none. For other functions it is 1.
_DEFAULT_SETTING = {
    **dict.fromkeys(("rollmean", "rollmeanr"), 3),
    "ntile": 4,
    "pol": 2,
    **dict.fromkeys(("format", "strftime"), "%Y-%m"),
    **dict.fromkeys(("coalesce", "replace_na"), 0),
}


def no_function_message(
    name: str, known: Iterable[str], first: str, setting: object, series: list[str]
) -> str:
    """The message for a call of `name`, which is not among the `known` functions.

    `first` is the first argument as typed, and `setting` the second if it is a constant.
    `series` is the code for each argument that is a column.
    """
    start = f"There is no function {name!r}."
    first = first or "x"
    k = _DEFAULT_SETTING.get(name, 1) if setting is None else setting
    if name in _OF_OTHER_ROWS:
        x = series[0] if series else "data['x']"
        by = series[1] if len(series) > 1 else "data['group']"
        return (
            f"{start} It needs other rows, and a formula takes each row by itself. Make the "
            f"column first, with {_OF_OTHER_ROWS[name].format(x=x, k=k, by=by)}, and give new "
            "rows the same column."
            + (" In its formula, backtest() reads lag() and last()." if name in _LAGS else "")
        )
    if name in _SPELLED:
        return f"{start} Write {_SPELLED[name].format(x=first, k=k)} instead."
    if name in _IN_WORDS:
        return f"{start} {_IN_WORDS[name]}"
    in_numpy = vars(np).get(name)
    if isinstance(in_numpy, np.ufunc):
        arguments = [first] + ["..."] * (in_numpy.nin - 1)
        return f"{start} Write np.{name}({', '.join(arguments)}) instead."
    # Most short names are one letter from some other function, and are no slip for it.
    near = [
        option
        for option in known
        if sorted(option.lower()) == sorted(name.lower())
        or (len(name) > 3 and option[:2].lower() == name[:2].lower())
    ]
    return (
        f"{start}{suggestion(name, near)} Make the column first, or define the function where "
        "you call conformal(), or pass it in env=."
    )
