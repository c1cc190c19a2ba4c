"""Go through a design's variables, and gather the warnings that each calls for."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import patsy.builtins

from .._advice.conversions import conversion
from .._design.design import Design
from .._errors import ConformalError, counted, listing, shown
from .._families.support import Support
from .._formula.evaluate import Evaluator
from .._formula.method_chains import is_foreign
from .._formula.smooth_calls import product_warnings
from .._formula.syntax import Node
from .._formula.terms import Variable, typed_text
from .._frames.columns import Column
from .._frames.decoding import decoded
from .._frames.low_precision import FIRST_ROWS
from .._frames.place import place_of
from . import factor_levels
from .comparisons import calls_method, comparison_doubt, is_constant, is_constant_number, is_test
from .grid_terms import random_term_doubts
from .stand_ins import stand_in_doubts

_MOST_STEPS = 400  # of a cycle in which one step matters: the days of a year, or fewer
_TO_NUMBERS = ("as.numeric", "as.double", "as.integer")
# After these, how a label was spelled no longer shows.
_READ_TEXT = (
    *(*_TO_NUMBERS, "as.logical", "as.Date", "is.na"),
    *("tolower", "toupper", "trimws", "nchar", "substr", "grepl"),
)


def doubts(design: Design, support: Support | None) -> list[str]:
    """The distinct warnings about a design, whose family's responses have this `support`."""
    spec = design.spec
    messages = spec.warnings
    for variable in spec.every_variable:
        found = []
        if variable.node.kind != "column" and not variable.doubt:
            found = _expression_doubts(design, design.encoder.variables.evaluators[variable])
        if variable in design.encoder.levels:
            found += _factor_doubts(design, variable, explained=bool(found))
        messages += found
    if spec.surv is not None and design.rows.bounds is not None:
        messages += spec.surv.doubts(design.rows.bounds)
    messages += product_warnings(spec.roles.spread, design.table)
    messages += stand_in_doubts(design, _must_be_positive(design, support))
    messages += _group_doubts(design, support)
    messages += random_term_doubts(design)
    messages += _spelling_doubts(design)
    return list(dict.fromkeys(messages))


def _factor_doubts(design: Design, variable: Variable, explained: bool) -> list[str]:
    """At most one warning about a factor's levels.

    `explained` says that a warning about its expression already accounts for a single level.
    """
    name = variable.name
    factor = design.factors[name]
    n_levels = len(factor.levels)
    if n_levels == 1 and not explained:
        return [
            f"{name} is {shown(factor.levels[0])} in every row used, so it adds nothing to the "
            "model. Check it, or drop the term."
        ]
    if variable.node.bare().kind == "column":
        doubt = factor_levels.measurement_doubt(factor, name)
        if doubt:
            return [doubt]
    if calls_method(variable.node.bare(), "map", "apply") and decoded(factor).kind == "number":
        return [
            f"{name} gives numbers, but pandas keeps them as categories, so they are taken as a "
            f"factor. For one slope write {name}.astype(float); otherwise write factor({name})."
        ]
    if factor_levels.identifies_rows(n_levels, len(factor)):
        return [
            f"{name} has {n_levels:,} levels for {counted(len(factor), 'row')}, so it looks like "
            "an identifier, and most new rows will have a level that was never seen. Drop the "
            "term, or merge its levels."
        ]
    return []


def _must_be_positive(design: Design, support: Support | None) -> list[Variable]:
    """The variables in which a zero would be refused, or is a case of its own."""
    spec = design.spec
    has_power = any(min(formula.left.powers) < 1 for formula in spec.formulas)
    response = spec.response if has_power or support is not None else None
    return list(filter(None, [response, spec.roles.weights, spec.roles.sampling_weights]))


def _group_doubts(design: Design, support: Support | None) -> Iterator[str]:
    """A warning for each random term whose groups cannot be told from the noise or the mean.

    A group for each row can be told from noise that has a known pattern: that of the weights, as in
    a meta-analysis, or that of counts.
    """
    weights = design.rows.weights
    are_counts = support is not None and support.whole and not support.is_binary(design.rows)
    has_pattern = are_counts or (weights is not None and np.ptp(weights) > 0)
    for term in (term for layout in design.encoder.layouts for term in layout.grouped):
        if term.n_groups == 1 or (term.n_groups == len(design.y) and not has_pattern):
            found = "is the same in every row" if term.n_groups == 1 else "differs in every row"
            yield (
                f"{term.label} {found} used, so its random effects cannot be estimated. Put the "
                "column that names the groups after the bar, or drop the term."
            )


