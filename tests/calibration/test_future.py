"""future=, and confidence= with no method: by counting orderings, by hand, and against EnvStats."""

import pickle
from fractions import Fraction
from itertools import combinations, permutations
from math import comb
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from problems import SHAPES, covers, line, prose

import confpredict as cp
from confpredict import ConformalError, ConformalWarning, Future, conformal

REFERENCE = Path(__file__).parents[1] / "reference"
PLANS = [Future(2), Future(3), Future(3, 2), Future(3, 1), Future(2, 1, 2), Future(1, occasions=3)]


def ranks(n):
    return {"y": np.arange(1.0, n + 1)}


def holds(plan, covered):
    """Whether a plan is met by these verdicts, which go occasion by occasion."""
    counts = np.reshape(covered, (plan.occasions, plan.m)).sum(axis=1)
    return bool((counts >= (plan.at_least or plan.m)).all())


def share_of_orderings(plan, n, lowest, highest):
    """Over all orderings of n old rows and the new, how often ranks from..to of the old meet it."""
    n_new = plan.m * plan.occasions
    met = []
    for places in permutations(range(n + n_new), n_new):
        old = [-np.inf, *sorted(set(range(n + n_new)) - set(places)), np.inf]
        met.append(holds(plan, [old[lowest] < place < old[highest] for place in places]))
    return Fraction(sum(met), len(met))


@pytest.mark.filterwarnings("ignore:.*whole line")
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("plan", PLANS, ids=str)
def test_the_limit_is_the_tightest_that_meets_the_plan_over_all_orderings(plan, shape):
    n = 7
    for level in (Fraction(1, 2), Fraction(7, 10), Fraction(9, 10)):
        fit = conformal("y ~ 1", ranks(n), shape, level=level, future=plan)
        lowest, highest = np.clip(fit.intervals().iloc[0, 1:].round(), 0, n + 1).astype(int)
        share = share_of_orderings(plan, n, lowest, highest)
        assert share >= level and fit.guarantee == pytest.approx(float(share), abs=1e-13)
        tighter = (lowest + (shape != "upper"), highest - (shape != "lower"))
        assert share_of_orderings(plan, n, *tighter) < level


@pytest.mark.parametrize("plan", PLANS, ids=str)
def test_a_level_that_is_met_exactly_counts(plan):
    for rank in (5, 6):
        level = share_of_orderings(plan, 6, 0, rank)
        if level >= Fraction(1, 2):
            assert conformal("y ~ 1", ranks(6), "upper", level=level, future=plan).intervals()[
                "upper"
            ].item() == pytest.approx(rank)


@pytest.mark.parametrize(
    ("n", "plan", "level", "rank", "chance"),
    [
        (18, 4, 0.8, 18, 0.81818),
        (24, Future(3, at_least=2), 0.99, 24, 0.99145),
        (20, Future(4, at_least=1, occasions=10), 0.98, 18, 0.98649),
    ],
)
def test_the_worked_cases_of_the_unified_guidance(n, plan, level, rank, chance):
    fit = conformal("y ~ 1", ranks(n), "upper", level=level, future=plan)
    assert fit.intervals()["upper"].item() == pytest.approx(rank)
    assert fit.guarantee == pytest.approx(chance, abs=5e-6)
    text = prose(fit.summary())
    assert f"to cover {fit.future}" in text and f"{str(100 * chance)[:5]}% for the plan" in text


def test_limits_and_chances_are_those_of_envstats():
    y = pd.read_csv(REFERENCE / "normal_data.csv")[["y"]]
    plans = pd.read_csv(REFERENCE / "future_values.csv").query("0.5 < chance < 0.9999")
    assert len(plans) > 70
    for row in plans.itertuples():
        plan = Future(row.m, row.k, row.r)
        fit = conformal("y ~ 1", y[: row.n], "upper", level=row.chance - 1e-6, future=plan)
        assert fit.intervals()["upper"].item() == pytest.approx(row.limit)
        assert fit.guarantee == pytest.approx(row.chance, abs=1e-6)


@pytest.mark.parametrize(("m", "k"), [(1000, 900), (10_000, 10_000)])
def test_a_large_plan_against_whole_numbers(m, k):
    n = 200_000
    fit = conformal("y ~ 1", ranks(n), "upper", future=Future(m, k))
    j = round(fit.intervals()["upper"].item())
    ways = sum(comb(j - 1 + i, i) * comb(n - j + m - i, m - i) for i in range(k, m + 1))
    assert fit.guarantee == pytest.approx(float(Fraction(ways, comb(n + m, m))), abs=1e-10)


@pytest.mark.parametrize("method", ["ls", "split", "cv+", "polynomial", "normal"])
def test_one_future_row_is_the_plain_interval(method):
    plain = conformal("y ~ x", line(79), method=method)
    fit = plain.update(future=1)
    pd.testing.assert_frame_equal(
        fit.intervals(level=[0.8, 0.9]), plain.intervals(level=[0.8, 0.9])
    )
    assert fit.guarantee == pytest.approx(plain.guarantee, nan_ok=True)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "cv+"}, {"method": "normal"}, {"method": "split", "sampling_weights": "x"}],
)
def test_other_methods_give_each_row_markovs_share(options):
    plain = conformal("y ~ x", line(400), alpha=Fraction(1, 10) * Fraction(2, 6), **options)
    fit = plain.update(alpha=0.1, future=Future(3, at_least=2, occasions=2))
    pd.testing.assert_frame_equal(fit.intervals(), plain.intervals())
    assert fit.guarantee == pytest.approx(1 - 3 * (1 - plain.guarantee), nan_ok=True)


