"""Find the terms that treat a new row unlike the training rows, and so weaken the proof."""

from .._formula.terms import Terms, Variable
from .._formula.values import Learning
from .design import Design


def asymmetric_variables(
    design: Design, unmoved_by: str, response_unmoved_by: str
) -> list[Variable]:
    """The variables whose learned state changes a method's scores.

    `unmoved_by` is what the method's ranks ignore: "nothing", a "shift" of a design column,
    a change of "basis" within the column space, or the "design" altogether.
    `response_unmoved_by` says the same of the response, whose "basis" is its origin and unit.
    """
    spec, learning = design.spec, design.encoder.variables.learning
    learners = [variable for variable in spec.every_variable if learning(variable)]
    if design.fitting is not None:  # these learn from the fitting rows, which are not scored
        return [v for v in learners if v not in (spec.response, *spec.predictors)]

    def harmless(variable: Variable, model: Terms) -> bool:
        terms = [set(term) for term in model.terms]
        margins = [term - {variable} for term in terms if variable in term]
        if unmoved_by == "design" and margins:
            return True
        lone_factor = any(len(t) == 1 and t[0].name in design.factors for t in model.terms)
        if not (model.intercept or (unmoved_by == "basis" and lone_factor)):
            return False
        if variable is spec.response:
            # The unit matters beside an offset, which is not rescaled with the response.
            any_unit = response_unmoved_by == "basis" and not model.offsets
            most = Learning.BASIS if any_unit else Learning.SHIFT
            return response_unmoved_by != "nothing" and learning(variable) <= most
        if unmoved_by == "basis" and margins:
            return learning(variable) <= Learning.BASIS and all(m in terms for m in margins if m)
        shifted = unmoved_by == "shift" and learning(variable) == Learning.SHIFT
        return shifted and bool(margins) and not any(margins)

    return [v for v in learners if not any(harmless(v, formula.terms) for formula in spec.formulas)]
