"""Have patsy build the design matrix, from evaluated variables coded by R's rule."""

import math
from collections import Counter, OrderedDict
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.contrasts import code_contrast_matrix

from .._arrays import Floats, blocks
from .._errors import ConformalError
from .._formula.terms import Terms, Variable
from .._formula.values import check_design_size
from .._frames.columns import Column
from .gaps import lacking, name_of_term, sharing_gaps

# A product of columns that vary by less than this share of their size is nearly a sum of them.
_NEARLY_CONSTANT = 0.1


class _Factor:
    """patsy's factor protocol, for values that are already evaluated."""

    origin = None

    def __init__(self, number: int) -> None:
        self.number = number

    def name(self) -> str:
        return f"v{self.number}"

    def eval(self, state: Any, data: Mapping["_Factor", Any]) -> Any:
        return data[self]


class _NoneMissing(patsy.NAAction):
    """A patsy policy that does not look for missing values, as `build` deals with them."""

    def is_numerical_NA(self, values: Any) -> Any:
        return np.zeros(len(values), dtype=bool)

    def handle_NA(self, values: Any, is_NAs: Any, origins: Any) -> Any:
        return values


class MatrixBuilder:
    """The columns of one formula's design matrix, which it builds for any rows."""

    def __init__(
        self, terms: Terms, values: Mapping[Variable, Column], n_rows: int, fills_gaps: bool
    ) -> None:
        """Learn the columns from the training `values`, whose factors have no unused level.

        A term that lacks a value has NaN in its columns, or with `fills_gaps` 0 and an indicator.
        """
        dummies = _full_dummies(terms, values)
        _check_size(terms, values, dummies, n_rows)
        self._terms = terms
        self._factors = {variable: _Factor(i) for i, variable in enumerate(terms.variables)}
        self.names: list[str] = []
        #: Each term's columns, in the order of the terms.
        self.term_columns: list[slice] = []
        #: The design columns that are columns of the data as they stand.
        self.plain_columns: dict[str, int] = {}

        codings = OrderedDict()
        if terms.intercept:
            self.names.append("Intercept")
            codings[patsy.INTERCEPT] = [patsy.SubtermInfo([], {}, 1)]
        for term, full in zip(terms.terms, dummies, strict=True):
            patsy_term, subterms = self._add_term(term, values, full)
            codings[patsy_term] = subterms
        infos = {factor: _factor_info(factor, values[v]) for v, factor in self._factors.items()}
        self._info = patsy.DesignInfo([f"c{i}" for i in range(len(self.names))], infos, codings)
        self._gap_value = 0.0 if fills_gaps else np.nan
        #: The column of each term's indicator, if it has one. They follow all the terms' own.
        self._indicator_of: dict[tuple[Variable, ...], int] = {}
        for same in sharing_gaps(terms.terms, values) if fills_gaps else ():
            self._indicator_of |= dict.fromkeys(same, len(self.names))
            self.names.append(f"is.na({name_of_term(same[0])})")
        #: As `Rows.indicators` has them.
        self.indicators = {
            place.start: self._indicator_of[term]
            for term, place in zip(terms.terms, self.term_columns, strict=True)
            if term in self._indicator_of and place.stop > place.start
        }
        self._each_term_a_vector = all(
            len(term) == 1 and not values[term[0]].coded and values[term[0]].values.ndim == 1
            for term in terms.terms
        )

    def _add_term(
        self, term: tuple[Variable, ...], values: Mapping[Variable, Column], full: set[Variable]
    ) -> tuple[Any, list[Any]]:
        """Append a term's columns, and return patsy's `Term` and `SubtermInfo` list for them.

        The factors in `full` get a column for every level.
        """
        contrasts = {v: _contrast(v, values[v], v in full) for v in term if values[v].coded}
        labels = [_labels(v, values[v], contrasts.get(v)) for v in term]
        # The first variable's columns vary fastest, as in R and patsy.
        names = [":".join(parts[::-1]) for parts in product(*labels[::-1])]
        start = len(self.names)
        self.names += names
        self.term_columns.append(slice(start, len(self.names)))
        if len(term) == 1 and term[0].node.kind == "column" and not contrasts:
            self.plain_columns[term[0].node.value] = start

        factors = [self._factors[variable] for variable in term]
        coding = {self._factors[variable]: matrix for variable, matrix in contrasts.items()}
        subterms = [patsy.SubtermInfo(factors, coding, len(names))] if names else []
        return patsy.Term(factors), subterms

    def resolution_of(self, values: Mapping[Variable, Column]) -> Floats | None:
        """Each column's relative rounding, (n_columns,), or None if all were stored in doubles.

        It counts only where it is independent of the other columns' rounding. Powers of one
        column share theirs, and are as far from aliased as those of the exact values.
        """
        if not any(values[variable].resolution for variable in self._factors):
            return None
        shared = self._sharing_rounding(values)
        resolution = np.zeros(len(self.names))
        for term, place in zip(self._terms.terms, self.term_columns, strict=True):
            resolution[place] = sum(values[v].resolution for v in term if v not in shared)
        return resolution

    def _sharing_rounding(self, values: Mapping[Variable, Column]) -> set[Variable]:
        """The numeric variables whose rounding enters more than one design column."""
        numeric = [variable for variable in self._factors if not values[variable].coded]
        uses = Counter(name for variable in numeric for name in variable.node.columns())
        shared = {v for v in numeric if any(uses[name] > 1 for name in v.node.columns())}
        shared |= {variable for variable in numeric if _width(values[variable]) > 1}
        for term in self._terms.terms:
            multiplied = [variable for variable in term if not values[variable].coded]
            if len(multiplied) > 1:
                shared |= {v for v in multiplied if v not in shared and _nearly_constant(values[v])}
        return shared

    def build(self, values: Mapping[Variable, Column], n_rows: int) -> Floats:
        """The design matrix, (n_rows, n_columns), in column-major order."""
        matrix = np.empty((n_rows, len(self.names)), order="F")
        width = len(self._info.column_names)
        if width:
            self._build_terms(matrix[:, :width], values)
        matrix[:, width:] = 0.0
        for term, rows in lacking(self._terms.terms, values).items():
            matrix[rows, self.term_columns[self._terms.terms.index(term)]] = self._gap_value
            if term in self._indicator_of:
                matrix[rows, self._indicator_of[term]] = 1.0
        return matrix

    def _build_terms(self, matrix: Floats, values: Mapping[Variable, Column]) -> None:
        """Fill in the terms' own columns. A missing factor is taken as its first level."""
        n_rows, width = matrix.shape
        if self._each_term_a_vector:  # nothing to code or multiply, and copying is far quicker
            if self._terms.intercept:
                matrix[:, 0] = 1.0
            for (variable,), place in zip(self._terms.terms, self.term_columns, strict=True):
                matrix[:, place] = values[variable].values.reshape(n_rows, 1)
            return
        # patsy fills a row-major matrix column by column, which is fast only while it is in cache.
        for block in blocks(n_rows, min(width, 64), 1 << 17):
            data = {f: _for_patsy(values[v], block) for v, f in self._factors.items()}
            matrix[block] = patsy.build_design_matrices([self._info], data, _NoneMissing())[0]


