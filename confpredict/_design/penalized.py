"""A formula's smooths, surfaces and random terms, as terms that read its rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import listing
from .._formula.factors import combinations
from .._formula.terms import RandomTerm, Terms, Variable, identity
from .._frames.columns import Column
from .._terms.random_effects import RandomEffects, Slope
from .._terms.splines import Smooth
from .._terms.surfaces import Surface
from .._terms.term import Argument
from .matrix import MatrixBuilder

_Grouping = tuple[Variable, ...]


class PenalizedTerms:
    """Those terms of one formula, with the groups that the training rows have. It keeps no rows."""

    def __init__(
        self,
        terms: Terms,
        builder: MatrixBuilder,
        values: Mapping[Variable, Column],
        cluster: Variable | None,
    ) -> None:
        self._cluster = cluster
        self._width = len(builder.names)
        #: What each column of `Rows.term_inputs` holds: a variable, or the codes of a grouping.
        self._inputs: list[Variable | _Grouping] = []
        self._groups: dict[_Grouping, tuple[Any, ...]] = {}
        pairs = zip(terms.terms, builder.term_columns, strict=True)
        places = {term[0]: place for term, place in pairs if len(term) == 1}

        def argument(variable: Variable) -> Argument:
            """A main effect: a smooth, or a factor."""
            design = range(places[variable].start, places[variable].stop)
            if variable.smooth:
                return Argument(variable.argument, design.start, design)
            return Argument(variable.name, self._input(variable), design, values[variable].levels)

        self.smooths = tuple(Smooth(each.name, argument(each)) for each in places if each.smooth)
        self.surfaces = tuple(
            Surface(term.name, tuple(map(argument, term.variables))) for term in terms.surfaces
        )
        by_grouping: dict[Any, list[RandomTerm]] = {}
        for term in terms.random:
            by_grouping.setdefault(term.group_key, []).append(term)
        self.random = tuple(self._effects(same, values) for same in by_grouping.values())

    def _input(self, held: Variable | _Grouping) -> int:
        """The number of the column that holds this, for `Rows.column`."""
        if held not in self._inputs:
            self._inputs.append(held)
        return self._width + self._inputs.index(held)

    def _effects(self, same: list[RandomTerm], values: Mapping[Variable, Column]) -> RandomEffects:
        """The effects of all the terms that have one grouping. Each effect counts once."""
        first = same[0]
        self._groups[first.group] = _groups_of(first.group, values).levels
        slopes: dict[Any, Slope] = {}
        for term in same:
            for variable in term.slopes:
                if identity(variable.node) not in slopes:
                    slope = Slope(variable.name, self._input(variable), term.correlated)
                    slopes[identity(variable.node)] = slope
        return RandomEffects(
            label=first.group_name,
            group_column=self._input(first.group),
            n_groups=len(self._groups[first.group]),
            intercept=any(term.intercept for term in same),
            slopes=tuple(slopes.values()),
            inside_cluster=first.is_inside(self._cluster),
        )

    def inputs(self, values: Mapping[Variable, Column], n_rows: int) -> Floats | None:
        """`Rows.term_inputs`. Every group that the training rows lack has the code after theirs."""
        columns = []
        for held in self._inputs:
            if isinstance(held, Variable):
                columns.append(values[held].values)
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
            seen = set(known)
            labels = [each for each in _groups_of(grouping, values).levels if each not in seen]
            if labels:
                name = ":".join(variable.name for variable in grouping)
                found[name] = [label[0] if len(label) == 1 else label for label in labels]
        return found


def _groups_of(grouping: _Grouping, values: Mapping[Variable, Column]) -> Column:
    """The groups that occur. Each label is a tuple."""
    factors = []
    for variable in grouping:
        try:
            factors.append(values[variable].as_factor())
        except ValueError as error:
            raise variable.error(f"{variable.name} cannot form groups. {error}") from None
    return combinations(factors)


def new_group_warnings(new_groups: Mapping[str, list[Any]]) -> list[str]:
    """One warning for the new groups of all random terms, or none."""
    if not new_groups:
        return []
    named = "; ".join(f"{name} = {listing(labels)}" for name, labels in new_groups.items())
    return [
        f"No training row has {named}. The interval of a new group allows for how groups differ, "
        "but the guarantee is for a row that is drawn as the training rows were, and not for new "
        "groups in particular. For that, add cluster=."
    ]
