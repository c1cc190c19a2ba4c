"""What the summary of a fit says."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import any_of
from .._calibration.levels import percent
from .._errors import collected_warnings, counted
from .._fit.fit import Fit
from .._models.description import SummaryTable
from .censoring import censoring_facts
from .examples import example_intervals
from .formatting import label
from .notes import notes
from .render import Section, Summary

_SHAPES = {
    "upper": "upper, (-inf, a]",
    "lower": "lower, [a, inf)",
    "two-sided": "two-sided, [a, b]",
    "equal-tailed": "equal-tailed, [a, b] with alpha/2 on each side",
}
_MOST_GROUPS = 50


def summarise(fit: Fit) -> Summary:
    sections = [_group_section(fit)] if fit.spec.by else []
    sections += map(_section, fit.fitted.description().tables())
    with collected_warnings() as warned:
        sections.append(example_intervals(fit))
    kind = "Conformal" if fit.method._has_proof else "Normal-theory"
    title = f"{kind} prediction {'sets' if fit.spec.labels else 'intervals'}"
    return Summary(title, _facts(fit), sections, notes(fit) + warned)


def _section(table: SummaryTable) -> Section:
    """A method's own table, with its index as the first column."""
    names = pd.DataFrame({table.frame.index.name or "": table.frame.index})
    frame = pd.concat([names, table.frame.reset_index(drop=True)], axis=1)
    return Section(table.title, frame, caption=table.caption)


def heading(fit: Fit) -> dict[str, str]:
    """The facts that every report on a fit opens with."""
    weights = fit.spec.roles.weights
    method = fit.method._title
    if fit.spec.has_no_predictors and fit.method._ranks_responses:
        method = "order statistics of all rows"
    if weights:
        method += f", weights {weights.name}"
    if fit.spec.roles.cluster is not None and fit.fitted.folds is not None:
        method += ", leaving out whole clusters"
    return {
        "Formula": fit.spec.text,
        "Method": method,
        "Shape": "a set of labels" if fit.spec.labels else _SHAPES[fit.built_as],
    }


def nominal_coverage(fit: Fit) -> str:
    """The coverage that test rows are held to. A plan for several rows implies one for each."""
    if fit.level.future is None:
        return percent(1 - fit.level.alpha)
    return f"{_percent_down(float(1 - fit.row_alpha()))} for one row"


def _facts(fit: Fit) -> dict[str, str]:
    """The lines at the head of the summary, by name."""
    level = fit.level
    found = {
        **heading(fit),
        "Rows": _row_counts(fit),
        **censoring_facts(fit),
        **_label_counts(fit),
        **fit.calibration.rule.facts(),
        "Nominal coverage": f"{percent(1 - level.alpha)} (alpha = {float(level.alpha):g})",
    }
    if level.future is not None:
        of_group = ", all from one group" if fit.spec.by else ""
        found["Plan"] = f"to cover {level.future}{of_group}"
    if fit.method._has_proof:
        found |= _proof_facts(fit)
    else:
        if level.confidence is not None:
            found["Confidence"] = f"{percent(level.confidence)}, if the model is right"
        found["Proof"] = "none; the errors are taken to be normal"
    return found | fit.fitted.description().facts()


def _proof_facts(fit: Fit) -> dict[str, str]:
    """The lines on what is proven."""
    level = fit.level
    found = {"Proven coverage": _proven_coverage(fit)}
    if level.confidence is not None:
        attained = min(_attained_confidence(fit, n) for n in set(fit.calibration.sizes))
        reached = f"{_percent_down(attained)} attained" if fit.exact else "but not proven"
        found["Confidence"] = (
            f"{percent(level.confidence)} asked for, {reached}, that coverage is at least "
            f"{percent(1 - level.alpha)}"
        )
    if fit.has_slack:
        found["Usual coverage"] = f"near {nominal_coverage(fit)}, which is not proven"
    if not fit.exact:
        found["Exact"] = "no; see the notes"
    elif not fit.has_slack:
        found["Exact"] = "yes"
    return found


