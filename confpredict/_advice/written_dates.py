"""Dates and durations as spreadsheets write them: 13/02/2024 and 05JAN2024 and 1:23:45.

A layout is a strptime format. An order, such as "dmy", is that of the day, month and year.

pandas' `guess_datetime_format` needs as much code around it as it would replace. It finds no
layout for a two-digit year, JAN or 1:05 PM, and it overrules `dayfirst` value by value. At pandas
2.0 it pairs %p with %H, which reads the afternoon as the morning.
"""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from .._errors import shown
from .._frames.labels import as_text
from .written import Reading, Written, coercing, mostly

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"""\s*(?:(?P<weekday>(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*)(?P<gap>[, ]+))?
    (?P<date>(?:19|20)[0-9][0-9](?:0[1-9]|1[0-2])[0-3][0-9]
    | [0-9]{{4}}[-/.][0-9][0-9]?[-/.][0-9][0-9]?
    | [0-9][0-9]?(?P<mark>[-/.])[0-9][0-9]?(?P=mark)(?:[0-9]{{4}}|[0-9][0-9])
    | [0-9]{{1,4}}[-/. ]*{_MONTH}[-/., ]*[0-9]{{2,4}}
    | {_MONTH}[-/. ]*[0-9][0-9]?[-/., ]+[0-9]{{2,4}})
    (?P<time>[ T:,]+[0-9][0-9]?:[0-9][0-9].*?)?\s*""",
    re.VERBOSE | re.IGNORECASE,
)
_ISO = re.compile(r"[0-9]{4}-[0-9][0-9]-[0-9][0-9]([ T][0-9][0-9]:[0-9:.]+(Z|[-+][0-9:]+)?)?")
_OFFSET = re.compile(r"(Z|[-+][0-9][0-9]:?([0-9][0-9])?)$")
_FIELD = re.compile(r"[0-9]+|[A-Za-z]+")
_CLOCK = re.compile(r"([0-9]+ days? )?[0-9]+:[0-5][0-9](?P<seconds>:[0-5][0-9](\.[0-9]+)?)?")
# A column in more layouts than this is better mended at its source.
_MOST_LAYOUTS = 3


class _Attempt(NamedTuple):
    """A column of text, read in one order."""

    layouts: list[str]  # each reads what those before it left
    dates: Any  # a Series, with NaT where no layout fits


def as_dates(levels: Sequence[Any], series: str) -> Written | None:
    """The readings of levels that are mostly dates, or None. `series` is the column's code."""
    if not mostly(_DATE, levels):
        return None
    dates = [level for level in levels if _DATE.fullmatch(str(level))]
    strays = [level for level in levels if not _DATE.fullmatch(str(level))]
    texts = [str(date).strip() for date in dates]
    if not all(isinstance(date, str) for date in dates):
        series += ".astype('string')"
    if texts != list(map(str, dates)):
        series += ".str.strip()"
    offsets = set(map(_utc_offset, texts))
    utc = len(offsets) > 1  # a column has only one zone
    if utc and "" in offsets:
        return Written(dates[0], strays, [], "only some of the times name their zone")

    attempts = {order: _attempt(texts, order, utc) for order in ("dmy", "mdy", "ymd")}
    fitting = {order: each for order, each in attempts.items() if each.dates.notna().all()}
    if len(fitting) > 1 and not _year_could_lead(texts):
        fitting.pop("ymd", None)
    if not fitting:
        best = max(attempts.values(), key=lambda each: each.dates.count())
        misfit = shown(dates[_first_missing(best.dates)])
        like = "in the layout of the others" if best.dates.count() else "that pandas can read"
        return Written(dates[0], strays, [], f"{misfit} is not a date {like}")

    # The example is the date on which the orders disagree most.
    table = pd.DataFrame({order: each.dates for order, each in fitting.items()})
    example = int(table.ne(table.iloc[:, 0], axis=0).sum(axis=1).argmax())
    readings: dict[str, Reading] = {}
    for attempt in fitting.values():
        value = as_text(attempt.dates[example])
        if utc:
            value += " UTC"
        readings.setdefault(value, Reading(_code(series, attempt.layouts, strays, utc), value))
    return Written(dates[example], strays, list(readings.values()))


def layouts_of(levels: Sequence[Any]) -> list[str]:
    """The strptime formats that each fit every one of these labels."""
    if not (levels and all(_DATE.fullmatch(str(level)) for level in levels)):
        return []
    texts = list(map(str, levels))
    orders = ("dmy", "mdy", "ymd") if _year_could_lead(texts) else ("dmy", "mdy")
    layouts = dict.fromkeys(_layout(texts[0], order) for order in orders)
    return [f for f in layouts if pd.to_datetime(texts, format=f, errors="coerce").notna().all()]


