"""The training and held-out rows of a comparison, and how each method fares on them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Bounds, Floats, Ints
from .._design.design import Design
from .._design.partition import fold_numbers
from .._design.roles import grouping
from .._design.specification import Specification
from .._diagnostics.outcomes import Outcomes, judge
from .._diagnostics.proportions import cluster_masses
from .._errors import ConformalError, counted, rows_named
from .._fit.fit import Fit
from .._formula.evaluate import Evaluator
from .._formula.terms import Variable
from .._frames.columns import Column
from .._frames.table import Table
from .._responses.interface import Regions, joined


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
        self.masses: Floats | None = None
        self.clusters: Ints | None = None
        if spec.roles.sampling_weights is not None:
            self._required("sampling_weights", spec.roles.sampling_weights)
            self.masses = encoder.encode(self.rows).sampling_weights
        if spec.roles.cluster is not None:
            labels = self._required("cluster", spec.roles.cluster)
            self.clusters = grouping([(spec.roles.cluster.name, labels)], "cluster").values
            self.masses = cluster_masses(self.clusters)

    def method_outcomes(self, fit: Fit) -> Outcomes[Regions]:
        """How a fit fares. A row that it alone cannot answer, for lack of its own term, is NaN."""
        fit = fit.reported(self._back_transform)
        outcomes, _ = judge(fit, fit.encoder.encode(self.rows), fit.shape, fit.level)
        if outcomes.shape != fit.shape:
            fit.method._built_as(outcomes.shape)  # for its refusal
            raise ConformalError(
                f"back_transform=True needs the {outcomes.shape} bound of "
                f"{fit.spec.response.name}, and {fit.method._title} has only one score. Leave it "
                "out, or that method."
            )
        return outcomes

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
    folds: list[Outcomes[Regions]], masses: list[Any], clusters: list[Any]
) -> Outcomes[Regions]:
    """One method's outcomes over all folds. Each list has an entry for each fold."""
    y = np.concatenate([fold.y for fold in folds])
    outcomes = Outcomes(y, joined([fold.regions for fold in folds]), folds[0].alpha)
    bounds = [fold.bounds for fold in folds if fold.bounds is not None]
    if bounds:
        outcomes = replace(outcomes, bounds=Bounds.joined(bounds))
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
