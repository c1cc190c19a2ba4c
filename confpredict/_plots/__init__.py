"""Figures. This package, and so matplotlib, loads at the first call of `plot`."""

from typing import Any

from matplotlib.figure import Figure

from .._errors import ConformalError, check_choice, warns_once
from .._fit.fit import Fit
from .band import draw_band
from .canvas import Canvas
from .centiles import draw_centiles
from .coverage import draw_calibration, draw_coverage
from .labels import draw_labels
from .overview import draw_overview
from .plausibility import draw_plausibility
from .predicted import draw_predicted
from .terms import draw_terms

# Each kind's function, and the options that it uses.
_KINDS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "band": (draw_band, ("x", "by", "newdata", "test", "levels", "back_transform")),
    "centiles": (draw_centiles, ("x", "by", "newdata", "test", "probs", "back_transform")),
    "predicted": (draw_predicted, ("test", "levels", "back_transform")),
    "plausibility": (draw_plausibility, ("newdata",)),
    "calibration": (draw_calibration, ("test",)),
    "coverage": (draw_coverage, ("x", "test", "by")),
    "overview": (draw_overview, ()),
    "terms": (draw_terms, ()),
}


@warns_once
def draw(fit: Fit, kind: str, ax: Any, **options: Any) -> Figure:
    """One kind of figure, on the user's axes or on new ones. An option that is None is unset."""
    check_choice("kind", kind, list(_KINDS))
    function, used = _KINDS[kind]
    for name, value in options.items():
        if value is not None and name not in used:
            raise _unused_option(name, kind)
    if fit.spec.labels and kind in ("centiles", "predicted", "overview"):
        fit.check_has_ends(f"kind={kind!r}")
    if fit.spec.labels and kind == "band":
        function = draw_labels
    fit = fit.reported(options.pop("back_transform", None) or False)
    canvas = Canvas(kind, ax)
    try:
        function(fit, canvas, **{name: options[name] for name in options if name in used})
    except Exception:
        canvas.discard()
        raise
    return canvas.finished()


def _unused_option(name: str, kind: str) -> ConformalError:
    kinds = " or ".join(repr(other) for other, (_, used) in _KINDS.items() if name in used)
    typed = "level= or alpha=" if name == "levels" else f"{name}="
    return ConformalError(f"{typed} has no effect on kind={kind!r}. It is for kind={kinds}.")