def _full_dummies(terms: Terms, values: Mapping[Variable, Column]) -> list[set[Variable]]:
    """For each term, the factors that get a column for every level and not contrasts.

    R uses contrasts when the rest of the term lies within an earlier term. Without an
    intercept, the first factor gets a column for every level.
    """
    dummies: list[set[Variable]] = []
    earlier: list[set[Variable]] = [set()]
    needs_constant = not terms.intercept
    for term in terms.terms:
        factors = [variable for variable in term if values[variable].coded]
        full = set()
        for factor in factors:
            rest = set(term) - {factor}
            if not any(map(rest.issubset, earlier)):
                full.add(factor)
        if needs_constant and factors:
            full.add(factors[0])
            needs_constant = False
        dummies.append(full)
        earlier.append(set(term))
    return dummies


def _check_size(
    terms: Terms, values: Mapping[Variable, Column], dummies: list[set[Variable]], n_rows: int
) -> None:
    """Refuse a design matrix that is too large, and name the variable most to blame."""
    widths = []
    for term, full in zip(terms.terms, dummies, strict=True):
        width = 1
        for variable in term:
            column = values[variable]
            has_contrasts = column.coded and variable not in full
            width *= _width(column) - 1 if has_contrasts else _width(column)
        widths.append(width)
    try:
        check_design_size(n_rows, sum(widths) + int(terms.intercept))
    except ValueError as error:
        widest = terms.terms[widths.index(max(widths))]
        culprit = max(widest, key=lambda variable: _width(values[variable]))
        cure = "Use fewer terms or rows."
        if values[culprit].coded:
            cure = (
                f"{culprit.name} has {len(values[culprit].levels):,} levels: drop it if it "
                "identifies rows, or merge its levels."
            )
        raise culprit.error(f"{error} {cure}") from None


def _nearly_constant(column: Column) -> bool:
    values = column.values
    return bool(len(values) and values.std() < _NEARLY_CONSTANT * abs(values.mean()))


def _width(column: Column) -> int:
    """The number of a factor's levels, or of a numeric variable's columns."""
    return len(column.levels) if column.coded else math.prod(column.values.shape[1:])


def _contrast(variable: Variable, column: Column, full: bool) -> Any:
    """patsy's `ContrastMatrix` for a factor; `full` asks for as many columns as levels."""
    try:
        coding = code_contrast_matrix(full, list(column.levels), column.contrast, patsy.Treatment)
        if len(coding.matrix) != len(column.levels):
            raise ConformalError(
                f"it has {len(coding.matrix)} rows for {len(column.levels)} levels"
            )
    except Exception as error:
        raise variable.error(
            f"The contrast of {variable.name} cannot be used: {error}. Give one such as "
            "Treatment('a'), Sum, Helmert or Poly."
        ) from error
    return coding


def _labels(variable: Variable, column: Column, contrast: Any) -> list[str]:
    """The names of the design columns of one variable."""
    if column.coded:
        return [variable.name + suffix for suffix in contrast.column_suffixes]
    if _width(column) == 1:
        return [variable.name]
    return [f"{variable.name}[{i}]" for i in range(_width(column))]


def _factor_info(factor: _Factor, column: Column) -> Any:
    if column.coded:
        return patsy.FactorInfo(factor, "categorical", {}, categories=tuple(range(_width(column))))
    return patsy.FactorInfo(factor, "numerical", {}, num_columns=_width(column))


def _for_patsy(column: Column, block: slice) -> Any:
    if column.coded:
        return pd.Categorical.from_codes(
            column.values[block].clip(0), pd.RangeIndex(_width(column))
        )
    return column.values[block]
