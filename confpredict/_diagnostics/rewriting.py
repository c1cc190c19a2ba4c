"""The formulas and expressions that cures are written with. None says that there is no such one."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._design.design import Design
from .._design.specification import ParsedFormula
from .._fit.fit import Fit
from .._formula.printing import right_side_text, term_text, variable_text
from .._formula.terms import Variable
from .._formula.tokens import as_written
from .in_sample import InSample

# A cubic mends most curves and keeps a fit exact. Where there is a basis already, a spline follows.
_DEGREE, _SPLINE_COLUMNS = 3, 8
_TURNS = np.linspace(0.2, 0.8, 25)  # the quantiles at which a spread may turn
_DIGITS = 2  # of a number in an expression, counted from the column's interquartile range


def curved(fit: Fit, name: str) -> tuple[str | None, str | None]:
    """The formula with a smooth in a column, and with a fixed curve in it."""
    alone = [v for v in _main_effects(fit.spec.formulas) if v.node.columns() == [name]]
    if any(variable.smooth for variable in alone):
        return None, None
    x, rest = (
        as_written(name),
        "".join(f" - {term}" for term in dict.fromkeys(map(variable_text, alone))),
    )
    has_basis = any(variable.node.calls("poly", "ns", "bs") for variable in alone)
    # log(x) stays the scale of the curve.
    inner = alone[0].name if len(alone) == 1 and alone[0].node.calls("log", "sqrt") else x
    degree = min(_DEGREE, len(np.unique(fit.design.column(name).values[:1000])) - 1)
    fixed = f"ns({x}, {_SPLINE_COLUMNS})" if has_basis else f"poly({inner}, {degree})"
    is_new = all(variable.name != fixed for variable in alone)
    return f". ~ .{rest} + s({inner})", f". ~ .{rest} + {fixed}" if is_new else None


def with_interactions(fit: Fit) -> str | None:
    """Every pair of main effects crossed. A smooth is crossed by its straight line."""
    first = fit.spec.formulas[0]
    mains = _main_effects([first])
    pairs = sum(len(term) == 2 for term in first.terms.terms)
    if len(mains) < 2 or 2 * pairs >= len(mains) * (len(mains) - 1):
        return None
    if not any(variable.smooth for variable in mains):
        return ". ~ .^2"
    lines = [
        _inside(variable) if variable.smooth else variable_text(variable) for variable in mains
    ]
    crossed = [f"{a}:{b}" for i, a in enumerate(lines) for b in lines[i + 1 :]]
    return f". ~ . + {' + '.join(crossed)}"


def transformed(fit: Fit, smoothed: bool) -> tuple[str | None, str | None]:
    """The formula with a chosen power of the response, and with its logarithm.

    A power bends what was straight, so `smoothed` lets the numeric terms bend back.
    """
    plain = all(each.left.powers == (1.0,) for each in fit.spec.formulas)
    if not (plain and fit.spec.response.node.kind == "column" and fit.design.y.min() > 0):
        return None, None
    y = fit.spec.response.name
    return f"boxcox({y}) ~ {'s(.)' if smoothed else '.'}", f"log({y}) ~ ."


def without_choices(fit: Fit, plain_response: bool = False) -> str | None:
    """A fixed formula close to the one that was chosen, for methods that cannot choose."""
    if not set(fit.spec.choices) - {"spread="}:
        return None
    chosen, formulas = fit.fitted.chosen(), fit.spec.formulas
    best = next((each for each in formulas if each.text == chosen.get("formula")), formulas[0])
    left, y = best.left, best.left.response.name
    power = 1.0 if plain_response else chosen.get("power", left.powers[0])
    shifted = f"{y} + {left.shift:g}" if left.shift else y
    response = y if power >= 0.75 else f"sqrt({shifted})" if power >= 0.5 else f"log({shifted})"
    return f"{response} ~ {right_side_text(best.terms, _without_smooth)}"


def _without_smooth(term: tuple[Variable, ...]) -> str:
    """A term, with a polynomial in place of s(), which is never part of an interaction."""
    if term[0].smooth:
        return f"poly({_inside(term[0])}, {_DEGREE})"
    return term_text(term)


def factor_of(design: Design, parts: tuple[str, ...]) -> str:
    """The groups that some columns or expressions form, as one term."""
    known = [part for part in parts if design.table.find(part)]
    written = [as_written(part) if part in known else part for part in parts]
    if len(parts) > 1:
        return f"interaction({', '.join(written)})"
    is_labelled = known and not design.table[parts[0]].is_measurement
    return written[0] if is_labelled else f"factor({written[0]})"


def from_turn(sample: InSample, name: str) -> str | None:
    """An expression for spread= that is highest where the spread turns along a column.

    It is negative, so that the spread follows it on a linear scale and not on a log scale.
    """
    places = _rounded_quantiles(sample.design, name, list(_TURNS))
    if not places:
        return None
    x, sizes = sample.column(name).values, np.abs(sample.scores - np.nanmedian(sample.scores))
    known = np.isfinite(x + sizes)
    x, sizes = x[known], pd.Series(sizes[known]).rank().to_numpy()

    def strength(place: float) -> float:
        distances = np.abs(x - place)
        return abs((sizes - sizes.mean()) @ distances) / (distances.std() or np.inf)

    turn = max(places, key=strength)
    shift = f" {'-' if turn > 0 else '+'} {abs(turn):.15g}" if turn else ""
    return f"-abs({as_written(name)}{shift})"


def bands(design: Design, name: str, count: int) -> list[str]:
    """An expression for by= that cuts a column into groups of about equal size, if there is one."""
    cuts = _rounded_quantiles(design, name, list(np.arange(1, count) / count))
    breaks = ", ".join(f"{cut:.15g}" for cut in cuts)
    return [f"cut({as_written(name)}, c(-Inf, {breaks}, Inf))"] if cuts else []


def _rounded_quantiles(design: Design, name: str, shares: list[float]) -> list[float]:
    column = design.column(name)
    if column.kind != "number":
        return []
    low, high, *values = np.nanquantile(column.values, [0.25, 0.75, *shares])
    size = high - low or np.nanmax(column.values) - np.nanmin(column.values) or 1.0
    decimals = _DIGITS - 1 - int(np.floor(np.log10(size)))
    return sorted({round(float(value), decimals) + 0.0 for value in values})


def _main_effects(formulas: Iterable[ParsedFormula]) -> list[Variable]:
    return [term[0] for formula in formulas for term in formula.terms.terms if len(term) == 1]


def _inside(smooth: Variable) -> str:
    """What is smoothed, as a term of its own."""
    inner = smooth.name[smooth.name.index("(") + 1 : -1].strip()
    return f"I({inner})" if smooth.node.kind in ("chain", "unary") else inner
