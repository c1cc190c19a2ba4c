"""Gather the tables and findings of the diagnostics into a report."""

from typing import Any

import pandas as pd

from .._calibration.levels import percent
from .._errors import counted, warns_once
from .._fit.fit import Fit
from .._report.formatting import decimals_for, label, number
from .._report.render import Section
from .._report.summary import heading, nominal_coverage
from . import cells, classes
from .checks import FALSE_ALARM_RATE, Checks
from .findings import Finding, findings
from .held_out import HeldOut
from .in_sample import InSample
from .results import Diagnostics
from .shortfalls import shortfalls

_RATE = f"Clean data gets any finding at most {percent(FALSE_ALARM_RATE)} of the time."
ABOUT_UNKNOWN_ROWS = (
    "Censoring leaves it unknown whether some rows are covered. The known range runs from counting "
    "all of those as missed to counting all as covered. The coverage is an estimate, which assumes "
    "independent censoring on one side. No interval score can be given."
)
MEAN_SIZE = "mean size"
_ABOUT_LEFT_OUT = (
    "Each row is ranked among the other training rows. Compare the classes only, as their average "
    "is fixed by construction."
)
_MOST_PRINTED = 30  # rows of one table
_MOST_CHECKS = 12
# How a kind of check is printed, where its name in `Diagnostics.checks` does not say enough.
_LOOKS_FOR = {
    "level": "shift",
    "bulge": "spread in the middle",
    "dispersion": "overdispersion",
    "cluster": "rows that are alike",
    "omitted": "omitted predictor",
    "trend": "drift",
    "serial": "similar neighbours",
}


@warns_once
def diagnose(fit: Fit, test: Any, by: Any) -> Diagnostics:
    if test is None:
        return _of_scores(fit, by)
    return _of_test_rows(fit, test, by)


def _of_scores(fit: Fit, by: Any) -> Diagnostics:
    """The report on the training scores alone."""
    sample = InSample(fit)
    if fit.spec.labels:
        return _of_label_scores(sample, by)
    least_plausible = sample.least_plausible()
    high_leverage = sample.high_leverage()
    checks = Checks(sample, sample.groups(by))
    table = checks.table()
    found = findings(checks)

    sections = [_checks_section(table, fit)] if checks.run else []
    decimals = {"plausibility": decimals_for(1 / len(sample.y), 2)}
    if len(least_plausible):
        sections.append(_rows_section("Least plausible rows", least_plausible, decimals))
    if len(high_leverage):
        decimals = {"times the mean": 1}
        sections.append(_rows_section("Rows of high leverage", high_leverage, decimals))
    if found:
        lines = [str(each) for each in found]
    elif checks.run:
        lines = ["No check failed."]
    else:
        lines = ["There are too few distinct scores to check."]
    if checks.run and checks.sorted:
        lines.append(f"Row order is not checked, as the rows are sorted {checks.sorted}.")
    by_class = classes.of_scores(sample) if fit.response.classes else None
    if by_class is not None:
        sections.append(_coverage_section(by_class, MEAN_SIZE, _ABOUT_LEFT_OUT))
        lines += map(str, classes.class_gap(fit, by_class))

    by_missing = _left_out_by_gaps(sample, sections)

    report = _report("Conformal diagnostics", _score_facts(sample), sections, lines, found)
    report.by_missing = by_missing
    report.by_class = by_class
    report.checks = table
    report.least_plausible = least_plausible
    report.high_leverage = high_leverage
    return report


def _of_label_scores(sample: InSample, by: Any) -> Diagnostics:
    """The same for labels, which have no residuals to check: their classes, and any groups."""
    by_class = classes.of_scores(sample)
    found = classes.class_gap(sample.fit, by_class)
    groups = sample.groups(by)
    by_group = None if groups is None else sample.left_out_coverage(groups)
    least_plausible = sample.least_plausible()
    decimals = {"plausibility": decimals_for(1 / len(sample.y), 2)}
    as_text = least_plausible.assign(
        **{name: list(map(label, least_plausible[name])) for name in ("response", "fit")}
    )
    sections = [_coverage_section(by_class, MEAN_SIZE, _ABOUT_LEFT_OUT)]
    if by_group is not None:
        sections.append(_coverage_section(by_group, MEAN_SIZE))
    by_missing = _left_out_by_gaps(sample, sections)
    sections.append(_rows_section("Least plausible rows", as_text, decimals))
    lines = list(map(str, found)) or ["No gap between the classes is beyond chance."]

    report = _report("Conformal diagnostics", _score_facts(sample), sections, lines, found)
    report.by_class = by_class
    report.by_group = by_group
    report.by_missing = by_missing
    report.least_plausible = least_plausible
    return report


