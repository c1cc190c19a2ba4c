"""The argument tuning=: its default, the terms that only REML has, and what reports say of it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from problems import prose
from reml_referee import problem

import confpredict as cp
from confpredict import ConformalError, ConformalWarning, CVPlus, _progress, conformal
from confpredict._fit import answers
from confpredict._methods.chosen import fits, scores, size

DATA = problem(120, 0).assign(flag=lambda d: d["h"] > 1, other=lambda d: d["z"] > 0)
NEW = DATA[:4]
ONLY_BY_REML = [
    {"formula": "y ~ s(x, k=8)"},
    {"formula": "y ~ s(month, bs='cc', period=12)"},
    {"formula": "y ~ (f | g)"},
    {"formula": "y ~ (flag | g)"},
    {"formula": "y ~ x", "spread": "f"},
    {"formula": ["y ~ x", "y ~ s(x, k=5)"]},
]


def ends(formula, **options):
    return conformal(formula, DATA, **options).intervals(NEW).to_numpy()


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ s(x, by=z)", "boxcox(y) ~ (0 + x | g)"])
@pytest.mark.filterwarnings("ignore:.*where mgcv means")
def test_a_call_that_the_grid_can_fit_stays_on_it(formula):
    assert conformal(formula, DATA).tuning == "grid"
    assert (ends(formula) == ends(formula, tuning="grid")).all()


@pytest.mark.parametrize("call", ONLY_BY_REML, ids=str)
def test_a_term_that_the_grid_lacks_goes_to_reml_unless_the_grid_is_asked_for(call):
    fit = conformal(data=DATA, **call)
    assert fit.tuning == "reml" and "Tuning: REML" in prose(fit.summary())
    assert (fit.intervals(NEW).to_numpy() == ends(**call, tuning="reml")).all()
    with pytest.raises(ConformalError, match="tuning='reml'"):
        fit.update(tuning="grid")


def test_a_menu_that_is_too_large_runs_by_reml_and_is_read_again(monkeypatch):
    call = {"formula": "y ~ s(x, by=t) + (1 + x + z + t | g) + (x + z | h)", "spread": "."}
    fit = conformal(data=DATA, **call)
    assert fit.tuning == "reml" and "s(x, by=t)" in fit.chosen["edf"]
    assert (fit.intervals(NEW).to_numpy() == ends(**call, tuning="reml")).all()
    assert fit.update("y ~ s(x)").tuning == "grid"
    stored = pickle.dumps(fit.trimmed())
    monkeypatch.setattr(size, "_MOST_OPERATIONS", np.inf)  # as a later release might
    monkeypatch.setattr(size, "_MOST_NUMBERS", np.inf)
    pd.testing.assert_frame_equal(pickle.loads(stored).intervals(NEW), fit.intervals(NEW))


def test_a_slow_grid_warns_before_it_starts(monkeypatch):
    class StartedError(Exception):
        pass

    def start(*_):
        raise StartedError

    monkeypatch.setattr(fits, "_fitted_paths", start)
    call = {"formula": "boxcox(y) ~ s(x) + (1 + x | g)", "data": DATA, "spread": "x"}
    slow = pytest.warns(ConformalWarning, match="ten seconds.*tuning='reml'")
    with slow, pytest.raises(StartedError):
        conformal(**call)
    with pytest.raises(StartedError):  # and no warning
        conformal(**call, tuning="grid")


def test_many_clusters_are_left_out_a_tenth_at_a_time():
    data = problem(603, 0)
    call = {"formula": "y ~ s(x, k=5)", "cluster": "k"}
    many = conformal(data=data.assign(k=data.index // 3), **call)
    assert many.method == CVPlus() and "CV+, 10 folds" in str(many.summary())
    assert pickle.loads(pickle.dumps(many)).method == CVPlus()
    assert many.update(data=data.assign(k=data.index // 60)).method == CVPlus(None)
    compared = cp.compare(data=data.assign(k=data.index // 2), folds=2, **call)
    assert list(compared["method"]) == ["cv+", "split"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "REML"}, "method='REML'.*tuning='reml'"),
        ({"REML": True}, "tuning='reml'"),
        ({"tuning": "gcv"}, "tuning must be .*'grid', 'reml'.*'gcv'"),
        ({"tuning": "reml", "method": "cqr"}, "tuning='reml' cannot be used with method='cqr'"),
        (
            {"tuning": "reml", "method": cp.LeastSquares(1)},
            "tuning='reml' cannot be used with ridge",
        ),
        ({"formula": "y ~ s(x, k=2)"}, "k= must be a whole number from 3 to 1,000, and 2 is 2"),
        ({"formula": "y ~ s(x, k=4.5)"}, "k= must be a whole number"),
        ({"formula": "y ~ s(x, k=h)"}, "h is a column"),
        ({"formula": "y ~ s(x, period=12)"}, "needs both bs='cc' and its period"),
        ({"formula": "y ~ s(x, bs='cc', period=0)"}, "period= must be a number above 0"),
        ({"formula": "y ~ s(x, z, k=9)"}, "no argument k="),
        ({"formula": "y ~ s(x, k=5) + s(x, k=9)"}, "are one smooth"),
        ({"formula": "y ~ s(x, k=5):z"}, "cannot be part of a surface"),
        ({"formula": "y ~ s(x, k=5, by=z):f"}, "cannot be part of a surface"),
        ({"formula": "y ~ s(x, k=5) + x"}, "already holds the straight line"),
        ({"formula": "y ~ s(x, k=5, by=y)"}, "by=y uses the response"),
        ({"formula": "y ~ s(f, k=5)"}, "needs one numeric column"),
        ({"formula": "y ~ x + (flag | other)"}, r"logical 'or' write I\(a \| b\)"),
        ({"spread": "f", "cluster": "f"}, "is a factor of cluster="),
        ({"spread": "f", "family": "gamma"}, "spread= cannot be used with family="),
    ],
)
def test_what_cannot_be_meant_is_refused_by_name(options, message):
    with pytest.raises(ConformalError, match=message):
        conformal(**{"formula": "y ~ x", "data": DATA} | options)


def test_numbers_held_as_text_are_no_factor_of_the_spread():
    data = DATA.assign(size=[f"{value:.2f}" for value in DATA["t"]])
    with pytest.raises(ConformalError, match="Column 'size' holds"):
        conformal("y ~ x", data, spread="size")


def test_without_a_choice_there_is_nothing_to_tune():
    fit = conformal("y ~ x", DATA, tuning="reml")
    assert (fit.intervals(NEW).to_numpy() == ends("y ~ x")).all()
    assert "tuning='reml' has no effect" in prose(fit.summary())


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("s(x, by=z)", "z + s(x, by=z)"),
        ("s(x, by=f)", "f + s(x) * f"),
        ("s(x, k=6, by=f)", "s(x, k=2 * 3):f"),
        ("s(x) + s(z) + s(x, k=6)", "s(x, k=6) + s(z)"),
        ("s(x, k=6) + s(z, k=6) + f", "s(., k=6) - t - month - g - h - w - flag - other"),
        ("(x || g)", "(1 | g) + (0 + x | g)"),
        ("s(month, bs='cc', period=12)", "s(month, period=24 / 2, bs='cp')"),
    ],
)
def test_spellings_of_one_model_agree(first, second):
    found = [ends(f"y ~ {right}", tuning="reml") for right in (first, second)]
    assert found[0] == pytest.approx(found[1], rel=1e-6)


@pytest.mark.parametrize(
    "right",
    [
        "s(x, k=6) + te(x, z)",
        "s(x) + s(x, k=5, by=f)",
        "s(x, by=z, k=5) + s(z)",
        "t + s(t, bs='cc', period=2, by=f) + (0 + f | g)",
    ],
)
def test_update_keeps_each_term(right):
    fit = conformal(f"y ~ {right}", DATA)
    expected = ends(f"y ~ {right} + h")
    assert fit.update(". ~ . + h").intervals(NEW).to_numpy() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("right", "is_exact"),
    [
        ("s(scale(x), k=5) + (scale(z) | g)", True),
        ("s(scale(x), bs='cc', period=2)", False),
        ("s(x, by=scale(z))", False),
        ("(0 + scale(z) | g)", False),
        ("(scale(z) || g)", False),
    ],
)
def test_a_learned_origin_weakens_the_proof_where_it_matters(right, is_exact):
    assert conformal(f"y ~ {right}", DATA, tuning="reml").exact == is_exact


@pytest.mark.parametrize("call", [{"formula": "y ~ (f | g)"}, {"formula": "y ~ x", "spread": "f"}])
def test_a_new_level_of_a_slope_or_a_spread_gets_the_whole_line(call):
    with pytest.warns(ConformalWarning, match="f has level 'new'"):
        table = conformal(data=DATA, **call).intervals(NEW.assign(f=["new", "2f", "2f", "0f"]))
    assert np.isinf(table["upper"]).tolist() == [True, False, False, False]


def test_reports_describe_all_rows_and_say_which_have_scores():
    call = {"formula": "boxcox(y) ~ s(x, by=f) + te(z, t) + (x | g)", "spread": ["s(x)", "f"]}
    fit = conformal(data=DATA, **call)
    for other in (fit.update(method="split"), fit.update(data=DATA[::-1])):
        assert other.params.to_numpy() == pytest.approx(fit.params.to_numpy(), rel=1e-3, abs=1e-4)
        assert other.chosen["sd"] == pytest.approx(fit.chosen["sd"], rel=1e-3)
    assert list(fit.chosen["spread"]) == ["s(x)", "f[0f]", "f[1f]", "f[2f]"]
    assert list(fit.chosen["surface"]["lengths"]["te(z, t)"]) == ["z", "t"]
    text = prose(fit.summary())
    assert "60 rows have scores; 60 tune the model" in text and len(fit.calibration_index) == 60
    assert "row order has a small effect" in text
    assert max(map(len, str(fit.summary()).splitlines())) <= 80
    assert "Tuning: grid" in prose(conformal("y ~ s(x)", DATA).summary())


def test_too_few_rows_are_counted_among_the_scored():
    with pytest.warns(ConformalWarning, match="at least 9 scored rows, and has 7"):
        conformal("y ~ s(x, k=4)", DATA[:14])


def test_a_varying_slope_is_drawn_as_a_slope():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(size=(2, 600))
    data = {"x": x, "z": z, "y": z * (2 + np.sin(6 * x)) + rng.normal(size=600) / 20}
    [ax] = conformal("y ~ s(x, by=z)", data, tuning="reml").plot(kind="terms").axes
    along, slope = ax.lines[-1].get_data()
    assert slope == pytest.approx(2 + np.sin(6 * along), abs=0.08)
    assert ax.get_ylabel() == "slope of y in z"


@pytest.mark.parametrize("tuning", ["grid", "reml"])
def test_a_centile_chart_has_one_progress_bar(monkeypatch, capsys, tuning):
    fit = conformal("boxcox(y) ~ s(x) + f", DATA, tuning=tuning)
    searches = []
    search = scores.searched
    monkeypatch.setattr(scores, "searched", lambda *given: searches.append(1) or search(*given))
    monkeypatch.setattr(_progress, "_PATIENCE_SECONDS", 0.0)
    fit.plot(kind="centiles", probs=[0.1, 0.25, 0.5, 0.75, 0.9])
    bars = {line.split(":")[0] for line in capsys.readouterr().err.split("\r") if line.strip()}
    assert bars == {"centiles"}
    assert len(searches) == (2 * 3 if tuning == "grid" else 0)  # one for each tail of each chart


def test_centiles_that_share_a_search_are_those_of_separate_ones(quiet):
    fit = conformal("boxcox(y) ~ s(x)", DATA, by="f", sampling_weights="w")
    probs = [0.01, 0.05, 0.2, 0.6, 0.9, 0.96, 0.999]
    new = answers.read_rows(fit._fit, DATA[:12])
    shared = answers.uncrossed_quantiles(fit._fit, new, answers.probabilities(probs), together=True)
    found = np.column_stack([quantile.bound for quantile in shared.values()])
    assert found == pytest.approx(fit.quantiles(DATA[:12], probs).to_numpy(), rel=1e-7)


def test_the_studies_take_it(quiet):
    table = cp.compare("y ~ s(x)", DATA[:80], test=DATA[80:], tuning="reml")
    expected = conformal("y ~ s(x)", DATA[:80], tuning="reml").diagnostics(DATA[80:]).coverage
    assert table["coverage"][0] == expected and table["guarantee"][0] == 37 / 41
    assert "REML" in str(table.summary())

    def draw(n, rng):
        return problem(n, rng)[["y", "x", "z", "t", "g", "h"]]

    too_large = "y ~ s(x) + (x + z + t | g) + (x + z | h)"
    options = {"n": 40, "runs": 5, "shapes": ["upper"], "progress": False}
    left_out, asked = (cp.simulate(draw, too_large, tuning=t, **options) for t in (None, "reml"))
    assert left_out["efficiency"][0] == asked["efficiency"][0] < np.inf

    series = cp.backtest("y ~ s(x)", DATA, start=115, adapt=0, tuning="reml")
    last = conformal("y ~ s(x)", DATA[:119], tuning="reml").intervals(DATA[119:])
    assert series.table["upper"].iloc[-1] == pytest.approx(last["upper"].iloc[0])
