"""What a censored response can be combined with, and the options that need one."""

from .._design.specification import Specification
from .._errors import ConformalError, listing, shown
from .._families.laws import LAWS, log_law_named
from .._methods import Transformation, name_of
from .._methods.base import Method
from .._methods.censored import Censored
from .._methods.refitting import Refitting
from .request import Request


def check_needs_no_surv(request: Request) -> None:
    """Refuse an option of censored responses, for a response that is not one."""
    if log_law_named(request.family):
        raise ConformalError(
            f"family={request.family!r} is for a censored response. Write Surv(time, status) on "
            "the left. If no row is censored, write log(y) on the left and leave family out."
        )
    if request.censoring == "independent":
        raise ConformalError(
            "censoring='independent' is for a censored response. Write Surv(time, status) on the "
            "left, or leave it out."
        )


def censored_method(request: Request, spec: Specification, method: Method) -> Censored:
    """The method for the response Surv(), unless the call has something that it cannot take."""
    surv = spec.surv
    assert surv is not None
    if request.named_family is not None:
        family = request.family if isinstance(request.family, str) else request.named_family
        raise ConformalError(
            f"With Surv(), family must be one of {listing(list(LAWS))}, not "
            f"{shown(family) if isinstance(family, str) else type(family).__name__}."
        )
    refused = _refused(request, spec, method)
    if refused is not None:
        raise ConformalError(f"Surv() cannot be used with {refused}.")
    is_independent = request.censoring == "independent"
    if is_independent and surv.type != "right":
        raise ConformalError(
            f"censoring='independent' is for censoring on the right, and not type={surv.type!r}. "
            "Leave it out."
        )
    by_default = "weibull" if surv.type == "right" else "lognormal"
    law = log_law_named(request.family) or (by_default if surv.positive else "gaussian")
    return Censored(method, law, is_independent)


def _refused(request: Request, spec: Specification, method: Method) -> str | None:
    """What in the call a censored response cannot take, with the cure."""
    if spec.is_list:
        return "a list of formulas. Give one formula, in which s() chooses each curve"
    if spec.roles.spread:
        return "spread=, as its model has one scale. For a guarantee in each group use by="
    if spec.choices and not spec.reml:
        return f"tuning='grid', as REML tunes {spec.choices[0]} here. Leave tuning out"
    if not isinstance(method, Refitting):
        if method == Transformation() and spec.has_no_predictors:
            return None
        return (
            f"method={name_of(method)!r}. Leave method out, or use 'split', 'cv+' or 'jackknife+'"
        )
    if method.model is not None:
        return "a method that has a model of its own. Leave model out, and choose with family="
    if method._score != "absolute":
        return f"score={method.score!r}, as its model sets the score. Leave score out"
    return None
