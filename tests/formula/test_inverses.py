"""back_transform undoes any chain of monotone steps."""

import numpy as np
import pandas as pd
import pytest
from everyday import everyday
from scipy import special, stats

from confpredict import ConformalError, ConformalWarning, conformal

DATA = everyday().assign(p=lambda d: d["y"] / 40, n=lambda d: 40 + d["k"])
NEW = pd.DataFrame(
    {"x": [3.0, 5.0, 6.0], "t": [0.7, 1.5, 2.0], "z": [0.5, -1, 0], "n": [41, 42, 43]}
)
MEAN, SD = DATA["y"].mean(), DATA["y"].std()

FORWARD = {
    "log(y + 1)": lambda y, d: np.log(y + 1),
    "log(y / t)": lambda y, d: np.log(y / d["t"]),
    "sqrt(y + 0.5)": lambda y, d: np.sqrt(y + 0.5),
    "y^(1/3)": lambda y, d: np.cbrt(y),
    "y**-0.5": lambda y, d: y**-0.5,
    "(y - 20)^3": lambda y, d: (y - 20) ** 3,
    "(-y)^2": lambda y, d: y**2,
    "asinh(y)": lambda y, d: np.arcsinh(y),
    "acosh(y)": lambda y, d: np.arccosh(y),
    "atan(y / 20)": lambda y, d: np.arctan(y / 20),
    "qlogis(p)": lambda p, d: special.logit(p),
    "special.logit(p)": lambda p, d: special.logit(p),
    "qnorm(p)": lambda p, d: stats.norm.ppf(p),
    "acos(p)": lambda p, d: np.arccos(p),
    "log(-log(1 - p))": lambda p, d: np.log(-np.log(1 - p)),
    "log(p / (1 - p))": lambda p, d: special.logit(p),
    "log((y + 0.5) / (n - y + 0.5))": lambda y, d: np.log((y + 0.5) / (d["n"] - y + 0.5)),
    "asin(sqrt(y / n))": lambda y, d: np.arcsin(np.sqrt(y / d["n"])),
    "I(y - 2 * z + 1)": lambda y, d: y - 2 * d["z"] + 1,
    "100 - y": lambda y, d: 100 - y,
    "-1 / y": lambda y, d: -1 / y,
    "1 / (y - 100) * t": lambda y, d: d["t"] / (y - 100),
    "y * -t": lambda y, d: -y * d["t"],
    "0.9^y": lambda y, d: 0.9**y,
    "log(y, base = 0.5)": lambda y, d: -np.log2(y),
    "log(base = 3, y)": lambda y, d: np.log(y) / np.log(3),
    "exp(y / 20)": lambda y, d: np.exp(y / 20),
    "(y^0.3 - 1) / 0.3": lambda y, d: (y**0.3 - 1) / 0.3,
    "np.cbrt(np.add(y, 1))": lambda y, d: np.cbrt(y + 1),
    "np.power(y, 0.25)": lambda y, d: y**0.25,
    "np.arcsinh(y)": lambda y, d: np.arcsinh(y),
    "scale(y)": lambda y, d: (y - MEAN) / SD,
    "(y - mean(y)) / y.std()": lambda y, d: (y - MEAN) / SD,
    "y / (t + mean(y))": lambda y, d: y / (d["t"] + MEAN),
}


@pytest.mark.parametrize("left", FORWARD)
def test_the_transform_takes_the_ends_to_those_on_its_own_scale(left):
    fit = conformal(f"{left} ~ x", DATA, alpha=0.4)
    own, back = fit.intervals(NEW), fit.intervals(NEW, back_transform=True)
    again = back.apply(FORWARD[left], d=NEW)
    assert (back["lower"] < back["upper"]).all()
    np.testing.assert_allclose(again["fit"], own["fit"], rtol=1e-9)
    np.testing.assert_allclose(np.sort(again[["lower", "upper"]]), own[["lower", "upper"]], 1e-9)
    upper = fit.intervals(NEW, shape="upper", alpha=0.3, back_transform=True)
    assert (upper["upper"] > upper["fit"]).all()
    assert (fit.quantiles(NEW, [0.3, 0.7], back_transform=True).diff(axis=1)[0.7] > 0).all()


@pytest.mark.parametrize(
    "left", ["log(y + 0.1)", "sqrt(y / 7 + 0.3)", "(y + 1e6)^(1/3)", "1 / (y + 3)"]
)
def test_a_response_on_the_end_stays_covered(left):
    for value in np.random.default_rng(0).uniform(0, 2, 10):
        data = {"y": [value] * 19}
        row = conformal(f"{left} ~ 1", data, method="transformation").intervals(back_transform=True)
        assert row["lower"].item() <= value <= row["upper"].item()


@pytest.mark.parametrize(
    ("left", "limits"),
    [("log(y + 1)", [-1, np.inf]), ("qlogis(y / n)", [0, 41]), ("sqrt(50 - y)", [-np.inf, 50])],
)
def test_the_whole_line_becomes_all_that_the_column_can_be(left, limits):
    with pytest.warns(ConformalWarning):
        table = conformal(f"{left} ~ x", DATA[:5]).intervals(NEW[:1], back_transform=True)
    assert table.iloc[0, 1:].tolist() == limits


def test_other_columns_come_from_the_new_row():
    fit = conformal("log(y / t) ~ x", DATA.assign(x=DATA["x"].mask(DATA.index == 3)))
    new = {"x": [np.nan, 2, 2, 2], "t": [1, np.nan, 1, 3]}
    table = fit.intervals(new, back_transform=True)
    assert table[:2].isna().all(axis=None)
    np.testing.assert_allclose(table.iloc[3], 3 * table.iloc[2])
    rates = np.exp(fit.intervals()).mul(DATA["t"].drop(3), axis=0)
    np.testing.assert_allclose(fit.intervals(back_transform=True), rates)
    with pytest.raises(ConformalError, match="back_transform needs 't'"):
        fit.intervals({"x": [2]}, back_transform=True)
    with pytest.raises(ConformalError, match="t is 0 in some row"):
        fit.intervals({"x": [2], "t": [0]}, back_transform=True)


@pytest.mark.parametrize(
    ("left", "reason"),
    [
        ("abs(y)", "no inverse of abs"),
        ("log(round(y))", "no inverse of round"),
        ("pmax(y, 15)", "no inverse of pmax"),
        ("y > 15", "no inverse of y > 15"),
        ("y.clip(0, 15)", "no inverse of"),
        ("y + log(y)", "more than once"),
        ("y / (y - y + 2)", "more than once"),
        ("(-y)^(2 + (x > 2))", "odd in some rows only"),
        ("(y - 20)^2", "takes both signs"),
        ("1 / (y - 20)", "takes both signs"),
        ("y * z", "z is 0 in some row, or takes both signs"),
    ],
)
def test_what_is_not_monotone_is_refused(left, reason):
    with pytest.raises(ConformalError, match=f"back_transform cannot undo .*{reason}"):
        conformal(f"{left} ~ x", DATA).intervals(NEW, back_transform=True)
