"""Numbers as spreadsheets write them: 1,007 and 1.007,5 and 12% and ($30) and 3.4 kg."""

import re
from collections.abc import Sequence
from typing import Any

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
#: For each way to write digits: what fits it, the replacements that undo it, and its name.
_POINT = (r"([0-9]*|[1-9][0-9]{0,2}(,[0-9]{2,3})*,[0-9]{3})(\.[0-9]*)?", {",": ""}, "")
_COMMA = (
    r"([0-9]*|[1-9][0-9]{0,2}(\.[0-9]{3})+)(,[0-9]+)?",
    {"[.]": "", ",": "."},
    " (with a decimal comma)",
)
_EITHER = (r"[0-9]*([.,][0-9]+)?", {",": "."}, " (with a decimal comma)")


def as_numbers(levels: Sequence[Any], series: str) -> Written | None:
    """`series` is the code for the column. Labels that are numbers already are left alone."""
    if not mostly(_NUMBER, levels):
        return None
    found = {level: _parts(level) for level in levels}
    strays = [level for level, parts in found.items() if parts is None]
    texts = {level: parts for level, parts in found.items() if parts and isinstance(level, str)}
    if not texts:
        others = [level for level, parts in found.items() if parts]
        return Written(others[0], strays, [Reading(_code(series, {}, strays), None)])
    example = max(texts, key=lambda text: (len(set(text) & set(",.")), len(set(text) - {"0"})))
    letters = {p["after"] for p in texts.values() if re.fullmatch("[A-Za-z]", p["after"] or "")}
    if len(letters) > 1 and not letters <= _ONE_LETTER_UNITS:
        return None  # 9A, 9B and 9C are labels
    if clash := _different_units(texts):
        return Written(example, strays, [], f"{clash} are in different units")
    digits = {text: _GAPS.sub("", parts["digits"]) for text, parts in texts.items()}
    ways = [way for way in (_POINT, _COMMA) if _fits(way, digits)]
    if not ways and _fits(_EITHER, digits) and not any(map(_could_be_thousands, digits.values())):
        ways = [_EITHER]
    if not ways:
        misfits = [next(t for t in texts if not _fits(w, {t: digits[t]})) for w in (_POINT, _COMMA)]
        named = " and ".join(map(shown, dict.fromkeys(misfits)))
        return Written(example, strays, [], f"no one use of commas and points explains {named}")
    readings: dict[float, Reading] = {}
    for _, marks, name in ways:
        steps = _needed({**_undressing(texts), **marks}, list(texts))
        value = float(_applied(steps, example))
        readings.setdefault(value, Reading(_code(series, steps, strays), f"{value:.15g}{name}"))
    return Written(example, strays, list(readings.values()))


def _parts(level: Any) -> re.Match[str] | None:
    parts = _NUMBER.fullmatch(str(level))
    if parts and _GAPS.search(parts["digits"]) and not _GROUPED_BY_GAPS.fullmatch(parts["digits"]):
        return None  # 5'11 and "3 4" are not one number
    signs = parts and len(re.findall(r"(?<![eE])[-+−(]", str(level)))
    return parts if parts and signs in (0, 1) else None


def _different_units(texts: dict[str, re.Match[str]]) -> str:
    units = {(p["before"] or "") + (p["after"] or ""): text for text, p in texts.items()}
    bare = [t for t, p in texts.items() if not (p["before"] or p["after"]) and t.strip("0., ")]
    named = {unit: text for unit, text in units.items() if unit}
    # Beside 12% or 12k, a bare 0.3 is on another scale.
    scaled = any(re.search(r"([%‰kKM]|bn)$", unit) for unit in named)
    clash = [*named.values(), *(bare[:1] if scaled else [])]
    return " and ".join(map(shown, clash[:2])) if len(clash) > 1 else ""


def _fits(way: tuple[str, Any, str], digits: dict[str, str]) -> bool:
    return all(map(re.compile(way[0]).fullmatch, digits.values()))


def _could_be_thousands(digits: str) -> bool:
    return re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", digits) is not None


def _undressing(texts: dict[str, re.Match[str]]) -> dict[str, str]:
    """Replacements that leave only a sign, digits and their marks."""
    units = {p[side] for p in texts.values() for side in ("before", "after") if p[side]}
    gaps = sorted({gap for text in texts for gap in _GAPS.findall(text)})
    return {
        **{re.sub(r"([$.^])", r"\\\1", unit): "" for unit in units},
        **({f"[{''.join(gaps)}]": ""} if gaps else {}),
        "−": "-",
        "[(]": "-",
        "[)]": "",
        "^(.*)-$": r"-\1",
    }


def _needed(steps: dict[str, str], texts: list[str]) -> dict[str, str]:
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
    # Unlike .str.replace, Series.replace keeps the entries that are numbers already.
    replaced = "".join(f".replace({old!r}, {new!r}, regex=True)" for old, new in steps.items())
    return f"pd.to_numeric({series}{replaced}{coercing(strays)})"
