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


def identifies_rows(n_levels: int, n_rows: int) -> bool:
    """Whether a factor has nearly a level for each row."""
    return n_levels >= max(_FEWEST_TO_IDENTIFY, _IDENTIFYING_SHARE * n_rows)


def measurement_doubt(column: Column, name: str) -> str | None:
    """A warning if the labels are numbers with a unit, dates, or numbers beside a value label."""
    levels = column.levels
    many = len(levels) > _FAIR_LEVELS or identifies_rows(len(levels), len(column))
    if not many and sum(isinstance(level, Real) for level in levels) <= _FAIR_COUNTS:
        return None
    if column.kind == "factor":
        has_text = any(isinstance(level, str | bytes) for level in levels)
        if not has_text or all(str(level).isdigit() for level in levels):
            return None  # numbers and codes are made categories on purpose
    found = conversion(column)
    if found is None:
        return None
    return (
        f"{name} is taken as a factor of {len(levels):,} levels, but holds {found.described}. "
        f"{found.advice} If its values are labels, write factor({name})."
    )


def could_be_misspelt(column: Column) -> bool:
    """Whether some levels look alike or are blank. It reads the levels alone, and so is quick."""
    forms = set(map(plain_form, column.levels))
    return len(forms) < len(column.levels) or not forms.isdisjoint(_BLANKS)


def lookalike_doubt(column: Column, name: str) -> str | None:
    """A warning if some levels differ only in case or spaces, or if one is blank."""
    by_form = defaultdict(list)
    for level in column.levels:
        by_form[plain_form(level)].append(level)
    blank = []
    alike = []
    for form, spellings in by_form.items():
        if form in _BLANKS:
            blank += spellings
        elif len(spellings) > 1 and not _are_genotypes(spellings):
            alike.append(spellings)
    if not (blank or alike):
        return None
    found = []
    if alike:
        listed = "; ".join(listing(spellings) for spellings in alike[:3])
        if len(alike) > 3:
            listed += "; and more"
        found.append(f"levels that look alike ({listed})")
    if blank:
        found.append(f"a blank level ({listing(blank)}), which is not taken as missing")
    return (
        f"{name} has {' and '.join(found)}. Unless that is meant, mend the column with "
        f"{_mending_code(column, blank, alike)}, in new rows too."
    )


def _mending_code(column: Column, blank: list[Any], alike: list[list[Any]]) -> str:
    """pandas code that makes the `blank` levels missing, and merges each list of `alike` ones."""
    counts = dict(zip(column.levels, np.bincount(column.values[column.values >= 0]), strict=True))
    mended: dict[Any, Any] = dict.fromkeys(blank)
    for spellings in alike:
        usual = max(spellings, key=lambda level: (counts[level], level == str(level).strip()))
        mended.update({level: usual for level in spellings if level != usual})
    code = f"{place_of(column).code}.astype(object)"
    if len(mended) <= _MOST_REPLACEMENTS:
        return f"{code}.replace({mended!r})"
    code += ".astype('string').str.normalize('NFKC').str.split().str.join(' ').str.casefold()"
    if blank:
        blanks = dict.fromkeys(map(plain_form, blank))
        code += f".replace({blanks!r})"
    return code


def _are_genotypes(spellings: list[Any]) -> bool:
    """Whether levels are like AA, Aa and aa, where the case is the meaning."""
    return all(re.fullmatch(r"(([a-z])\2)+", str(level), re.IGNORECASE) for level in spellings)
