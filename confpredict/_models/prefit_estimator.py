"""An estimator with `predict` that the user has fitted: what it needs, and what it has seen."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Rows
from .._design.sample import Sample
from . import estimator_traits as traits
from . import features
from .interface import PrefitModel
from .offsets import added_log_offsets, with_offset
from .seen_rows import reproduced_rows, shared_rows


class PrefitEstimator(PrefitModel):
    """A fitted estimator of scikit-learn, or one that follows its conventions."""

    def __init__(self, estimator: Any) -> None:
        self._estimator = estimator
        self.name = type(estimator).__name__
        self.column_names = traits.known_names(estimator)

    @property
    def _log_link(self) -> bool:
        return traits.variance_power(self._estimator) is not None

    def inputs_to_try(self, sample: Sample) -> list[Callable[[Rows], Any]]:
        return [
            partial(features.features_of, layout=sample.layout, names=names)
            for names in self._columns_to_try(sample)
        ]

    def _columns_to_try(self, sample: Sample) -> list[features.Names]:
        layout = sample.layout
        if self.column_names is not None:
            # A ColumnTransformer lists the columns that it drops too, and does not need them.
            unused = traits.dropped_names(self._estimator)
            used = [name for name in self.column_names if name not in unused]
            features.check_available(self.name, used, layout)
            available = features.available(layout)
            return [tuple(name for name in self.column_names if name in available)]
        width = getattr(self._estimator, "n_features_in_", None)
        if width is not None:
            features.check_width(self.name, width, sample)
            return [None]
        return [None, layout.variables, layout.columns]

    def predict(self, x: Any, offset: Floats) -> Floats:
        predicted = features.one_for_each_row(self._estimator.predict(x), len(offset))
        return with_offset(predicted, offset, self._log_link)

    def warnings(self, sample: Sample) -> list[str]:
        offsets = [] if self._log_link else added_log_offsets(self.name, sample)
        return [*traits.regressor_warnings(self._estimator, self.name), *offsets]

    def seen_rows(self, sample: Sample, fit: Floats) -> int:
        # Gaussian processes and nearest neighbours keep the responses that they were given.
        found = traits.unwrapped(self._estimator, fitted=True)
        final = found.estimator
        kept = np.asarray(getattr(final, "y_train_", getattr(final, "_y", ())))
        numbers = kept.ndim == 1 and kept.size and kept.dtype.kind in "if"
        if numbers and not found.response_transformed:
            return shared_rows(pd.DataFrame(kept), pd.DataFrame(sample.y, sample.index))
        return reproduced_rows(sample.y, fit)

    def for_pickling(self) -> Any:
        return self._estimator
