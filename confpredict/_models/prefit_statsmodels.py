"""A fitted statsmodels result: what it needs to predict, and the rows that it was fitted to."""

import inspect
import pickle
import re
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Rows
from .._design.sample import Sample
from .._errors import ConformalError
from .._families.names import family_name, is_family
from .._families.support import possible_means
from .._families.variance import trials_of
from . import features
from .estimators import added_log_offsets
from .seen_rows import shared_rows

# A quoted column as in Q("a b"), or a name that is no attribute, function or keyword argument.
_NAME = re.compile(r"""Q\(["'](.+?)["']\)|["'].*?["']|(?<![\w.])(\w+)\b(?!\s*(?:\(|=[^=]))""")


def is_statsmodels(model: Any) -> bool:
    return any(kind.__module__.startswith("statsmodels.") for kind in type(model).__mro__)


class StatsmodelsResult:
    def __init__(self, result: Any) -> None:
        self._result, self._model = result, result.model
        self._data, self._formula = result.model.data, getattr(result.model, "formula", None)
        self._has_link = "offset" in inspect.signature(self._model.predict).parameters

    @cached_property
    def family(self) -> Any:
        from statsmodels.discrete.discrete_model import BinaryModel, MultinomialModel
        from statsmodels.genmod.families import Binomial

        if isinstance(self._model, BinaryModel) and not isinstance(self._model, MultinomialModel):
            return Binomial()
        family = getattr(self._model, "family", None)
        return family if is_family(family) else None

    @property
    def name(self) -> str:
        kind = type(self._model).__name__
        return family_name(self.family) if kind == "GLM" else kind

    @property
    def params(self) -> pd.Series:
        params = self._result.params
        return pd.Series(params if np.ndim(params) == 1 else np.empty(0), dtype=float)

    @cached_property
    def names(self) -> list[str] | None:
        """The data's columns that the model reads; None if it was fitted to arrays."""
        if self._formula is not None:
            used = {quoted or word for quoted, word in _NAME.findall(self._sides[1])}
            return [name for name in getattr(self._data, "frame", ()) if name in used]
        exog, names = self._data.orig_exog, list(self._model.exog_names or ())
        if exog is None:  # after remove_data(), only the names tell
            others = [name for name in names if name != "const"]
            return None if others == [f"x{i + 1}" for i in range(len(others))] else names
        if not isinstance(exog, pd.DataFrame | pd.Series):
            return names if hasattr(exog, "design_info") else None  # patsy's matrices have names
        labels = list(pd.DataFrame(exog).columns)
        return labels if all(isinstance(label, str) for label in labels) else None

    @property
    def _sides(self) -> tuple[str, str]:
        left, _, right = str(self._formula).partition("~")
        return left.strip(), right

    def offers(self, sample: Sample) -> list[Any]:
        """Functions from rows to the model's input, to be tried in turn."""
        layout, constant = sample.layout, self._constant
        self._check_offset(sample)
        if self.names is None:
            if self._model.exog is not None:  # remove_data() takes it away
                width = self._model.exog.shape[1] - (constant is not None)
                features.check_width(self.name, width, sample)
            return [self._by_position]
        names = [name for place, name in enumerate(self.names) if place != constant]
        if absent := [name for name in names if name not in features.available(layout)]:
            raise features.lacking_columns(self.name, absent, layout)
        if self._formula is None:
            return [partial(self._by_name, sample, tuple(names))]
        columns = tuple(dict.fromkeys([*names, *layout.columns]))
        as_given = partial(features.features_of, layout=layout, names=columns)
        # patsy refuses a Categorical whose levels are not those of the fit, in their order.
        return [lambda rows: _without_categories(as_given(rows)), as_given]

    @property
    def _constant(self) -> int | None:
        """The place of the column of ones, which a formula supplies by itself."""
        place = getattr(self._data, "const_idx", None)
        if self._formula is not None or place is None:
            return None
        exog = self._model.exog
        return int(place) if exog is None or exog[0, place] == 1 else None

    def _by_position(self, rows: Rows) -> Floats:
        if self._constant is None:
            return np.array(rows.predictors)
        return np.insert(rows.predictors, self._constant, 1.0, axis=1)

    def _by_name(self, sample: Sample, names: tuple[str, ...], rows: Rows) -> Floats:
        x = features.features_of(rows, sample.layout, names).to_numpy(float, copy=True)
        return x if self._constant is None else np.insert(x, self._constant, 1.0, axis=1)

    def _check_offset(self, sample: Sample) -> None:
        """Given new rows, statsmodels takes the offset to be 0."""
        for kind, term in (("exposure", "offset(log(t))"), ("offset", "offset(t)")):
            if np.any(getattr(self._model, kind, None)) and not sample.layout.offsets:
                raise ConformalError(
                    f"The model {self.name} was fitted with an {kind}, and "
                    f"{sample.layout.formula!r} has none. For the {kind} t add + {term}."
                )

    def predict(self, x: Any, offset: Floats) -> Floats:
        linked = self._has_link and offset.any()
        with np.errstate(all="ignore"):
            predicted = self._result.predict(x, **({"offset": offset} if linked else {}))
        return features.one_for_each_row(predicted, len(offset)) + (0 if linked else offset)

    def means(self, predicted: Floats, rows: Rows) -> Floats:
        """A binomial model predicts a probability, and the answer counts successes."""
        if self.family is None:
            return predicted
        return possible_means(self.family, predicted) * trials_of(self.family, rows)

    def warnings(self, sample: Sample) -> list[str]:
        messages = [] if self._has_link else added_log_offsets(self.name, sample)
        if self._model.exog_names is None and isinstance(self._result.params, pd.Series):
            messages.append(
                f"remove_data() took the names of the columns from the model {self.name}, so it "
                "gets them in the formula's order. Check that order, or keep the model's data."
            )
        theirs, ours = self._sides[0], sample.layout.response
        # Two transforms can be one in other words. Only a transform beside none is a mismatch.
        bare, other = sorted((theirs, ours), key=len)
        wraps = re.fullmatch(
            rf"(?!I\(\w+\)|Q\(|C\(|cbind\()[\w.]+\(.*\b{re.escape(bare)}\b.*\)", other
        )
        if self._formula is not None and wraps:
            messages.append(
                f"The model {self.name} predicts {theirs}, but the formula's left side is {ours}. "
                "The guarantee holds, but the intervals are far too wide. Make the two the same."
            )
        return messages

    def seen_rows(self, sample: Sample, fit: Floats) -> int:
        y = self._model.endog
        if y is None:  # after remove_data()
            return 0
        try:
            with np.errstate(all="ignore"):
                own = np.column_stack([y, self._result.predict()])
        except Exception:  # not every kind of result predicts its own rows
            return 0
        trials = trials_of(self.family, sample.rows)
        ours = pd.DataFrame({0: sample.y / trials, 1: fit / trials}, sample.index)
        return shared_rows(pd.DataFrame(own, getattr(self._data, "row_labels", None)), ours)

    def for_pickling(self) -> Any:
        return (
            self._result if self._formula is None else _WithNames(self._result, self._variables())
        )

    def _variables(self) -> dict[str, Any]:
        """The caller's functions and constants that the model's formula uses."""
        found: dict[str, Any] = {"np": np, "numpy": np, "pd": pd}
        words = set(re.findall(r"\w+", str(self._formula)))
        # patsy keeps none of the left side's, which are most likely numpy's.
        called = re.findall(r"(?<![\w.])(\w+)\(", self._sides[0])
        found |= {name: getattr(np, name) for name in called if hasattr(np, name)}
        design = getattr(self._data, "model_spec", None) or getattr(self._data, "design_info", None)
        for factor in getattr(design, "factor_infos", {}).values():
            scope = factor.state["eval_env"].namespace
            found |= {word: scope[word] for word in words if word in scope}
        return found


class _WithNames:
    """Unpickles as the result, from code that sees the names which its formula uses.

    When it is loaded, a result evaluates its formula again, with the variables of the function
    that is one to three calls above it. Those would be ours, and not the user's.
    """

    def __init__(self, result: Any, variables: dict[str, Any]) -> None:
        self._result, self._variables = result, variables

    def __reduce__(self) -> Any:
        import cloudpickle

        stored = {"_load": pickle.loads, "_stored": cloudpickle.dumps(self._result, protocol=4)}
        return eval, ("(lambda: (lambda: _load(_stored))())()", self._variables | stored)


def _without_categories(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.astype(dict.fromkeys(frame.select_dtypes("category"), object))
