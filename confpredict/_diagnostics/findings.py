"""Each cause as a line of plain words, with its cure."""

from dataclasses import dataclass

from .._errors import counted
from .causes import Cause, causes
from .checks import FITTED, ORDER, Check, Checks
from .cures import Cures, Fault

# What each kind of check found, for a negative and then for a positive correlation. Along a
# number, each comes with its harm.
_ALONG_NUMBER = {
    "level": [
        ("the scores fall with {}", "coverage is uneven along it"),
        ("the scores rise with {}", "coverage is uneven along it"),
    ],
    "curve": [("the scores curve with {}", "intervals are off centre for some rows")] * 2,
    "spread": [
        ("the spread shrinks with {}", "intervals cover too little where it is low"),
        ("the spread grows with {}", "intervals cover too little where it is high"),
    ],
    "bulge": [
        ("the spread is smallest in the middle of {}", "intervals cover too little at both ends"),
        ("the spread is largest in the middle of {}", "intervals cover too little there"),
    ],
}
_IN_GROUP = {
    "level": ("the scores are lower", "the scores are higher"),
    "spread": ("the spread is smaller", "the spread is larger"),
}
_IN_ORDER = {
    "trend": ("drift down", "drift up"),
    "spread": ("narrow", "fan out"),
    "serial": ("depend on their neighbours",) * 2,
}


@dataclass(frozen=True)
class Finding:
    """What is wrong, in sentences, and the text of the calls that would cure it."""

    words: str
    calls: list[str]

    def __str__(self) -> str:
        if not self.calls:
            return f"{self.words} No change that this fit's options allow would mend it."
        return f"{self.words} Cure: {' or '.join(self.calls)}"


def findings(checks: Checks, cures: Cures) -> list[Finding]:
    """A finding for each cause. Causes with the same cure are merged into the most harmful."""
    merged: dict[object, tuple[Cause, list[str]]] = {}
    for cause in causes(checks):
        calls = cures(_fault(cause, checks))
        key = tuple(calls) or cause.against
        if key in merged:
            earlier, _ = merged[key]
            earlier.n_symptoms += cause.n_failed
        else:
            merged[key] = (cause, calls)
    return [_finding(cause, calls) for cause, calls in merged.values()]


def _fault(cause: Cause, checks: Checks) -> Fault:
    """What a cure for the cause has to mend."""
    kinds = cause.kinds
    # Once rows are weighted by their spread, a slight curve can upset the whole fit.
    if "spread" in kinds and cause.against != FITTED and checks.hints_at_curve(cause.against):
        kinds = {"curve": True} | kinds
    groups = cause.checks[0].groups
    return Fault(cause.against, kinds, () if groups is None else groups.parts)


def _finding(cause: Cause, calls: list[str]) -> Finding:
    first = cause.checks[0]
    if first.kind == "cluster":
        words = _about_clusters(first, calls)
    elif first.against == ORDER:
        words = _about_order(cause)
    elif first.groups is not None:
        words = _about_groups(cause)
    else:
        words = _about_number(cause)
    if cause.n_symptoms:
        words += f" The same cause flags {counted(cause.n_symptoms, 'more check')}."
    return Finding(words[0].upper() + words[1:], calls)


def _about_groups(cause: Cause) -> str:
    found = " and ".join(
        f"{_IN_GROUP[check.kind][check.rising]} where {check.against} is {check.cell}"
        for check in cause.checks
    )
    return f"{found} than elsewhere, so coverage differs between groups."


def _about_number(cause: Cause) -> str:
    phrases = [_ALONG_NUMBER[kind][rising] for kind, rising in cause.kinds.items()]
    first, harm = phrases[0]
    found = [first.format(cause.against)]
    found += [later.format("it") for later, _ in phrases[1:]]
    return f"{' and '.join(found)}, so {harm}."


def _about_clusters(check: Check, calls: list[str]) -> str:
    words = (
        f"rows with the same {check.against} are alike (correlation {check.evidence.effect:.2f}), "
        "so the guarantee may fail for a row of a new one."
    )
    if len(calls) == 2:
        return (
            f"{words} The first cure is for new ones, the second for more rows of these, though "
            "not for a later visit."
        )
    if calls and "cluster=" not in calls[0]:
        return f"{words} This fit cannot take cluster=, so the cure is for more rows of these."
    return words


def _about_order(cause: Cause) -> str:
    found = " and ".join(_IN_ORDER[check.kind][check.rising] for check in cause.checks)
    return (
        f"the scores {found} in row order. If the rows were merely sorted, the guarantee holds. If "
        "they are in time order, the next one is not exchangeable with them, and it may fail."
    )
