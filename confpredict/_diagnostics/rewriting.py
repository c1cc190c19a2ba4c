"""The formulas and expressions that cures are written with. Each is None where none applies."""

import math
from collections.abc import Iterable
from itertools import combinations

import numpy as np
import pandas as pd

from .._design.design import Design
from .._design.specification import ParsedFormula
from .._fit.fit import Fit
from .._formula.printing import variable_text
from .._formula.terms import Variable
from .._formula.tokens import as_written
from .in_sample import InSample

# A cubic mends most curves and keeps a fit exact. Where there is a basis already, a spline follows.
_DEGREE = 3
_SPLINE_COLUMNS = 8
_TURNS = np.linspace(0.2, 0.8, 25)  # the quantiles at which a spread may turn
_DIGITS = 2  # of a number in an expression, counted from the column's interquartile range


def curved(fit: Fit, name: str) -> tuple[str | None, str | None]:
    """Two formulas in which a column curves: by a smooth, and by a fixed basis."""
    old_terms = [v for v in _main_effects(fit.spec.formulas) if v.node.columns() == [name]]
    if any(variable.smooth for variable in old_terms):
        return None, None
    removed = "".join(f" - {term}" for term in dict.fromkeys(map(variable_text, old_terms)))
    argument = as_written(name)
    if len(old_terms) == 1 and old_terms[0].node.calls("log", "sqrt"):
        argument = old_terms[0].name  # log(x) stays the scale of the curve
    if any(variable.node.calls("poly", "ns", "bs") for variable in old_terms):
        basis = f"ns({as_written(name)}, {_SPLINE_COLUMNS})"
    else:
        n_distinct = len(np.unique(fit.design.column(name).values[:1000]))
        basis = f"poly({argument}, {min(_DEGREE, n_distinct - 1)})"
    smooth = f". ~ .{removed} + s({argument})"
    if any(variable.name == basis for variable in old_terms):
        return smooth, None
    return smooth, f". ~ .{removed} + {basis}"


def with_interactions(fit: Fit) -> str | None:
    """The formula with every pair of main effects crossed; a smooth by its straight line."""
    first = fit.spec.formulas[0]
    mains = _main_effects([first])
    n_crossed = sum(len(term) == 2 for term in first.terms.terms)
    if first.terms.surfaces or n_crossed >= math.comb(len(mains), 2):
        return None
    if not any(variable.smooth for variable in mains):
        return ". ~ .^2"
    lines = [
        _inside(variable) if variable.smooth else variable_text(variable) for variable in mains
    ]
    crossed = [f"{a}:{b}" for a, b in combinations(lines, 2)]
    return f". ~ . + {' + '.join(crossed)}"


def with_factor(fit: Fit, parts: tuple[str, ...]) -> str | None:
    """The formula with a term for the groups that `parts` form, unless it has those factors."""
    factors = filter(fit.design.is_factor, fit.spec.predictor_columns)
    if set(parts) <= set(factors):
        return None
    return f". ~ . + {factor_of(fit.design, parts)}"


def transformed(fit: Fit, smoothed: bool) -> tuple[str | None, str | None]:
    """Two formulas: with a Box-Cox power of the response, and with its logarithm.

    A power bends what was straight, so `smoothed` lets the numeric terms bend back.
    """
    plain = all(each.left.powers == (1.0,) for each in fit.spec.formulas)
    if not (plain and fit.spec.response.node.kind == "column" and fit.design.y.min() > 0):
        return None, None
    y = fit.spec.response.name
    return f"boxcox({y}) ~ {'s(.)' if smoothed else '.'}", f"log({y}) ~ ."


def untransformed(fit: Fit) -> str | None:
    """The formula with the plain response on the left, as a family needs it."""
    formulas = fit.spec.formulas
    if all(each.left.powers == (1.0,) for each in formulas):
        return None
    return f"{fit.spec.response.name} ~ ."


def factor_of(design: Design, parts: tuple[str, ...]) -> str:
    """The groups that some columns or expressions form, as one term."""
    known = [part for part in parts if design.table.find(part)]
    written = [as_written(part) if part in known else part for part in parts]
    if len(parts) > 1:
        return f"interaction({', '.join(written)})"
    is_labelled = known and not design.table[parts[0]].is_measurement
    return written[0] if is_labelled else f"factor({written[0]})"


def peak_at_turn(sample: InSample, name: str) -> str | None:
    """An expression for spread= that is highest where the spread turns along a column."""
    places = _rounded_quantiles(sample.design, name, list(_TURNS))
    if not places:
        return None
    x = sample.column(name).values
    sizes = np.abs(sample.scores - np.nanmedian(sample.scores))
    known = np.isfinite(x + sizes)
    x = x[known]
    ranks = pd.Series(sizes[known]).rank().to_numpy()

    def strength(place: float) -> float:
        """The absolute correlation of the ranks and the distances from `place`, up to a factor."""
        distances = np.abs(x - place)
        return abs((ranks - ranks.mean()) @ distances) / (distances.std() or np.inf)

    turn = max(places, key=strength)
    if turn == 0:
        return f"-abs({as_written(name)})"
    sign = "-" if turn > 0 else "+"
    return f"-abs({as_written(name)} {sign} {abs(turn):.15g})"


def binned(design: Design, name: str, n_bins: int) -> str | None:
    """An expression for by= that cuts a column into bins of about equal size."""
    edges = _rounded_quantiles(design, name, list(np.arange(1, n_bins) / n_bins))
    if not edges:
        return None
    breaks = ", ".join(f"{edge:.15g}" for edge in edges)
    return f"cut({as_written(name)}, c(-Inf, {breaks}, Inf))"


def _rounded_quantiles(design: Design, name: str, shares: list[float]) -> list[float]:
    """A column's distinct quantiles, short enough to type. Only plain numbers have any."""
    column = design.column(name)
    if column.kind != "number":
        return []
    low, high, *values = np.nanquantile(column.values, [0.25, 0.75, *shares])
    size = high - low or np.nanmax(column.values) - np.nanmin(column.values) or 1.0
    decimals = _DIGITS - 1 - int(np.floor(np.log10(size)))
    return sorted({round(float(value), decimals) + 0.0 for value in values})  # -0.0 becomes 0.0


def _main_effects(formulas: Iterable[ParsedFormula]) -> list[Variable]:
    terms = [term for formula in formulas for term in formula.terms.terms]
    return [term[0] for term in terms if len(term) == 1]


def _inside(smooth: Variable) -> str:
    """What is smoothed, as a term of its own."""
    return f"I({smooth.argument})" if smooth.node.kind in ("chain", "unary") else smooth.argument
