"""The request for a fit with some arguments changed, and R's dots in its new formula."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._calibration.levels import Level
from .._design.specification import ParsedFormula, Specification
from .._errors import ConformalError, warn
from .._formula.printing import right_side_text, term_text
from .._formula.scope import Scope
from .._formula.smooth_calls import kind_of
from .._formula.terms import SurfaceTerm, Terms, Variable
from .._formula.tokens import Source, tokenize
from .._frames.table import Table
from .._methods import CVPlus
from .._methods.base import Method
from .fit import Fit
from .request import Request

_Reader = Callable[[str], ParsedFormula]


def updated(fit: Fit, scope: Scope, formula: Any, changes: dict[str, Any]) -> tuple[Request, Table]:
    """What to fit, and on which rows. `scope` has the old constants ahead of the caller's."""
    old = fit.request
    changes = dict(changes)
    # A name that is typed again takes the value that it has now.
    formulas = formula if isinstance(formula, list | tuple) else [formula]
    for text in (*formulas, *changes.values()):
        if isinstance(text, str):
            scope.forget(re.findall(r"\w+", text))

    table = Table(changes.pop("data"), "data") if "data" in changes else fit.data
    if "subset" not in changes:
        _check_mask_still_fits(fit, table)
    level = _new_level(old.level, changes)
    shape: Any = changes.pop("shape", old.shape) or "two-sided"
    method = changes.pop("method", old.method)
    if "missing" in changes and changes["missing"] is None:
        changes["missing"] = "drop"
    text = old.formula if formula is None else formula
    request = Request.checked(text, shape, level, method, scope, **(old.options | changes))
    if formula is None:
        return replace(request, surfaces=old.surfaces), table

    tuning = request.tuning or ("reml" if fit.spec.reml else None)

    def read(text: str) -> ParsedFormula:
        spec = Specification.read(text, table, scope, surfaces=request.can_choose, tuning=tuning)
        return spec.formulas[0]

    text = _without_dots(formula, fit.spec, table, read)
    return replace(request, formula=tuple(text) if isinstance(text, list) else text), table


def with_pearson_score(fit: Fit) -> tuple[str, Method]:
    """The method= that gives a family's split or folds Pearson's score, and its text."""
    method: Any = replace(fit.method, score="pearson")  # type: ignore[type-var]
    if fit.request.family is not None and isinstance(method, CVPlus):
        method = replace(method, model=None)
    written = [
        f"{name}={'fit.method.model' if name == 'model' else repr(value)}"
        for name, value in method._options.items()
        if value != getattr(type(method), name)
    ]
    return f"{type(method).__name__}({', '.join(written)})", method


def _check_mask_still_fits(fit: Fit, table: Table) -> None:
    """Warn if a subset that was given as values is about to pick other rows than it did."""
    subset = fit.request.subset
    old = fit.data
    if subset is None or isinstance(subset, str) or table is old or len(table) != len(old):
        return
    by_label = isinstance(subset, pd.Series)
    if by_label and not table.index.equals(old.index):
        if not (old.index.is_unique and table.index.isin(old.index).all()):
            return  # it is refused when it is read
        old = old.take(old.index.get_indexer(table.index))
    if not _has_same_rows(old, table):
        warn(
            f"The fit's subset is a mask, which picks rows by {'index' if by_label else 'position'}"
            ", and the new data has other rows there. Pass subset= again, or give it as an "
            "expression."
        )


def _has_same_rows(old: Table, new: Table) -> bool:
    """Whether two tables seem to hold the same rows in order: a varying column is unchanged."""
    new_columns = new.readable()
    return any(
        np.array_equal(column.values, new_columns[name].values, equal_nan=True)
        and len(np.unique(column.values)) > 1
        for name, column in old.readable().items()
        if name in new_columns
    )


def _new_level(old: Level, changes: dict[str, Any]) -> Level:
    """The level that `changes` ask for. Its arguments are taken out of them."""
    alpha = changes.pop("alpha", None)
    level = changes.pop("level", None)
    confidence = changes.pop("confidence", old.confidence)
    wanted = Level.checked(alpha, confidence, level)
    if alpha is None and level is None:
        return Level(old.alpha, wanted.confidence)
    return wanted


def _without_dots(formula: Any, old: Specification, table: Table, read: _Reader) -> Any:
    """The new formula, or list of them, in full. One formula changes each of an old list."""
    if isinstance(formula, str):
        texts = list(dict.fromkeys(_filled(formula, each, table, read) for each in old.formulas))
        return texts if old.is_list and texts != [formula] else texts[0]
    if not (isinstance(formula, list | tuple) and all(isinstance(text, str) for text in formula)):
        return formula  # it is refused when it is read
    if len(old.formulas) > 1 and any(_places_of(text, "name", ".") for text in formula):
        raise ConformalError(
            f"The dot in {formula!r} could stand for any of the fit's {len(old.formulas)} "
            "formulas. Write the new ones in full, or give one formula, which then changes them "
            "all."
        )
    return [_filled(text, old.formulas[0], table, read) for text in formula]


def _places_of(text: str, kind: str, value: str) -> list[int]:
    """Where a token stands in a formula."""
    return [token.start for token in tokenize(Source(text)) if token[:2] == (kind, value)]


def _filled(text: str, old: ParsedFormula, table: Table, read: _Reader) -> str:
    """The formula with each dot replaced by its side of `old`, and its terms expanded as in R."""
    if text.lstrip().startswith("~"):
        text = f". {text.lstrip()}"
    tildes = _places_of(text, "operator", "~")
    dots = _places_of(text, "name", ".")
    if not (dots and tildes):
        return text
    old_left = old.left.whole
    for place in reversed(dots):
        before = text[:place]
        after = text[place + 1 :]
        call = re.search(r"\b(s|te)\(\s*$", before)
        if place < tildes[0]:
            alone = text[: tildes[0]].strip() == "." or old_left.node.kind != "chain"
            side = old_left.name if alone else f"({old_left.name})"
        elif call and after.lstrip().startswith(")"):
            before = before[: call.start()]
            after = after.lstrip()[1:]
            rewrite = _smoothed if call[1] == "s" else _as_surface
            side = f"({rewrite(old.terms, table)})"
        else:
            side = f"({right_side_text(old.terms)})"
        text = before + side + after
    new = read(text)
    text = f"{new.left.whole.name} ~ {right_side_text(new.terms)}"
    given_by_the_fit = read(text).terms.warnings if new.terms.warnings else ()
    for message in new.terms.warnings:
        if message not in given_by_the_fit:
            warn(message)
    return text


def _smoothed(terms: Terms, table: Table) -> str:
    """The right side, with s() around each numeric column that is a term by itself."""

    def write(term: tuple[Variable, ...]) -> str:
        variable = term[0]
        is_column = len(term) == 1 and variable.node.kind == "column" and not variable.smooth
        if is_column and table[variable.node.value].is_measurement:
            return f"s({variable.name})"
        return term_text(term)

    return right_side_text(terms, write)


def _as_surface(terms: Terms, table: Table) -> str:
    """The right side, with one surface for the main effects, but bases, and their interactions."""
    mains = [term[0] for term in terms.terms if len(term) == 1]
    plain = (variable for variable in mains if variable.holds_line or not variable.smooth)
    inside = [variable for variable in plain if kind_of(variable, table) != "basis"]
    if not inside:
        return right_side_text(terms)
    rest = tuple(term for term in terms.terms if not set(term) <= set(inside) or term[0].basis)
    return right_side_text(replace(terms, terms=rest, surfaces=(SurfaceTerm("te", tuple(inside)),)))
