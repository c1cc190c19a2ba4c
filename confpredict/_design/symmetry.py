"""Find the terms that treat a new row unlike the training rows, and so weaken the proof."""

from enum import Enum, auto

from .._formula.terms import Terms, Variable, identity
from .._formula.values import Learning
from .design import Design


class Invariance(Enum):
    """The changes to the design, or to the response, that leave a method's ranks as they are."""

    NONE = auto()
    SHIFT = auto()  # a constant added to a column
    BASIS = auto()  # another basis of the column space; for the response, its origin and unit
    DESIGN = auto()  # any change, since the method does not read the design


def asymmetric_variables(
    design: Design, invariance: Invariance, response_invariance: Invariance
) -> list[Variable]:
    """The variables whose learned state changes a method's scores."""
    spec = design.spec
    learning = design.encoder.variables.learning
    learners = [variable for variable in spec.every_variable if learning(variable)]
    if design.fitting is not None:  # these learn from the fitting rows, which are not scored
        return [v for v in learners if v not in (spec.response, *spec.predictors)]

    def harmless(variable: Variable, terms: Terms) -> bool:
        in_a_term = any(variable in term for term in terms.terms)
        if invariance == Invariance.DESIGN and in_a_term:
            return True
        with_slope = [term for term in terms.random if variable in term.slopes]
        if with_slope:  # the grid reads it by its place in its span, and REML has an origin
            any_origin = not spec.reml or all(t.intercept and t.correlated for t in with_slope)
            return any_origin and learning(variable) <= Learning.BASIS
        if _has_fixed_scale(variable, terms):
            return False
        if not _absorbs_a_constant(terms, design, invariance):
            return False
        if variable in design.kept_gaps:  # only a free indicator takes up a shift, and only alone
            is_alone = all(len(term) == 1 for term in terms.terms if variable in term)
            if not (is_alone and invariance == Invariance.BASIS):
                return False
        if variable is spec.response:
            return _harmless_in_response(learning(variable), terms, response_invariance)
        return in_a_term and _harmless_in_terms(variable, learning(variable), terms, invariance)

    return [v for v in learners if not any(harmless(v, formula.terms) for formula in spec.formulas)]


def _has_fixed_scale(variable: Variable, terms: Terms) -> bool:
    """Whether it is in a cyclic smooth, which has a period, or is the z of z f(x)."""
    bases = (each.basis for each in terms.variables if each.basis)
    is_multiplier = any(identity(b.by.node) == identity(variable.node) for b in bases if b.by)
    return is_multiplier or bool(variable.basis and variable.basis.period)


def _absorbs_a_constant(terms: Terms, design: Design, invariance: Invariance) -> bool:
    """Whether there is an intercept, or a factor whose dummies serve the method as one."""
    lone_factor = any(len(term) == 1 and term[0].name in design.factors for term in terms.terms)
    return terms.intercept or (invariance == Invariance.BASIS and lone_factor)


def _harmless_in_response(learning: Learning, terms: Terms, invariance: Invariance) -> bool:
    """Whether the method's ranks ignore the origin, or the origin and unit, that was learned."""
    if invariance == Invariance.NONE:
        return False
    # The unit matters beside an offset, which is not rescaled with the response.
    any_unit = invariance == Invariance.BASIS and not terms.offsets
    return learning <= (Learning.BASIS if any_unit else Learning.SHIFT)


def _harmless_in_terms(
    variable: Variable, learning: Learning, terms: Terms, invariance: Invariance
) -> bool:
    """Whether the method's ranks ignore what a predictor learned.

    Shifting x adds a multiple of z to the term x:z. So a method that ignores only shifts needs x in
    no interaction, and one that ignores the basis needs each such margin z as a term.
    """
    present = [set(term) for term in terms.terms]
    margins = [term - {variable} for term in present if variable in term and len(term) > 1]
    if invariance == Invariance.BASIS:
        return learning <= Learning.BASIS and all(margin in present for margin in margins)
    return invariance == Invariance.SHIFT and learning == Learning.SHIFT and not margins