def _row_counts(fit: Fit) -> str:
    design = fit.design
    text = f"{len(design.y):,} used, {design.n_dropped:,} dropped"
    if design.kept_gaps:
        n_incomplete = any_of(design.kept_gaps.values(), len(design.y)).sum()
        text += f"; {n_incomplete:,} of those used lack a predictor"
    if fit.request.subset is not None:
        text += f", {len(fit.data) - len(design.table):,} outside the subset"
    if design.fitting is not None:
        n_fitting = design.fitting.sum()
        n_calibration = (~design.fitting).sum()
        text += f"; {n_fitting:,} for fitting, {n_calibration:,} for calibration"
    return text


def _label_counts(fit: Fit) -> dict[str, str]:
    """The line that lists the labels in their order, each with its number of rows."""
    if not fit.spec.labels:
        return {}
    classes = fit.response.classes
    counts = np.bincount(fit.design.y.astype(int), minlength=len(classes))
    each = (f"{label(name)} ({count:,})" for name, count in zip(classes, counts, strict=True))
    return {"Labels": (" < " if fit.spec.labels == "ordinal" else ", ").join(each)}


def _percent_down(share: float) -> str:
    """A lower bound as a percentage, rounded down. It has more digits close to 100%."""
    digits = 2 if share <= 0.999 or share == 1 else 4
    # The 1e-7 keeps a share such as 0.57, which a float holds a little low, from losing a digit.
    units = np.floor(float(share) * 10 ** (digits + 2) + 1e-7)
    return f"{units / 10**digits:.{digits}f}%"


def _attained_confidence(fit: Fit, n_scores: int) -> float:
    """The probability over training sets that coverage reaches 1 - alpha."""
    return fit.level.attained(n_scores, fit.level.excluded(n_scores, fit.built_as))


def _proven_coverage(fit: Fit) -> str:
    guarantee = fit.guarantee
    proven = _percent_down(fit.proven)
    if fit.level.future is not None:
        proven += " for the plan"
    if guarantee.value == 1 and not fit.spec.by:
        return f"100%, but only because the region is {fit.spec.everything}"
    if not fit.exact:
        return "none, since the proof does not apply in full"
    if fit.spec.by:
        groups = counted(len(fit.calibration.sizes), "group")
        return f"at least {proven} in each of {groups} of {', '.join(fit.spec.by)}"
    if fit.has_slack:
        proven += " at worst"
    if fit.level.future is not None:
        proven += f"; for one row {_percent_down(float(guarantee.value))}"
    return f"{proven} {guarantee.basis}"


def _group_section(fit: Fit) -> Section:
    """The size, rank and proven coverage of each group, or of the smallest if there are many."""
    design = fit.design
    regions = fit.calibration
    rule = regions.rule
    assert design.groups is not None
    n_rows = np.bincount(design.groups)
    ranked = all(map(rule.ranked, regions.calibration_sets))
    smallest = np.sort(np.argsort(regions.sizes, kind="stable")[:_MOST_GROUPS])
    coverage = "proven coverage" if fit.exact else "coverage if exact"

    everything = "every label" if fit.spec.labels else "whole line"
    if fit.spec.by_class is not None:
        everything = "always in"

    def record(group: int) -> dict[str, Any]:
        n_scores = regions.sizes[group]
        found = {"group": label(fit.encoder.group_labels[group]), "rows": n_rows[group]}
        if rule.unit != "row":
            found[f"{rule.unit}s scored"] = n_scores
        elif len(fit.fitted.scored) < len(design.y):
            found["scores"] = n_scores
        if ranked:
            r = fit.level.rank(n_scores, fit.built_as)
            found["rank"] = n_scores + 1 - r if r else everything
        proven = fit.proven_for(regions.calibration_sets[group])
        if ranked or proven < 1:
            found[coverage] = _percent_down(proven)
        else:
            found[coverage] = everything
        if fit.level.confidence is not None and fit.exact:
            found["confidence"] = _percent_down(_attained_confidence(fit, n_scores))
        return found

    frame = pd.DataFrame([record(group) for group in smallest])
    n_hidden = len(regions.sizes) - len(smallest)
    caption = f"{counted(n_hidden, 'larger group')} not shown." if n_hidden else ""
    return Section(f"Groups of {', '.join(fit.spec.by)}", frame, caption=caption)
