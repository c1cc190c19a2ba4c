"""Each smooth of a fit, with partial residuals, in the manner of mgcv's plot."""

from typing import Any

import numpy as np

from .._errors import ConformalError
from .._fit.fit import Fit
from .._terms.positions import PositionFinder
from . import style

_CURVE_POINTS = 200


def count_smooths(fit: Fit) -> int:
    """The number of s() terms. A fit without any is refused."""
    n_smooths = len(fit.fitted.smooth_terms())
    if n_smooths:
        return n_smooths
    which = fit.spec.text
    if len(fit.spec.formulas) > 1:
        which = f"the best formula, {fit.fitted.chosen()['formula']},"
    raise ConformalError(
        f"kind='terms' draws the s() terms, and {which} has none. Fit a formula with s(x), or use "
        "kind='band'."
    )


def draw_terms(fit: Fit, *axes: Any) -> None:
    """Draw a smooth on each of the axes, centred on its mean over the rows that are drawn."""
    smooths = fit.fitted.smooth_terms()
    drawn = style.thinned(len(fit.design.y))
    residuals = smooths[0].residuals(drawn)  # the terms share them
    for ax, term in zip(axes, smooths, strict=True):
        x = term.x[drawn]
        grid = np.linspace(x.min(), x.max(), _CURVE_POINTS)
        # A skewed column's curve bends most where its rows are.
        grid = np.union1d(grid, np.quantile(x, np.linspace(0, 1, _CURVE_POINTS)))
        corners = np.clip(PositionFinder(term.x).own.span, x.min(), x.max())
        grid = np.union1d(grid, corners)
        effect = term.effect(x)
        style.scatter(ax, x, effect - effect.mean() + residuals)
        ax.plot(grid, term.effect(grid) - effect.mean(), color=style.BLUE, lw=2)
        ax.set(
            xlabel=style.text(term.name.removeprefix("s(").removesuffix(")"), 40),
            ylabel=style.text(f"effect on {term.scale}", 36),
        )
        title = style.text(f"{term.name}, edf {term.edf:.1f}", 40)
        ax.set_title(title, fontsize="medium", loc="left")
