"""The calls that would mend a fault. `_CURES`, at the end, is the table from fault to cure.

A cure never drops what the user asked to have guaranteed: the level, confidence=, by=, cluster=
and sampling_weights= stay. Nor does it replace a model of the user's own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._fit.fit import Fit
from .._fit.update import with_pearson_score
from .._formula.tokens import as_written
from .._methods import Split
from . import rewriting
from .calls import Code, Update
from .checks import FITTED
from .evidence import rank_correlation
from .in_sample import InSample

# A predictor stands for the fitted value when it holds half of its variance.
_SAME_AS_FIT = 0.7
_FANNING = 0.1  # the rank correlation of errors' sizes and the fit, when they double along it
# Whole numbers are taken for counts when some are this small. Prices and weights in grams are not.
_SMALL_COUNT = 5
_BINS = 3
# By the estimate of a `Plan`: the time that a cure should take, and the most that it may.
_QUICK_SECONDS = 5
_MOST_SECONDS = 60


@dataclass(frozen=True)
class Fault:
    """What is wrong with the scores: along a number, among some groups, or both."""

    kinds: dict[str, bool]  # each `Check.kind`, with whether its correlation is positive
    number: str | None = None  # a predictor's column, or FITTED
    groups: tuple[str, ...] = ()  # the columns or expressions that form them

    @property
    def name(self) -> str:
        """Its line in the table of cures. Of several kinds, that of the centre comes first."""
        kinds = ["spread" if kind == "bulge" else kind for kind in self.kinds]
        kind = min(kinds, key=lambda kind: (kind != "stiff", kind == "spread"))
        return f"{kind} in a group" if self.groups and kind in ("level", "spread") else kind

    @property
    def has_spread(self) -> bool:
        return "spread" in self.kinds or "bulge" in self.kinds


def cure_for(fit: Fit, fault: Fault) -> Update | None:
    """The first cure in the fault's line of the table that suits the data and would run soon."""
    for cure in _CURES[fault.name]:
        call = cure(fit, fault)
        if call is None or not (call.formula or call.changes):
            continue
        for carried in _with_each_method(fit, call):
            quick = _quick_form(fit, carried)
            if quick is not None:
                return quick
    return None


def _quick_form(fit: Fit, call: Update) -> Update | None:
    """The call if it is quick, or else the same by REML or in fewer folds. None if none will do."""
    forms = [call, call.also(tuning="reml")]
    has_clusters = fit.request.cluster is not None or "cluster" in call.changes
    if has_clusters and fit.request.method is None and "method" not in call.changes:
        forms += [form.also(method="cv+") for form in reversed(forms)]
    times = []
    for form in forms:
        seconds = form.seconds_on(fit)
        if seconds is None and form is call:
            return None
        if seconds is not None and seconds <= _QUICK_SECONDS:
            return form
        times.append(np.inf if seconds is None else seconds)
    return forms[np.argmin(times)] if min(times) <= _MOST_SECONDS else None


def _with_each_method(fit: Fit, call: Update) -> Iterator[Update]:
    """The call with the fit's own method, and then with those that could carry it instead."""
    method = fit.method
    only_regroups = call.formula is None and call.changes.keys() <= {"by", "cluster"}
    fits_terms = fit.method._estimates and not method._prefitted
    if only_regroups or fits_terms or "method" in call.changes:
        yield call
    if method._prefitted or "method" in call.changes:
        return
    if method._model is None or fit.request.named_family is not None:
        if fit.request.method is not None:
            yield call.also(method=None)
        yield call.also(method="split")
    elif only_regroups:
        yield call.also(method=Code("Split(fit.method.model)", Split(method._model)))


def _has_own_model(fit: Fit) -> bool:
    """Whether the method wraps a model of the user's, other than a GLM family."""
    return fit.method._model is not None and fit.method._family is None


def _keeps_method(fit: Fit) -> bool:
    """Whether the method is to stay, though it can make no choice."""
    return _has_own_model(fit) or fit.method._fits_quantiles


# The cures. One that does not suit the fit and the fault gives None, or a call with no change.


def _least_squares(fit: Fit, fault: Fault) -> Update | None:
    """Least squares, in place of a measure that estimates no slope or level."""
    if fit.method._estimates or not set(fault.groups) <= set(fit.spec.predictor_columns):
        return None
    return Update(changes={"method": None if fit.level.confidence is None else "split"})


def _smooth(fit: Fit, fault: Fault) -> Update | None:
    """s(x), with spread= if that is at fault too. A curve with the fit calls for an interaction."""
    assert fault.number is not None
    if fault.number == FITTED:
        return Update(rewriting.with_interactions(fit))
    formula = rewriting.with_curve(fit, fault.number, fixed=_keeps_method(fit))
    widening = _spread(fit, fault) if fault.has_spread else None
    both = Update(formula, {} if widening is None else widening.changes)
    return both if both.seconds_on(fit) is not None else Update(formula)


def _finer_curve(fit: Fit, fault: Fault) -> Update | None:
    """A larger basis, or on few rows a smooth in place of a fixed one."""
    assert fault.number is not None
    formula = rewriting.with_finer_curve(fit, fault.number, _keeps_method(fit))
    if formula is None and rewriting.with_curve(fit, fault.number, _keeps_method(fit)):
        return _smooth(fit, fault)
    if formula is None or fit.spec.reml or _keeps_method(fit):
        return Update(formula)
    return Update(formula, {"tuning": "reml"})


