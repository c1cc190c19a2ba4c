"""GLM families by name: reading `family=`, and naming a statsmodels family in a message."""

import copy
import math
from typing import Any

from .._errors import ConformalError, listing, shown, suggestion
from .laws import LAWS, log_law_named

_NAMES = ("gaussian", "poisson", "binomial", "gamma", "negbin")
_OF_LABELS = ("multinomial", "ordinal")
# As R's packages and statsmodels spell it, in lower case and without punctuation.
_NEGATIVE_BINOMIAL = (
    *("negbin", "negbin2", "negbinom", "negbinomial", "negativebinomial", "glmnb"),
    *("nb", "nb2", "nbi", "nbinom", "nbinom2"),
)
# Families that need a setting, or that R spells as a name.
_WRITE_INSTEAD = {
    "quasipoisson": "family='poisson', since overdispersion costs no coverage",
    "quasibinomial": "family='binomial', since overdispersion costs no coverage",
    "tweedie": "family=sm.families.Tweedie(var_power=1.5)",
    **dict.fromkeys(
        ("nb1", "nbii", "nbinom1", "negbin1"),
        "family='poisson' for a variance in proportion to the mean, or family='negbin'",
    ),
    **dict.fromkeys(
        ("beta", "betar", "betareg", "betafamily", "be", "ordbeta", "logitnormal"),
        "qlogis(y) on the left and leave family out; back_transform=True then gives proportions",
    ),
    **dict.fromkeys(
        ("betabinomial", "bernoulli", "binary", "logit", "logistic"),
        "family='binomial', with cbind(successes, failures) on the left for counts",
    ),
    **dict.fromkeys(
        ("zip", "zinb", "zeroinfl", "hurdle", "zeroinflatedpoisson", "zeroinflatednegbinomial"),
        "family='negbin', since excess zeros cost no coverage",
    ),
    "logno": "log(y) on the left and leave family out",
    **dict.fromkeys(
        ("exponential", "rayleigh", "extreme", "loggaussian", "cox", "coxph", "gengamma", "tobit"),
        "a family of Surv(), such as family='weibull', since the guarantee needs no true model",
    ),
    **dict.fromkeys(
        ("normal", "student", "studentt", "scat"),
        "family='gaussian', since the guarantee needs no distribution",
    ),
    **dict.fromkeys(("multinom", "mnlogit", "categorical", "nominal"), "family='multinomial'"),
    **dict.fromkeys(("polr", "clm", "ocat", "ordered", "cumulative"), "family='ordinal'"),
    "inversegaussian": (
        "family=sm.families.InverseGaussian(sm.families.links.Log()), method='split'"
    ),
}


def is_family(model: Any) -> bool:
    return _derives(model, "Family")


def is_binomial(family: Any) -> bool:
    return _derives(family, "Binomial")


def estimates_dispersion(family: Any) -> bool:
    """Whether it is the negative binomial of family="negbin", whose alpha is NaN until fitted."""
    return _derives(family, "NegativeBinomial") and math.isnan(family.alpha)


def _derives(model: Any, name: str) -> bool:
    """Whether it is one of statsmodels' family classes of this name, without importing those."""
    kind = model if isinstance(model, type) else type(model)
    return any(
        base.__name__ == name and base.__module__.startswith("statsmodels.genmod.families")
        for base in kind.__mro__
    )


def label_family(family: Any) -> str | None:
    """The name, if `family=` asks for a response of labels."""
    name = family.lower() if isinstance(family, str) else None
    return name if name in _OF_LABELS else None


def family_named(family: Any) -> Any:
    """The statsmodels family that `family=` stands for; None if it is no GLM's."""
    name = family.lower() if isinstance(family, str) else None
    if family is None or name == "gaussian" or log_law_named(family) or label_family(family):
        return None
    from statsmodels.genmod import families

    if name == "gamma":
        return families.Gamma(families.links.Log())
    letters = "".join(filter(str.isalnum, name or ""))
    if letters in _NEGATIVE_BINOMIAL:
        return families.NegativeBinomial(alpha=math.nan)  # see `estimates_dispersion`
    if name in _NAMES:
        return getattr(families, name.title())()
    if not is_family(family):
        instead = _WRITE_INSTEAD.get(letters)
        known = (*_NAMES, *_OF_LABELS)
        hint = f" Write {instead}." if instead else suggestion(name or "", (*known, *LAWS))
        raise ConformalError(
            f"family must be one of {listing(known, 10)}, or a statsmodels family such as "
            f"sm.families.Tweedie(var_power=1.5), not {shown(family)}.{hint} Surv() takes "
            f"{listing(list(LAWS))}."
        )
    found = family() if isinstance(family, type) else copy.deepcopy(without_trials(family))
    plain = link_name(found) == "identity"
    return None if plain and _derives(found, "Gaussian") else found


def without_trials(family: Any) -> Any:
    """A family without the numbers of trials that a fit to other rows has left in it."""
    if not is_binomial(family) or isinstance(family.n, int):
        return family
    plain = copy.copy(family)
    plain.n = 1
    return plain


def family_name(family: Any) -> str:
    """A family as a model's name, such as 'Poisson GLM (log link)'."""
    return f"{type(family).__name__} GLM ({link_name(family)} link)"


def link_name(family: Any) -> str:
    """The name of a family's link, such as 'log'."""
    return type(family.link).__name__.lower()
