"""Dates and durations as spreadsheets write them: 13/02/2024 and 05JAN2024 and 1:23:45.

A layout is a strptime format. An order, such as "dmy", is that of the day, month and year.

pandas' `guess_datetime_format` needs as much code around it as it would replace. It finds no
layout for a two-digit year, JAN or 1:05 PM, and it overrules `dayfirst` value by value. At pandas
2.0 it pairs %p with %H, which reads the afternoon as the morning.
"""

import re
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import pandas as pd

from .._errors import shown
from .written import Guess, Written, coercing, mostly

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
_OFFSET = re.compile(r"(Z|[-+][0-9][0-9]:?([0-9][0-9])?)$")
_FIELD = re.compile(r"[0-9]+|[A-Za-z]+")
_CLOCK = re.compile(r"([0-9]+ days? )?[0-9]+:[0-5][0-9](:[0-5][0-9](\.[0-9]+)?)?")
# What makes a clock with one colon, or with two, into hours, minutes and seconds.
_PADDINGS = {
    1: [("", ":00", " (hours and minutes)"), ("0:", "", " (minutes and seconds)")],
    2: [("", "", "")],
}
# A column in more layouts than this is better mended at its source.
_MOST_LAYOUTS = 3


def as_dates(levels: Sequence[Any], series: str) -> Written | None:
    """Guesses at levels that are mostly dates, or None. `series` is the column's code."""
    if not mostly(_DATE, levels):
        return None
    dates = [level for level in levels if _DATE.fullmatch(str(level))]
    strays = [level for level in levels if not _DATE.fullmatch(str(level))]
    texts = [str(date).strip() for date in dates]
    if texts != dates:
        series += ".astype('string').str.strip()"
    column = pd.Series([str(level).strip() for level in levels], dtype=object)
    guesses = []
    for layouts in _layouts_by_order(texts):
        if len({"%z" in layout for layout in layouts}) > 1:
            return Written(strays, [], "only some of the times name their zone")
        # One layout may do, as %B also reads the "May" that suggests %b.
        tries = [[layout] for layout in layouts]
        if len(layouts) > 1:
            tries.append(layouts)
        guesses += [_read_dates(column, series, each, strays) for each in tries]
    return Written(strays, guesses)


def layouts_of(levels: Sequence[Any]) -> list[str]:
    """The strptime formats that each fit every one of these labels."""
    texts = list(map(str, levels))
    if not (texts and all(map(_DATE.fullmatch, texts))):
        return []
    layouts = dict.fromkeys(layout for each in _layouts_by_order(texts) for layout in each)
    read = partial(pd.to_datetime, texts, errors="coerce", utc=True)
    return [layout for layout in layouts if read(format=layout).notna().all()]


def _layouts_by_order(texts: list[str]) -> list[list[str]]:
    """The texts' first few layouts, in each order that is likely. A wrong one reads nothing."""
    dates: list[Any] = list(map(_DATE.fullmatch, texts))
    orders = ["dmy", "mdy"]
    # A year in front cannot be a day, or varies less than the day behind it.
    fields = [_FIELD.findall(parts["date"]) for parts in dates]
    first = {each[0] for each in fields}
    last = {each[-1] for each in fields}
    if len(first) < len(last) or any(f.isdigit() and not 1 <= int(f) <= 31 for f in first):
        orders.append("ymd")
    by_shape = {re.sub("[0-9]", "0", parts.string): parts for parts in dates}
    layouts = [dict.fromkeys(_layout(parts, by) for parts in by_shape.values()) for by in orders]
    return [list(each)[:_MOST_LAYOUTS] for each in layouts]


def _layout(parts: re.Match[str], order: str) -> str:
    """The strptime format of one date, with its weekday and its time."""
    roles = iter(order)
    date = _FIELD.sub(lambda field: _field_code(field[0], next(roles)), parts["date"])
    if parts["weekday"]:
        weekday = "%a" if len(parts["weekday"]) == 3 else "%A"
        date = weekday + parts["gap"] + date
    time = _OFFSET.sub("%z", (parts["time"] or "").replace("%", "%%"))
    time, has_am_pm = re.subn(r"(?i)[ap]m", "%p", time, count=1)
    for code in ("%I" if has_am_pm else "%H", "%M", "%S", "%f"):
        time = re.sub("[0-9]+", code, time, count=1)
    return date + time


def _field_code(field: str, role: str) -> str:
    """The strptime code of a field whose role is "d", "m" or "y"."""
    if role == "m" and field.isalpha():
        return "%b" if len(field) == 3 else "%B"
    if role == "y" and len(field) > 2:
        return "%Y%m%d" if len(field) == 8 else "%Y"
    return f"%{role}"


def _read_dates(column: Any, series: str, layouts: list[str], strays: list[Any]) -> Guess:
    """The guess that reads a column in each of these layouts in turn."""
    utc = "%z" in layouts[0]  # offsets can differ, and a column has only one zone
    options = coercing(strays or len(layouts) > 1) + (", utc=True" if utc else "")
    calls = [f"pd.to_datetime({series}, format={layout!r}{options})" for layout in layouts]
    code = calls[0] + "".join(f".fillna({call})" for call in calls[1:])
    dates = [pd.to_datetime(column, format=each, errors="coerce", utc=utc) for each in layouts]
    return Guess(code, reduce(pd.Series.fillna, dates), " UTC" if utc else "")


def as_durations(levels: Sequence[Any], series: str) -> Written | None:
    """Guesses at levels that are mostly like 1:23:45 or 1:23, or None."""
    if not mostly(_CLOCK, levels):
        return None
    strays = [level for level in levels if not _CLOCK.fullmatch(str(level))]
    by_colons = {str(level).count(":"): level for level in levels if _CLOCK.fullmatch(str(level))}
    if len(by_colons) > 1:
        obstacle = f"{shown(by_colons[1])} has fewer fields than {shown(by_colons[2])}"
        return Written(strays, [], obstacle)
    guesses = []
    for before, after, remark in _PADDINGS[max(by_colons)]:
        text = f"{series}.astype('string')"
        if before or after:
            text = f"({before!r} + {text})" if before else f"({text} + {after!r})"
        spans = pd.to_timedelta([f"{before}{level}{after}" for level in levels], errors="coerce")
        code = f"pd.to_timedelta({text}.fillna(''){coercing(strays)})"
        guesses.append(Guess(code, pd.Series(spans), remark))
    return Written(strays, guesses)
