"""Arguments that name groups or columns, against the same groups made with pandas."""

import pickle

import pandas as pd
import pytest
from everyday import coded, said
from matplotlib.text import Text

from confpredict import ConformalError, ConformalWarning, backtest, compare, conformal

DATA = coded().assign(
    cell=lambda d: 10 * d["school"] + d["room"],
    total=lambda d: d["sex"] + d["region"],
    flag=lambda d: d["z"] > 0,
)
NEW = coded(12, seed=1).assign(school=99, cell=0, total=lambda d: d["sex"] + d["region"])


def assert_same_fit(written, meant):
    first, second = (conformal("y ~ x", DATA, **options) for options in (written, meant))
    for fit in (first, pickle.loads(pickle.dumps(first.trimmed()))):
        pd.testing.assert_frame_equal(fit.intervals(NEW), second.intervals(NEW))
        assert fit.guarantee == second.guarantee


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("school/room", "school"),
        ("school/room/sex", "school"),
        ("school + school:room", "school"),
        ("factor(school)/factor(room)", "school"),
        ("~school", "school"),
        ("1 | school", "school"),
        ("(1 | school)", "school"),
        ("~ 1 | school/room", "school"),
        ("school:room", "cell"),
        ("10 * school + room", "cell"),
    ],
)
def test_clusters_are_the_outermost_groups(text, column):
    assert_same_fit({"cluster": text}, {"cluster": column})


@pytest.mark.parametrize("text", ["school + room", "school * room", "~ school + room"])
def test_crossed_clusters_are_refused(text):
    with pytest.raises(ConformalError, match=r"crossed clusters.*no guarantee.*'school:room'"):
        conformal("y ~ x", DATA, cluster=text)


def test_a_slope_in_cluster_is_not_passed_over():
    assert "has no use for x" in said(lambda: conformal("y ~ x", DATA, cluster="x | school"))


def test_a_dot_leaves_out_the_labels_of_nested_clusters():
    fit = conformal("y ~ .", DATA[["y", "x", "school", "room"]], cluster="school/room")
    assert list(fit.params.index) == ["Intercept", "x"]


@pytest.mark.parametrize(
    "by",
    [
        *("sex + region", "sex:region", "sex * region", "sex/region", "~ sex + region"),
        *("(sex + region)^2", "factor(sex):factor(region)", ["~sex", "region"]),
    ],
)
def test_by_makes_a_group_of_each_combination(by):
    assert_same_fit({"by": by}, {"by": ["sex", "region"]})


@pytest.mark.parametrize("by", ["I(sex + region)", "sex + region + 0.5", "sex - (-region)"])
def test_arithmetic_in_by_stays_arithmetic(by):
    assert_same_fit({"by": by}, {"by": "total"})


def test_a_column_that_is_named_like_notation_is_that_column():
    data = DATA.rename(columns={"total": "sex + region"})
    assert "each of 4 groups" in str(conformal("y ~ x", data, by="sex + region").summary())


def test_other_ways_to_list_columns_get_the_cure():
    assert "by=['sex', 'region']" in said(lambda: conformal("y ~ x", DATA, by="c(sex, region)"))
    assert "by=['sex', 'region']" in said(lambda: conformal("y ~ x", DATA, by="sex & region"))


@pytest.mark.parametrize("argument", ["weights", "sampling_weights", "spread", "by"])
def test_a_leading_tilde_is_dropped(argument):
    assert_same_fit({argument: "~region"}, {argument: "region"})


def test_a_tilde_before_a_test_still_means_not():
    assert conformal("y ~ x", DATA, subset="~(z > 0)").nobs == (DATA["z"] <= 0).sum()
    with pytest.warns(ConformalWarning, match="read as 'not'"):
        assert conformal("y ~ x", DATA, subset="~flag").nobs == (~DATA["flag"]).sum()


def test_a_sum_in_spread_keeps_its_numbers_and_warns():
    with pytest.warns(ConformalWarning, match=r"spread=\['x', 'z'\]"):
        fit = conformal("y ~ x", DATA, spread="x + z")
    summed = conformal("y ~ x", DATA, spread="I(x + z)")
    pd.testing.assert_frame_equal(fit.intervals(NEW), summed.intervals(NEW))


def test_every_function_reads_the_notation():
    fit = conformal("y ~ x", DATA)
    series = DATA[:70].assign(step=range(70))
    calls = [
        lambda by, _: fit.update(by=by).intervals(NEW).to_csv(),
        lambda by, _: str(fit.diagnostics(by=by)),
        lambda by, _: compare("y ~ x", DATA, ["ls"], by=by).to_json(),
        lambda by, t: backtest("y ~ x", series, time=t, start=66, by=by, alpha=0.3).table.to_csv(),
        lambda by, _: [text.get_text() for text in fit.update(by=by).plot().findobj(Text)],
    ]
    for call in calls:
        assert call("sex + region", "~step") == call(["sex", "region"], "step")


def test_a_sum_in_time_warns():
    series = DATA[:30].assign(year=range(30), month=1)
    assert "read as arithmetic" in said(lambda: backtest("y ~ x", series, time="year + month"))
