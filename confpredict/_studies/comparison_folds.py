"""The training and held-out rows of a comparison, and how each method fares on them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Ints, Shape
from .._design.design import Design
from .._design.new_rows import NewRows
from .._design.partition import fold_numbers
from .._design.roles import grouping
from .._design.specification import Specification
from .._diagnostics.outcomes import Outcomes
from .._diagnostics.proportions import cluster_masses
from .._errors import ConformalError, counted, rows_named
from .._fit import answers
from .._fit.fit import Fit
from .._fit.request import Request
from .._formula.evaluate import Evaluator
from .._formula.inverse import Inverse
from .._formula.new_columns import read_like
from .._formula.terms import Variable
from .._frames.columns import Column
from .._frames.table import Table
from .normal_theory import normal_theory


class HeldOutRegions(NamedTuple):
    """One method's regions in one fold, beside the responses. Each is `(n_held_out,)`.

    y is NaN for a row that this method alone cannot answer, for lack of its own term.
    """

    y: Floats
    lower: Floats
    upper: Floats


class ComparisonFold:
    """Training rows, and the held-out `rows` on which every method is judged.

    Those are the ones that are complete for the shared `spec`. `masses` weight them in the
    coverage, and `clusters` codes them; either may be None.
    """

    def __init__(
        self, spec: Specification, training: Table, held_out: Table, back_transform: bool
    ) -> None:
        self.training = training
        self._back_transform = back_transform
        self._design = Design(spec, training)
        encoder = self._design.encoder
        complete = np.arange(len(held_out))[encoder.encode(held_out).complete]
        has_response = ~np.isnan(encoder.response(held_out)[complete])
        self.rows = held_out.take(complete[has_response])
        if not len(self.rows):
            raise ConformalError("test has no row with both the response and the predictors.")
        self._new = encoder.encode(self.rows)
        self.masses: Floats | None = self._new.sampling_weights
        self.clusters: Ints | None = None
        if spec.roles.sampling_weights is not None:
            self._required("sampling_weights", spec.roles.sampling_weights)
        if spec.roles.cluster is not None:
            labels = self._required("cluster", spec.roles.cluster)
            self.clusters = grouping([(spec.roles.cluster.name, labels)], "cluster").values
            self.masses = cluster_masses(self.clusters)

    def method_regions(self, fit: Fit) -> HeldOutRegions:
        new = fit.encoder.encode(self.rows)
        inverse = answers.inverse_for(fit.design, self._back_transform, new.complete_table)
        shape = answers.on_other_scale(fit.shape, inverse)
        if shape != fit.shape and not fit.method._signed:
            raise ConformalError(
                f"back_transform=True needs the {shape} bound of {fit.spec.response.name}, "
                f"and {fit.method._title} has only one score. Leave it out, or that method."
            )
        ends = fit.ends(new, shape)
        y = answers.observed(fit, self.rows, new)
        return self._regions(new, inverse, y, ends.lower, ends.upper)

    def normal_theory_regions(self, shape: Shape, alpha: float) -> HeldOutRegions:
        inverse = answers.inverse_for(self._design, self._back_transform, self._new.complete_table)
        shape_before = answers.on_other_scale(shape, inverse)
        lower, upper = normal_theory(self._design, self._new, shape_before, alpha)
        y = self._design.encoder.response(self.rows)
        return self._regions(self._new, inverse, y, lower, upper)

    def known_cluster_warnings(self) -> list[str]:
        return self._design.encoder.known_cluster_warnings(self.rows)

    def _required(self, role: str, variable: Variable) -> Column:
        """The values of a role that a new row can do without, but a held-out row cannot."""
        where = ""
        if all(map(self.rows.find, variable.node.columns())):
            column = Evaluator(variable)(self.rows)
            if not column.missing().any():
                return column
            where = f" in {rows_named(self.rows.index[column.missing()])}"
        raise ConformalError(
            f"test lacks {role}={variable.name!r}{where}, which says how much each row counts "
            "in the coverage. Add it."
        )

    def _regions(
        self, new: NewRows, inverse: Inverse | None, y: Floats, lower: Floats, upper: Floats
    ) -> HeldOutRegions:
        """The regions on the scale that is judged. `y` has all rows, the ends the complete ones."""
        if inverse is not None:
            y = read_like(self.rows, inverse.column, self._design.table[inverse.column]).values
            lower, upper = inverse.ends(lower, upper)
        return HeldOutRegions(new.placed(y[new.complete]), new.placed(lower), new.placed(upper))


def comparison_folds(
    design: Design, test: Any, n_folds: int, seed: int, back_transform: bool
) -> Iterator[ComparisonFold]:
    """The folds of the rows that `design` uses, with clusters whole; or one that holds `test`."""
    table = design.table.take(design.kept)
    if test is not None:
        yield ComparisonFold(design.spec, table, Table(test, "test"), back_transform)
        return
    clusters = design.sampling.clusters
    if clusters is None:
        numbers = fold_numbers(len(table), n_folds, seed)
    else:
        n_clusters = len(design.sampling.cluster_labels)
        if n_folds > n_clusters:
            raise ConformalError(
                f"folds={n_folds} is more than the {counted(n_clusters, 'cluster')}, which stay "
                "whole. Use fewer."
            )
        numbers = fold_numbers(n_clusters, n_folds, seed)[clusters]
    for number in range(n_folds):
        training = table.take(numbers != number)
        held_out = table.take(numbers == number)
        yield ComparisonFold(design.spec, training, held_out, back_transform)


def pooled(
    regions: list[HeldOutRegions], masses: list[Any], clusters: list[Any], request: Request
) -> Outcomes:
    """One method's outcomes over all folds. Each list has an entry for each fold."""
    y, lower, upper = map(np.concatenate, zip(*regions, strict=True))
    outcomes = Outcomes(y, lower, upper, request.shape, float(request.level.alpha))
    if masses[0] is not None:
        outcomes = replace(outcomes, masses=np.concatenate(masses))
    if clusters[0] is not None:
        # Every fold codes its own clusters from 0.
        shifted = []
        n_earlier = 0
        for codes in clusters:
            shifted.append(codes + n_earlier)
            n_earlier += codes.max() + 1
        outcomes = replace(outcomes, clusters=np.concatenate(shifted))
    return outcomes.take(~np.isnan(y))