def _utc_offset(text: str) -> str:
    """The "Z" or "+01:00" that ends a time, or nothing."""
    parts: Any = _DATE.fullmatch(text)
    found = _OFFSET.search(parts["time"] or "")
    return found[0] if found else ""


def _year_could_lead(texts: list[str]) -> bool:
    """Whether the first field varies less than the third, as the year in 24-01-05 would."""
    fields = [_FIELD.findall(text)[:3] for text in texts]
    return len({field[0] for field in fields}) < len({field[-1] for field in fields})


def _first_missing(dates: Any) -> int:
    return int(dates.isna().argmax())


def _attempt(texts: list[str], order: str, utc: bool) -> _Attempt:
    """The texts read in the layout of the first, then in that of the first one left, and so on."""
    column = pd.Series(texts, dtype=object)
    read = partial(pd.to_datetime, column, errors="coerce", utc=utc)
    if all(map(_ISO.fullmatch, texts)):
        return _Attempt(["ISO8601"], read(format="ISO8601"))
    layouts = [_layout(texts[0], order)]
    dates = read(format=layouts[0])
    while len(layouts) < _MOST_LAYOUTS and dates.isna().any():
        layout = _layout(texts[_first_missing(dates)], order)
        if layout in layouts:
            break
        layouts.append(layout)
        dates = dates.fillna(read(format=layout))
    return _Attempt(layouts, dates)


def _layout(text: str, order: str) -> str:
    """The strptime format of one date, with its weekday and its time."""
    parts: Any = _DATE.fullmatch(text)
    fields = _FIELD.findall(parts["date"])
    layout = "%Y%m%d"
    if len(fields) > 1:
        codes = map(_field_code, fields, _settled_order(fields, order))
        layout = _FIELD.sub(lambda _: next(codes), parts["date"])
    if parts["weekday"]:
        weekday = "%a" if len(parts["weekday"]) == 3 else "%A"
        layout = weekday + parts["gap"] + layout
    return layout + _time_layout(parts["time"] or "")


def _settled_order(fields: list[str], order: str) -> str:
    """`order`, unless a named month or a long year among the three fields rules it out."""
    if fields[0].isalpha():
        return "mdy"
    if len(fields[0]) > 2:
        return "ymd"
    if (order == "mdy" and fields[1].isalpha()) or (order == "ymd" and len(fields[2]) > 2):
        return "dmy"
    return order


def _field_code(field: str, role: str) -> str:
    """The strptime code of a field whose role is "d", "m" or "y"."""
    if not field.isdigit():
        return "%b" if len(field) == 3 else "%B"
    return "%Y" if role == "y" and len(field) > 2 else f"%{role}"


def _time_layout(time: str) -> str:
    """The strptime format of what follows a date, such as " 1:05 PM" or "T13:05:00+01:00"."""
    layout = _OFFSET.sub("%z", time.replace("%", "%%"))
    layout, has_am_pm = re.subn(r"(?i)[ap]m", "%p", layout)
    codes = iter(["%I" if has_am_pm else "%H", "%M", "%S", "%f"])
    return re.sub("[0-9]+", lambda _: next(codes), layout, count=4)


def _code(series: str, layouts: list[str], strays: list[Any], utc: bool) -> str:
    """The pandas expression that reads a column in each of these layouts in turn."""
    options = coercing(bool(strays) or len(layouts) > 1)
    if utc:
        options += ", utc=True"
    first, *rest = [f"pd.to_datetime({series}, format={layout!r}{options})" for layout in layouts]
    return first + "".join(f".fillna({call})" for call in rest)


def as_durations(levels: Sequence[Any], series: str) -> Written | None:
    """The readings of levels that are mostly like 1:23:45 or 1:23, or None."""
    if not mostly(_CLOCK, levels):
        return None
    found = {level: _CLOCK.fullmatch(str(level)) for level in levels}
    strays = [level for level, parts in found.items() if parts is None]
    short = [level for level, parts in found.items() if parts and not parts["seconds"]]
    long = [level for level, parts in found.items() if parts and parts["seconds"]]
    last = next(level for level, parts in reversed(found.items()) if parts)
    example = short[0] if last in short else long[0]  # the first that is written like the last
    if short and long:
        obstacle = f"{shown(short[0])} has fewer fields than {shown(long[0])}"
        return Written(example, strays, [], obstacle)
    text = f"{series}.astype('string')"
    if short:
        ways = {"hours and minutes": f"({text} + ':00')", "minutes and seconds": f"('0:' + {text})"}
    else:
        ways = {"hours, minutes and seconds": text}
    readings = [
        Reading(f"pd.to_timedelta({padded}.fillna(''){coercing(bool(strays))})", meaning)
        for meaning, padded in ways.items()
    ]
    return Written(example, strays, readings)
