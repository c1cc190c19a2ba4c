"""Gather the tables and findings of the diagnostics into a report."""

from typing import Any

import pandas as pd

from .._calibration.levels import percent
from .._errors import counted
from .._fit.fit import Fit
from .._report.cells import decimals_for, label, number
from .._report.render import Section
from .._report.summary import heading
from . import cells
from .checks import FALSE_ALARM_RATE, Checks
from .cures import Cures
from .findings import Finding, findings
from .held_out import HeldOut
from .in_sample import InSample
from .results import Diagnostics
from .shortfalls import shortfalls

_RATE = f"Clean data gets any finding at most {percent(FALSE_ALARM_RATE)} of the time."
_MOST_PRINTED = 30


def diagnose(fit: Fit, test: Any, by: Any, back_transform: bool = False) -> Diagnostics:
    if test is None:
        return _of_scores(fit, by, back_transform)
    return _of_test_rows(fit, test, by, back_transform)


def _of_scores(fit: Fit, by: Any, back_transform: bool) -> Diagnostics:
    sample = InSample(fit)
    strange, levered = sample.least_plausible(back_transform), sample.high_leverage()
    checks, cures = Checks(sample, sample.groups(by)), Cures(fit)
    table, found = checks.table(), findings(checks, cures)
    sections = [
        Section(
            "Least plausible rows",
            _with_rows(strange),
            {"plausibility": decimals_for(1 / len(sample.y), 2)},
        ),
        *(
            [Section("Rows of high leverage", _with_rows(levered), {"times the mean": 1})]
            * bool(len(levered))
        ),
    ]
    if checks.run:
        sections.insert(0, _checks_section(table))
    quiet = "No check failed." if checks.run else "There are too few distinct scores to check."
    facts = {**heading(fit), "Scores": f"{len(sample.y):,}; pass test rows to measure coverage"}
    report = _report("Conformal diagnostics", facts, sections, [*map(str, found)] or [quiet], found)
    report.checks = table
    report.least_plausible, report.high_leverage = strange, levered
    return report


def _report(
    title: str,
    facts: dict[str, str],
    sections: list[Section],
    lines: list[str],
    found: list[Finding],
) -> Diagnostics:
    report = Diagnostics(title, facts, sections, lines, "Findings")
    report.findings = [str(each) for each in found]
    report._calls = tuple(call for each in found for call in each.calls)
    return report


def _checks_section(table: pd.DataFrame) -> Section:
    shown = table.nsmallest(_MOST_PRINTED, "p_value").sort_index()
    frame = shown[["check", "against", "correlation"]].assign(
        **{
            "adjusted p": [f"{p:.3f}" if p >= 0.001 else "<0.001" for p in shown["p_adjusted"]],
            "": ["flagged" * flag for flag in shown["flagged"]],
        }
    )
    more = f" {len(table) - len(shown):,} weaker checks are in .checks." * (len(table) > len(shown))
    return Section("Do the scores have structure?", frame, {"correlation": 2}, _RATE + more, 2)


def _with_rows(table: pd.DataFrame) -> pd.DataFrame:
    rows = pd.DataFrame({"row": [label(row) for row in table.index]})
    return pd.concat([rows, table.reset_index(drop=True)], axis=1)


