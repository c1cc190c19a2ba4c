"""Each smooth of the best candidate, with partial residuals, in the manner of mgcv's plot."""

from typing import Any

import numpy as np

from .._errors import ConformalError
from .._fit.fit import Fit
from .._methods.chosen import FittedChosen
from .._methods.chosen.description import scale_name
from .._methods.chosen.winner import Winner
from . import style

_CURVE_POINTS = 200


def panels(fit: Fit) -> int:
    return len(_winner(fit).layout.smooths)


def terms(fit: Fit, *axes: Any) -> None:
    winner = _winner(fit)
    design = winner.path.free.rows.x
    drawn = style.thinned(len(design))
    residuals = winner.raw_residuals(drawn)
    for ax, (column, edf) in zip(axes, winner.smooth_edf.items(), strict=True):
        x, name = design[drawn, column], winner.layout.names[column]
        span = winner.path.free.splines.spans[column]
        grid = np.linspace(x.min(), x.max(), _CURVE_POINTS)
        if span.width:  # one outlier must not leave the span with too few points
            grid = np.union1d(grid, np.linspace(span.lower, span.upper, _CURVE_POINTS))
        effect = winner.smooth(column, x)
        style.scatter(ax, x, effect - effect.mean() + residuals)
        ax.plot(grid, winner.smooth(column, grid) - effect.mean(), color=style.BLUE, lw=2)
        ax.set(
            xlabel=style.text(name.removeprefix("s(").removesuffix(")"), 40),
            ylabel=style.text(f"effect on {scale_name(winner)}", 36),
        )
        ax.set_title(style.text(f"{name}, edf {edf:.1f}", 40), fontsize="medium", loc="left")


def _winner(fit: Fit) -> Winner:
    fitted = fit.fitted
    if isinstance(fitted, FittedChosen) and fitted.winner.layout.smooths:
        return fitted.winner
    several = isinstance(fitted, FittedChosen) and len(fitted.sample.layouts) > 1
    which = f"the best formula, {fitted.chosen()['formula']}," if several else fit.spec.text
    raise ConformalError(
        f"kind='terms' draws the s() terms, and {which} has none. Fit a formula with s(x), or use "
        "kind='band'."
    )
