"""Advice for text that is really numbers, dates or durations: code that fits every value."""

from dataclasses import dataclass
from typing import Any

from .._errors import listing, shown
from .._frames.columns import Column
from .._frames.labels import as_text
from .._frames.place import place_of
from .written import Written
from .written_dates import as_dates, as_durations
from .written_numbers import as_numbers

_READERS = {"dates": as_dates, "durations": as_durations, "numbers": as_numbers}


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
        if wanted not in (None, what):
            continue
        written = reader(levels, series)
        if written is not None:
            return Conversion(what, written.example, written.strays, _advice(written))
    return None


def numbers_advice(column: Column) -> str:
    """Sentences on how to convert labels that stand where numbers are needed, or nothing."""
    found = conversion(column) if column.place else None
    if found is None:
        return ""
    return f" Column {column.place.name!r} holds {found.described}. {found.advice}"


def _advice(written: Written) -> str:
    """Sentences with the code for each reading, or with the reason that there is none."""
    if not written.readings:
        return f"No one conversion fits, as {written.obstacle}. Write them all one way first."
    blanked = ""
    if written.strays:
        blanked = (
            f" That makes {listing(written.strays)} missing, so first replace any that stands "
            "for a value."
        )
    to_read = f"To read {shown(written.example)} as"
    if len(written.readings) == 1:
        only = written.readings[0]
        start = "Convert" if only.value is None else f"{to_read} {only.value}, convert"
        return f"{start} it with {only.code}.{blanked}"
    choices = " ".join(f"{to_read} {each.value}, use {each.code}." for each in written.readings)
    return f"Its values can be read in more than one way. {choices}{blanked}"
