"""Terms as text that reads back as the same terms."""

from collections.abc import Callable

from .terms import Terms, Variable


def variable_text(variable: Variable) -> str:
    """A variable as it stands among terms: in brackets if it has operators, as (x > 2) does."""
    if variable.node.kind in ("chain", "unary") and not variable.smooth:
        return f"({variable.name})"
    return variable.name


def term_text(term: tuple[Variable, ...]) -> str:
    """A main effect, or an interaction such as a:b."""
    return ":".join(map(variable_text, term))


def right_side_text(terms: Terms, write: Callable[[tuple[Variable, ...]], str] = term_text) -> str:
    """The right side of a formula, with each term but the offsets as `write` gives it."""
    parts = [] if terms.intercept else ["0"]
    parts += [write(term) for term in terms.terms]
    parts += [offset.name for offset in terms.offsets]
    return " + ".join(parts) or "1"
