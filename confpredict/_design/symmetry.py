"""Find the terms that treat a new row unlike the training rows, and so weaken the proof."""

from enum import Enum, auto

from .._formula.terms import Terms, Variable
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
    spec, learning = design.spec, design.encoder.variables.learning
    learners = [variable for variable in spec.every_variable if learning(variable)]
    if design.fitting is not None:  # these learn from the fitting rows, which are not scored
        return [v for v in learners if v not in (spec.response, *spec.predictors)]

    def harmless(variable: Variable, model: Terms) -> bool:
        terms = [set(term) for term in model.terms]
        margins = [term - {variable} for term in terms if variable in term]
        if invariance == Invariance.DESIGN and margins:
            return True
        lone_factor = any(len(t) == 1 and t[0].name in design.factors for t in model.terms)
        if not (model.intercept or (invariance == Invariance.BASIS and lone_factor)):
            return False
        if variable is spec.response:
            # The unit matters beside an offset, which is not rescaled with the response.
            any_unit = response_invariance == Invariance.BASIS and not model.offsets
            most = Learning.BASIS if any_unit else Learning.SHIFT
            return response_invariance != Invariance.NONE and learning(variable) <= most
        if invariance == Invariance.BASIS and margins:
            return learning(variable) <= Learning.BASIS and all(m in terms for m in margins if m)
        shifted = invariance == Invariance.SHIFT and learning(variable) == Learning.SHIFT
        return shifted and bool(margins) and not any(margins)

    return [v for v in learners if not any(harmless(v, formula.terms) for formula in spec.formulas)]
