"""The winner's curves and surfaces, as `plot(kind="terms")` draws them.

An effect is the fit with some predictors set to given values, averaged over the other predictors of
their surfaces (Friedman's partial dependence). The rest of the model only adds a constant.
"""

from collections.abc import Sequence
from functools import partial
from typing import Protocol

import numpy as np

from ..._arrays import Floats, Ints, Rows, any_of
from ..._design.layout import Layout
from ..._models.description import EffectAxis, TermEffect
from ..._terms.term import Argument, ColumnTerm, KernelTerm

_MOST_AVERAGED = 30  # rows


class CurvedFit(Protocol):
    """What the effects need of a fit, whether the grid or REML chose it."""

    layout: Layout

    @property
    def kernels(self) -> Sequence[KernelTerm]:
        """The surfaces that are not left out."""

    @property
    def own_rows(self) -> Rows:
        """The training rows under its formula."""

    @property
    def scale_name(self) -> str:
        """The scale of the effects."""

    def edf_of(self, term: ColumnTerm) -> float:
        """A smooth's effective degrees of freedom."""

    def fixed_part(self, own: Rows) -> Floats:
        """The fit at some rows of its formula, without offsets and random effects."""

    def raw_residuals(self, positions: Ints) -> Floats:
        """Of some training rows, on the scale of `fixed_part`."""


def term_effects(winner: CurvedFit) -> list[TermEffect]:
    """One for each surface in two predictors, and a main effect for any other predictor."""
    layout = winner.layout
    pairs = [term for term in layout.kernels if len(term.arguments) == 2 and term.columns]
    drawn = {argument for term in pairs for argument in term.arguments}
    larger = [term for term in layout.kernels if term not in pairs]
    mains = dict.fromkeys(argument for term in larger for argument in term.arguments)
    interacting = {argument for term in winner.kernels for argument in term.arguments}
    titles = {}
    for smooth in layout.penalized:
        if smooth.arguments[0] in mains or smooth.arguments[0] not in drawn:
            titles[smooth.arguments] = f"{smooth.label}, edf {winner.edf_of(smooth):.1f}"
    for argument in mains:
        if argument in interacting or argument.levels:
            titles[(argument,)] = f"main effect of {argument.name}"
    for term in pairs:
        number_first = tuple(sorted(term.arguments, key=lambda argument: bool(argument.levels)))
        titles[number_first] = term.label if winner.kernels else f"{term.label}, additive"

    own = winner.own_rows
    multipliers = {smooth.arguments: smooth.by for smooth in layout.penalized}
    return [
        TermEffect(
            title=title,
            scale=winner.scale_name,
            axes=tuple(_axis(own, a) for a in arguments),
            effect=partial(_effect, winner, own, arguments),
            residuals=winner.raw_residuals,
        )
        if (by := multipliers.get(arguments)) is None
        else _varying_slope(winner, title, arguments[0], by)
        for arguments, title in titles.items()
    ]


def _axis(own: Rows, argument: Argument) -> EffectAxis:
    values = np.where(argument.is_missing(own), np.nan, own.column(argument.column))
    return EffectAxis(argument.name, values, argument.levels)


def _varying_slope(winner: CurvedFit, title: str, x: Argument, by: Argument) -> TermEffect:
    """The f of s(x, by=z): how much the fit rises for each unit of z, along x."""
    own = winner.own_rows
    ends = np.nanmin(own.column(by.column)), np.nanmax(own.column(by.column))

    def slope(values: Floats) -> Floats:
        low, high = (_effect(winner, own, (x, by), values, np.full(len(values), z)) for z in ends)
        return (high - low) / (ends[1] - ends[0] or 1.0)

    axis = _axis(own, x)
    return TermEffect(title, winner.scale_name, (axis,), slope, winner.raw_residuals, per=by.name)


def _effect(
    winner: CurvedFit, own: Rows, arguments: tuple[Argument, ...], *values: Floats
) -> Floats:
    """The mean fit where each of the arguments has its `values`."""
    surfaces = [set(term.arguments) for term in winner.kernels]
    averaged = any(each & set(arguments) and each - set(arguments) for each in surfaces)
    if any(argument.has_gaps for argument in arguments):
        own = own.take(~any_of((argument.is_missing(own) for argument in arguments), len(own)))
    n_others = min(len(own), _MOST_AVERAGED) if averaged else 1
    others = np.random.default_rng(0).choice(len(own), n_others, replace=False)
    rows = own.take(np.repeat(others, len(values[0])))
    for argument, wanted in zip(arguments, values, strict=True):
        rows.column(argument.column)[:] = np.tile(wanted, n_others)
        if argument.levels:  # its design columns are those of any row of that level
            codes, first_rows = np.unique(
                winner.own_rows.column(argument.column), return_index=True
            )
            like = first_rows[codes.searchsorted(rows.column(argument.column))]
            rows.x[:, argument.design] = winner.own_rows.x[like[:, None], argument.design]
    return winner.fixed_part(rows).reshape(n_others, -1).mean(axis=0)
