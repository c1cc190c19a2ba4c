"""Four panels on the training scores, in the manner of R's plot(lm)."""

from typing import Any

import numpy as np

from .._arrays import Floats
from .._diagnostics.in_sample import InSample
from .._fit.fit import Fit
from .._report.cells import label
from . import style

# One for each row that is named. They differ, so that labels of near points do not collide.
_LABEL_SHIFTS = ((3, 3), (-6, 5), (3, -8))


def overview(fit: Fit, *axes: Any) -> None:
    sample = InSample(fit)
    usable = np.flatnonzero(np.isfinite(sample.scores) & np.isfinite(sample.centres))
    strangest = usable[np.argsort(sample.plausibility[usable], kind="stable")[: len(_LABEL_SHIFTS)]]
    drawn = np.union1d(usable[style.thinned(len(usable))], strangest)
    scores, fitted = sample.scores, style.text(f"fitted {fit.spec.response.name}", 50)
    size = np.sqrt(np.abs(scores - (np.median(scores[usable]) if len(usable) else 0)))
    panels = (
        ("Scores against fit", sample.centres, fitted, scores, "signed score"),
        ("Spread against fit", sample.centres, fitted, size, "root of absolute score"),
        ("Scores in row order", sample.scored, "row position", scores, "signed score"),
        (
            "Scores against leverage",
            fit.fitted.leverages[sample.scored],
            "leverage",
            scores,
            "signed score",
        ),
    )
    for ax, (title, x, x_name, y, y_name) in zip(axes, panels, strict=True):
        style.scatter(ax, x[drawn], y[drawn])
        if y is scores:
            ax.axhline(0, color=style.GREY, ls=":", lw=0.8)
        if x_name != "leverage":
            _smooth(ax, x[drawn], y[drawn])
        for row, shift in zip(strangest, _LABEL_SHIFTS, strict=False):
            name = style.text(label(sample.index[row]), 20)
            ax.annotate(
                name, (x[row], y[row]), shift, textcoords="offset points", fontsize="x-small"
            )
        ax.set(xlabel=x_name, ylabel=y_name)
        ax.set_title(title, fontsize="medium", loc="left")
    axes[0].figure.align_labels(axes)


def _smooth(ax: Any, x: Floats, y: Floats) -> None:
    from statsmodels.nonparametric.smoothers_lowess import lowess

    if len(np.unique(x)) >= 10:
        with np.errstate(all="ignore"):
            curve = lowess(y, x, delta=0.01 * np.ptp(x))
        ax.plot(*curve.T, color=style.VERMILION, lw=1.3)