def _surface(fit: Fit, fault: Fault) -> Update | None:
    assert fault.number is not None
    return Update(rewriting.with_surface(fit, fault.number, fault.groups))


def _box_cox(fit: Fit, fault: Fault) -> Update | None:
    """A power of the response, for a spread that grows with the fit and with no one predictor."""
    if fault.number != FITTED and "curve" not in fault.kinds:
        return None
    if fit.method._family is None and _spread_grows_with_fit(fit, fault):
        return Update(rewriting.with_power(fit, fixed=_has_own_model(fit)))
    return None


def _family(fit: Fit, fault: Fault) -> Update | None:
    """The binomial for a response of 0 or 1, and the negative binomial for counts."""
    y = fit.design.y
    if fit.spec.response.node.kind != "column" or _has_own_model(fit):
        return None
    if fit.method._family is not None:
        return _negative_binomial(fit, fault) if _spread_grows_with_fit(fit, fault) else None
    are_counts = 0 <= y.min() <= _SMALL_COUNT and (y == np.floor(y)).all()
    if np.isin(y, (0, 1)).all():
        call = Update(rewriting.untransformed(fit), {"family": "binomial"})
    elif are_counts and _spread_grows_with_fit(fit, fault):
        # A log link bends what was straight, so the numeric terms may bend back.
        call = Update(f"{fit.spec.response.name} ~ s(.)", {"family": "negbin"})
    else:
        return None
    return call.also(spread=None) if fit.request.spread else call


def _negative_binomial(fit: Fit, fault: Fault) -> Update | None:
    is_poisson = fit.support is not None and fit.support.family == "Poisson"
    return Update(changes={"family": "negbin"}) if is_poisson else None


def _better_score(fit: Fit, fault: Fault) -> Update | None:
    """A score whose widths vary, for a split or folds that rank absolute residuals."""
    method = fit.method
    if method._family is not None and method._score == "absolute":
        return Update(changes={"method": Code(*with_pearson_score(fit))})
    if _has_own_model(fit) and not method._prefitted and method._score == "absolute":
        split = Split(method._model, score="normalised")
        text = "Split(fit.method.model, score='normalised')"
        return Update(changes={"method": Code(text, split)})
    return None


def _spread(fit: Fit, fault: Fault) -> Update | None:
    """spread="x", or "s(x)" if the spread turns or a plain x has been tried."""
    assert fault.number is not None
    known = [variable.name for variable in fit.spec.roles.spread]
    if fault.number == FITTED:
        return None if known or "bulge" in fault.kinds else Update(changes={"spread": "."})
    plain = fault.number
    curved = f"s({as_written(plain)})"
    if curved in known:
        return None
    term = curved if "bulge" in fault.kinds or plain in known else plain
    others = [name for name in known if name != plain]
    if not others:
        return Update(changes={"spread": term})
    if fit.spec.reml:
        return Update(changes={"spread": [*others, term]})
    # On the grid the spread follows only one column.
    return Update(changes={"spread": [*others, term], "tuning": "reml"})


def _random_intercept(fit: Fit, fault: Fault) -> Update | None:
    """(1 | g), which unlike a factor answers a rare or a new level."""
    return Update(rewriting.with_random_intercept(fit, fault.groups))


def _by(fit: Fit, fault: Fault) -> Update | None:
    """A guarantee within each group, or within each third of a predictor.

    Thirds put steps in the band, so they are only for a fit that spread= cannot serve.
    """
    groups = list(fault.groups)
    has_model = fit.method._model is not None or fit.method._family is not None
    takes_no_spread = has_model or fit.spec.surv or fit.spec.labels
    if fault.number is not None and fault.number != FITTED and takes_no_spread:
        groups = rewriting.binned(fit, fault.number, _BINS)
    by = list(dict.fromkeys([*fit.spec.by, *groups]))
    if len(by) == len(fit.spec.by):
        return None
    return Update(changes={"by": by[0] if len(by) == 1 else by})


def _cluster(fit: Fit, fault: Fault) -> Update | None:
    cluster = fault.groups[0]
    if len(fault.groups) > 1:
        cluster = rewriting.factor_of(fit.design, fault.groups)
    return None if cluster == fit.request.cluster else Update(changes={"cluster": cluster})


def _spread_grows_with_fit(fit: Fit, fault: Fault) -> bool:
    """Whether it grows with the fitted value, or with a predictor that stands for it."""
    assert fault.number is not None
    sample = InSample(fit)
    rising = fault.kinds.get("spread")  # None if the spread passed its check
    if fault.number != FITTED:
        along = rank_correlation(sample.column(fault.number).values, sample.centres)
        return rising is not None and (along if rising else -along) >= _SAME_AS_FIT
    if rising is None and sample.residuals.scale_error:  # an estimated scale hides it
        return rank_correlation(np.abs(sample.y - sample.centres), sample.centres) > _FANNING
    return bool(rising)


#: For each `Fault.name`, the cures to try, the best first.
_CURES: dict[str, tuple[Callable[[Fit, Fault], Update | None], ...]] = {
    "curve": (_family, _box_cox, _smooth, _by),
    "stiff": (_finer_curve,),
    "interaction": (_surface,),
    "spread": (_better_score, _family, _box_cox, _spread, _by),
    "dispersion": (_negative_binomial,),
    "level": (_least_squares,),
    "level in a group": (_least_squares, _random_intercept, _by),
    "spread in a group": (_by,),
    "omitted": (_random_intercept,),
    "cluster": (_cluster,),
    "sets": (_by,),
}
