"""Dates and durations as spreadsheets write them: 13/02/2024 and 05JAN2024 and 1:23:45."""

import re
from collections.abc import Sequence
from typing import Any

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


def as_dates(levels: Sequence[Any], series: str) -> Written | None:
    """`series` is the code for the column."""
    if not mostly(_DATE, levels):
        return None
    dates = [level for level in levels if _DATE.fullmatch(str(level))]
    strays = [level for level in levels if not _DATE.fullmatch(str(level))]
    texts = [str(date).strip() for date in dates]
    if not all(isinstance(date, str) for date in dates):
        series += ".astype('string')"
    if texts != list(map(str, dates)):
        series += ".str.strip()"
    offsets = {found[0] if (found := _OFFSET.search(text[11:])) else "" for text in texts}
    utc = len(offsets) > 1
    if utc and "" in offsets:
        return Written(dates[0], strays, [], "only some of the times name their zone")
    attempts = {order: _parsed(texts, order, utc) for order in ("dmy", "mdy", "ymd")}
    fitting = {order: found for order, found in attempts.items() if found[1].notna().all()}
    if len(fitting) > 1 and not _year_could_lead(texts):
        fitting.pop("ymd", None)
    if not fitting:
        layouts, values = max(attempts.values(), key=lambda found: found[1].notna().sum())
        misfit = shown(dates[int(values.isna().to_numpy().argmax())])
        like = " in the layout of the others" if values.notna().any() else " that pandas can read"
        return Written(dates[0], strays, [], f"{misfit} is not a date{like}")
    table = pd.DataFrame({order: values for order, (_, values) in fitting.items()})
    telling = int(table.ne(table.iloc[:, 0], axis=0).sum(axis=1).to_numpy().argmax())
    readings: dict[str, Reading] = {}
    for layouts, values in fitting.values():
        options = coercing(strays or layouts[1:]) + ", utc=True" * utc
        first, *rest = (f"pd.to_datetime({series}, format={f!r}{options})" for f in layouts)
        value = as_text(values[telling]) + " UTC" * utc
        readings.setdefault(value, Reading(first + "".join(f".fillna({r})" for r in rest), value))
    return Written(dates[telling], strays, list(readings.values()))


def layouts_of(levels: Sequence[Any]) -> list[str]:
    """The strptime formats that each fit every one of these labels."""
    if not (levels and all(_DATE.fullmatch(str(level)) for level in levels)):
        return []
    texts = list(map(str, levels))
    orders = ("dmy", "mdy", "ymd") if _year_could_lead(texts) else ("dmy", "mdy")
    layouts = dict.fromkeys(_layout(texts[0], order) for order in orders)
    return [f for f in layouts if pd.to_datetime(texts, format=f, errors="coerce").notna().all()]


def _year_could_lead(texts: list[str]) -> bool:
    """In 24-01-05, the year is likely the field that varies the less."""
    fields = [_FIELD.findall(text)[:3] for text in texts]
    return len({field[0] for field in fields}) < len({field[-1] for field in fields})


def _parsed(texts: list[str], order: str, utc: bool) -> tuple[list[str], Any]:
    """The layouts that the texts need when their fields are in this order, and their dates."""
    column = pd.Series(texts, dtype=object)
    if all(map(_ISO.fullmatch, texts)):
        return ["ISO8601"], pd.to_datetime(column, format="ISO8601", errors="coerce", utc=utc)
    layouts: list[str] = []
    values = None
    while len(layouts) < _MOST_LAYOUTS and (values is None or values.isna().any()):
        layout = _layout(texts[0 if values is None else values.isna().to_numpy().argmax()], order)
        if layout in layouts:
            break
        layouts.append(layout)
        found = pd.to_datetime(column, format=layout, errors="coerce", utc=utc)
        values = found if values is None or values.isna().all() else values.fillna(found)
    return layouts, values


def _layout(text: str, order: str) -> str:
    """The strptime format of one date. A long year and a named month settle the order."""
    parts: Any = _DATE.fullmatch(text)
    fields = _FIELD.findall(parts["date"])
    if len(fields) == 1:
        return "%Y%m%d"
    if fields[0].isalpha():
        order = "mdy"
    elif len(fields[0]) > 2:
        order = "ymd"
    elif (fields[1].isalpha() and order == "mdy") or (len(fields[2]) > 2 and order == "ymd"):
        order = "dmy"
    codes = (
        {"d": "%d", "m": "%m", "y": "%Y" if len(field) > 2 else "%y"}[role]
        if field.isdigit()
        else ("%b" if len(field) == 3 else "%B")
        for role, field in zip(order, fields, strict=True)
    )
    time = (parts["time"] or "").replace("%", "%%")
    time, halves = re.subn(r"(?i)[ap]m", "%p", _OFFSET.sub("%z", time))
    clock = iter(["%I" if halves else "%H", "%M", "%S", "%f"])
    date = _FIELD.sub(lambda _: next(codes), parts["date"])
    if parts["weekday"]:
        date = ("%a" if len(parts["weekday"]) == 3 else "%A") + parts["gap"] + date
    return date + re.sub("[0-9]+", lambda _: next(clock), time, count=4)


def as_durations(levels: Sequence[Any], series: str) -> Written | None:
    if not mostly(_CLOCK, levels):
        return None
    found = {level: _CLOCK.fullmatch(str(level)) for level in levels}
    strays = [level for level, parts in found.items() if parts is None]
    forms = {bool(parts["seconds"]): level for level, parts in reversed(found.items()) if parts}
    example = next(iter(forms.values()))
    if len(forms) > 1:
        obstacle = f"{shown(forms[False])} has fewer fields than {shown(forms[True])}"
        return Written(example, strays, [], obstacle)
    text = f"{series}.astype('string')"
    ways = {text: "hours, minutes and seconds"}
    if False in forms:
        ways = {f"({text} + ':00')": "hours and minutes", f"('0:' + {text})": "minutes and seconds"}
    readings = [
        Reading(f"pd.to_timedelta({w}.fillna(''){coercing(strays)})", v) for w, v in ways.items()
    ]
    return Written(example, strays, readings)
