"""Advice for text that is really numbers, dates or durations.

A reader only guesses. Its code is offered if it converts every level but the strays, and no stray.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import listing, shown
from .._frames.columns import Column
from .._frames.labels import as_text
from .._frames.place import place_of
from .written import Written
from .written_dates import as_dates, as_durations
from .written_numbers import as_numbers

_READERS = {"dates": as_dates, "durations": as_durations, "numbers": as_numbers}
_BEYOND_A_LIMIT = re.compile(r"\s*[<≤>≥]=?\s*-?[\d.,]+([eE][-+]?\d+)?\s*")


@dataclass(frozen=True)
class Conversion:
    """What a column of labels really holds, and the sentences on how to convert it."""

    what: str  # "numbers", "dates" or "durations"
    example: Any
    strays: list[Any]  # the values that are something else
    advice: str

    @property
    def described(self) -> str:
        """A phrase such as "numbers as text, such as '1,007', beside 'n/a'"."""
        beside = f", beside {listing(self.strays, 3)}" if self.strays else ""
        held = "as text" if isinstance(self.example, str) else "as labels"
        return f"{self.what} {held}, such as {shown(self.example)}{beside}"


def conversion(column: Column, wanted: str | None = None) -> Conversion | None:
    """How to convert a column whose labels are mostly numbers, dates or durations; or None.

    `wanted` limits the search to "numbers", "dates" or "durations".
    """
    levels = column.occurring()
    series = place_of(column).code_for(column)
    if levels and all(isinstance(level, bytes) for level in levels):  # as read_sas gives
        levels = list(map(as_text, levels))
        series += ".str.decode('utf-8')"
    for what, reader in _READERS.items():
        written = reader(levels, series) if wanted in (None, what) else None
        if written is not None:
            return _judged(what, levels, written)
    return None


def numbers_advice(column: Column) -> str:
    """Sentences on how to convert labels that stand where numbers are needed, or nothing."""
    if not column.place:
        return ""
    limits = [level for level in column.occurring() if _BEYOND_A_LIMIT.fullmatch(str(level))]
    if limits:
        return _about_limits(column, limits[0])
    found = conversion(column)
    if found is None:
        return ""
    return f" Column {column.place.name!r} holds {found.described}. {found.advice}"


def _about_limits(column: Column, example: str) -> str:
    """Sentences on how to make a censored response of text such as '<5'."""
    sign = example.strip()[0]
    text = f"{column.place.code}.astype('string').str.strip()"
    form = "Surv(value, observed, type='left')" if sign in "<≤" else "Surv(value, observed)"
    return (
        f" Column {column.place.name!r} holds censored values, such as {shown(example)}. Make the "
        f"columns value = pd.to_numeric({text}.str.lstrip('{sign}= ')) and observed = "
        f"~{text}.str.startswith('{sign}'), and write {form} on the left."
    )


def _judged(what: str, levels: list[Any], written: Written) -> Conversion:
    """The conversion that offers the guesses that fit, or says why none does."""
    strays, guesses, obstacle = written
    is_value = ~pd.Series(levels, dtype=object).isin(strays)
    # A stray that one guess would convert rules out all, or a wrong one might be left alone.
    converted = sum(guess.result.notna() for guess in guesses) > 0
    misfits = [guess.result.isna().where(is_value, converted) for guess in guesses]
    fitting = [guess for guess, wrong in zip(guesses, misfits, strict=True) if not wrong.any()]
    if not fitting:
        if guesses:
            misfit = levels[min(misfits, key=sum).argmax()]
            obstacle = f"{shown(misfit)} is not a {what[:-1]} in the layout of the others"
        advice = f"No one conversion fits, as {obstacle}. Write them all one way first."
        return Conversion(what, levels[is_value.argmax()], strays, advice)

    # The most telling example is where the guesses disagree most, and then the longest text.
    disagreement = np.sum([guess.result != fitting[0].result for guess in fitting], axis=0)
    lengths = [len(level) if isinstance(level, str) else 0 for level in levels]
    at = max(is_value.index[is_value], key=lambda i: (disagreement[i], lengths[i]))
    offers: dict[str, str] = {}
    for code, result, remark in fitting:
        value = as_text(result[at])
        offers.setdefault(value, f"To read {shown(levels[at])} as {value}{remark}, use {code}.")
    advice = " ".join(offers.values())
    if len(offers) > 1:
        advice = f"Its values can be read in more than one way. {advice}"
    if strays:
        advice += (
            f" That makes {listing(strays)} missing, so first replace any that stands for a value."
        )
    return Conversion(what, levels[at], strays, advice)
