"""Which terms lack values in which rows, for missing="keep".

A term that lacks a value has 0 in its columns and 1 in an indicator. That is a fixed function of
the row, so it costs no guarantee. Terms that lack values in just the same training rows share an
indicator. A new row that breaks that pattern is like a new level, and gets the whole line.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from .._arrays import Mask, any_of
from .._formula.terms import Variable
from .._frames.columns import Column
from .specification import Specification

_Term = tuple[Variable, ...]


def lacking(terms: Sequence[_Term], values: Mapping[Variable, Column]) -> dict[_Term, Mask]:
    """The terms that lack a value in some rows, each with those rows."""
    variables = {variable for term in terms for variable in term}
    of_variables = {variable: values[variable].missing() for variable in variables}
    of_variables = {variable: rows for variable, rows in of_variables.items() if rows.any()}
    return {
        term: np.any([of_variables[each] for each in term if each in of_variables], axis=0)
        for term in terms
        if of_variables.keys() & term
    }


def sharing_gaps(terms: Sequence[_Term], values: Mapping[Variable, Column]) -> list[list[_Term]]:
    """The terms that lack values, in groups that lack them in the same rows."""
    by_pattern: dict[bytes, list[_Term]] = {}
    for term, rows in lacking(terms, values).items():
        by_pattern.setdefault(rows.tobytes(), []).append(term)
    return list(by_pattern.values())


def name_of_term(term: _Term) -> str:
    """The term without any s(), since it is x that is missing, and not its smooth."""
    return ":".join(variable.argument for variable in term)


class KnownGaps:
    """The ways in which the rows that fit the model lack values."""

    def __init__(
        self, spec: Specification, values: Mapping[Variable, Column], fitting: Mask | None
    ) -> None:
        terms = [term for formula in spec.formulas for term in formula.terms.terms]
        terms += [(each,) for each in spec.possible_factors if each not in spec.variables]
        self._terms = terms
        if fitting is not None:
            values = {each: values[each].take(fitting) for each in spec.possible_factors}
        self._shared_with = {term: same for same in sharing_gaps(terms, values) for term in same}

    def unknown(self, values: Mapping[Variable, Column], n_rows: int) -> tuple[Mask, list[str]]:
        """The rows that lack values in another way, and the terms that they lack."""
        of_terms = lacking(self._terms, values)
        none = np.zeros(n_rows, dtype=bool)
        found = {}
        for term, rows in of_terms.items():
            if term in self._shared_with:
                rows = rows & ~np.all([of_terms.get(t, none) for t in self._shared_with[term]], 0)
            if rows.any():
                found[name_of_term(term)] = rows
        return any_of(found.values(), n_rows), list(found)
