"""What users of R's lm and of statsmodels expect, against those tools or a computation by hand."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from problems import covers, line, prose

from confpredict import ConformalError, ConformalWarning, LeastSquares, Split, conformal

DATA, NEW = line(80), line(7, seed=1)
assert_same = pd.testing.assert_frame_equal


def test_level_is_one_minus_alpha_exactly():
    nine = {"y": np.arange(9.0)}  # in floats, 1 - 0.9 would give the whole line
    assert_same(conformal("y ~ 1", nine, level=0.9).intervals(), conformal("y ~ 1", nine).predict())
    fit = conformal("y ~ x", DATA, level=0.8)
    assert fit.alpha == 0.2
    assert_same(fit.intervals(NEW, level=0.95), fit.intervals(NEW, alpha=0.05))
    assert_same(fit.pieces(NEW, level=0.95), fit.pieces(NEW, alpha=0.05))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 0.1, "level": 0.9}, "alpha=0.1 and level=0.9 both"),
        ({"level": 90}, "level must be .* not 90. For 90% coverage use level=0.9"),
    ],
)
def test_bad_levels(options, message):
    fit = conformal("y ~ x", DATA)
    for call in (lambda **o: conformal("y ~ x", DATA, **o), fit.intervals, fit.update):
        with pytest.raises(ConformalError, match=message):
            call(**options)


def test_a_miss_rate_passed_as_level_warns():
    with pytest.warns(ConformalWarning, match="level=0.95 was probably meant"):
        conformal("y ~ x", DATA, level=0.05)


@pytest.mark.parametrize("options", [{"level": [0.3, 0.9]}, {"alpha": np.array([0.7, 0.1])}])
def test_a_list_of_levels_gives_a_long_table(options):
    fit, new = conformal("log(y) ~ x", DATA), NEW.set_axis(list("aabcdef"))
    table = fit.intervals(new, back_transform=True, **options)
    assert list(table) == ["level", "fit", "lower", "upper"]
    assert list(table.index) == list(new.index.repeat(2))
    assert table["level"].tolist() == [0.3, 0.9] * 7
    assert_same(table[1::2].drop(columns="level"), fit.intervals(new, back_transform=True))
    assert fit.augment(new, **options)["x"].tolist() == new["x"].repeat(2).tolist()


@pytest.mark.parametrize("method", ["ls", "split"])
def test_subset_is_the_fit_to_those_rows(method):
    data = DATA.assign(z=DATA["z"].mask(DATA.index == 3)).set_axis(np.arange(80)[::-1])
    keep, cutoff, formula = data["z"] > -1, -1, "y ~ ns(x, 3) + g"
    expected = conformal(formula, data[keep], method=method)
    masks = [keep, keep.to_numpy(), keep.tolist(), keep.sort_index(), keep.astype("boolean")]
    for subset in ["z > cutoff", *masks]:
        fit = conformal(formula, data, subset=subset, method=method, env={"cutoff": cutoff})
        for result in (fit, pickle.loads(pickle.dumps(fit))):
            assert_same(result.intervals(NEW), expected.intervals(NEW))
            assert result.fittedvalues.index.equals(data.index[keep])
    assert f"0 dropped, {(~keep).sum()} outside the subset" in prose(fit.summary())
    assert fit.update(subset=None).nobs == 80


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        ("x", "True or False for each row"),
        (np.arange(80), "True or False for each row"),
        ([True, False], "each of the 80 rows"),
        ("x > 99", "keeps none"),
        ("w > 1", "no column 'w'"),
        (pd.Series(True, np.arange(80) + 1), "index is not that of data"),
    ],
)
def test_bad_subsets(subset, message):
    with pytest.raises(ConformalError, match=message):
        conformal("y ~ x", DATA, subset=subset)


def test_fitted_values_residuals_and_robust_errors_match_statsmodels():
    data = DATA.assign(x=DATA["x"].mask(DATA.index == 5), w=np.exp(DATA["z"] / 2))
    fit = conformal("y ~ x + g", data, weights="w")
    peer = smf.wls("y ~ g + x", data, weights=data["w"]).fit(cov_type="HC3")
    pd.testing.assert_series_equal(fit.fittedvalues, peer.fittedvalues)
    pd.testing.assert_series_equal(fit.resid, peer.resid)
    rows = [row.split(",") for row in fit.summary().as_csv().splitlines()]
    errors = {row[0]: float(row[2]) for row in rows if len(row) == 3 and row[0] in peer.bse}
    assert errors == pytest.approx(peer.bse.to_dict(), rel=1e-9)
    text = prose(fit.summary())
    assert f"R-squared: {peer.rsquared:.3f}" in text
    assert "(HC3) are large-sample, and outside the guarantee" in text
    assert "are precisions" in text and "sampling_weights=" in text


def test_no_error_is_claimed_where_none_can_be_had():
    data = DATA.assign(g=DATA["g"].mask(DATA.index == 0, "once"), twice=2 * DATA["x"])
    rows = conformal("y ~ x + twice + g", data).summary().as_csv().splitlines()
    assert [row.split(",")[0] for row in rows if row.endswith(",nan")] == ["twice", "g[T.once]"]
    assert "robust se" not in str(conformal("y ~ x", DATA, method=LeastSquares(1)).summary())


def test_the_summary_on_the_original_scale():
    fit = conformal("log(y) ~ x", DATA)
    logged, plain = (
        fit.summary(back_transform=flag).as_csv().split("\n\n")[2] for flag in (0 > 1, True)
    )
    ends = [
        np.array([row.split(",") for row in t.splitlines()[2:5]], float) for t in (logged, plain)
    ]
    assert plain.startswith("Intervals for y at")
    assert "For y itself, pass back_transform=True" in logged and "back_transform" not in plain
    assert "back_transform" not in str(fit.update("abs(y) ~ x").summary())
    np.testing.assert_allclose(ends[1][:, 1:], np.exp(ends[0][:, 1:]))


def test_numbers_align_in_html():
    cells = re.findall(
        r'<td style="([^"]*)">([^<]*)<', conformal("y ~ x", DATA).summary().as_html()
    )
    numeric = [style for style, text in cells if re.fullmatch(r"-?[\d.]+", text)]
    assert len(numeric) > 10 and all("text-align: right" in style for style in numeric)


def test_augment():
    fit = conformal("log(y) ~ x", DATA, alpha=0.4)
    new = NEW.assign(n=np.arange(7, dtype="int8")).set_axis(list("aabcdef"))
    before, table = new.copy(), fit.intervals(new, back_transform=True)
    found = fit.augment(new, back_transform=True)
    assert_same(found, pd.concat([new, table], axis=1).assign(covered=covers(table, new["y"])))
    assert found["covered"].tolist() == fit.augment(new)["covered"].tolist()
    assert 0 < found["covered"].sum() < 7
    assert_same(new, before)
    assert "covered" not in fit.augment(new[["x"]])
    holed = fit.augment({"x": [1, np.nan, 2], "y": [np.nan, 9, 13]})
    assert holed["covered"].isna().tolist() == [True, True, False]
    with pytest.raises(ConformalError, match="adds 'fit', 'lower', 'upper', 'covered'"):
        fit.augment(found)


def test_augment_of_the_training_rows_outlasts_a_pickle():
    fit = conformal("y ~ x", DATA.assign(x=DATA["x"].mask(DATA.index == 5)))
    assert list(fit.augment().index) == [i for i in range(80) if i != 5]
    assert_same(pickle.loads(pickle.dumps(fit)).augment(), fit.augment(), check_dtype=False)
    assert len(conformal("y ~ 1", DATA).augment()) == 80


# The results of R 4.2.2's update.formula, with "- 1" written as "0 +".
@pytest.mark.parametrize(
    ("old", "change", "new"),
    [
        ("y ~ x", ". ~ . + z", "y ~ x + z"),
        ("y ~ x", "~ . + z", "y ~ x + z"),
        ("y ~ x * g", ". ~ . - x:g + z", "y ~ x + g + z"),
        ("y ~ x + z", "log(.) ~ .^2", "log(y) ~ x + z + x:z"),
        ("y ~ x", ". ~ . - x", "y ~ 1"),
        ("y ~ x + offset(z)", ". ~ . - 1", "y ~ 0 + x + offset(z)"),
        ("y ~ .", "sqrt(.) ~ . - g", "sqrt(y) ~ x + z"),
        ("y ~ (x > 2)", ". ~ . * z", "y ~ (x > 2) + z + (x > 2):z"),
        ("y ~ x", "y ~ z", "y ~ z"),
    ],
)
def test_update_reads_dots_as_r_does(old, change, new):
    fit = conformal(old, DATA, "upper", alpha=0.2, by="g").update(change)
    assert fit.formula == new
    assert_same(fit.intervals(NEW), conformal(new, DATA, "upper", alpha=0.2, by="g").predict(NEW))


def test_update_changes_only_what_it_is_given():
    fit = conformal("y ~ x", DATA, method=Split(seed=3), confidence=0.8, by="g", alpha=0.4)
    expected = conformal("y ~ x", DATA[:70], "lower", method=Split(seed=3), level=0.7)
    changed = fit.update(data=DATA[:70], shape="lower", level=0.7, confidence=None, by=None)
    assert_same(changed.intervals(NEW), expected.intervals(NEW))
    assert (fit.update(alpha=0.3).confidence, fit.alpha) == (0.8, 0.4)
    with pytest.warns(ConformalWarning, match="removes nothing"):
        fit.update(". ~ . - z")


def test_update_keeps_constants_unless_it_names_them():
    knot = 3
    fit = conformal("y ~ I(x > knot)", DATA)
    knot = 6
    assert_same(fit.update(shape="two-sided").intervals(NEW), fit.intervals(NEW))
    for again, value in ((fit.update("y ~ I(x > knot)"), knot), (fit.update(env={"knot": 5}), 5)):
        assert_same(again.intervals(NEW), conformal(f"y ~ I(x > {value})", DATA).intervals(NEW))


def test_roles_take_expressions():
    def with_columns(rows):
        return rows.assign(w=1 / rows["x"] ** 2, band=rows["x"] > 4, s=np.exp(rows["z"] / 3))

    fit = conformal(
        "y ~ x", DATA, weights="1 / x^2", by="cut(x, c(0, 4, 99))", sampling_weights="exp(z / 3)"
    )
    named = conformal("y ~ x", with_columns(DATA), weights="w", by="band", sampling_weights="s")
    for result in (fit, pickle.loads(pickle.dumps(fit))):
        assert_same(result.intervals(NEW), named.intervals(with_columns(NEW)))
    assert fit.exact and "(4,99]" in str(fit.summary())


def test_a_column_comes_before_an_expression():
    data = DATA.assign(**{"1 / x": 1.0})
    assert_same(
        conformal("y ~ x", data, weights="1 / x").intervals(), conformal("y ~ x", data).predict()
    )


@pytest.mark.parametrize(
    "options",
    [
        {"by": "cut(x, 2)"},
        {"by": "x > median(x)", "method": "split"},
        {"weights": "1 / (1 + (x - mean(x))^2)"},
    ],
)
def test_a_learned_role_is_not_exact(options):
    fit = conformal("y ~ x", DATA, **options)
    assert not fit.exact and f"Not exact: {next(iter(options.values()))} learns" in prose(
        fit.summary()
    )


@pytest.mark.parametrize("role", ["weights", "by", "sampling_weights", "cluster", "spread"])
def test_a_role_cannot_follow_the_response(role):
    with pytest.raises(ConformalError, match="the response"):
        conformal("y ~ x", DATA, **{role: "1 / y"})


@pytest.mark.parametrize(
    ("call", "ours"),
    [
        (lambda fit: conformal("y ~ x", DATA, **{"na.action": "na.omit"}), "missing='drop'"),
        (lambda fit: conformal("y ~ x", DATA, offset="z"), r"offset\(log"),
        (lambda fit: conformal("y ~ x", DATA, groups="g"), "cluster="),
        (lambda fit: conformal("y ~ x", DATA, wieghts="x"), "Did you mean 'weights'"),
        (lambda fit: fit.predict(NEW, interval="prediction"), "always gives prediction"),
        (lambda fit: fit.predict(NEW, **{"se.fit": True}), "no standard error"),
        (lambda fit: fit.predict(exog=NEW), "newdata="),
        (lambda fit: fit.augment(NEW, conf_level=0.9), "level=0.9"),
        (lambda fit: fit.quantiles(NEW, 0.5, type="response"), "back_transform=True"),
        (lambda fit: fit.update(na_action=None), "missing="),
        (lambda fit: fit.plot(which=1), "kind="),
        (lambda fit: fit.summary(q=1), "Its arguments are 'back_transform'"),
    ],
)
def test_arguments_from_elsewhere_name_ours(call, ours):
    with pytest.raises(ConformalError, match=ours) as caught:
        call(conformal("y ~ x", DATA))
    assert isinstance(caught.value, TypeError)


def test_far_rows_warn_once():
    data = pd.DataFrame({"x": np.linspace(0, 10, 3001), "k": np.arange(3001) % 3 * 100})
    data = data.assign(y=np.sin(data.index), day=pd.date_range("2020-01-01", periods=3001)[::-1])
    data.loc[7, "x"] = 20  # which a sample of the rows would miss
    fit, near = conformal("y ~ x + factor(k) + day", data), data[:3].assign(x=[-10, 5, 30])
    with warnings.catch_warnings():
        warnings.simplefilter("error", ConformalWarning)
        fit.intervals(near), fit.intervals(), fit.summary()
    far = near.assign(x=[-10.1, 5, 30], day=pd.to_datetime(["2020-01-01"] * 2 + ["2040-01-01"]))
    with pytest.warns(ConformalWarning) as caught:
        fit.intervals(far, level=[0.8, 0.9])
    assert len(caught) == 1
    assert re.match(
        r"Far .* x \(0 to 20\), day \(2020-01-01 to .* rows 0, 2 of", str(caught[0].message)
    )