def _left_out_by_gaps(sample: InSample, sections: list[Section]) -> pd.DataFrame | None:
    """The coverage of complete training rows and of the rest, which also joins the `sections`."""
    gaps = cells.of_gaps(sample.fit, sample.column)
    if gaps is None or sample.fit.spec.surv or not sample.fit.method._has_proof:
        return None
    table = sample.left_out_coverage(gaps)
    sections.append(_coverage_section(table, MEAN_SIZE, _ABOUT_LEFT_OUT.replace("classes", "two")))
    return table


def _score_facts(sample: InSample) -> dict[str, str]:
    scores = f"{len(sample.y):,}; pass test rows to measure coverage"
    return {**heading(sample.fit), "Scores": scores}


def _report(
    title: str,
    facts: dict[str, str],
    sections: list[Section],
    lines: list[str],
    found: list[Finding],
) -> Diagnostics:
    report = Diagnostics(title, facts, sections, lines, "Findings", notes_first=True)
    report.findings = [str(each) for each in found]
    report._calls = tuple(call for each in found for call in each.calls)
    return report


def _checks_section(table: pd.DataFrame, fit: Fit) -> Section:
    shown = table.nsmallest(_MOST_CHECKS, "p_value").sort_index()
    frame = shown[["check", "against", "correlation"]].replace({"check": _LOOKS_FOR})
    frame["adjusted p"] = [f"{p:.3f}" if p >= 0.001 else "<0.001" for p in shown["p_adjusted"]]
    frame[""] = ["flagged" if flagged else "" for flagged in shown["flagged"]]
    caption = f"A score is a row's signed error, as the method scales it. {_RATE}"
    if fit.spec.surv is not None:
        caption += " A censored row's score is drawn from the model, within what is known of it."
    if len(table) > len(shown):
        caption += f" {len(table) - len(shown):,} weaker checks are in .checks."
    return Section("Do the scores have structure?", frame, {"correlation": 2}, caption, labels=2)


def _rows_section(title: str, table: pd.DataFrame, decimals: dict[str, int]) -> Section:
    """A table of training rows, with their labels as its first column."""
    labels = pd.DataFrame({"row": [label(row) for row in table.index]})
    return Section(title, pd.concat([labels, table.reset_index(drop=True)], axis=1), decimals)


def _of_test_rows(fit: Fit, test: Any, by: Any) -> Diagnostics:
    """The report on coverage: over all test rows, and by group, fitted value and predictor."""
    held_out = HeldOut(fit, test)
    outcomes = held_out.outcomes
    groups = held_out.groups(by)
    fit_bins = cells.of_fit(fit, outcomes.regions.centres)
    predictors = [held_out.predictor(name) for name in fit.spec.predictor_columns]
    by_group = None if groups is None else outcomes.by(groups)
    by_fit = outcomes.by(fit_bins)
    by_predictor = {cut.name: outcomes.by(cut) for cut in predictors}

    shown: list[tuple[cells.Cells, Any]] = [] if groups is None else [(groups, by_group)]
    of_gaps = cells.of_gaps(fit, held_out.column)
    by_missing = None if of_gaps is None else outcomes.by(of_gaps)
    if of_gaps is not None:
        shown.append((of_gaps, by_missing))
    if len(predictors) != 1 and not fit.spec.labels:  # with one predictor, its table says the same
        shown.append((fit_bins, by_fit))
    for cut in predictors:
        if groups is None or cut.name != groups.name:
            shown.append((cut, by_predictor[cut.name]))
    found = shortfalls(held_out, [cut for cut, _ in shown])
    size_name = efficiency_name(outcomes.shape, fit.spec.labels)
    sections = [_coverage_section(table, size_name) for _, table in shown if len(table) > 1]
    by_class = classes.of_test_rows(held_out) if fit.response.classes else None
    gaps = []
    if by_class is not None and (groups is None or groups.name != fit.response.name):
        sections.insert(0, _coverage_section(by_class, MEAN_SIZE))
        gaps = classes.class_gap(fit, by_class)
    lines = _test_lines(held_out, found + gaps)
    if fit.spec.labels:  # a binomial fit's are its failed checks, which the right model passes
        found += gaps
    record = outcomes.record()
    facts = {**heading(fit), **_test_facts(held_out, record)}

    report = _report("Conformal diagnostics on test rows", facts, sections, lines, found)
    report.overall = pd.DataFrame([record], ["all"])
    report.coverage = record["coverage"]
    report.efficiency = record["efficiency"]
    report.coverage_interval = (record["coverage_low"], record["coverage_high"])
    report.interval_score = record["interval_score"]
    report.by_group = by_group
    report.by_fit = by_fit
    report.by_missing = by_missing
    report.by_class = by_class
    if by_predictor:
        report.by_predictor = pd.concat(by_predictor, names=["predictor", "cell"])
    return report


