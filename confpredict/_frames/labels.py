"""When two labels are the same: 4 and "4", a date and "2024-03-01", True and "TRUE"."""

import datetime
import unicodedata
from collections.abc import Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .columns import EXACT_INTEGERS
from .low_precision import as_printed
from .times import Date, constant_days, time_kind

#: The spellings that R's as.logical() reads.
TRUTH = {
    **dict.fromkeys(("TRUE", "True", "true", "T"), True),
    **dict.fromkeys(("FALSE", "False", "false", "F"), False),
}


def as_text(label: Any) -> str:
    """A label as R's as.character() writes it."""
    if isinstance(label, bool | np.bool_):
        return "TRUE" if label else "FALSE"
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    if isinstance(label, Date):
        label = pd.Timestamp(round(label * 86_400), unit="s")
    if isinstance(label, datetime.datetime):
        return str(label.replace(tzinfo=None)).removesuffix(" 00:00:00")
    if isinstance(label, float):
        return f"{label:.15g}"
    return str(label)


class Labels:
    """A factor's levels, in which a value is looked up whatever type either of them has.

    `origin` is the kind of column that text levels were written from, as by as.character().
    """

    def __init__(self, levels: Sequence[Any], origin: str | None = None) -> None:
        self._levels = levels
        self._origin = origin
        self._exact = {level: level for level in levels}

    def match(self, value: Any) -> Any:
        """The level that is `value`, or `value` itself if there is none."""
        if value in self._exact:
            return self._exact[value]
        for text in (str(value), as_text(value)):
            level = self._by_text.get(text)
            # Two times that print alike can be in different zones.
            if level is not None and not (time_kind(value) and time_kind(level)):
                return level
        for (kind, zone), levels in self._by_meaning.items():
            meaning = _meaning(value, kind, zone)
            if meaning in levels:
                return levels[meaning]
        return value

    @cached_property
    def _by_text(self) -> dict[str, Any]:
        """The levels by their text in R and in Python. Python's wins a clash."""
        in_r = {as_text(level): level for level in self._levels}
        in_python = {str(level): level for level in self._levels}
        return in_r | in_python

    @cached_property
    def _by_meaning(self) -> dict[tuple[str, Any], dict[float, Any]]:
        """For each kind and time zone, the levels by the number that they stand for."""
        found: dict[tuple[str, Any], dict[float, Any]] = {}
        for level in self._levels:
            kind = self._origin if isinstance(level, str) else _kind(level)
            if kind is None:
                continue
            zone = getattr(level, "tzinfo", None)
            meaning = _meaning(level, kind, zone)
            if meaning is not None:
                found.setdefault((kind, zone), {})[meaning] = level
        return found


def _kind(label: Any) -> str | None:
    """The kind of column that holds such a label, or None for text and other objects."""
    if isinstance(label, bool | np.bool_):
        return "logical"
    if kind := time_kind(label):
        return kind
    return "number" if isinstance(label, Real) else None


def _meaning(label: Any, kind: str, zone: Any) -> float | None:
    """The number that a label stands for when it is read as `kind`, or None."""
    try:
        if kind in ("date", "duration"):
            return constant_days(label, kind, zone)
        number = float(TRUTH.get(label, label) if kind == "logical" else label)
    except (TypeError, ValueError, OverflowError):
        return None
    if abs(number) > EXACT_INTEGERS:  # floats cannot tell such labels apart
        return None
    return number if number.is_integer() else float(as_printed(number))


def plain_form(label: Any) -> str:
    """What is left of a label without its case and its spare spaces."""
    text = unicodedata.normalize("NFKC", str(label)).replace("\u200b", "").replace("\ufeff", "")
    return " ".join(text.split()).casefold()
