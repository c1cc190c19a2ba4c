"""Numbers as spreadsheets write them: 1,007 and 1.007,5 and 12% and ($30) and 3.4 kg."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._errors import shown
from .written import Reading, Written, coercing, mostly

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


class _Notation(NamedTuple):
    """One use of commas and points among digits."""

    pattern: re.Pattern[str]
    replacements: dict[str, str]  # to a decimal point, with no mark for thousands
    remark: str  # follows the example's value in the advice


_POINT = _Notation(
    re.compile(r"([0-9]*|[1-9][0-9]{0,2}(,[0-9]{2,3})*,[0-9]{3})(\.[0-9]*)?"), {",": ""}, ""
)
_COMMA = _Notation(
    re.compile(r"([0-9]*|[1-9][0-9]{0,2}(\.[0-9]{3})+)(,[0-9]+)?"),
    {"[.]": "", ",": "."},
    " (with a decimal comma)",
)
_EITHER = _Notation(re.compile(r"[0-9]*([.,][0-9]+)?"), {",": "."}, " (with a decimal comma)")


def as_numbers(levels: Sequence[Any], series: str) -> Written | None:
    """The readings of levels that are mostly numbers, or None. `series` is the column's code.

    Labels that are numbers already are left alone.
    """
    if not mostly(_NUMBER, levels):
        return None
    found = {level: _parts(level) for level in levels}
    if not any(found.values()):  # heights such as 5'11 only look like numbers
        return None
    strays = [level for level, parts in found.items() if parts is None]
    texts = {level: parts for level, parts in found.items() if parts and isinstance(level, str)}
    if not texts:
        others = [level for level, parts in found.items() if parts]
        return Written(others[0], strays, [Reading(_code(series, {}, strays), None)])
    # The most telling example has both marks, and then the most distinct characters.
    example = max(texts, key=lambda text: (len(set(text) & set(",.")), len(set(text) - {"0"})))
    letters = {p["after"] for p in texts.values() if re.fullmatch("[A-Za-z]", p["after"] or "")}
    if len(letters) > 1 and not letters <= _ONE_LETTER_UNITS:
        return None  # 9A, 9B and 9C are labels
    if clash := _different_units(texts):
        return Written(example, strays, [], f"{clash} are in different units")

    digits = {text: _GAPS.sub("", parts["digits"]) for text, parts in texts.items()}
    notations = _fitting_notations(digits)
    if not notations:
        misfits = [_first_misfit(notation, digits) for notation in (_POINT, _COMMA)]
        named = " and ".join(map(shown, dict.fromkeys(misfits)))
        return Written(example, strays, [], f"no one use of commas and points explains {named}")
    readings: dict[float, Reading] = {}
    for notation in notations:
        steps = _needed(_cleaning_steps(texts) | notation.replacements, list(texts))
        value = float(_applied(steps, example))
        reading = Reading(_code(series, steps, strays), f"{value:.15g}{notation.remark}")
        readings.setdefault(value, reading)
    return Written(example, strays, list(readings.values()))


def _parts(level: Any) -> re.Match[str] | None:
    """The match of `_NUMBER`, or None unless the level is one number with at most one sign."""
    parts = _NUMBER.fullmatch(str(level))
    if parts is None:
        return None
    if _GAPS.search(parts["digits"]) and not _GROUPED_BY_GAPS.fullmatch(parts["digits"]):
        return None  # 5'11 and "3 4" are not one number
    signs = re.findall(r"(?<![eE])[-+−(]", str(level))
    return parts if len(signs) <= 1 else None


def _different_units(texts: dict[str, re.Match[str]]) -> str:
    """Two values whose units differ, as in "'5 g' and '2 kg'", or nothing."""
    by_unit = {}
    bare = []
    for text, parts in texts.items():
        unit = (parts["before"] or "") + (parts["after"] or "")
        if unit:
            by_unit[unit] = text
        elif text.strip("0., "):  # zero is the same in any unit
            bare.append(text)
    clash = list(by_unit.values())
    # Beside 12% or 12k, a bare 0.3 is on another scale.
    if any(re.search(r"([%‰kKM]|bn)$", unit) for unit in by_unit):
        clash += bare[:1]
    return " and ".join(map(shown, clash[:2])) if len(clash) > 1 else ""


def _fitting_notations(digits: dict[str, str]) -> list[_Notation]:
    """The notations that fit the digits of every text."""
    fitting = [each for each in (_POINT, _COMMA) if _first_misfit(each, digits) is None]
    if fitting or any(map(_could_be_thousands, digits.values())):
        return fitting
    return [_EITHER] if _first_misfit(_EITHER, digits) is None else []


def _first_misfit(notation: _Notation, digits: dict[str, str]) -> str | None:
    """The first text whose digits are not in this notation, if there is one."""
    return next((text for text in digits if not notation.pattern.fullmatch(digits[text])), None)


def _could_be_thousands(digits: str) -> bool:
    return re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", digits) is not None


def _cleaning_steps(texts: dict[str, re.Match[str]]) -> dict[str, str]:
    """Replacements, by regular expression, that leave only a sign, digits and their marks."""
    units = {unit for parts in texts.values() for unit in parts.group("before", "after") if unit}
    steps = {re.sub(r"([$.^])", r"\\\1", unit): "" for unit in sorted(units)}
    gaps = sorted({gap for text in texts for gap in _GAPS.findall(text)})
    if gaps:
        steps[f"[{''.join(gaps)}]"] = ""
    return steps | {"−": "-", "[(]": "-", "[)]": "", "^(.*)-$": r"-\1"}


def _needed(steps: dict[str, str], texts: list[str]) -> dict[str, str]:
    """The steps that change some text, when they are applied in turn."""
    needed = {}
    for old, new in steps.items():
        pattern = re.compile(old)
        if any(map(pattern.search, texts)):
            needed[old] = new
            texts = [pattern.sub(new, text) for text in texts]
    return needed


def _applied(steps: dict[str, str], text: str) -> str:
    for old, new in steps.items():
        text = re.sub(old, new, text)
    return text


def _code(series: str, steps: dict[str, str], strays: list[Any]) -> str:
    """The pandas expression that applies these steps to a column, and gives numbers."""
    # Unlike .str.replace, Series.replace keeps the entries that are numbers already.
    replaced = "".join(f".replace({old!r}, {new!r}, regex=True)" for old, new in steps.items())
    return f"pd.to_numeric({series}{replaced}{coercing(bool(strays))})"
