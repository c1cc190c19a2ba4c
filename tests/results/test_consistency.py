"""Answers agree with one another, and messages point the right way."""

import pickle

import numpy as np
import pandas as pd
import pytest
from everyday import coded, said

from confpredict import ConformalError, compare, conformal, load_dataset, simulate

DATA = coded(150)
PROBS = [0.05, 0.1, 0.25, 0.5, 0.75]


@pytest.mark.parametrize("method", [None, "split"])
def test_quantiles_never_fall_and_only_move_outward(method):
    policies = load_dataset("policies")
    formula = "claims ~ age + region + offset(log(years))"
    fit = conformal(formula, policies, family="poisson", method=method)
    new = policies[20:60]
    table = fit.quantiles(new, PROBS)
    assert (np.diff(table) >= 0).all()
    for p in PROBS[:3]:
        assert (table[p] <= fit.intervals(new, shape="lower", alpha=p)["lower"]).all()
        pd.testing.assert_series_equal(table[p], fit.quantiles(new, [p])[p])
    for p in PROBS[3:]:
        assert (table[p] >= fit.intervals(new, shape="upper", alpha=1 - p)["upper"]).all()
    pd.testing.assert_frame_equal(fit.quantiles(new, PROBS[::-1])[PROBS], table)


def test_update_aligns_a_series_of_truth_values_by_its_index():
    fit = conformal("y ~ x", DATA, subset=DATA["g"] != "a")
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        again = each.update(data=DATA.sort_values("x"))
        assert set(again.calibration_index) == set(DATA.index[DATA["g"] != "a"])


def test_update_warns_when_a_mask_would_pick_other_rows():
    mask = DATA["g"] != "a"
    moved = DATA.sort_values("x")
    by_label, by_position = (conformal("y ~ x", DATA, subset=s) for s in (mask, mask.to_numpy()))
    assert "by index" in said(lambda: by_label.update(data=moved.reset_index(drop=True)))
    assert "by position" in said(lambda: by_position.update(data=moved))
    assert not said(lambda: by_position.update(data=DATA.assign(y=2 * DATA["y"])))


@pytest.fixture(scope="module", params=["compare", "simulate"])
def study(request):
    methods = ["ls", "split"]
    if request.param == "compare":
        return compare("y ~ x", DATA, methods)
    return simulate(methods=methods, shapes=["upper"], runs=5, progress=False)


def test_a_study_keeps_its_summary_when_sorted_or_filtered(study):
    whole = str(study.summary())
    turned = str(study.sort_values("method", ascending=False).summary())
    assert sorted(turned.split()) == sorted(whole.split()) and turned != whole
    assert str(study.set_index("method").summary()) == whole
    assert "split" not in str(study[study["method"] == "ls"].summary())
    assert type(study[["method", "coverage"]]) is pd.DataFrame


def test_joined_studies_have_no_one_summary(study):
    with pytest.raises(ConformalError, match=r"summary\(\) on each part"):
        pd.concat([study, study.sort_values("method")[:1].rename(index={0: 9})]).summary()


@pytest.mark.parametrize(
    ("name", "warns"),
    [("orders", True), ("catalog_orders", True), ("logins", True), ("log_orders", False)],
)
def test_a_log_offset_is_doubted_whatever_letters_the_name_holds(name, warns):
    data = DATA.assign(**{name: DATA["c"]})
    message = said(lambda: conformal(f"{name} ~ x + offset(log(t))", data))
    assert ("A log offset belongs with a log link" in message) is warns


def test_rare_indicators_are_not_far_from_the_data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame((rng.random((180, 12)) < 0.015).astype(int)).add_prefix("b")
    data["y"] = rng.normal(size=180)
    data.loc[:134, "b0"] = 0
    data.loc[140, "b0"] = 1
    fit = conformal("y ~ .", data[:135])
    assert "Far beyond" not in said(lambda: fit.intervals(data[135:]))
    assert "Far beyond" in said(lambda: fit.intervals(data[135:].assign(b1=50)))


@pytest.mark.parametrize(
    ("formula", "family", "way"),
    [
        ("p ~ x", "beta", "qlogis(y)"),
        ("p ~ x", "binomial", "qlogis(y)"),
        ("c ~ x", "zip", "family='negbin'"),
        ("y ~ x", "lognormal", "log(y)"),
        ("log(Surv(t, sex)) ~ x", None, "Surv(time, status) ~ x"),
        ("c ~ x + z | z", None, "zero inflation"),
        ("c ~ x | 1", "poisson", "the negative binomial"),
    ],
)
def test_a_refusal_shows_the_way_forward(formula, family, way):
    data = DATA.assign(p=DATA["t"] / 4)
    assert way in said(lambda: conformal(formula, data, family=family))


def test_a_new_row_that_stands_for_nobody_gets_the_limit_of_small_weights():
    data = DATA.assign(s=np.where(DATA.index % 10, DATA["t"], 0))
    fit = conformal("y ~ x", data, sampling_weights="s", subset="s > 0")
    expected = fit.intervals(data.assign(s=data["s"] + 1e-12))
    pd.testing.assert_frame_equal(fit.augment(data)[list(expected)], expected)


def test_augment_gives_no_interval_to_a_row_without_precision():
    data = DATA.assign(w=np.where(DATA.index % 10, DATA["t"], 0))
    table = conformal("y ~ x", data, weights="w", subset="w > 0").augment(data)
    assert table["lower"].isna().tolist() == (data["w"] == 0).tolist()
