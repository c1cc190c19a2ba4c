"""Each cause as a line of plain words, with its cure."""

from dataclasses import dataclass

from .._errors import counted
from .._fit.fit import Fit
from .calls import Update, backtest_call
from .causes import Cause, causes
from .checks import FITTED, ORDER, Check, Checks
from .cures import Fault, cure_for

# What each kind of check found, for a negative and then for a positive correlation. Along a
# number, each comes with its harm.
_ALONG_NUMBER = {
    "level": [
        ("the scores fall with {}", "coverage is uneven along it"),
        ("the scores rise with {}", "coverage is uneven along it"),
    ],
    "curve": [("the scores curve with {}", "intervals are off centre for some rows")] * 2,
    "stiff": [("the curve is too stiff in {}", "intervals are wide and off centre")] * 2,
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


_NO_CURE = "No cure suits this fit's options."
_FOLDS = "The cure uses folds, whose proof is weaker, as its summary will say."


@dataclass(frozen=True)
class Finding:
    """What is wrong, in sentences, and the text of the calls that would cure it."""

    words: str
    calls: list[str]

    @classmethod
    def with_cures(cls, words: str, fit: Fit, cures: list[Update | None]) -> "Finding":
        """The finding with those of the cures that exist, and a caution if one proves less."""
        calls = [call for call in cures if call is not None]
        if not calls:
            words += f" {_NO_CURE}"
        elif calls[0].brings_folds(fit):
            words += f" {_FOLDS}"
        return cls(words, list(map(str, calls)))

    def __str__(self) -> str:
        return f"{self.words} Cure: {' or '.join(self.calls)}" if self.calls else self.words


def findings(checks: Checks) -> list[Finding]:
    """A finding for each cause. Causes with the same cure are merged into the most harmful."""
    fit = checks.sample.fit
    merged: dict[str, tuple[Cause, Update | None]] = {}
    for cause in causes(checks):
        cure = None if cause.against == ORDER else cure_for(fit, _fault(cause, checks))
        key = cause.against if cure is None else str(cure)
        if key in merged:
            earlier, _ = merged[key]
            earlier.n_symptoms += cause.n_failed
        else:
            merged[key] = (cause, cure)
    return [_finding(cause, cure, checks) for cause, cure in merged.values()]


def _fault(cause: Cause, checks: Checks) -> Fault:
    """What a cure for the cause has to mend."""
    first = cause.checks[0]
    kinds = cause.kinds
    # Once rows are weighted by their spread, a slight curve can upset the whole fit.
    if "spread" in kinds and first.along != FITTED and checks.hints_at_curve(first.along):
        kinds = {"curve": True} | kinds
    # A response on the wrong scale curves, interacts and widens at once. Whichever was strongest,
    # a spread that grows with the fit then picks the cure.
    widens = any((c.kind, c.against, c.rising) == ("spread", FITTED, True) for c in checks.failed)
    if first.of_two_numbers and widens:
        return Fault({"curve": True, "spread": True}, FITTED)
    if cause.against == FITTED and widens:
        kinds = kinds | {"spread": True}
    return Fault(kinds, first.along, () if first.groups is None else first.groups.parts)


def _finding(cause: Cause, cure: Update | None, checks: Checks) -> Finding:
    fit = checks.sample.fit
    first = cause.checks[0]
    symptoms = ""
    if cause.n_symptoms:
        symptoms = f" The same cause flags {counted(cause.n_symptoms, 'more check')}."
    if first.against == ORDER:
        return _about_order(cause, checks, symptoms)
    cures = [cure]
    if first.kind == "cluster":
        assert first.groups is not None
        cures.append(cure_for(fit, Fault({"omitted": True}, groups=first.groups.parts)))
        words = _about_clusters(first, *cures)
    else:
        words = _about_model(cause)
    return Finding.with_cures(words[0].upper() + words[1:] + symptoms, fit, cures)


def _about_model(cause: Cause) -> str:
    first = cause.checks[0]
    effect = first.evidence.effect
    if first.kind == "dispersion":
        return (
            f"the counts are overdispersed: they vary {1 / (1 - effect):.1f} times as much as a "
            "Poisson's, so intervals cover too little where the mean is high."
        )
    if first.kind == "omitted":
        return (
            f"the scores differ by {first.against} (correlation {effect:.2f} within a level), "
            "which the formula lacks, so intervals are off centre for some levels."
        )
    if first.groups is None:
        return _about_number(cause)
    if first.kind == "interaction":
        return (
            f"the effect of {first.along} differs by {first.groups.name}, so intervals are off "
            "centre for some rows."
        )
    return _about_groups(cause)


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


def _about_clusters(check: Check, for_new: Update | None, for_these: Update | None) -> str:
    words = (
        f"rows with the same {check.against} are alike (correlation {check.evidence.effect:.2f}), "
        "so the guarantee may fail for a row of a new one."
    )
    if for_these is None:
        return words
    if for_new is None:
        return f"{words} This fit cannot take cluster=, so the cure is for more rows of these."
    return (
        f"{words} The first cure is for new ones, the second for more rows of these, though not "
        "for a later visit."
    )


def _about_order(cause: Cause, checks: Checks, symptoms: str) -> Finding:
    """A finding that has a cure only if the rows are seen to be a series."""
    found = " and ".join(_IN_ORDER[check.kind][check.rising] for check in cause.checks)
    call = backtest_call(checks.sample.fit)
    if checks.is_series:
        return Finding(
            f"The scores {found} in row order, which is the order of time. The next row is then "
            f"not exchangeable with these, and the guarantee may fail for it.{symptoms}",
            [] if call is None else [call],
        )
    then = "may it fail" if call is None else f"use {call}"
    return Finding(
        f"The scores {found} in row order.{symptoms} If the rows were merely sorted, the guarantee "
        f"holds and there is nothing to cure. Only if they are in time order, {then}.",
        [],
    )
