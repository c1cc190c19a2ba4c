"""Numbers as spreadsheets write them: 1,007 and 1.007,5 and 12% and ($30) and 3.4 kg."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._errors import shown
from .written import Guess, Written, coercing, mostly

_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽]|USD|EUR|GBP|CHF|JPY|INR)"
_NUMBER = re.compile(
    rf"""\s*(?P<open>\()?[-+−]?(?P<before>{_CURRENCY})?\s*[-+−]?
    (?P<digits>[.,]?[0-9](?:[0-9.,'’\s]*[0-9])?\.?)(?:[eE][-+]?[0-9]+)?(?P<minus>-)?
    \s*(?P<after>[%‰$€£¥₹₽]|(?:°|[^\W\d_])(?:[^\W_]|[/°^.]){{0,11}})?(?(open)\))\s*""",
    re.VERBOSE,
)
_ONE_LETTER_UNITS = set("kKMBgtmlLshdwy")
_GAPS = re.compile(r"['’\s]")
_GROUPED_BY_GAPS = re.compile(r"[0-9]{1,3}(['’\s][0-9]{3})+([.,][0-9]+)?")
# The digits that each use of commas and points allows, and the replacements that undo it.
_POINT = re.compile(r"([0-9]*|[1-9][0-9]{0,2}(,[0-9]{2,3})*,[0-9]{3})(\.[0-9]*)?")
_COMMA = re.compile(r"([0-9]*|[1-9][0-9]{0,2}(\.[0-9]{3})+)(,[0-9]+)?")
_EITHER = re.compile(r"(?![1-9][0-9]{0,2},[0-9]{3}$)[0-9]*([.,][0-9]+)?")  # but never 1,007
_MARKS = {_POINT: {",": ""}, _COMMA: {"[.]": "", ",": "."}, _EITHER: {",": "."}}
_SIGNS = {"−": "-", "[(]": "-", "[)]": "", "^(.*)-$": r"-\1"}


def as_numbers(levels: Sequence[Any], series: str) -> Written | None:
    """Guesses at levels that are mostly numbers, or None. `series` is the column's code."""
    if not mostly(_NUMBER, levels):
        return None
    found = {level: parts for level in levels if (parts := _parts(level))}
    if not found:  # heights such as 5'11 only look like numbers
        return None
    strays = [level for level in levels if level not in found]
    texts = {level: parts for level, parts in found.items() if isinstance(level, str)}
    letters = {p["after"] for p in texts.values() if re.fullmatch("[A-Za-z]", p["after"] or "")}
    if len(letters) > 1 and not letters <= _ONE_LETTER_UNITS:
        return None  # 9A, 9B and 9C are labels

    # No unit counts as another unit, as 0.3 does beside 12%. A bare zero is the same in any.
    sized = [level for level in found if str(level).strip("0., ")]
    by_unit = {found[level].group("before", "after"): level for level in sized}
    if len(by_unit) > 1:
        named = " and ".join(map(shown, list(by_unit.values())[:2]))
        return Written(strays, [], f"{named} are in different units")
    steps = {re.escape(unit): "" for units in by_unit for unit in units if unit}
    steps |= {f"[{gap}]": "" for gap in sorted(set(_GAPS.findall("".join(texts))))}

    digits = {text: _GAPS.sub("", parts["digits"]) for text, parts in texts.items()}
    misfits = {use: [text for text in texts if not use.fullmatch(digits[text])] for use in _MARKS}
    if all(misfits.values()):
        named = " and ".join(dict.fromkeys(shown(misfits[use][0]) for use in (_POINT, _COMMA)))
        return Written(strays, [], f"no one use of commas and points explains {named}")
    fitting = [use for use in (_POINT, _COMMA) if not misfits[use]] or [_EITHER]
    guesses = [
        _read_numbers(levels, series, steps | _SIGNS | _MARKS[use], strays) for use in fitting
    ]
    return Written(strays, guesses)


def _parts(level: Any) -> re.Match[str] | None:
    """The match of `_NUMBER`, or None unless the level is one number with at most one sign."""
    parts = _NUMBER.fullmatch(str(level))
    if parts is None:
        return None
    if _GAPS.search(parts["digits"]) and not _GROUPED_BY_GAPS.fullmatch(parts["digits"]):
        return None  # 5'11 and "3 4" are not one number
    signs = re.findall(r"(?<![eE])[-+−(]", str(level))
    return parts if len(signs) <= 1 else None


def _read_numbers(
    levels: Sequence[Any], series: str, steps: dict[str, str], strays: list[Any]
) -> Guess:
    """The guess that makes these replacements, by regular expression, where they are needed."""
    column = pd.Series(levels, dtype=object)
    for old, new in steps.items():
        # Unlike .str.replace, Series.replace keeps the entries that are numbers already.
        if any(isinstance(text, str) and re.search(old, text) for text in column):
            column = column.replace(old, new, regex=True)
            series += f".replace({old!r}, {new!r}, regex=True)"
    remark = " (with a decimal comma)" if steps[","] else ""
    code = f"pd.to_numeric({series}{coercing(strays)})"
    return Guess(code, pd.to_numeric(column, errors="coerce"), remark)
