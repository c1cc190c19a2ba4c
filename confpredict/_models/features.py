"""The columns that a model from another library is given, and its predictions from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Mask, Rows
from .._design.layout import Layout
from .._design.sample import Sample
from .._errors import ConformalError, counted, listing, suggestion
from .interface import described

#: Why a row has no prediction from such a model, with the cure.
REFUSED_ROW = (
    "the model has no usable prediction there, as with a level or a missing value that it cannot "
    "take. Check such values, or use fewer terms"
)
#: Columns by name; None stands for the design matrix.
Names = tuple[str, ...] | None
#: From a model's input and the rows' offsets to a number for each row.
Predict = Callable[[Any, Floats], Floats]


def use_a_function(arguments: str = "rows[['x', 'z']]") -> str:
    """The way out for a fitted model that cannot be given its input as it wants it."""
    return (
        " To call it in your own way, pass a function of the formula's columns, as in "
        f"Prefit(lambda rows: model.predict({arguments}))."
    )


def available(layout: Layout) -> list[str]:
    """The names that can be served: variables, the data's columns, and design columns."""
    return list(dict.fromkeys([*layout.variables, *layout.columns, *layout.names]))


def features_of(rows: Rows, layout: Layout, names: Names) -> Any:
    """A model's input, as a copy: a DataFrame, or the design columns but the intercept."""
    if names is None:
        return np.array(rows.predictors if rows.predictors.shape[1] else rows.x, order="C")
    columns = {name: _column(rows, layout, name) for name in names}
    return pd.DataFrame(columns, pd.RangeIndex(len(rows)), copy=True)


def _column(rows: Rows, layout: Layout, name: str) -> Any:
    """One named input, with missing values as NaN."""
    if name not in rows.frame:
        return rows.x[:, layout.names.index(name)]
    column = rows.frame[name].reset_index(drop=True)
    if column.dtype == "boolean":
        return column.astype(float if column.hasnans else bool)
    # Imputers look for NaN among text, as read_csv leaves it, and pass None by.
    return column.where(column.notna(), np.nan) if column.dtype == object else column


def check_available(model_name: str, wanted: Sequence[str], layout: Layout) -> None:
    """Refuse a formula that lacks some of the columns which a model takes by name."""
    served = available(layout)
    absent = [name for name in wanted if name not in served]
    if absent:
        raise ConformalError(
            f"The model {model_name} needs {listing(absent, 10)}, which the right side of "
            f"{layout.formula!r} lacks.{suggestion(absent[0], served)} Name there every "
            f"column that the model uses.{use_a_function()}"
        )


def check_width(name: str, width: int, sample: Sample) -> None:
    """Refuse a formula with too few or too many columns, for a model that takes them in order."""
    names = sample.predictor_names
    if len(names) != width:
        raise ConformalError(
            f"The model {name} was fitted to {counted(width, 'unnamed column')}, and "
            f"{sample.layout.formula!r} gives {len(names)}: {listing(names, 10) or 'none'}. List "
            "its columns in their order, or fit it to a DataFrame so that they go by name."
        )


def one_for_each_row(predicted: Any, count: int) -> Floats:
    """A model's predictions as a (count,) array."""
    values = np.asarray(predicted, dtype=float)
    if values.size != count:
        raise ValueError(f"its predictions for {counted(count, 'row')} have shape {values.shape}")
    return values.reshape(count)


def not_predicted(name: str, error: Exception, advice: str = "") -> ConformalError:
    return ConformalError(
        f"The model {name} must predict one number for each row, but failed with "
        f"{described(error)}.{advice}"
    )


@dataclass(frozen=True)
class Predictor:
    """A model's `predict`, with NaN for a row that the model refuses, as for a new level.

    A model that refuses one row raises for them all. To find the values at fault, each
    column's are tried in `example`, a row that the model is known to take.
    """

    name: str
    features: Callable[[Rows], Any]
    predict: Predict
    example: Rows
    each_shape: tuple[int, ...] = ()  # of one row's prediction

    def __call__(self, rows: Rows) -> Floats:
        try:
            predicted = self._predictions(rows)
        except Warning:  # the user's filters made it an error
            raise
        except Exception as error:
            try:
                taken = ~self._refused(rows)
                predicted = np.full((len(rows), *self.each_shape), np.nan)
                predicted[taken] = self._predictions(rows.take(taken))
            except Exception:
                raise not_predicted(self.name, error) from error
        return np.where(np.isfinite(predicted), predicted, np.nan)

    def _predictions(self, rows: Rows) -> Floats:
        if not len(rows):
            return np.empty((0, *self.each_shape))
        return self.predict(self.features(rows), rows.offset)

    def _refused(self, rows: Rows) -> Mask:
        """The rows that have a value which the model refuses."""
        # If the example fails at this length too, the fault is not in the values.
        self._predictions(self.example.take(np.zeros(len(rows), dtype=int)))
        refused = np.zeros(len(rows), dtype=bool)
        for name, column in pd.DataFrame(self.features(rows)).items():
            codes = pd.factorize(column, use_na_sentinel=False)[0]
            distinct = column.iloc[np.unique(codes, return_index=True)[1]]
            refused |= self._refused_values(name, distinct)[codes]
        return refused

    def _refused_values(self, name: Any, values: pd.Series) -> Mask:
        """Which of one column's values the model refuses, found by halving."""
        trial = self.features(self.example.take(np.zeros(len(values), dtype=int)))
        if isinstance(trial, pd.DataFrame):
            trial[name] = values.reset_index(drop=True)
        else:
            trial[:, name] = values
        try:
            self.predict(trial, np.zeros(len(values)))
        except Exception:
            if len(values) == 1:
                return np.ones(1, dtype=bool)
            middle = len(values) // 2
            halves = (values.iloc[:middle], values.iloc[middle:])
            return np.concatenate([self._refused_values(name, half) for half in halves])
        return np.zeros(len(values), dtype=bool)
