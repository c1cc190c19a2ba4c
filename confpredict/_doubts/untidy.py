"""Signs that a column of labels is not the factor that it is taken for."""

import re
from collections import defaultdict
from numbers import Real
from typing import Any

import numpy as np

from .._advice.conversions import conversion
from .._errors import listing
from .._frames.columns import Column
from .._frames.labels import plain_form
from .._frames.place import place_of

# Up to this many doses, sizes or visits make a fair factor, whatever they look like.
_FAIR_LEVELS = 12
# 0 to 5 and "6+" is a fair factor too. More true numbers than that beside a label are a scale.
_FAIR_COUNTS = 6
# Pairs have a level for every two rows, so "nearly one for each row" starts well above that.
_IDENTIFYING_SHARE = 0.75
_FEWEST_TO_IDENTIFY = 8
# What programs write for a missing value. "NA" and "None" are left out, as they can be levels.
_BLANKS = {"", ".", "nan", "<na>", "#n/a", "null", "nat"}
_MOST_REPLACEMENTS = 12


def identifies_rows(levels: int, rows: int) -> bool:
    return levels >= max(_FEWEST_TO_IDENTIFY, _IDENTIFYING_SHARE * rows)


def measurement_doubt(column: Column, name: str) -> str | None:
    """For labels that are numbers with a unit, dates, or numbers beside a value label."""
    levels = column.levels
    many = len(levels) > _FAIR_LEVELS or identifies_rows(len(levels), len(column))
    if not many and sum(isinstance(level, Real) for level in levels) <= _FAIR_COUNTS:
        return None
    if column.kind == "factor" and (
        not any(isinstance(level, str | bytes) for level in levels)
        or all(str(level).isdigit() for level in levels)
    ):
        return None  # numbers and codes are made categories on purpose
    found = conversion(column)
    if found is None:
        return None
    return (
        f"{name} is taken as a factor of {len(levels):,} levels, but holds {found.described}. "
        f"{found.advice} If its values are labels, write factor({name})."
    )


def could_be_misspelt(column: Column) -> bool:
    forms = set(map(plain_form, column.levels))
    return len(forms) < len(column.levels) or not forms.isdisjoint(_BLANKS)


def lookalike_doubt(column: Column, name: str) -> str | None:
    """For levels that differ only in case or spaces, and for a blank one."""
    groups = defaultdict(list)
    for level in column.levels:
        groups[plain_form(level)].append(level)
    blank = [level for form in groups if form in _BLANKS for level in groups[form]]
    alike = [
        group
        for form, group in groups.items()
        if len(group) > 1 and form not in _BLANKS and not _are_genotypes(group)
    ]
    if not (blank or alike):
        return None
    counts = dict(zip(column.levels, np.bincount(column.values[column.values >= 0]), strict=True))
    mended: dict[Any, Any] = dict.fromkeys(blank)
    for group in alike:
        usual = max(group, key=lambda level: (counts[level], level == str(level).strip()))
        mended.update({level: usual for level in group if level != usual})
    code = f"{place_of(column).code}.astype(object)"
    if len(mended) <= _MOST_REPLACEMENTS:
        code += f".replace({mended!r})"
    else:
        code += ".astype('string').str.normalize('NFKC').str.split().str.join(' ').str.casefold()"
        blanks = dict.fromkeys(map(plain_form, blank))
        code += f".replace({blanks!r})" if blank else ""
    found = []
    if alike:
        listed = "; ".join(listing(group) for group in alike[:3]) + "; and more" * (len(alike) > 3)
        found.append(f"levels that look alike ({listed})")
    if blank:
        found.append(f"a blank level ({listing(blank)}), which is not taken as missing")
    return (
        f"{name} has {' and '.join(found)}. Unless that is meant, mend the column with {code}, "
        "in new rows too."
    )


def _are_genotypes(group: list[Any]) -> bool:
    """In AA, Aa and aa the case is the meaning."""
    return all(re.fullmatch(r"(([a-z])\2)+", str(level), re.IGNORECASE) for level in group)
