"""Advice for text that is really numbers, dates or durations: code that fits every value."""

from dataclasses import dataclass
from typing import Any

from .._errors import listing, shown
from .._frames.columns import Column
from .._frames.labels import as_text
from .._frames.place import place_of
from .written import Reading, Written
from .written_dates import as_dates, as_durations
from .written_numbers import as_numbers

_READERS = {"dates": as_dates, "durations": as_durations, "numbers": as_numbers}


@dataclass(frozen=True)
class Conversion:
    what: str  # "numbers", "dates" or "durations"
    example: Any
    strays: list[Any]  # the values that are something else
    advice: str

    @property
    def described(self) -> str:
        beside = f", beside {listing(self.strays, 3)}" if self.strays else ""
        held = "as text" if isinstance(self.example, str) else "as labels"
        return f"{self.what} {held}, such as {shown(self.example)}{beside}"


def conversion(column: Column, wanted: str | None = None) -> Conversion | None:
    """How to convert a column whose labels are mostly numbers, dates or durations."""
    levels, place = column.occurring(), place_of(column)
    series = place.code_for(column)
    if levels and all(isinstance(level, bytes) for level in levels):  # as read_sas gives
        levels, series = list(map(as_text, levels)), f"{series}.str.decode('utf-8')"
    for what, reader in _READERS.items():
        written = reader(levels, series) if wanted in (None, what) else None
        if written is not None:
            return Conversion(what, written.example, written.strays, _advice(written))
    return None


def numbers_advice(column: Column) -> str:
    """A sentence for labels where numbers are needed, or nothing if they are not numbers."""
    found = conversion(column) if column.place else None
    return (
        ""
        if found is None
        else f" Column {column.place.name!r} holds {found.described}. {found.advice}"
    )


def _advice(written: Written) -> str:
    if not written.readings:
        return f"No one conversion fits, as {written.obstacle}. Write them all one way first."
    blanked = ""
    if written.strays:
        blanked = (
            f" That makes {listing(written.strays)} missing, so first replace any that stands "
            "for a value."
        )
    if len(written.readings) == 1:
        only = written.readings[0]
        start = "Convert" if only.value is None else f"{_meaning(only, written)}, convert"
        return f"{start} it with {only.code}.{blanked}"
    choices = " ".join(f"{_meaning(r, written)}, use {r.code}." for r in written.readings)
    return f"Its values can be read in more than one way. {choices}{blanked}"


def _meaning(reading: Reading, written: Written) -> str:
    return f"To read {shown(written.example)} as {reading.value}"
