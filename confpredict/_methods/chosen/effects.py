"""The winner's curves and surfaces, as `plot(kind="terms")` draws them.

An effect is the fit with some predictors set to given values, averaged over the other predictors of
their surfaces (Friedman's partial dependence). The rest of the model only adds a constant.
"""

from functools import partial

import numpy as np

from ..._arrays import Floats, Rows
from ..._models.description import EffectAxis, TermEffect
from ..._terms.term import Argument
from .winner import Winner

_MOST_AVERAGED = 30  # rows


def term_effects(winner: Winner) -> list[TermEffect]:
    """One for each surface in two predictors, and a main effect for any other predictor."""
    layout = winner.layout
    pairs = [term for term in layout.kernels if len(term.arguments) == 2 and term.columns]
    drawn = {argument for term in pairs for argument in term.arguments}
    larger = [term for term in layout.kernels if term not in pairs]
    mains = dict.fromkeys(argument for term in larger for argument in term.arguments)
    interacting = {argument for term in winner.variant.kernels for argument in term.arguments}
    titles = {}
    for smooth in layout.penalized:
        if smooth.arguments[0] in mains or smooth.arguments[0] not in drawn:
            titles[smooth.arguments] = f"{smooth.label}, edf {winner.edf_of(smooth):.1f}"
    for argument in mains:
        if argument in interacting or argument.levels:
            titles[(argument,)] = f"main effect of {argument.name}"
    for term in pairs:
        number_first = tuple(sorted(term.arguments, key=lambda argument: bool(argument.levels)))
        titles[number_first] = term.label if winner.variant.kernels else f"{term.label}, additive"

    own = winner.menu.sample.rows.of_formula(winner.variant.formula)
    return [
        TermEffect(
            title=title,
            scale=winner.scale_name,
            axes=tuple(EffectAxis(a.name, own.column(a.column), a.levels) for a in arguments),
            effect=partial(_effect, winner, own, arguments),
            residuals=winner.raw_residuals,
        )
        for arguments, title in titles.items()
    ]


def _effect(winner: Winner, own: Rows, arguments: tuple[Argument, ...], *values: Floats) -> Floats:
    """The mean fit where each of the arguments has its `values`."""
    surfaces = [set(term.arguments) for term in winner.variant.kernels]
    averaged = any(each & set(arguments) and each - set(arguments) for each in surfaces)
    n_others = min(len(own), _MOST_AVERAGED) if averaged else 1
    others = np.random.default_rng(0).choice(len(own), n_others, replace=False)
    rows = own.take(np.repeat(others, len(values[0])))
    for argument, wanted in zip(arguments, values, strict=True):
        rows.column(argument.column)[:] = np.tile(wanted, n_others)
        if argument.levels:  # its design columns are those of any row of that level
            first_rows = np.unique(own.column(argument.column), return_index=True)[1]
            like = first_rows[rows.column(argument.column).astype(np.intp)]
            rows.x[:, argument.design] = own.x[like[:, None], argument.design]
    return winner.fixed_part(rows).reshape(n_others, -1).mean(axis=0)