def _spelling_doubts(design: Design) -> Iterator[str]:
    """A warning for each column whose labels are used as they are spelled, and look misspelt."""
    spec = design.spec
    as_labels = [*spec.predictors, *spec.roles.by, *([spec.response] if spec.labels else [])]
    names = [name for variable in as_labels for name in _as_spelled(variable.node)]
    for name in dict.fromkeys(names):
        column = design.table[name]
        # Counting the rows can wait until the levels give cause.
        if column.coded and factor_levels.could_be_misspelt(column):
            used = design.column(name)
            doubt = factor_levels.lookalike_doubt(used.relabelled(used.occurring()), name)
            if doubt:
                yield doubt


def _as_spelled(node: Node) -> Iterator[str]:
    """The columns of an expression in which the spelling of a label affects its value."""
    if node.kind == "column":
        yield node.value
    elif calls_method(node, "isin", "eq", "ne"):
        yield from _as_spelled(node.parts[0].parts[0])
    elif not (is_foreign(node) or node.kind == "frame" or node.calls(*_READ_TEXT)):
        for part in node.parts:
            yield from _as_spelled(part)


def _expression_doubts(design: Design, evaluator: Evaluator) -> list[str]:
    """The warnings about a variable that is more than a column."""
    variable = evaluator.variable
    seen = _values_of_parts(design, evaluator)
    found = []
    for node in seen:
        doubt = comparison_doubt(variable, node, seen)
        if doubt:
            found.append(doubt)
    value = seen.get(variable.node)
    if not found and variable in design.spec.variables and is_constant_number(value):
        constant = seen[variable.node].values.flat[0] + 0.0  # so that -0 prints as 0
        if constant == 0 or any(formula.terms.intercept for formula in design.spec.formulas):
            found.append(
                f"{variable.name} is {constant:g} in every row used, so it adds nothing to the "
                "model. Check it, or drop the term."
            )
    for node in variable.node.walk():
        if node in evaluator.learned and evaluator.learned[node].fills_missing:
            lacking = [name for name in node.columns() if design.table[name].missing().any()]
            found.append(
                f"{variable.name} has a value for rows where {listing(lacking)} is missing, but "
                "counts as missing there, as such rows are not passed to functions. To use them, "
                "fill the column first, in new rows too. Otherwise drop them first."
            )
        if node.calls(*_TO_NUMBERS) and node.parts[-1].kind == "column":
            found += _as_numeric_doubts(variable, node, design.table[node.parts[-1].value])
        if node.kind == "call" and node.parts[0].value is patsy.builtins.cc:
            found += _cycle_doubts(variable, node, seen.get(node.parts[1]))
    return found


def _values_of_parts(design: Design, evaluator: Evaluator) -> dict[Node, Any]:
    """The value of each node of a variable.

    It is worked out on a few of the rows used, and on them all only if those leave a doubt.
    """
    variable = evaluator.variable
    used = design.table.take(design.kept)
    sample_step = len(design.y) // FIRST_ROWS
    steps = [sample_step, 1] if sample_step > 1 else [1]
    for step in steps:
        seen: dict[Node, Any] = {}
        try:
            value = evaluator.value_of(variable.node, used.take(slice(None, None, step)), seen)
        except ConformalError:  # it depends on the other rows, which is reported for new rows
            return {}
        tests = [found for node, found in seen.items() if is_test(node, found)]
        if not (is_constant_number(value) or any(map(is_constant, tests))):
            break
    return seen


def _as_numeric_doubts(variable: Variable, node: Node, column: Column) -> list[str]:
    """A warning if as.numeric() gives a factor's positions, though its labels are numbers."""
    if column.kind != "factor":
        return []
    held = decoded(column)
    found = conversion(column, "numbers")
    positions = [str(code + 1) for code in range(len(column.levels))]
    if held.kind == "logical" or found is None or list(map(str, column.levels)) == positions:
        return []
    return [
        f"{typed_text(variable.source, node)} gives the positions of the categories of "
        f"{place_of(column).name!r}, as in R, and not their values. {found.advice}"
    ]


def _cycle_doubts(variable: Variable, call: Node, x: Any) -> list[str]:
    """A warning if patsy's cc() closes its cycle at the first and last of a column's steps."""
    if {"lower_bound", "upper_bound"} & set(call.value) or not isinstance(x, Column):
        return []
    values = np.unique(x.values[~x.missing()])
    span = values[-1] - values[0]
    step = np.diff(values).min(initial=span)
    if span > _MOST_STEPS * step or not np.allclose(np.cos(2 * np.pi * np.diff(values) / step), 1):
        return []
    return [
        f"{typed_text(variable.source, call)} takes {values[0]:g} and {values[-1]:g} for one point "
        "of its cycle, as it has no bounds. If they are a step apart, as January and December "
        f"are, add lower_bound={values[0] - step / 2:g}, upper_bound={values[-1] + step / 2:g}."
    ]
