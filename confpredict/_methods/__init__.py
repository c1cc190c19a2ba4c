"""The methods, a file or a folder for each. A new method also gets a row in each table here."""

from typing import Any

from .._errors import ConformalError, check_choice, listing
from .base import Method
from .censored import Censored
from .cqr import CQR
from .custom import Custom
from .cv_plus import CVPlus
from .labels import Labelled
from .least_squares import LeastSquares
from .normal import Normal
from .polynomial import Polynomial
from .prefit import Prefit
from .refitting import Refitting
from .split import Split
from .transformation import Transformation

#: What `method=` accepts as a name.
BY_NAME: dict[str, Method] = {
    "ls": LeastSquares(),
    "polynomial": Polynomial(),
    "transformation": Transformation(),
    "split": Split(),
    "cqr": CQR(),
    "jackknife+": CVPlus(folds=None),
    "cv+": CVPlus(),
    "normal": Normal(),
}
#: The class behind the name that a pickle stores.
CLASSES: dict[str, Any] = {method._name: type(method) for method in BY_NAME.values()}
CLASSES |= {kind._name: kind for kind in (Custom, Prefit)}

_WHY_NOT = {
    "weights": "its score takes no precisions",
    "sampling_weights": "its proof does not hold for weighted rows",
    "cluster": "its fit would need the other rows of the new cluster",
    "by": "its proof does not hold within groups",
    "confidence": "its scores change with the new row, so their coverage has no known distribution",
}


def resolve(method: Any) -> Method:
    """The method object that an argument method= stands for."""
    if isinstance(method, Method):
        return method
    if isinstance(method, type) and issubclass(method, Method):
        raise ConformalError(
            f"method needs an instance: write {method.__name__}() and not the class."
        )
    if hasattr(method, "fit"):
        raise ConformalError(
            f"method cannot be a {type(method).__name__}. Write method=Split(model=...) for it."
        )
    if isinstance(method, str) and method.lower() in ("reml", "freml"):
        raise ConformalError(
            f"method={method!r} is not a conformal method. To tune smooths and random effects by "
            "REML, write tuning='reml' and leave method out."
        )
    check_choice("method", method, list(BY_NAME))
    return BY_NAME[method]


def name_of(method: Method) -> str:
    """The method's name in messages, as method= takes it."""
    method = method._public
    return "jackknife+" if isinstance(method, CVPlus) and method.folds is None else method._name


def check_allowed(method: Method, cause: str | None, has_choice: bool, **options: Any) -> None:
    """Refuse, by name, an option for which the method has no guarantee.

    `cause` is what in the call made the method its default, if that needs saying.
    """
    for option, value in options.items():
        if value is None or option in method._allows:
            continue
        described = f"method={name_of(method)!r}"
        if not method._has_proof:
            raise ConformalError(
                f"{option}= cannot be used with {described}, which ranks no scores. Leave one of "
                "them out. For a variance that differs between groups, use spread=."
            )
        if method._name not in CLASSES:
            described = "family= by full conformal"
        wanted = {option}
        if "cluster" in method._allows and options.get("cluster") is not None:
            wanted.add("cluster")
        if cause is not None:
            described += f", the default for {cause}"
        needs_refits = method._family is not None or isinstance(method, Censored | Labelled)
        able = [
            name
            for name, known in sorted(BY_NAME.items(), key=lambda item: not item[1]._estimates)
            if wanted <= known._allows
            and known._has_proof
            and (known._can_choose or not has_choice)
            and (isinstance(known, Refitting) or not needs_refits)
        ]
        cure = f", or use a method that has one: {listing(able, 10)}" if able else ""
        raise ConformalError(
            f"{option}= has no guarantee with {described}: {_WHY_NOT[option]}. Leave it out{cure}."
        )
