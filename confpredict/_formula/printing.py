"""Terms as text that reads back as the same terms."""

from collections.abc import Callable

from .terms import RandomTerm, SurfaceTerm, Terms, Variable


def variable_text(variable: Variable) -> str:
    """A variable as it stands among terms: in brackets if it has operators, as (x > 2) does."""
    if variable.node.kind in ("chain", "unary") and not variable.smooth:
        return f"({variable.name})"
    return variable.name


def term_text(term: tuple[Variable, ...]) -> str:
    """A main effect, or an interaction such as a:b."""
    return ":".join(map(variable_text, term))


def surface_text(surface: SurfaceTerm) -> str:
    """A surface with its columns named. It keeps the spelling s(), which is never a product."""
    if surface.curve is not None and surface.curve.basis and surface.name != "te":
        [factor] = (variable for variable in surface.variables if not variable.smooth)
        return f"{surface.curve.name[:-1]}, by={factor.name})"
    arguments = ", ".join(variable.argument for variable in surface.variables)
    by_smooth = surface.name.startswith("s(") and len(surface.variables) > 1
    return f"s({arguments})" if by_smooth else f"te({arguments})"


def random_text(term: RandomTerm) -> str:
    """A random term, such as (1 + x | g)."""
    effects = " + ".join([str(int(term.intercept)), *map(variable_text, term.slopes)])
    bar = "|" if term.correlated else "||"
    return f"({effects} {bar} {term.group_name})"


def right_side_text(terms: Terms, write: Callable[[tuple[Variable, ...]], str] = term_text) -> str:
    """The right side of a formula, with its ordinary terms and smooths as `write` gives them."""
    implied = {(v,) for surface in terms.surfaces for v in surface.variables if v.basis is None}
    parts = [] if terms.intercept else ["0"]
    parts += [write(term) for term in terms.terms if term not in implied]
    parts += map(surface_text, terms.surfaces)
    parts += map(random_text, terms.random)
    parts += [offset.name for offset in terms.offsets]
    return " + ".join(parts) or "1"