def _test_lines(held_out: HeldOut, found: list[Finding]) -> list[str]:
    """What is printed above the tables: cautions about the test rows, then the findings."""
    lines = []
    if held_out.repeats_training():
        lines.append("These test rows are the training rows, so their coverage is no evidence.")
    lines += held_out.messages
    lines += [str(each) for each in found]
    if not found:
        lines.append("No shortfall in coverage is beyond chance.")
    if held_out.outcomes.verdicts.unknown.any():
        lines.append(ABOUT_UNKNOWN_ROWS)
    return lines


def efficiency_name(shape: str, labels: str | None = None) -> str:
    if labels:
        return MEAN_SIZE
    return "mean bound" if shape in ("upper", "lower") else "mean width"


def coverage_limits(table: pd.DataFrame) -> list[str]:
    """Each row's 95% interval for the coverage, as text."""
    limits = zip(table["coverage_low"], table["coverage_high"], strict=True)
    return [f"{low:.2f} to {high:.2f}" for low, high in limits]


def _test_facts(held_out: HeldOut, record: dict[str, Any]) -> dict[str, str]:
    """The lines at the head of the report."""

    def plain(value: float) -> str:
        return number(value, decimals_for(abs(value)))

    spec = held_out.fit.spec
    efficiency = (
        f"{efficiency_name(held_out.outcomes.shape, spec.labels)} {plain(record['efficiency'])}"
    )
    n_finite = record["rows"] - record["infinite"] - record["empty"]
    if n_finite < record["rows"]:
        efficiency += f", over {counted(n_finite, 'finite region')}"
    coverage = "no estimate" if pd.isna(record["coverage"]) else f"{record['coverage']:.1%}"
    if spec.labels:
        misses = f"{record['missed']:,}"
    else:
        misses = f"{record['below']:,} below, {record['above']:,} above"
    known = {}
    if "unknown" in record:
        misses += f", {record['unknown']:,} unknown"
        known["Known range"] = f"{record['coverage_least']:.1%} to {record['coverage_most']:.1%}"
    facts = {
        "Test rows": (
            f"{record['rows']:,} used, {len(held_out.table) - record['rows']:,} with missing values"
        ),
        **_how_counted(held_out),
        "Coverage": (
            f"{coverage} (95% interval {record['coverage_low']:.1%} to "
            f"{record['coverage_high']:.1%}); nominal {nominal_coverage(held_out.fit)}"
        ),
        **known,
        "Misses": misses,
        "Regions": f"{record['infinite']:,} infinite, {record['empty']:,} empty",
        "Efficiency": efficiency,
        "Interval score": f"{plain(record['interval_score'])} (lower is better)",
    }
    if known and pd.isna(record["interval_score"]):
        del facts["Interval score"]
    if spec.labels:
        del facts["Regions"]
        facts["Size + miss / alpha"] = facts.pop("Interval score")
    return facts


def _how_counted(held_out: HeldOut) -> dict[str, str]:
    """The lines on weighting and on the scale, where they apply."""
    outcomes = held_out.outcomes
    facts = {}
    if outcomes.masses is not None:
        how = "by sampling weight"
        if outcomes.clusters is not None:
            how = f"{counted(outcomes.clusters.max() + 1, 'cluster')}, each counted alike"
        facts["Weighting"] = f"{how}; worth {outcomes.effective_size:,.0f} independent rows"
    response = held_out.fit.response
    if response.name != response.as_fitted.name:
        facts["Scale"] = f"{response.name}, transformed back"
    return facts


def _coverage_section(table: pd.DataFrame, size_name: str, caption: str = "") -> Section:
    shown = table
    if len(table) > _MOST_PRINTED:
        shown = table.sort_values("coverage_high", kind="stable")[:_MOST_PRINTED]
        caption = f"The {_MOST_PRINTED} weakest of {len(table):,} cells. {caption}".strip()
    frame = shown.filter(["rows", "coverage", "below", "above", "missed", "unknown"]).reset_index(
        drop=True
    )
    frame.insert(2, "95% interval", coverage_limits(shown))
    frame = frame.dropna(axis=1, how="all")  # censoring can leave no estimate
    if "efficiency" in shown:
        frame[size_name] = shown["efficiency"].to_numpy()
    frame.insert(0, "", list(shown.index))
    return Section(f"Coverage by {table.index.name}", frame, {"coverage": 3, MEAN_SIZE: 2}, caption)