def _of_test_rows(fit: Fit, test: Any, by: Any, back_transform: bool) -> Diagnostics:
    held_out = HeldOut(fit, test, back_transform)
    outcomes, groups = held_out.outcomes, held_out.groups(by)
    of_fit, predictors = cells.of_fit(held_out.centres), list(held_out.predictors())
    by_group = None if groups is None else outcomes.by(groups)
    by_fit, by_predictor = outcomes.by(of_fit), {cut.name: outcomes.by(cut) for cut in predictors}
    shown: list[tuple[cells.Cells, Any]] = [] if groups is None else [(groups, by_group)]
    if len(predictors) != 1:  # with one predictor, its table says the same
        shown.append((of_fit, by_fit))
    shown += [
        (cut, by_predictor[cut.name])
        for cut in predictors
        if groups is None or cut.name != groups.name
    ]
    found = shortfalls(held_out, [cut for cut, _ in shown])
    remarks = held_out.messages + (
        [*map(str, found)] or ["No shortfall in coverage is beyond chance."]
    )
    if held_out.repeats_training():
        remarks.insert(
            0, "These test rows are the training rows, so their coverage is no evidence."
        )
    record = outcomes.record()
    sections = [_coverage_section(table, outcomes.shape) for _, table in shown if len(table) > 1]
    facts = {**heading(fit), **_test_facts(held_out, record)}
    report = _report("Conformal diagnostics on test rows", facts, sections, remarks, found)
    report.overall = pd.DataFrame([record], ["all"])
    report.coverage, report.efficiency = record["coverage"], record["efficiency"]
    report.coverage_interval = record["coverage_low"], record["coverage_high"]
    report.interval_score = record["interval_score"]
    report.by_group, report.by_fit = by_group, by_fit
    if by_predictor:
        report.by_predictor = pd.concat(by_predictor, names=["predictor", "cell"])
    return report


def efficiency_name(shape: str) -> str:
    return "mean bound" if shape in ("upper", "lower") else "mean width"


def coverage_limits(table: pd.DataFrame) -> list[str]:
    limits = zip(table["coverage_low"], table["coverage_high"], strict=True)
    return [f"{low:.2f} to {high:.2f}" for low, high in limits]


def _test_facts(held_out: HeldOut, record: dict[str, Any]) -> dict[str, str]:
    def plain(value: float) -> str:
        return number(value, decimals_for(abs(value)))

    fit, outcomes = held_out.fit, held_out.outcomes
    odd = record["infinite"] + record["empty"]
    return {
        "Test rows": (
            f"{record['rows']:,} used, {len(held_out.table) - record['rows']:,} with missing values"
        ),
        **_how_counted(held_out),
        "Coverage": (
            f"{record['coverage']:.1%} (95% interval {record['coverage_low']:.1%} to "
            f"{record['coverage_high']:.1%}); nominal {percent(1 - fit.level.alpha)}"
        ),
        "Misses": f"{record['below']:,} below, {record['above']:,} above",
        "Regions": f"{record['infinite']:,} infinite, {record['empty']:,} empty",
        "Efficiency": f"{efficiency_name(outcomes.shape)} {plain(record['efficiency'])}"
        + f", over {counted(record['rows'] - odd, 'finite region')}" * bool(odd),
        "Interval score": f"{plain(record['interval_score'])} (lower is better)",
    }


def _how_counted(held_out: HeldOut) -> dict[str, str]:
    spec, outcomes, facts = held_out.fit.spec, held_out.outcomes, {}
    if outcomes.masses is not None:
        how = "by sampling weight"
        if outcomes.clusters is not None:
            how = f"{counted(outcomes.clusters.max() + 1, 'cluster')}, each counted alike"
        facts["Weighting"] = f"{how}; worth {outcomes.effective_rows:,.0f} independent rows"
    if held_out.scale != spec.response.name:
        facts["Scale"] = f"{held_out.scale}, transformed back"
    return facts


def _coverage_section(table: pd.DataFrame, shape: str) -> Section:
    shown = table
    if len(table) > _MOST_PRINTED:
        shown = table.sort_values("coverage_high", kind="stable")[:_MOST_PRINTED]
    frame = shown[["rows", "coverage", "below", "above"]].reset_index(drop=True)
    frame.insert(2, "95% interval", coverage_limits(shown))
    frame[efficiency_name(shape)] = shown["efficiency"].to_numpy()
    frame.insert(0, "", list(shown.index))
    caption = f"The {_MOST_PRINTED} weakest of {len(table):,} cells." * (len(table) > len(shown))
    return Section(f"Coverage by {table.index.name}", frame, {"coverage": 3}, caption)