@pytest.mark.parametrize("method", ["ls", cp.Transformation("2 * x")])
def test_a_plan_holds_over_every_choice_of_the_new_rows(method):
    rows = line(13)
    met = []
    for pair in map(list, combinations(range(13), 2)):
        fit = conformal("y ~ x", rows.drop(pair), "upper", level=0.6, future=2, method=method)
        met.append(covers(fit.intervals(rows.loc[pair]), rows["y"][pair]).all())
    assert np.mean(met) >= fit.guarantee - 1e-12 >= 0.6 - 1e-12
    if method != "ls":
        assert np.mean(met) == pytest.approx(fit.guarantee)


def test_non_detects_count_at_their_limits():
    wells = {"lead": [5.0] * 14 + [6, 7.5, 9, 12, 15, 21], "seen": [0] * 14 + [1] * 6}
    plan = Future(4, at_least=1, occasions=10)
    fit = conformal("Surv(lead, seen, type='left') ~ 1", wells, "upper", level=0.98, future=plan)
    assert fit.intervals()["upper"].item() == pytest.approx(12)  # rank 18 of 20
    assert fit.guarantee == pytest.approx(0.98649, abs=5e-6)


def test_each_group_has_its_own_rank():
    rows = pd.DataFrame({"y": [*range(1, 19), *range(1, 41)], "g": ["a"] * 18 + ["b"] * 40})
    fit = conformal("y ~ 1", rows, "upper", level=0.8, future=4, by="g")
    assert fit.intervals({"g": ["a", "b"]})["upper"].round().tolist() == [18, 39]
    assert fit.guarantee == pytest.approx(18 / 22)
    assert "all from one group" in prose(fit.summary())


@pytest.mark.parametrize("shape", ["upper", "equal-tailed"])
@pytest.mark.parametrize("plan", [4, Future(2, 1, 10), Future(3, 2)], ids=str)
def test_the_required_sample_size_is_the_first_that_gives_a_limit(plan, shape):
    n = cp.required_sample_size(0.05, shape, future=plan)
    fit = conformal("y ~ 1", ranks(n), shape, alpha=0.05, future=plan)
    assert np.isfinite(fit.intervals()["upper"]).all()
    with pytest.warns(ConformalWarning, match=f"needs at least {n} rows.*method='normal'"):
        fit.update(data=ranks(n - 1))


def test_test_rows_are_held_to_the_coverage_of_one_row():
    fit = conformal("y ~ x + z", line(600), level=0.95, future=Future(3, 1), method="split")
    report = fit.diagnostics(line(2000, seed=1))
    assert 0.55 < report.coverage < 0.72 and not report.findings  # 1 - 0.05 ** (1 / 3) is 0.63
    assert "% for one row" in prose(report)
    legend = fit.plot().axes[0].figure.findobj(lambda each: hasattr(each, "get_text"))
    assert any("at least 1 of 3" in prose(each.get_text()) for each in legend)


def test_a_plan_is_stored_and_can_be_dropped():
    fit = conformal("y ~ 1", ranks(50), future=Future(2, 1, 3))
    again = pickle.loads(pickle.dumps(fit))
    assert again.future == Future(2, 1, 3) and again.guarantee == fit.guarantee
    assert fit.update(future=None).method == cp.LeastSquares()
    pd.testing.assert_frame_equal(
        fit.quantiles(None, [0.9]),
        fit.update(future=None, method="transformation").quantiles(None, [0.9]),
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Future(0), "future's number of rows.*not 0"),
        (lambda: conformal("y ~ 1", ranks(50), future=2.5), "future's.*not 2.5"),
        (lambda: conformal("y ~ 1", ranks(50), future=True), "future's.*not True"),
        (lambda: Future(1, 2), r"Future\(2, at_least=1\)"),
        (lambda: Future(2, occasions=0), "occasions"),
        (lambda: Future(10**6), "confidence="),
        (lambda: conformal("y ~ 1", ranks(50), future=2, confidence=0.9), "future=.*confidence="),
        (lambda: cp.required_sample_size(future=2, confidence=0.9), "future=.*confidence="),
        (lambda: cp.backtest("y ~ x", line(), future=2), "future="),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ConformalError, match=words):
        call()


def test_confidence_alone_gives_wilks_limits():
    upper = conformal("y ~ 1", ranks(59), "upper", level=0.95, confidence=0.95)
    assert upper.intervals()["upper"].item() == pytest.approx(59)
    assert "order statistics of all rows" in prose(upper.summary())
    both = conformal("y ~ 1", ranks(93), level=0.95, confidence=0.95)
    assert both.intervals().iloc[0].tolist() == pytest.approx([47, 1, 93])
    with pytest.warns(ConformalWarning, match="at least 93 rows"):
        both.update(data=ranks(92))


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ x", {}), ("y ~ s(x)", {}), ("boxcox(y) ~ 1", {}), ("y ~ 1", {"family": "gamma"})],
)
def test_confidence_with_a_model_gives_a_split(formula, options):
    fit = conformal(formula, line(200), confidence=0.9, **options)
    pd.testing.assert_frame_equal(fit.intervals(), fit.update(method="split").intervals())
    assert len(fit.calibration_index) == 100
