"""What wins on the training rows, in a statistician's terms."""

from typing import Any

import numpy as np
import pandas as pd

from ..._scores.fitted import SummaryTable
from .fits import Fits
from .menu import LEVEL, STRAIGHT
from .winner import Winner

_POWER_NAMES = {1.0: "no transform", 0.5: "square root", 0.25: "fourth root", 0.0: "logarithm"}


def chosen(winner: Winner) -> dict[str, Any]:
    """`spread` gives the ratio of the standard deviations at the two ends of a column's span."""
    names, variance = winner.layout.names, winner.variance
    spread = winner.menu.sample.spread_names
    return {
        "formula": winner.layout.formula,
        "power": winner.power,
        "edf": {names[column]: edf for column, edf in winner.smooth_edf.items()},
        "spread": {spread[variance.column]: float(np.exp(variance.a))} if variance.a else {},
    }


def facts(winner: Winner) -> dict[str, str]:
    menu = winner.menu
    found = {"Candidates": f"{menu.size:,}, chosen among afresh with each new row"}
    if len(menu.entries) > 1:
        found["Best formula"] = winner.layout.formula
    if len(winner.layout.powers) > 1:
        name = _POWER_NAMES.get(winner.power)
        found["Best power"] = f"{winner.power:g}" + (f" ({name})" if name else "")
    if menu.sample.spread_names:
        found["Best spread"] = _spread(winner)
    return found


def _spread(winner: Winner) -> str:
    column, a = winner.variance
    if not a:
        return "constant"
    name, span = winner.menu.sample.spread_names[column], winner.path.setting.spread[column]
    words = (
        f"standard deviation {'grows' if a > 0 else 'shrinks'} {np.exp(abs(a)):.1f}-fold as "
        f"{name} goes from {span.lower:.4g} to {span.upper:.4g}"
    )
    if span.lower > 0:
        words += f", as {name}^{a / np.log1p(span.width / span.lower):.2f} does"
    return words


def scale_name(winner: Winner) -> str:
    """The scale of the coefficients and the smooths."""
    response = winner.layout.response
    if len(winner.layout.powers) == 1:
        return response
    inside = response[response.find("(") + 1 : response.rfind(")")].strip()
    if winner.power in (0, 1):
        return inside if winner.power else f"log({inside})"
    base = inside if inside.replace(".", "_").isidentifier() else f"({inside})"
    return f"{base}^{winner.power:g} / {winner.power:g}"


def tables(winner: Winner, fits: Fits) -> list[SummaryTable]:
    found = [_ranking(fits)] if len(fits.menu.entries) > 1 else []
    layout = winner.layout
    if layout.names:
        frame = pd.DataFrame({"coef": winner.coefficients}, pd.Index(layout.names, name="term"))
        title = f"Coefficients of the best candidate, for {scale_name(winner)}"
        caption = "A smooth's coefficient is the slope of its straight part."
        found.append(SummaryTable(title, frame, caption if layout.smooths else ""))
    return [*found, _smooths(winner)] if layout.smooths else found


def _smooths(winner: Winner) -> SummaryTable:
    free = winner.path.free
    terms = pd.Index([winner.layout.names[j] for j in winner.smooth_edf], name="term")
    frame = pd.DataFrame(list(free.splines.spans.values()), terms, ["from", "to"])
    frame.loc[frame["from"] >= frame["to"]] = np.nan
    frame.insert(0, "edf", list(winner.smooth_edf.values()))
    tails = {LEVEL: "is level", STRAIGHT: "goes on straight"}.get(
        free.tail, "goes on straight for a quarter of the span's width, then levels off"
    )
    caption = f"edf is effective degrees of freedom; 1 is a line. Beyond its span a smooth {tails}."
    return SummaryTable("Smooths of the best candidate", frame, caption)


def _ranking(fits: Fits) -> SummaryTable:
    """Each formula's best candidate."""
    entries = fits.menu.entries
    stops = np.cumsum([entry.size for entry in entries]).tolist()
    best = [
        Winner(fits, slice(stop - e.size, stop)) for e, stop in zip(entries, stops, strict=True)
    ]
    best.sort(key=lambda each: each.criterion)
    least = best[0].criterion
    columns: dict[str, list[Any]] = {
        "criterion": [0.0 if each.criterion == least else each.criterion - least for each in best],
        "edf": [round(each.edf, 9) for each in best],
    }
    if any(len(entry.layout.powers) > 1 for entry in entries):
        columns["power"] = [f"{each.power:g}" for each in best]
    if fits.menu.sample.spread_names:
        columns["spread"] = [next(iter(chosen(each)["spread"]), "constant") for each in best]
    index = pd.Index([each.layout.formula for each in best], name="formula")
    caption = "The criterion is on the scale of AIC, less the best formula's."
    return SummaryTable("Formulas, best first", pd.DataFrame(columns, index), caption)
