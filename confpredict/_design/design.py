"""The training rows as arrays, with the encoder that was learned from them."""

import copy
from dataclasses import replace

import numpy as np

from .._arrays import ALL, Ints, Mask, selector
from .._errors import ConformalError, counted, listing, rows_named
from .._frames.columns import Column
from .._frames.table import Table
from . import checks
from .encoder import Encoder, unseen_message
from .layout import Inputs
from .new_rows import NewRows
from .sampling import ChooseFitting, Sampling
from .specification import Specification
from .variables import Values, Variables, any_of


class Design:
    """When `choose_fitting` sets rows aside, terms that learn do so from those rows alone."""

    def __init__(
        self,
        spec: Specification,
        table: Table,
        missing: str = "drop",
        choose_fitting: ChooseFitting = lambda n, groups: None,
        inputs: Inputs = Inputs(),  # noqa: B008 (a tuple)
    ) -> None:
        self.spec, self.table = spec, table
        self._refuse_empty()
        self._variables = variables = Variables(spec, inputs.missing and missing != "raise")
        values = variables.evaluate(spec.every_variable, table)
        for variable in spec.variables:
            checks.check_not_misread(variable, values[variable])
        complete = self._complete(values, missing)
        sampling = Sampling.of(spec.roles, values, table, selector(complete))
        self.fitting = sampling.fitting_rows(choose_fitting)
        learners = [v for v in (spec.response, *spec.predictors) if variables.learning(v)]
        if self.fitting is not None and learners:
            variables.relearn(learners, table.take(np.flatnonzero(complete)[self.fitting]))
            values.update(variables.evaluate(learners, table))
            still = self._complete(values, missing) & complete
            self.fitting, complete = self.fitting[still[complete]], still
            sampling = Sampling.of(spec.roles, values, table, selector(complete))

        self.sampling, self.kept = sampling, selector(complete)
        self.index = table.index[self.kept]
        self.dropped = len(table) - len(self.index)
        values = variables.finite(values, table, self.kept)
        self.y = values[spec.response].values.copy()
        self._check_powers()
        uncoded = dict(values)
        self.encoder = Encoder(spec, variables, table, values, self.fitting, inputs, sampling)
        self.factors = {variable.name: values[variable] for variable in self.encoder.levels}
        self._check_cluster_is_no_factor()
        frame = self.encoder.frame(uncoded, table, self.kept)
        self.rows = self.encoder.rows(self._own_copies(values), table, self.kept, frame)
        self._detach()

    @property
    def groups(self) -> Ints | None:
        return self.sampling.groups

    def _own_copies(self, values: Values) -> Values:
        """The design matrix is a copy already, but the roles' arrays could be the user's."""
        roles = self.spec.roles
        shared = filter(None, (roles.weights, roles.user_term, roles.trials))
        return values | {v: replace(values[v], values=values[v].values.copy()) for v in shared}

    def _detach(self) -> None:
        """Share no memory with the user's frame, and keep no second copy of a plain column."""
        response, places = self.spec.response.node, self.encoder.builders[0].plain_columns
        copies = {name: self.rows.x[:, place] for name, place in places.items()}
        if response.kind == "column" and not self.table[response.value].coded:
            copies[response.value] = self.y
        own = {}
        for name in self.spec.columns:
            column, values = self.table[name], None if self.dropped else copies.get(name)
            own[name] = replace(column, values=column.values.copy() if values is None else values)
        self.table = self.table.detached(own)

    def part(self, which: slice, fitting: Mask | None) -> "Design":
        """Some rows of a design that dropped none, learned nothing, and has no `Sampling`."""
        part = copy.copy(self)
        part.table, part.fitting = self.table.take(which), fitting
        part.rows, part.y, part.index = self.rows.take(which), self.y[which], part.table.index
        part.sampling = Sampling(len(part.y))
        return part

    def column(self, name: str) -> Column:
        """A column of the data, on the rows that were used."""
        return self.table[name].take(self.kept)

    def is_factor(self, name: str) -> bool:
        """Whether a column's values serve as labels, as numbers do in factor(x)."""
        if not self.table[name].is_measurement or name in self.spec.by:
            return True
        users = [v for v in self.spec.predictors if name in v.node.columns()]
        return bool(users) and all(variable.relabels for variable in users)

    def as_new_rows(self) -> NewRows:
        has_new_level = np.zeros(len(self.y), dtype=bool)
        messages = []
        for variable, levels in self.encoder.unfitted.items():
            has_new_level |= self.factors[variable.name].codes_in(levels, -1) >= 0
            messages.append(unseen_message(variable, levels, "fitting"))
        table, weights = self.table.take(self.kept), self.sampling.weights
        return NewRows(table, ALL, self.rows, self.groups, has_new_level, weights, tuple(messages))

    def _refuse_empty(self) -> None:
        if not len(self.table):
            raise ConformalError("There are no usable rows: data has none at all.")
        for name in self.spec.columns:
            column = self.table[name]
            if not column.all_finite and column.missing().all():
                raise ConformalError(
                    f"There are no usable rows: column {name!r} is missing in all "
                    f"{counted(len(column), 'row')}. Fill it in or leave it out."
                )

    def _complete(self, values: Values, missing: str) -> Mask:
        gaps = self._variables.gaps(values, self.table)
        self.missing_counts = {name: int(mask.sum()) for name, mask in gaps.items()}
        if gaps and missing == "raise":
            name, mask = next(iter(gaps.items()))
            raise ConformalError(
                f"{name} is missing in {rows_named(self.table.index[mask])} of data. Fill in the "
                "values, or pass missing='drop'."
            )
        complete = ~any_of(gaps.values(), len(self.table))
        if not complete.any():
            raise ConformalError(
                f"There are no usable rows: each of the {len(complete):,} lacks one of "
                f"{listing(list(gaps))}. Fill in the values, or use fewer terms."
            )
        return complete

    def _check_powers(self) -> None:
        for left in (
            formula.left for formula in self.spec.formulas if min(formula.left.powers) < 1
        ):
            bad, name = self.y + left.shift <= 0, left.response.name
            if bad.any():
                least = self.y.min()
                enough = 1 if least > -1 else int(-least) + 1
                raise left.whole.error(
                    f"{left.whole.name} needs values above 0, but {name} is {self.y[bad][0]:g} in "
                    f"{rows_named(self.index[bad])} of data. Add a constant that lifts every "
                    f"possible response above 0, as in boxcox({name} + {enough}), or use {name} "
                    "as it is. For counts see family=."
                )

    def _check_cluster_is_no_factor(self) -> None:
        cluster = self.spec.roles.cluster
        for variable in self.encoder.levels if cluster is not None else ():
            assert cluster is not None
            own = set(cluster.node.columns()) <= set(variable.node.columns())
            if own and (variable.node.kind == "column" or variable.relabels):
                raise variable.error(
                    f"{variable.name} is a factor of cluster={cluster.name!r}, and a new cluster "
                    "has no known level. Drop the term; for more rows of the known clusters, "
                    "drop cluster= instead."
                )
