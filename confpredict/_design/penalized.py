"""A formula's smooths, surfaces and random terms, as terms that read its rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import listing
from .._formula.factors import combinations
from .._formula.terms import Basis, RandomTerm, SurfaceTerm, Terms, Variable, identity
from .._frames.columns import Column
from .._terms.random_effects import Effect, RandomEffects, Slope
from .._terms.splines import Smooth
from .._terms.surfaces import Surface
from .._terms.term import Argument
from .matrix import MatrixBuilder
from .roles import Roles

_Grouping = tuple[Variable, ...]


@dataclass(frozen=True)
class _EffectColumn:
    """A column of a random term's own design."""

    builder: MatrixBuilder
    position: int


#: A variable, the codes of a grouping, or such a column.
_Input = Variable | _Grouping | _EffectColumn


class PenalizedTerms:
    """Those terms of one formula, with the groups that the training rows have. It keeps no rows."""

    def __init__(
        self,
        terms: Terms,
        builder: MatrixBuilder,
        values: Mapping[Variable, Column],
        cluster: Variable | None,
        reml: bool,
    ) -> None:
        self._cluster = cluster
        self._width = len(builder.names)
        self._n_rows = len(next(iter(values.values())))
        #: What each column of `Rows.term_inputs` holds.
        self._inputs: list[_Input] = []
        self._groups: dict[_Grouping, tuple[Any, ...]] = {}
        pairs = zip(terms.terms, builder.term_columns, strict=True)
        main_effects = {term[0]: place for term, place in pairs if len(term) == 1}
        places = {variable.key: place for variable, place in main_effects.items()}

        def argument(variable: Variable) -> Argument:
            """A main effect: a smooth, or a factor."""
            design = range(places[variable.key].start, places[variable.key].stop)
            if variable.smooth:
                has_gaps = design.start in builder.indicators
                return Argument(variable.argument, design.start, design, has_gaps=has_gaps)
            column = values[variable]
            has_gaps = bool(column.missing().any())
            return Argument(variable.name, self._input(variable), design, column.levels, has_gaps)

        def smooth(variable: Variable) -> Smooth:
            _, k, period, by = variable.basis or Basis("")
            multiplier = None
            if by is not None:  # its design column is that of the term z, or else of s(z)
                place = places.get(by.key) or places[by.smoothed().key]
                design = range(place.start, place.stop)
                has_gaps = design.start in builder.indicators
                multiplier = Argument(by.name, design.start, design, has_gaps=has_gaps)
            return Smooth(variable.name, argument(variable), k, period, multiplier)

        def surface(term: SurfaceTerm) -> Surface:
            curve = None if term.curve is None else smooth(term.curve)
            return Surface(term.name, tuple(map(argument, term.variables)), curve)

        self.smooths = tuple(smooth(variable) for variable in main_effects if variable.smooth)
        self.surfaces = tuple(map(surface, terms.surfaces))
        by_grouping: dict[Any, list[RandomTerm]] = {}
        for term in terms.random:
            by_grouping.setdefault(term.group_key, []).append(term)
        self.random = tuple(self._effects(same, values, reml) for same in by_grouping.values())

    def _input(self, held: _Input) -> int:
        """The number of the column that holds this, for `Rows.column`."""
        if held not in self._inputs:
            self._inputs.append(held)
        return self._width + self._inputs.index(held)

    def _effects(
        self, same: list[RandomTerm], values: Mapping[Variable, Column], reml: bool
    ) -> RandomEffects:
        """The effects of all the terms that have one grouping. On the grid each counts once."""
        first = same[0]
        self._groups[first.group] = _groups_of(first.group, values).levels
        grouping = RandomEffects(
            label=first.group_name,
            group_column=self._input(first.group),
            n_groups=len(self._groups[first.group]),
            inside_cluster=first.is_inside(self._cluster),
        )
        if reml:
            blocks = (self._block(block, values) for term in same for block in term.blocks)
            return replace(grouping, blocks=tuple(filter(None, blocks)))
        slopes: dict[Any, Slope] = {}
        for term in same:
            for variable in term.slopes:
                if identity(variable.node) not in slopes:
                    slope = Slope(variable.name, self._input(variable), term.correlated)
                    slopes[identity(variable.node)] = slope
        intercept = any(term.intercept for term in same)
        return replace(grouping, intercept=intercept, slopes=tuple(slopes.values()))

    def _block(self, block: Terms, values: Mapping[Variable, Column]) -> tuple[Effect, ...]:
        """Some correlated effects, which are coded as the terms of a formula would be."""
        builder = MatrixBuilder(block, values, self._n_rows, fills_gaps=True)
        effects = [Effect("(Intercept)", None)] if block.intercept else []
        for position in range(len(effects), len(builder.names)):
            column = self._input(_EffectColumn(builder, position))
            effects.append(Effect(builder.names[position], column))
        return tuple(effects)

    def inputs(self, values: Mapping[Variable, Column], n_rows: int) -> Floats | None:
        """`Rows.term_inputs`. Every group that the training rows lack has the code after theirs."""
        built = cache(lambda builder: builder.build(values, n_rows))
        columns = []
        for held in self._inputs:
            if isinstance(held, Variable):
                columns.append(values[held].values)
            elif isinstance(held, _EffectColumn):
                columns.append(built(held.builder)[:, held.position])
            elif all(variable in values for variable in held):
                known = self._groups[held]
                columns.append(_groups_of(held, values).codes_in(known, len(known)))
            else:  # new rows need not name a group inside their cluster
                columns.append(np.full(n_rows, len(self._groups[held])))
        return np.column_stack(columns).astype(float) if columns else None

    def new_groups(self, values: Mapping[Variable, Column]) -> dict[str, list[Any]]:
        """For each grouping's name, the labels that these rows have and the training rows lack."""
        found = {}
        for grouping, known in self._groups.items():
            if len(known) == self._n_rows:  # then a new row is like the others in having its own
                continue
            seen = set(known)
            labels = [each for each in _groups_of(grouping, values).levels if each not in seen]
            if labels:
                name = ":".join(variable.name for variable in grouping)
                found[name] = [label[0] if len(label) == 1 else label for label in labels]
        return found


def _groups_of(grouping: _Grouping, values: Mapping[Variable, Column]) -> Column:
    """The groups that occur. Each label is a tuple, with None for a value that is missing."""
    factors = []
    for variable in grouping:
        try:
            factor = values[variable].as_factor()
        except ValueError as error:
            raise variable.error(f"{variable.name} cannot form groups. {error}") from None
        codes = np.where(factor.missing(), len(factor.levels), factor.values)
        factors.append(Column("factor", codes, (*factor.levels, None)))
    return combinations(factors)


def new_group_warnings(new_groups: Mapping[str, list[Any]], roles: Roles) -> list[str]:
    """One warning for the new groups of all random terms, or none."""
    if not new_groups:
        return []
    named = "; ".join(f"{name} = {listing(labels)}" for name, labels in new_groups.items())
    return [
        f"No training row has {named}. The interval of a new group allows for how groups differ, "
        "but the guarantee is for a row that is drawn as the training rows were, and not for new "
        f"groups in particular. For that, {roles.way_to_clusters}."
    ]
