"""What a user can see of a public object, as plain data that a fixture can hold."""

import inspect
import re

import pandas as pd

import confpredict as cp


def observed(value, new):
    """The object's texts and its numbers. `new` are rows for it to answer."""
    if inspect.ismethod(value):
        return [value.__name__], _numbers(value(new))
    if inspect.isfunction(value) or inspect.isclass(value):
        return [value.__name__], []
    if isinstance(value, Exception):
        return [str(value), *(kind.__name__ for kind in type(value).__mro__)], []
    if isinstance(value, cp.ConformalResults):
        texts = [repr(value), *map(str, value.calibration_index), str(value.exact)]
        return texts, [value.guarantee, *_numbers(value.intervals(new))]
    if isinstance(value, cp.Backtest):
        return [repr(value)], _numbers(value.table) + _numbers(value.intervals(new))
    if isinstance(value, cp.Comparison | cp.Simulation):
        lines = sorted(value.summary().as_csv().splitlines())  # pandas 2 and 3 order them unalike
        return lines, _numbers(value.select_dtypes("number"))
    if isinstance(value, cp.Diagnostics):
        numbers = [n for table in value.tables for n in _numbers(table.select_dtypes("number"))]
        return [*_exports(value), *value.findings], numbers
    if isinstance(value, cp.Summary):
        return _exports(value), []
    return [re.sub(" at 0x[0-9a-f]+", "", repr(value))], []  # a method, with its options


def _exports(report):
    return [report.as_text(), report.as_html(), report.as_latex(), report.as_csv()]


def _numbers(table):
    return pd.DataFrame(table).astype(float).to_numpy().ravel().tolist()
