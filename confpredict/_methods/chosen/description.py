"""What wins on the training rows, in a statistician's terms."""

from typing import Any

import numpy as np
import pandas as pd

from ..._scores.fitted import SummaryTable
from ..._terms.splines import FREE_COLUMN
from .contest import Contest
from .winner import Winner

_POWER_NAMES = {1.0: "no transform", 0.5: "square root", 0.25: "fourth root", 0.0: "logarithm"}


def chosen(winner: Winner) -> dict[str, Any]:
    """The winner's formula, power, edf for each term, and `_spread_ratios`."""
    names = winner.menu.sample.spread_names
    return {
        "formula": winner.layout.formula,
        "power": winner.power,
        "edf": {term.label: winner.edf_of(term) for term in winner.layout.penalized},
        "spread": {names[column]: ratio for column, ratio in _spread_ratios(winner).items()},
    }


def _spread_ratios(winner: Winner) -> dict[int, float]:
    """The standard deviation at the top of a column's span over that at the bottom, if not 1."""
    return {
        column: float(np.exp(a * np.sign(positions.stop - positions.start)))
        for (column, positions), a in zip(
            winner.columns.spread.items(), winner.growths, strict=True
        )
        if a
    }


def facts(winner: Winner) -> dict[str, str]:
    """Lines for the head of the summary."""
    menu = winner.menu
    found = {"Candidates": f"{menu.size:,}"}
    if len(menu.sample.layouts) > 1:
        found["Best formula"] = winner.layout.formula
    if len(winner.layout.powers) > 1:
        name = _POWER_NAMES.get(winner.power)
        found["Best power"] = f"{winner.power:g}" + (f" ({name})" if name else "")
    if menu.sample.spread_names:
        found["Best spread"] = _spread(winner)
    return found


def _spread(winner: Winner) -> str:
    for column, ratio in _spread_ratios(winner).items():
        lower, upper = winner.columns.spread[column].span
        change = f"grows {ratio:.1f}" if ratio > 1 else f"shrinks {1 / ratio:.1f}"
        name = winner.menu.sample.spread_names[column]
        return f"standard deviation {change}-fold as {name} goes from {lower:.4g} to {upper:.4g}"
    return "constant"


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


def tables(winner: Winner, contest: Contest) -> list[SummaryTable]:
    """The summary's tables: a list's formulas, the coefficients and the smooths."""
    found = [_ranking(contest)] if len(winner.menu.sample.layouts) > 1 else []
    layout = winner.layout
    if layout.names:
        frame = pd.DataFrame({"coef": winner.coefficients}, pd.Index(layout.names, name="term"))
        title = f"Coefficients of the best candidate, for {scale_name(winner)}"
        caption = "A smooth's coefficient is the mean slope of its straight part."
        found.append(SummaryTable(title, frame, caption if layout.penalized else ""))
    return [*found, _smooths(winner)] if layout.penalized else found


def _smooths(winner: Winner) -> SummaryTable:
    terms = winner.layout.penalized
    positions = [winner.columns.positions[term.columns[0]] for term in terms]
    spans = [(np.nan, np.nan) if each.empty else each.span for each in positions]
    index = pd.Index([term.label for term in terms], name="term")
    frame = pd.DataFrame(spans, index, ["from", "to"])
    frame.insert(0, "edf", [winner.edf_of(term) for term in terms])
    beyond = "goes on straight"
    if winner.columns.variant.options[FREE_COLUMN] == "u":
        beyond = "goes on a little way, then levels off"
    caption = (
        f"edf is effective degrees of freedom; 1 is a line. Beyond its span a smooth {beyond}."
    )
    if any(each.kappa for each in positions):
        frame["scale"] = ["log-like" if each.kappa else "linear" for each in positions]
        caption += " A skewed column is read on a log-like scale, so its line is a curve."
    return SummaryTable("Smooths of the best candidate", frame, caption)


def _ranking(contest: Contest) -> SummaryTable:
    """Each formula's best candidate."""
    menu = contest.fits.menu
    layouts = menu.sample.layouts
    formulas = np.array([variant.formula for variant in menu.variants])[contest.fits.path]
    best = [
        Winner(contest, contest.best(np.flatnonzero(formulas == j))) for j in range(len(layouts))
    ]
    # Rounding must not put a formula that ties above the winner.
    least = contest.criteria[contest.winner]
    tied = [each.criterion <= least + contest.tie for each in best]
    behind = [0.0 if tie else each.criterion - least for each, tie in zip(best, tied, strict=True)]
    columns: dict[str, list[Any]] = {
        "criterion": behind,
        "edf": [round(each.edf, 9) for each in best],
    }
    if any(len(layout.powers) > 1 for layout in layouts):
        columns["power"] = [f"{each.power:g}" for each in best]
    if menu.sample.spread_names:
        columns["spread"] = [next(iter(chosen(each)["spread"]), "constant") for each in best]
    frame = pd.DataFrame(columns, pd.Index([each.formula for each in layouts], name="formula"))
    caption = "The criterion is on the scale of AIC, less the best formula's."
    if np.inf in behind:
        caption += (
            " It is inf for a formula with too many columns for these rows, which is not used."
        )
    return SummaryTable(
        "Formulas, best first", frame.sort_values("criterion", kind="stable"), caption
    )
