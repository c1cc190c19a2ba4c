"""What a statsmodels model holds of the rows that it was fitted to, set beside our formula.

A model from a formula holds its whole frame. Our left side, offset and clusters are then worked
out on that frame, and compared with the model's own. Of any other model only names and ranges tell.
"""

import re
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._design.sample import Sample
from .._errors import ConformalError
from .._formula.terms import Variable
from .._frames.table import Table

_ONLY_SPELLING = {"np", "numpy", "I", "Q"}
_TOO_WIDE = "The guarantee holds, but the intervals are far too wide. Make the two the same."


class TrainingRecord:
    """The response, the offset and the frame of a model's n rows, as far as it still has them."""

    def __init__(self, model: Any) -> None:
        self._model = model

    @property
    def offset(self) -> Floats:
        """The offset plus the logarithm of the exposure, which is what statsmodels keeps: (n,)."""
        held = (getattr(self._model, name, None) for name in ("offset", "exposure"))
        return sum((np.asarray(part) for part in held if part is not None), np.zeros(self._n_rows))

    @property
    def _n_rows(self) -> int:
        return 0 if self._model.endog is None else len(self._model.endog)

    @cached_property
    def _table(self) -> Table | None:
        """The rows of its frame that it used."""
        data = self._model.data
        frame = getattr(data, "frame", None)
        if not isinstance(frame, pd.DataFrame) or not self._n_rows:
            return None
        if len(frame) != self._n_rows and frame.index.is_unique and data.row_labels is not None:
            frame = frame.reindex(data.row_labels)
        return Table(frame, "the model's data") if len(frame) == self._n_rows else None

    def clusters_among(self, sample: Sample) -> list[Any]:
        """The labels of the sample's clusters that its rows have too."""
        cluster = sample.encoder.spec.roles.cluster
        if cluster is None:
            return []
        columns = cluster.node.columns()
        if self._table is not None and all(map(self._table.find, columns)):
            return sample.encoder.known_clusters(self._table)
        groups = getattr(self._model, "groups", 0)
        if np.ndim(groups) != 1 or len(columns) > 1:
            return []
        return sample.encoder.known_clusters(Table({columns[0]: np.asarray(groups)}, "groups"))

    def mismatches(self, name: str, sample: Sample, has_link: bool) -> list[str]:
        """A warning if the model predicts something else, or had another offset."""
        verdict = self._by_values(sample, has_link)
        same_response, same_offset = verdict or self._by_names(sample, has_link)
        layout = sample.layout
        if not same_response and self._response_name == layout.response:
            return [
                f"The model {name} was fitted to other values of {layout.response} than the "
                "formula gives for its rows. Of two labels, statsmodels predicts the first, and "
                f"here it is the second that counts as 1. {_TOO_WIDE}"
            ]
        if not same_response:
            return [
                f"The model {name} predicts {self._response_name}, but the formula's left side is "
                f"{layout.response}. {_TOO_WIDE}"
            ]
        if same_offset:
            return []
        held = "no offset or exposure"
        if np.any(getattr(self._model, "exposure", None)):
            held = "an exposure t, which is offset(log(t))"
        elif self.offset.any():
            held = "an offset of other values"
        return [
            f"The model {name} was fitted with {held}, but the formula has "
            f"{' + '.join(layout.offsets)}. {_TOO_WIDE}"
        ]

    def _by_values(self, sample: Sample, has_link: bool) -> tuple[bool, bool] | None:
        """Whether the response and the offset are ours, on its frame. None if that cannot say."""
        spec = sample.encoder.spec
        y = self._values(sample, spec.response)
        trials = 1.0 if spec.roles.trials is None else self._values(sample, spec.roles.trials)
        offsets = [self._values(sample, offset) for offset in spec.offsets]
        if y is None or trials is None or any(offset is None for offset in offsets):
            return None
        theirs = self._model.endog
        if np.shape(theirs) != y.shape:
            return None
        with np.errstate(all="ignore"):
            y = y / trials
            extra = sum(offsets) - self.offset  # type: ignore[arg-type]
            # A model of the rate y / t, or of y - t, needs the offset that it lacks.
            rest = y / np.exp(extra) if has_link else y - extra
        if _agree(theirs, rest):
            return True, True
        return _agree(theirs, y), False

    def _values(self, sample: Sample, variable: Variable) -> Floats | None:
        if self._table is None:
            return None
        try:
            column = sample.encoder.value_if_present(variable, self._table)
        except ConformalError:
            return None
        return None if column is None else column.values

    def _by_names(self, sample: Sample, has_link: bool) -> tuple[bool, bool]:
        """The same, where only a plain difference shows."""
        theirs = _words(self._response_name)
        ours = _words(sample.layout.response)
        has_name = self._is_named and sample.rows.trials is None
        # Two transforms can be one in other words, and a column can hold a transform of another.
        is_comparable = len(ours) == 1 or theirs < ours
        if has_name and theirs != ours and is_comparable and theirs & set(sample.data_columns):
            return bool(sample.layout.offsets) and theirs > ours, True
        if not (sample.layout.offsets and self._n_rows):
            return True, True
        held = self.offset
        if not held.any():
            are_counts = has_link and not (self._model.endog % 1).any()
            is_no_rate = are_counts or (has_name and theirs == ours)
            return True, not (sample.rows.offset.any() and is_no_rate)
        offset = sample.rows.offset
        margin = 1e-6 * (1 + np.abs(held).max())
        in_range = (offset >= held.min() - margin) & (offset <= held.max() + margin)
        return True, in_range.mean() > 0.5

    @property
    def _is_named(self) -> bool:
        """Whether the response's name is the user's, and not the y that statsmodels makes up."""
        has_formula = getattr(self._model, "formula", None) is not None
        return has_formula or self._response_name != "y"

    @property
    def _response_name(self) -> str:
        formula = getattr(self._model, "formula", None)
        if isinstance(formula, str):
            return formula.partition("~")[0].strip()
        return str(getattr(self._model.data, "ynames", None) or "y")


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text)) - _ONLY_SPELLING


def _agree(theirs: Floats, ours: Floats) -> bool:
    """Whether two columns are equal, but for the rounding of a column that was stored."""
    return bool(np.allclose(theirs, ours, rtol=1e-3, atol=1e-2 * np.std(theirs)))
