"""A fit again with some arguments changed, and R's dots in the new formula."""

import re
from typing import Any

from .._calibration.levels import Level
from .._design.specification import ParsedFormula, Specification
from .._errors import ConformalError, warn
from .._formula.scope import Scope
from .._formula.terms import Terms, Variable
from .._formula.tokens import Source, tokenize
from .._frames.table import Table
from .fit import Fit
from .request import Request


def updated(fit: Fit, scope: Scope, formula: Any, changes: dict[str, Any]) -> tuple[Request, Table]:
    """What to fit, and on which rows. `scope` has the old constants ahead of the caller's."""
    old, changes = fit.request, dict(changes)
    typed = (
        [formula]
        if isinstance(formula, str)
        else formula
        if isinstance(formula, list | tuple)
        else []
    )
    for text in (*typed, *changes.values()):
        scope.forget(re.findall(r"\w+", text) if isinstance(text, str) else ())
    table = Table(changes.pop("data"), "data") if "data" in changes else fit.data
    alpha, level = changes.pop("alpha", None), changes.pop("level", None)
    confidence = changes.pop("confidence", old.level.confidence)
    wanted = Level.checked(alpha, confidence, level)
    if alpha is None and level is None:
        wanted = Level(old.level.alpha, wanted.confidence)
    shape: Any = changes.pop("shape", old.shape) or "two-sided"
    method = changes.pop("method", old.method)
    if changes.get("missing", "") is None:
        changes["missing"] = "drop"
    text = old.formula if formula is None else _with_dots(formula, fit, table, scope)
    request = Request.checked(text, shape, wanted, method, scope, **(old.options | changes))
    return request, table


def _with_dots(formula: Any, fit: Fit, table: Table, scope: Scope) -> Any:
    olds = fit.spec.formulas
    if isinstance(formula, str):
        texts = list(dict.fromkeys(_filled(formula, old, table, scope) for old in olds))
        return texts if fit.spec.competing and texts != [formula] else texts[0]
    if not (isinstance(formula, list | tuple) and all(isinstance(text, str) for text in formula)):
        return formula  # it is refused when it is read
    if len(olds) > 1 and any(_dots(text) for text in formula):
        raise ConformalError(
            f"The dot in {formula!r} could stand for any of the fit's {len(olds)} formulas. Write "
            "the new ones in full, or give one formula, which then changes them all."
        )
    return [_filled(text, olds[0], table, scope) for text in formula]


def _dots(text: str) -> list[int]:
    return [token.start for token in tokenize(Source(text)) if token[:2] == ("name", ".")]


def _filled(text: str, old: ParsedFormula, table: Table, scope: Scope) -> str:
    """Each dot stands for its side of the old formula. The terms are then written out, as in R."""
    text = f". {text.lstrip()}" if text.lstrip().startswith("~") else text
    tildes = [token.start for token in tokenize(Source(text)) if token[:2] == ("operator", "~")]
    dots = _dots(text)
    if not (dots and tildes):
        return text
    for place in reversed(dots):
        before, after = text[:place], text[place + 1 :]
        if place < tildes[0]:
            alone = text[: tildes[0]].strip() == "." or old.left.whole.node.kind != "chain"
            side = old.left.whole.name if alone else f"({old.left.whole.name})"
        elif (smooth := re.search(r"\bs\(\s*$", before)) and after.lstrip().startswith(")"):
            before, after = before[: smooth.start()], after.lstrip()[1:]
            side = f"({_written(old.terms, table)})"
        else:
            side = f"({_written(old.terms)})"
        text = before + side + after
    new = Specification.read(text, table, scope).formulas[0]
    for message in new.terms.warnings:
        warn(message)
    return f"{new.left.whole.name} ~ {_written(new.terms)}"


def _written(terms: Terms, smoothed_in: Table | None = None) -> str:
    """With a table, each of its numeric columns that is a term by itself is smoothed."""

    def name(variable: Variable, alone: bool) -> str:
        node = variable.node
        plain = alone and node.kind == "column" and not variable.smooth
        if plain and smoothed_in is not None and smoothed_in[node.value].is_measurement:
            return f"s({variable.name})"
        needs_brackets = node.kind in ("chain", "unary") and not variable.smooth
        return f"({variable.name})" if needs_brackets else variable.name

    parts = [":".join(name(v, len(term) == 1) for v in term) for term in terms.terms]
    parts += [offset.name for offset in terms.offsets]
    return " + ".join(parts if terms.intercept else ["0", *parts]) or "1"
