"""The training rows as arrays, with the encoder that was learned from them."""

import copy
from dataclasses import replace

import numpy as np

from .._arrays import ALL, Ints, Mask, any_of, selector
from .._errors import ConformalError, counted, listing, rows_named
from .._frames.columns import Column
from .._frames.table import Table
from . import checks
from .encoder import Encoder
from .gaps import lacking
from .layout import Inputs
from .new_rows import NewRows
from .sampling import ChooseFitting, Sampling
from .specification import Specification
from .variables import Values, Variables


class Design:
    """The complete rows of a table as arrays, and the `encoder` that does the same for new rows.

    `kept` selects those n rows from `table`, and `index` has their labels. `y` (n,) is their
    response and `rows` their predictors. If `choose_fitting` splits them, `fitting` (n,) marks the
    part to fit on, and terms such as poly(x, 2) learn from that part alone.
    """

    def __init__(
        self,
        spec: Specification,
        table: Table,
        missing: str = "drop",
        choose_fitting: ChooseFitting = lambda n, groups: None,
        inputs: Inputs = Inputs(),  # noqa: B008 (a tuple)
    ) -> None:
        self.spec = spec
        self.table = table
        self._refuse_empty()
        self._variables = Variables(spec, missing, inputs.missing)
        values = self._variables.evaluate(spec.every_variable, table)
        for variable in spec.possible_factors:
            checks.check_not_misread(variable, values[variable])
        self._check_labels_are_fixed()

        complete = self._complete_rows(values, missing)
        self.sampling = Sampling.of(spec.roles, values, table, selector(complete))
        self.fitting = self.sampling.fitting_rows(choose_fitting)
        complete = self._relearn_from_fitting_rows(values, complete, missing)
        self.kept = selector(complete)
        self.index = table.index[self.kept]
        self.n_dropped = len(table) - len(self.index)

        values = self._variables.finite(values, table, self.kept)
        self.y = values[spec.response].values.copy()
        self._check_positive_for_powers()
        self._encode(values, inputs)
        self._detach()

    def _relearn_from_fitting_rows(self, values: Values, complete: Mask, missing: str) -> Mask:
        """Update the `values` of the terms that learn, and return the rows that stay complete.

        A row can be lost, as when it lies outside the breaks that cut() takes from the others.
        """
        if self.fitting is None:
            return complete
        variables = self._variables
        learners = [v for v in (self.spec.response, *self.spec.predictors) if variables.learning(v)]
        if not learners:
            return complete
        variables.relearn(learners, self.table.take(np.flatnonzero(complete)[self.fitting]))
        values.update(variables.evaluate(learners, self.table))
        still_complete = self._complete_rows(values, missing) & complete
        self.fitting = self.fitting[still_complete[complete]]
        self.sampling = Sampling.of(self.spec.roles, values, self.table, selector(still_complete))
        return still_complete

    def _encode(self, values: Values, inputs: Inputs) -> None:
        """Learn the encoder from the kept rows' `values`, and apply it to them."""
        coded = dict(values)  # the encoder recodes the factors in this copy
        self.encoder = Encoder(
            self.spec, self._variables, self.table, coded, self.fitting, inputs, self.sampling
        )
        self.factors = {variable.name: coded[variable] for variable in self.encoder.levels}
        self._check_cluster_is_no_factor()
        self._messages: list[str] = []
        self._has_unknown_gaps = self.encoder.unknown_gaps(coded, self.index, self._messages)
        fillable = [(each,) for each in self._variables.fillable]
        #: The predictors that some of the kept rows lack, each with those rows.
        self.kept_gaps = {term[0]: rows for term, rows in lacking(fillable, values).items()}
        frame = self.encoder.frame(values, self.table, self.kept)
        rows = self.encoder.rows(self._with_roles_copied(coded), self.table, self.kept, frame)
        bounds = self._variables.bounds(self.table).take(self.kept) if self.spec.surv else None
        self.rows = replace(rows, groups=self.groups, bounds=bounds)

    @property
    def groups(self) -> Ints | None:
        return self.sampling.groups

    @property
    def known_groups(self) -> Ints | None:
        """The groups as new rows have them: under by= the response, one code for all classes."""
        table = self.encoder.class_groups
        if table is None or not self.spec.known_by:
            return self.groups if self.spec.known_by else None
        return table.max(axis=1)[self.groups]

    def _with_roles_copied(self, values: Values) -> Values:
        """The values, with copies of those that `Rows` would otherwise share with the user."""
        roles = self.spec.roles
        shared = filter(None, (roles.weights, roles.user_term, roles.trials))
        return values | {v: replace(values[v], values=values[v].values.copy()) for v in shared}

    def _detach(self) -> None:
        """Share no memory with the user's frame, and keep no second copy of a plain column."""
        places = self.encoder.builders[0].plain_columns
        filled = self.encoder.builders[0].indicators
        copies = {name: self.rows.x[:, at] for name, at in places.items() if at not in filled}
        response = self.spec.response.node
        if response.kind == "column" and not (self.table[response.value].coded or self.spec.labels):
            copies[response.value] = self.y
        own = {}
        for name in self.spec.columns:
            column = self.table[name]
            has_whole_copy = name in copies and not self.n_dropped
            values = copies[name] if has_whole_copy else column.values.copy()
            own[name] = replace(column, values=values)
        self.table = self.table.detached(own)

    def part(self, which: slice, fitting: Mask | None) -> "Design":
        """The design of some rows, without encoding them again.

        This design must have dropped no row, learned nothing, and have no groups, clusters or
        sampling weights.
        """
        part = copy.copy(self)
        part.table = self.table.take(which)
        part.index = part.table.index
        part.fitting = fitting
        part.rows = self.rows.take(which)
        part.y = self.y[which]
        part._has_unknown_gaps = self._has_unknown_gaps[which]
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
        """The training rows, in the form in which new rows are answered."""
        has_new_level = self._has_unknown_gaps.copy()
        messages = list(self._messages)
        for variable, levels in self.encoder.unfitted_levels.items():
            has_new_level |= self.factors[variable.name].codes_in(levels, -1) >= 0
            messages.append(self.encoder.new_level_message(variable, levels, "fitting"))
        table = self.table.take(self.kept)
        weights = self.sampling.weights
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

    def _complete_rows(self, values: Values, missing: str) -> Mask:
        """Mark the rows of the table that lack no value, and count the gaps of each variable."""
        gaps = self._variables.gaps(values, self.table)
        self.missing_counts = {name: int(mask.sum()) for name, mask in gaps.items()}
        if gaps and missing == "raise":
            name, mask = next(iter(gaps.items()))
            raise ConformalError(
                f"{name} is missing in {rows_named(self.table.index[mask])} of data. Fill in the "
                "values, or pass missing='drop' or missing='keep'."
            )
        complete = ~any_of(gaps.values(), len(self.table))
        if not complete.any():
            raise ConformalError(
                f"There are no usable rows: each of the {len(complete):,} lacks one of "
                f"{listing(list(gaps))}. Fill in the values, or use fewer terms."
            )
        return complete

    def _check_labels_are_fixed(self) -> None:
        response = self.spec.response
        if self.spec.labels_ranked_by and self._variables.learning(response):
            raise response.error(
                f"{response.name} takes its labels from the training rows, so they would mean "
                "something else in another sample. Give it numbers that were fixed in advance."
            )

    def _check_positive_for_powers(self) -> None:
        """Refuse a response that is not above 0, where a root or a logarithm is to be taken."""
        for formula in self.spec.formulas:
            left = formula.left
            if min(left.powers) >= 1:
                continue
            bad = self.y + left.shift <= 0
            if bad.any():
                name = left.response.name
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
        if cluster is None:
            return
        for variable in self.encoder.levels:
            uses_cluster = set(cluster.node.columns()) <= set(variable.node.columns())
            if uses_cluster and (variable.node.kind == "column" or variable.relabels):
                raise variable.error(
                    f"{variable.name} is a factor of cluster={cluster.name!r}, and a new cluster "
                    "has no known level. Drop the term, or make it a random term, as in "
                    f"(1 | {cluster.name})."
                )
