"""What the summary of a fit says."""

import numpy as np
import pandas as pd

from .._calibration.levels import percent
from .._errors import collected_warnings, counted
from .._fit.fit import Fit
from .._scores.fitted import SummaryTable
from .cells import label
from .examples import example_intervals
from .notes import notes
from .render import Section, Summary

_SHAPES = {
    "upper": "upper, (-inf, a]",
    "lower": "lower, [a, inf)",
    "two-sided": "two-sided, [a, b]",
    "equal-tailed": "equal-tailed, [a, b] with alpha/2 on each side",
}
_MOST_GROUPS = 50


def summarise(fit: Fit, back_transform: bool = False) -> Summary:
    sections = [_groups(fit)] if fit.spec.by else []
    sections += map(_section, fit.fitted.tables())
    with collected_warnings() as searched:
        sections.append(example_intervals(fit, back_transform))
    return Summary("Conformal prediction intervals", facts(fit), sections, notes(fit) + searched)


def _section(table: SummaryTable) -> Section:
    names = pd.DataFrame({table.frame.index.name or "": table.frame.index})
    frame = pd.concat([names, table.frame.reset_index(drop=True)], axis=1)
    return Section(table.title, frame, caption=table.caption)


def heading(fit: Fit) -> dict[str, str]:
    """The facts that every report on a fit opens with."""
    weights = fit.spec.roles.weights
    manner = f", weights {weights.name}" if weights else ""
    if fit.spec.roles.cluster is not None and fit.fitted.folds is not None:
        manner += ", leaving out whole clusters"
    return {
        "Formula": fit.spec.text,
        "Method": fit.method._title + manner,
        "Shape": _SHAPES[fit.built_as],
    }


def facts(fit: Fit) -> dict[str, str]:
    design, level = fit.design, fit.level
    rows = f"{len(design.y):,} used, {design.dropped:,} dropped"
    if fit.request.subset is not None:
        rows += f", {len(fit.data) - len(design.table):,} outside the subset"
    if design.fitting is not None:
        rows += (
            f"; {design.fitting.sum():,} for fitting, {(~design.fitting).sum():,} for calibration"
        )
    found = {
        **heading(fit),
        "Rows": rows,
        **fit.regions.rule.facts(),
        "Nominal coverage": f"{percent(1 - level.alpha)} (alpha = {float(level.alpha):g})",
        "Proven coverage": _proven(fit),
    }
    if level.confidence is not None:
        attained = min(_attained(fit, n) for n in set(fit.regions.sizes))
        found["Confidence"] = (
            f"{percent(level.confidence)} asked for, {_floored(attained)} attained, that coverage "
            f"is at least {percent(1 - level.alpha)}"
        )
    found["Exact"] = "yes" if fit.exact else "no; see the notes"
    return found | fit.fitted.facts()


def _floored(share: float) -> str:
    """Rounded down, since it is a lower bound; with more digits close to 100%."""
    digits = 2 if share <= 0.999 or share == 1 else 4
    return f"{np.floor(float(share) * 10 ** (digits + 2) + 1e-7) / 10**digits:.{digits}f}%"


def _attained(fit: Fit, n: int) -> float:
    return fit.level.attained(n, fit.level.excluded(n, fit.built_as))


def _proven(fit: Fit) -> str:
    guarantee = fit.guarantee
    proven = _floored(float(guarantee.value))
    if fit.spec.by:
        groups = counted(len(fit.regions.sizes), "group")
        return f"at least {proven} in each of {groups} of {', '.join(fit.spec.by)}"
    if guarantee.value == 1:
        return "100%, but only because the region is the whole line"
    return f"{proven} {guarantee.basis}"


def _groups(fit: Fit) -> Section:
    design, sizes = fit.design, fit.regions.sizes
    assert design.groups is not None
    smallest = np.sort(np.argsort(sizes, kind="stable")[:_MOST_GROUPS])
    counts, records = np.bincount(design.groups), []
    rule = fit.regions.rule
    ranked = all(map(rule.ranked, fit.regions.calibration_sets))
    for group in smallest:
        n, calibration = sizes[group], fit.regions.calibration_sets[group]
        record = {"group": label(fit.encoder.group_labels[group]), "rows": counts[group]}
        if rule.unit != "row" or design.fitting is not None:
            record["scores" if rule.unit == "row" else f"{rule.unit}s scored"] = n
        if ranked:
            r = fit.level.rank(n, fit.built_as)
            record["rank"] = n + 1 - r if r else "whole line"
        proven = fit.guarantee_for(calibration).value
        record["proven coverage"] = (
            _floored(float(proven)) if ranked or proven < 1 else "whole line"
        )
        if fit.level.confidence is not None:
            record["confidence"] = _floored(_attained(fit, n))
        records.append(record)
    frame = pd.DataFrame(records)
    more = len(sizes) - len(smallest)
    caption = f"{counted(more, 'larger group')} not shown." if more else ""
    return Section(f"Groups of {', '.join(fit.spec.by)}", frame, caption=caption)
