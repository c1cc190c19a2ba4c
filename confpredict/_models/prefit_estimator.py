"""A fitted estimator, or a function that predicts: what it needs, and what it has seen."""

from collections.abc import Callable, Collection
from functools import cached_property, partial
from typing import Any

import pandas as pd

from .._arrays import Floats, Rows
from .._design.sample import Sample
from .._errors import listing
from .._frames.table import Table
from . import column_names, features
from .estimator_traits import regressor_warnings
from .interface import SEEN_KEY, PrefitModel
from .misreadings import offset_warnings, order_warnings
from .offsets import added_log_offsets, variance_power, with_offset
from .seen_rows import kept_labels, kept_responses, reproduced_rows, shared_rows


class PrefitEstimator(PrefitModel):
    """Anything with `predict`, or a function of a DataFrame."""

    def __init__(self, estimator: Any) -> None:
        self._estimator = estimator
        self._predict = getattr(estimator, "predict", estimator)
        is_function = self._predict is estimator
        self.name = "function" if is_function else type(estimator).__name__
        #: Whether it works its own terms out from the data's columns.
        self._takes_data = is_function or getattr(estimator, "formula", None) is not None
        self.column_names = None if self._takes_data else column_names.known_names(estimator)

    @cached_property
    def _log_link(self) -> bool:
        return variance_power(self._estimator) is not None

    def reads_levels(self, columns: Collection[str]) -> bool:
        if column_names.declares_names(self._estimator):
            return super().reads_levels(columns)
        names = column_names.in_our_spelling(self.column_names or [], columns)
        return self._takes_data or (bool(names) and set(names) <= set(columns))

    def inputs_to_try(self, sample: Sample) -> list[Callable[[Rows], Any]]:
        return [
            partial(features.features_of, layout=sample.layout, names=names)
            for names in self._columns_to_try(sample)
        ]

    def _columns_to_try(self, sample: Sample) -> list[features.Names]:
        layout = sample.layout
        if self._takes_data:
            return [layout.columns]
        names = self._names(sample)
        if names is not None:
            # A ColumnTransformer lists the columns that it drops too, and does not need them.
            unused = column_names.dropped_names(self._estimator)
            features.check_available(self.name, [n for n in names if n not in unused], layout)
            available = features.available(layout)
            served = tuple(name for name in names if name in available)
            # A wrapper of the user's may read more columns than the model inside it.
            return [served, tuple(dict.fromkeys([*served, *layout.columns]))]
        width = getattr(self._estimator, "n_features_in_", None)
        if not width and column_names.are_placeholders(self.column_names or []):
            width = len(self.column_names or [])
        if width:
            features.check_width(self.name, width, sample)
            return [None]
        return [None, layout.variables, layout.columns]

    def _names(self, sample: Sample) -> list[str] | None:
        """The columns to give it by name, or None to give it the design columns in order.

        A model that does not check its names may have been given the same columns under others,
        such as g_b for g[T.b]. So it goes by order, unless a name shows that to be wrong.
        """
        if self.column_names is None:
            return None
        available = features.available(sample.layout)
        names = column_names.in_our_spelling(self.column_names, [*available, *sample.data_columns])
        if column_names.declares_names(self._estimator) or set(names) <= set(available):
            return names
        known = {*available, *sample.data_columns}
        in_place = dict(zip(names, sample.predictor_names, strict=False))
        misplaced = any(name in known and in_place.get(name) != name for name in names)
        return names if misplaced and SEEN_KEY not in sample.stored else None

    def predict(self, x: Any, offset: Floats) -> Floats:
        predicted = features.one_for_each_row(self._predict(x), len(offset))
        return with_offset(predicted, offset, self._log_link)

    def warnings(self, sample: Sample, predict: Callable[[Rows], Floats]) -> list[str]:
        of_offset = [] if self._log_link else added_log_offsets(self.name, sample)
        return [
            *regressor_warnings(self._estimator, self.name),
            *self._column_warnings(sample, predict),
            *(of_offset or offset_warnings(self.name, sample, predict)),
        ]

    def _column_warnings(self, sample: Sample, predict: Callable[[Rows], Floats]) -> list[str]:
        """A warning if it may be getting other columns than those that it was fitted to."""
        if self._takes_data:
            return []
        names = self._names(sample)
        if names is not None:
            twins = column_names.twins_with_spaces(names, features.available(sample.layout))
            return [
                f"The model {self.name} gets the column {name!r}. Some libraries give that name to "
                f"{twin!r} too. Leave the one that it does not use out of the formula."
                for name, twin in twins.items()
            ]
        if self.column_names is None or column_names.are_placeholders(self.column_names):
            return order_warnings(self.name, sample, predict)
        design = sample.predictor_names
        return [
            f"The model {self.name} was fitted to {listing(self.column_names, 10)}, and gets "
            f"{listing(design, 10)} in their place. Check that they are the same, in this order."
            f"{features.use_a_function()}"
        ]

    def seen_rows(self, sample: Sample, fit: Floats) -> int:
        kept = kept_responses(self._estimator)
        n_reproduced = reproduced_rows(sample.y, fit)
        if not len(kept):
            return n_reproduced
        ours = pd.DataFrame(sample.y, sample.index)
        return max(n_reproduced, shared_rows(pd.DataFrame(kept), ours))

    def seen_clusters(self, sample: Sample) -> list[Any]:
        cluster = sample.encoder.spec.roles.cluster
        if cluster is None:
            return []
        labels = kept_labels(self._estimator, cluster.name)
        if not labels:
            return []
        return sample.encoder.known_clusters(Table({cluster.name: labels}, "the model's labels"))

    def for_pickling(self) -> Any:
        return self._estimator
