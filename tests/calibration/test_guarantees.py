"""Groups, weights, back-transforms and quantiles."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from problems import SHAPES, line, prose

from confpredict import ConformalError, ConformalWarning, Polynomial, conformal

NEW = line(8, seed=3)


@pytest.mark.parametrize("method", ["polynomial", "transformation"])
def test_a_fixed_score_by_group_is_a_fit_to_each_group(method):
    data = line(200).assign(h=np.arange(200) % 2)
    fit = conformal("y ~ x", data, "upper", method=method, by=["g", "h"])
    guarantees = []
    for _, rows in data.groupby(["g", "h"]):
        alone = conformal("y ~ x", rows, "upper", method=method)
        pd.testing.assert_frame_equal(fit.intervals(rows), alone.intervals())
        guarantees.append(alone.guarantee)
    assert fit.guarantee == min(guarantees)


@pytest.mark.parametrize("method", ["ls", "polynomial", "split", "cqr", "transformation"])
def test_small_and_new_groups_get_the_whole_line(method):
    data = line(200)
    data.loc[:3, "g"] = "tiny"
    with pytest.warns(ConformalWarning, match="group 'tiny'"):
        fit = conformal("y ~ x", data, method=method, by="g")
    with pytest.warns(ConformalWarning) as caught:
        table = fit.intervals({"x": [3] * 4, "g": ["a", "tiny", "new", None]})
    assert ["'new'" in str(w.message) for w in caught] == [True, False]
    assert np.isinf(table[["lower", "upper"]]).sum(axis=1).tolist() == [0, 2, 2, 0]
    assert table["fit"].isna().tolist() == [False, False, False, True]


def test_the_summary_gives_each_groups_size_and_coverage():
    data = line(58).assign(g=["a"] * 19 + ["b"] * 15 + ["c"] * 24)
    text = prose(conformal("y ~ x", data, by="g").summary())
    assert "a 19 18 90.00% b 15 15 93.75% c 24 23 92.00%" in text


def test_weights_give_weighted_least_squares_and_widths_that_follow():
    data = line(400).assign(w=lambda frame: frame["x"] ** -2)
    fit = conformal("y ~ x", data, weights="w")
    np.testing.assert_allclose(fit.params, smf.wls("y ~ x", data, weights=data["w"]).fit().params)
    table = fit.intervals({"x": [4, 4], "w": [1 / 16, 1 / 64]})
    widths = table["upper"] - table["lower"]
    assert widths[1] / widths[0] == pytest.approx(2, rel=0.01)
    with pytest.raises(ConformalError, match="newdata has no column 'w'"):
        fit.intervals({"x": [4]})


@pytest.mark.parametrize(("weight", "shown"), [(0, "0"), (-2, "-2"), (np.inf, "inf")])
def test_bad_weights_are_refused(weight, shown):
    data = line().assign(w=1.0)
    fit = conformal("y ~ x", data, weights="w")
    data.loc[4, "w"] = weight
    for call in (lambda: conformal("y ~ x", data, weights="w"), lambda: fit.intervals(data)):
        with pytest.raises(ConformalError, match=f"weights='w' is {shown} in row 4.*positive"):
            call()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("left", "inverse"),
    [
        ("log(y)", np.exp),
        ("np.log(y)", np.exp),
        ("log1p(y)", np.expm1),
        ("log2(y)", np.exp2),
        ("log10(y)", lambda v: 10**v),
        ("log(y, 3)", lambda v: 3**v),
        ("sqrt(y)", lambda v: np.maximum(v, 0) ** 2),
        ("y", lambda v: v),
    ],
)
def test_back_transform_maps_the_ends(left, inverse, shape):
    fit = conformal(f"{left} ~ x", line(), shape)
    np.testing.assert_allclose(fit.intervals(NEW, back_transform=True), inverse(fit.predict(NEW)))


@pytest.mark.parametrize("left", ["1/y", "I(1/y)", "I(y^-1)", "np.reciprocal(y)"])
def test_a_reciprocal_keeps_the_side_that_was_asked_for(left):
    fit = conformal(f"{left} ~ x", line(), "upper")
    table = fit.intervals(NEW, back_transform=True)
    np.testing.assert_allclose(table["upper"], 1 / fit.intervals(NEW, shape="lower")["lower"])
    assert (table["lower"] == 0).all()


def test_a_swap_that_cannot_be_avoided_is_stated():
    fit = conformal("1/y ~ 1", line(), "upper", method=Polynomial(beta1=2))
    with pytest.warns(ConformalWarning, match="gives y its lower bound"):
        assert fit.intervals(back_transform=True)["upper"].item() == np.inf


def test_back_transform_respects_the_range():
    skewed = np.random.default_rng(0).exponential(size=200)
    for left, y, end, limit in [
        ("sqrt(y)", skewed**2, "lower", 0),
        ("1/y", 1 / skewed, "upper", np.inf),
    ]:
        fit = conformal(f"{left} ~ 1", {"y": y}, alpha=0.02)
        assert fit.intervals()["lower"].item() < 0
        assert fit.intervals(back_transform=True)[end].item() == limit
    with pytest.warns(ConformalWarning, match="empty"):
        far = conformal("sqrt(y) ~ x", line()).intervals({"x": [-99]}, back_transform=True)
    assert far[["lower", "upper"]].isna().all(axis=None)


@pytest.mark.parametrize("left", ["z^2", "abs(z)", "1/z"])
def test_transforms_that_are_not_monotone_are_refused(left):
    with pytest.raises(ConformalError, match="back_transform cannot undo"):
        conformal(f"{left} ~ x", line()).intervals(back_transform=True)


@pytest.mark.parametrize("method", ["ls", "polynomial", "transformation", "split", "cqr", "cv+"])
def test_quantiles_are_the_one_sided_bounds(method):
    fit = conformal("y ~ x", line(99), method=method)
    table = fit.quantiles(NEW, [0.05, 0.3, 0.5, 0.9])
    assert list(table.columns) == [0.05, 0.3, 0.5, 0.9] and table.index.equals(NEW.index)
    assert (np.diff(table) >= 0).all()
    assert table[0.05].equals(fit.intervals(NEW, shape="lower", alpha=0.05)["lower"])
    assert table[0.9].equals(fit.intervals(NEW, shape="upper", alpha=0.1)["upper"])


def test_quantiles_beyond_the_data_and_on_the_original_scale():
    with pytest.warns(ConformalWarning, match="at least 999 rows"):
        extreme = conformal("y ~ x", line()).quantiles(NEW[:1], [0.001, 0.999])
    assert extreme.iloc[0].tolist() == [-np.inf, np.inf]
    fit = conformal("1/y ~ x", line())
    undone = fit.quantiles(NEW, [0.2, 0.8], back_transform=True)
    np.testing.assert_allclose(undone, 1 / fit.quantiles(NEW, [0.8, 0.2]))


def test_plausibility_lines_responses_up_with_rows():
    fit = conformal("log(y) ~ x", line())
    expected = fit.plausibility(NEW)
    pd.testing.assert_series_equal(fit.plausibility(NEW, np.log(NEW["y"])[::-1]), expected)
    assert fit.plausibility(NEW, 3.0).equals(fit.plausibility(NEW, [3.0] * 8))
    assert fit.plausibility(NEW.assign(y=np.nan)).isna().all()


def test_a_missing_weight_drops_its_row_as_in_lm():
    data = line().assign(w=np.linspace(1, 2, 60))
    holed = data.assign(w=data["w"].mask(data.index == 4))
    fit = conformal("y ~ x", holed, weights="w")
    expected = conformal("y ~ x", data.drop(index=4), weights="w")
    np.testing.assert_allclose(fit.intervals(data), expected.intervals(data), rtol=1e-12)
    assert "1 row dropped for missing values (w in 1)" in prose(fit.summary())
    assert fit.intervals(holed).isna().all(axis=1).tolist() == [i == 4 for i in range(60)]
    with pytest.raises(ConformalError, match="w is missing in row 4"):
        conformal("y ~ x", holed, weights="w", missing="raise")
