"""Random terms as lme4 writes them: (1 | g), (1 + x | g), (x || g) and (1 | a/b)."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

from .._errors import ConformalError, NeedsRemlError
from .binding import Binder
from .evaluate import Evaluator
from .smooth_calls import kind_of
from .syntax import Node
from .terms import RandomTerm, Variable, typed_text
from .tokens import Source

_LOGICAL_OR = "For a logical 'or' write I(a | b)."


def is_random(node: Node) -> bool:
    """Whether a node is a bar in brackets."""
    return node.kind == "group" and node.parts[0].kind == "chain" and "|" in node.parts[0].value


def grouping_columns(node: Node, binder: Binder) -> list[str]:
    """The columns that stand after a bar among some terms. The dot leaves them out."""
    columns = []
    for term in filter(is_random, _among_terms(node)):
        with suppress(ConformalError):  # it is reported when the term is read
            columns += binder.bind(term.parts[0].parts[-1]).columns()
    return columns


def refuse_crossed(source: Source, operands: Iterable[Node]) -> None:
    """Refuse a random term as an operand of an interaction."""
    for node in filter(is_random, operands):
        raise source.error(
            "A random term cannot be part of an interaction. Add it with +. For a slope in each "
            f"group write (1 + x | g), and for groups within groups (1 | a/b). {_LOGICAL_OR}",
            node.start,
            node.end,
        )


def check_form(source: Source, bar: Node) -> None:
    """Refuse several bars, a bar inside another, and the dot."""
    inner = [node for part in bar.parts for node in _among_terms(part)]
    has_dot = any(node.is_dot for node in inner)
    if len(bar.parts) > 2 or has_dot or any(map(is_random, inner)):
        raise source.error(
            "A random term has one bar, and names its columns, as in (1 + x | g). For groups "
            f"within groups write (1 | a/b), and for crossed ones (1 | a) + (1 | b). {_LOGICAL_OR}",
            bar.start,
            bar.end,
        )


def _among_terms(node: Node) -> list[Node]:
    """A node and all below it, but for the arguments of calls."""
    parts = node.parts if node.kind in ("group", "chain", "unary") else ()
    return [node, *(below for part in parts for below in _among_terms(part))]


def read(
    source: Source,
    bar: Node,
    binder: Binder,
    intercept: bool,
    effects: Sequence[tuple[Variable, ...]],
    groupings: Sequence[tuple[Variable, ...]],
) -> list[RandomTerm]:
    """A term for each of the `groupings` after a bar. `effects` are the terms before it."""
    members = [variable for grouping in groupings for variable in grouping]
    computed = any(v.smooth or v.node.kind in ("chain", "unary") for v in members)
    if computed or not groupings or not (intercept or effects):
        raise source.error(
            "A random term has 1 or a slope before its bar, and the column of the groups after "
            f"it, as in (1 | g) or (1 + x | g). {_LOGICAL_OR}",
            bar.start,
            bar.end,
        )
    group = typed_text(source, bar.parts[1])
    slopes = tuple(_slope(effect, group, binder) for effect in effects)
    correlated = "||" not in source.text[bar.parts[0].end : bar.parts[1].start]
    return [
        RandomTerm(tuple(replace(v, groups=True) for v in grouping), intercept, slopes, correlated)
        for grouping in groupings
    ]


def _slope(effect: tuple[Variable, ...], group: str, binder: Binder) -> Variable:
    """The variable of a random slope, which must be one number or one label a row."""
    variable = effect[0]
    name = ":".join(each.name for each in effect)
    kind = kind_of(variable, binder.table)
    if len(effect) > 1:
        cure = "For a product of numbers write I(x * z)."
    elif variable.smooth or kind == "basis":
        cure = f"Write (1 + x | {group}) for lines, or s(x, by={group}) for curves."
    elif variable.node.calls("offset"):
        cure = "Add the offset outside the brackets."
    else:
        return variable
    raise variable.error(f"A random slope is one column, and {name} is not. {cure}")


def check_numeric(term: RandomTerm, binder: Binder) -> None:
    """Refuse a factor as a random slope, which the grid lacks.

    Two logical columns may have been meant as a test, so REML takes them only on request.
    """
    group = term.group_name
    for slope in term.slopes:
        if kind_of(slope, binder.table) != "labels":
            continue
        error = slope.error(
            f"On the grid, a random slope is one numeric column, and {slope.name} is not. For a "
            "factor whose effect differs between the groups pass tuning='reml', or write "
            f"(1 | {group}) + (1 | {group}:{slope.name}). {_LOGICAL_OR}"
        )
        sides = (Evaluator(variable)(binder.table) for variable in (slope, *term.group))
        raise error if all(side.kind == "logical" for side in sides) else NeedsRemlError(str(error))


def check_without_response(terms: Iterable[RandomTerm], response: Variable) -> None:
    """Refuse a random term that reads the response."""
    outcome = set(response.node.columns())
    for term in terms:
        for variable in (*term.slopes, *term.group):
            if outcome <= set(variable.node.columns()):
                raise variable.error(
                    f"A random term uses the response {response.name}, which a new row lacks. "
                    "Use predictors only."
                )
