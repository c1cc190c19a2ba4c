"""A response of labels as users meet it: reading, tables, reports, figures and refusals."""

import csv
import io
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from label_referee import labelled_rows
from problems import prose
from sklearn.compose import make_column_transformer
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as Classifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from confpredict import (
    ConformalError,
    ConformalWarning,
    CVPlus,
    Prefit,
    Split,
    backtest,
    compare,
    conformal,
    simulate,
)
from confpredict._methods.labels import full

GRADES = ["poor", "fair", "good"]


def graded(seed, n):
    rows = labelled_rows(seed, n)
    text = rows.y.map(dict(enumerate(GRADES)))
    grade = pd.Categorical(text, GRADES, ordered=True)
    ids = rows.index % 30
    return rows.assign(
        text=text, grade=grade, stars=2 * rows.y + 1, id=ids + 30 * seed, early=ids < 15
    )


@pytest.fixture
def rows():
    return graded(0, 240)


@pytest.fixture
def new():
    return graded(1, 150)


# Reading the response.


@pytest.mark.parametrize(
    ("left", "labels"),
    [
        ("stars", [1, 3, 5]),
        ("factor(stars)", [1, 3, 5]),
        ("factor(stars, levels=c(5, 1, 3))", [1, 3, 5]),
        ("ordered(text, levels=c('poor', 'fair', 'good'))", GRADES),
        ("ordered(text, c('poor', 'fair', 'good'))", GRADES),
        ("cut(stars, c(0, 2, 4, 6))", ["(0,2]", "(2,4]", "(4,6]"]),
    ],
)
def test_the_order_comes_from_a_category_or_from_numbers(rows, new, left, labels):
    expected = conformal("grade ~ a + g", rows, family="ordinal").probability(new)
    found = conformal(f"{left} ~ a + g", rows, family="ordinal").probability(new)
    assert list(expected) == GRADES and list(found) == labels
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize(
    "left", ["text", "factor(text)", "ordered(text)", "factor(text, ordered=TRUE)"]
)
def test_the_order_is_never_guessed_from_text(rows, left):
    with pytest.raises(ConformalError, match=r"with no order.*ordered\(text, levels"):
        conformal(f"{left} ~ a", rows, family="ordinal")


def test_labels_need_a_family_and_the_error_names_both(rows):
    for family in (None, "binomial", "poisson"):
        with pytest.raises(ConformalError, match=r"family='multinomial'.*'ordinal'"):
            conformal("text ~ a", rows, family=family)
    for family in (None, "ordinal"):
        with pytest.raises(ConformalError, match="to_numeric") as error:
            conformal("digits ~ a", rows.assign(digits=rows.stars.astype(str)), family=family)
        assert "multinomial" not in str(error.value)


def test_the_column_of_a_numeric_response_is_kept_as_it_was(rows, new):
    fit = conformal("stars ~ a", rows, family="ordinal")
    assert fit.augment().stars.tolist() == rows.stars.tolist()
    assert fit.update(family=None).params.equals(conformal("stars ~ a", rows).params)


def test_missing_labels_and_predictors(rows, new):
    gappy = rows.assign(text=rows.text.mask(rows.index < 7))
    fit = conformal("text ~ a", gappy, family="multinomial")
    assert "233 used, 7 dropped" in prose(fit.summary())
    expected = conformal("text ~ a", rows[7:], family="multinomial").sets(new)
    new = new.assign(a=new.a.mask(new.index == 0), text=new.text.mask(new.index == 1))
    sets, table = fit.sets(new), fit.augment(new)
    assert sets.iloc[0].isna().all() and sets[1:].astype(bool).equals(expected[1:])
    assert fit.probability(new).iloc[0].isna().all()
    assert table.covered.isna().tolist()[:3] == [True, True, False]
    assert table.set[0] is None and table.set_size.isna().tolist()[:2] == [True, False]
    assert fit.diagnostics(new).overall.rows.item() == 148


def test_an_unused_category_is_a_column_that_changes_nothing(rows, new):
    wider = rows.assign(grade=rows.grade.cat.set_categories(["poor", "so-so", *GRADES[1:]]))
    fit, plain = (conformal("grade ~ a", each, family="ordinal") for each in (wider, rows))
    assert fit.sets(new).drop(columns="so-so").equals(plain.sets(new))
    assert not fit.sets(new)["so-so"].any() and not fit.probability(new)["so-so"].any()
    assert list(fit.params.index) == ["a", "poor|fair", "fair|good"]
    with pytest.warns(ConformalWarning, match="No training row has grade = 'so-so'"):
        assert fit.update(by="grade").sets(new)["so-so"].all()


def test_a_label_that_no_row_has_is_warned_of_when_it_cannot_be_ruled_out(rows, new):
    # With 39 rows, it and the labels seen once must outnumber 4.
    def with_alone(count):
        text = rows.text[:39].mask(rows.index[:39] < count, rows.index[:39].astype(str) + "th")
        return conformal("text ~ a", rows[:39].assign(text=text), family="multinomial")

    stray = new[:1].assign(text="odd")
    with pytest.warns(ConformalWarning, match="a label that no training row has. Check"):
        assert not with_alone(3).augment(stray).covered.item()
    with pytest.warns(ConformalWarning) as caught:
        assert with_alone(4).augment(stray).covered.item()
    assert any("cannot be listed" in str(each.message) for each in caught)


@pytest.mark.parametrize("family", ["multinomial", "ordinal"])
def test_separation_gives_finite_coefficients_and_a_note(rows, new, family):
    def apart(frame):
        return frame.assign(y=np.digitize(frame.a, [-0.5, 0.5]))

    fit = conformal("y ~ a + b", apart(rows), family=family)
    assert np.isfinite(fit.params).all() and "separate some labels" in prose(fit.summary())
    assert fit.augment(apart(new)).covered.mean() > 0.9
    assert "separate" not in prose(fit.update(data=rows).summary())


def test_a_new_level_gets_every_label(rows):
    fit = conformal("text ~ a + g", rows, family="multinomial")
    with pytest.warns(ConformalWarning, match="get the set of all labels"):
        assert fit.sets({"a": [0], "g": ["z"]}).to_numpy().all()
    with pytest.warns(ConformalWarning, match="level 'z'"):
        assert fit.probability({"a": [0], "g": ["z"]}).isna().to_numpy().all()


def test_a_refit_that_fails_keeps_its_label(rows):
    fit = conformal("text ~ a", rows, family="multinomial")
    with pytest.warns(ConformalWarning) as caught:
        assert fit.sets({"a": [1e100]}).to_numpy().all()
    assert any("did not converge" in str(each.message) for each in caught)


# The tables.


@pytest.mark.parametrize("left", ["grade", "stars"])
def test_the_tables_of_an_ordinal_fit_agree(rows, new, left):
    fit = conformal(f"{left} ~ a + b", rows, family="ordinal", level=0.8)
    sets, ends, table = fit.sets(new), fit.intervals(new), fit.augment(new)
    held = [tuple(sets.columns[line]) for line in sets.to_numpy()]
    assert ends.dtypes.tolist() == [rows[left].dtype] * 3
    assert ends.fit.tolist() == fit.probability(new).idxmax(axis=1).tolist()
    assert ends.lower.tolist() == [each[0] for each in held]
    assert ends.upper.tolist() == [each[-1] for each in held]
    assert list(table)[-6:] == ["fit", "lower", "upper", "set", "set_size", "covered"]
    assert table.set.tolist() == held and table.set_size.tolist() == list(map(len, held))
    assert table.covered.tolist() == [y in each for y, each in zip(new[left], held, strict=True)]
    assert fit.fittedvalues.tolist() == fit.intervals().fit.tolist()
    assert list(fit.augment(new.drop(columns=left)))[-1] == "set_size"
    long = fit.sets(new, level=[0.8, 0.95])
    assert long[long.level == 0.8].drop(columns="level").to_numpy().tolist() == sets.values.tolist()


def test_the_intervals_of_a_multinomial_fit_point_to_sets(rows, new):
    fit = conformal("text ~ a", rows, family="multinomial")
    with pytest.warns(ConformalWarning, match=r"Use sets\(\)"):
        table = fit.predict(new)
    assert list(table) == ["fit"]
    assert table.fit.tolist() == fit.probability(new).idxmax(axis=1).tolist()


def test_plausibility_takes_labels(rows, new):
    fit = conformal("stars ~ a", rows, family="ordinal")
    own = fit.plausibility(new)
    for y in (new.stars, new.stars[::-1], new.stars.tolist(), new.stars.astype(str).to_numpy()):
        assert fit.plausibility(new, y).equals(own)
    each = fit.plausibility(new[:1], [1, 3, 5, None]).tolist()
    assert each[new.y[0]] == own[0] and np.isnan(each[3])
    with pytest.warns(ConformalWarning, match="y has 2, and the labels are 1, 3, 5"):
        assert fit.plausibility(new[:1], 2).item() == 1 / 241


@pytest.mark.parametrize(
    ("left", "labels"), [("answer", ["no", "yes"]), ("flag", [False, True]), ("one", [0, 1])]
)
def test_sets_serve_a_response_of_two_levels(rows, new, left, labels):
    def two(frame):
        flag = frame.y > 0
        return frame.assign(flag=flag, one=flag * 1, answer=np.where(flag, "yes", "no"))

    fit = conformal(f"{left} ~ a + b", two(rows), family="binomial")
    sets, ends = fit.sets(new), fit.intervals(new)
    assert list(map(repr, sets)) == list(map(repr, labels))
    assert (sets.to_numpy() == np.column_stack([ends.lower == 0, ends.upper == 1])).all()
    np.testing.assert_allclose(fit.probability(new), np.column_stack([1 - ends.fit, ends.fit]))
    assert fit.plausibility(new, labels[1]).equals(fit.plausibility(new, 1))
    # Where the interval is empty, the set is the likelier label.
    with pytest.warns(ConformalWarning, match="empty"):
        empty = fit.intervals(new, level=0.5).lower.isna()
    assert fit.sets(new, level=0.5)[empty].iloc[:, 1].tolist() == (ends.fit[empty] > 0.5).tolist()


# Options.


@pytest.mark.parametrize(
    ("right", "options", "method"),
    [
        ("a", {}, "full conformal"),
        ("a", {"by": ["g", "grade"], "sampling_weights": "w"}, "full conformal"),
        ("a", {"confidence": 0.9}, "split conformal"),
        ("a", {"cluster": "id"}, "jackknife+"),
        ("a", {"cluster": "id", "by": "early", "level": 0.8}, "split conformal"),
        ("s(a)", {}, "CV+"),
        ("s(a) + (1 | g)", {"by": "grade"}, "split conformal"),
        ("a + (1 | id)", {"cluster": "id", "method": CVPlus(3)}, "CV+"),
        ("a + g", {"method": Split(Classifier()), "by": "grade"}, "split conformal, Linear"),
        ("a + g", {"method": CVPlus(3, Classifier())}, "CV+, 3 folds, Linear"),
    ],
)
@pytest.mark.parametrize("family", ["multinomial", "ordinal"])
def test_each_option_is_served_in_every_report(rows, new, family, right, options, method):
    fit = conformal(f"grade ~ {right}", rows, family=family, **options)
    assert f"Method: {method}" in prose(fit.summary()) and fit.exact
    assert fit.diagnostics(new).coverage > 0.78
    assert fit.diagnostics().by_class.index.tolist() == GRADES
    assert fit.plot().axes[0].get_xlabel() == "a"
    for again in (pickle.loads(pickle.dumps(fit.trimmed())), fit.update(method=fit.method)):
        assert again.plausibility(new).equals(fit.plausibility(new))
        assert again.params.equals(fit.params)


@pytest.mark.parametrize(
    ("formula", "options", "named"),
    [
        ("grade ~ a", {"shape": "upper"}, "shape='upper'"),
        ("grade ~ a", {"weights": "w"}, "weights=.*repeat each row"),
        ("grade ~ a", {"spread": "a"}, "spread="),
        ("grade ~ a + offset(b)", {}, r"offset\(b\)"),
        ("grade ~ a - 1", {}, "no intercept"),
        ("boxcox(stars) ~ a", {}, r"boxcox\(stars\)"),
        ("Surv(b, y > 0) ~ a", {}, r"Surv\(b, y > 0\)"),
        ("cut(a, 3) ~ b", {}, "takes its labels from the training rows"),
        ("grade ~ s(a)", {"tuning": "grid"}, "tuning='grid'"),
        ("grade ~ a", {"censoring": "independent"}, "censoring='independent'"),
        ("grade ~ a", {"method": "ls"}, "method='ls'"),
        ("grade ~ a", {"method": "cqr"}, "method='cqr'"),
        ("grade ~ a", {"method": "cv+", "by": "grade"}, "by= has no guarantee.*'split'"),
        ("grade ~ a", {"cluster": "id", "by": "grade"}, "varies within clusters"),
        ("grade ~ a", {"by": "stars > 1 & grade == 'good'"}, "holds the response"),
        ("grade ~ a", {"method": Split(score="normalised")}, "score='normalised'"),
        ("grade ~ a", {"method": Split(Ridge())}, "predict_proba, which Ridge lacks"),
        ("grade ~ a", {"method": Split(sm.families.Binomial())}, "predict_proba"),
        ("grade ~ s(a)", {"method": Split(Classifier())}, r"both s\(\) and a model"),
        ("grade ~ a", {"method": Split(LogisticRegression(class_weight={1: 2}))}, "class_weight"),
        ("a ~ b", {}, "240 labels, and the limit is 100"),
        ("grade ~ a", {"subset": "y == 1"}, "only the label 'fair'"),
    ],
)
def test_what_labels_cannot_take_is_refused_by_name(rows, formula, options, named):
    with pytest.raises(ConformalError, match=named):
        conformal(formula, rows, family="ordinal", **options)


def test_what_needs_numbers_is_refused_by_name(rows, new):
    fit = conformal("grade ~ a", rows, family="ordinal")
    two = conformal("I(y > 0) ~ a", rows, family="binomial", by="y")
    plain = conformal("stars ~ a", rows)
    calls = {
        r"quantiles\(\) cannot be used with family": lambda: fit.quantiles(new, 0.5),
        r"quantiles\(\) cannot be used with by=": lambda: two.quantiles(new, 0.5),
        r"pieces\(\)": lambda: fit.pieces(new),
        "no resid": lambda: fit.resid,
        "shape='lower'.*family": lambda: fit.intervals(new, shape="lower"),
        "shape='lower'.*by=": lambda: two.plausibility(new, shape="lower"),
        "kind='predicted'": lambda: fit.plot("predicted"),
        "no test=": lambda: fit.plot(test=new),
        r"backtest\(\).*family": lambda: backtest("grade ~ a", rows, family="ordinal"),
        r"backtest\(\).*by=": lambda: backtest(two.formula, rows, family="binomial", by="y"),
        r"simulate\(\)": lambda: simulate("A", family="ordinal"),
        r"sets\(\) is for a response of labels": lambda: plain.sets(new),
        r"each label, fit family=": lambda: plain.probability(new[["a"]]),
        "holds the response": lambda: plain.update(by="stars"),
        "classifier takes family='multinomial'": lambda: two.update(method=Split(Classifier())),
    }
    for named, call in calls.items():
        with pytest.raises(ConformalError, match=named):
            call()


def test_too_much_work_is_refused_before_it_is_done(rows, new, monkeypatch):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(240, 40))).add_prefix("x")
    with pytest.raises(ConformalError, match=r"too large.*2,460 parameters"):
        conformal("y ~ .", wide.assign(y=np.arange(240) % 60), family="multinomial")
    monkeypatch.setattr(full, "_SECONDS_A_CELL", 1.0)
    with pytest.raises(ConformalError, match=r"150 refits to 240 training rows.*'cv\+'"):
        conformal("grade ~ a", rows, family="ordinal").plausibility(new)


def test_compare_sets_the_methods_side_by_side(rows, new):
    table = compare("text ~ a + b", rows, test=new, family="multinomial")
    report = conformal("text ~ a + b", rows, family="multinomial").diagnostics(new)
    assert table.method.tolist() == ["full conformal", "split", "cv+"]
    assert (table.coverage[0], table.efficiency[0]) == (report.coverage, report.efficiency)
    assert "mean size" in prose(table.summary())
    # One fold's training rows lack a label.
    rare = rows.assign(stars=rows.stars.mask(rows.index == 0, 2))
    with pytest.warns(ConformalWarning, match="no training row has"):
        folded = compare("stars ~ a", rare, [None], family="ordinal", folds=4)
    assert folded.rows.item() == 240 and 0.85 < folded.coverage.item() < 0.95


# Classifiers.


def test_a_classifier_that_works_by_names_may_refuse_a_row(rows, new):
    columns = make_column_transformer((OneHotEncoder(), ["g"]), remainder="passthrough")
    model = make_pipeline(columns, LogisticRegression())
    fit = conformal("text ~ a + g", rows, family="multinomial", method=Split(model))
    with pytest.warns(ConformalWarning, match="For row 0 the region is the set of all labels"):
        sets = fit.sets(new.assign(g=new.g.mask(new.index == 0, "z")))
    assert sets.iloc[0].all() and sets[1:].equals(fit.sets(new[1:]))


def test_a_prefitted_model_is_matched_by_its_labels(rows, new):
    model = Classifier().fit(new[["b", "a"]], new.text)
    expected = pd.DataFrame(model.predict_proba(new[["b", "a"]]), columns=model.classes_)

    def function(frame):
        return pd.DataFrame(model.predict_proba(frame[["b", "a"]]), columns=model.classes_)

    for given in (model, function):
        fit = conformal("grade ~ a + b", rows, family="ordinal", method=Prefit(given))
        np.testing.assert_allclose(fit.probability(new), expected[GRADES])
    with pytest.raises(ConformalError, match="predicts 'fair', 'good', 'poor', but the labels"):
        fit.update("stars ~ .")
    with pytest.raises(ConformalError, match="which label each probability is for"):
        fit.update(method=Prefit(lambda frame: function(frame).to_numpy()))


def test_a_prefitted_classifier_with_its_columns_swapped_is_noticed():
    rows = labelled_rows(0, 600, strength=5).assign(b=lambda frame: frame.b - 1)
    model = Classifier().fit(rows[["b", "a"]][:300].to_numpy(), rows.y[:300])
    with pytest.warns(ConformalWarning, match="far better in the order 'b', 'a'"):
        conformal("y ~ a + b", rows[300:], family="multinomial", method=Prefit(model))


# Reports and figures.


@pytest.mark.parametrize("family", ["binomial", "multinomial"])
def test_a_gap_between_the_classes_is_shown_with_its_cure(family):
    def rare(seed, n):
        rows = labelled_rows(seed, n, 5, 0.7)
        return rows.assign(ill=np.where(rows.y > 3, "yes", "no"))

    fit, test = conformal("ill ~ a + b", rare(0, 600), family=family), rare(1, 1500)
    assert "by='ill' gives each its own" in prose(fit.summary())
    for report in (fit.diagnostics(), fit.diagnostics(test)):
        assert report.by_class.coverage["yes"] < 0.6 < 0.95 < report.by_class.coverage["no"]
        assert re.search(r"where ill is yes .* Cure: fit.update\(by='ill'\)", prose(report))
    sets = fit.sets(test)[test.ill == "yes"]
    assert report.by_class.loc["yes", ["coverage", "efficiency"]].tolist() == pytest.approx(
        [sets["yes"].mean(), sets.sum(axis=1).mean()]
    )
    cured = fit.update(by="ill")
    assert cured.diagnostics(test).by_class.coverage.min() > 0.85
    assert "Cure" not in prose(cured.diagnostics()) + prose(cured.diagnostics(test))


def test_a_cure_keeps_the_users_classifier():
    rows = labelled_rows(0, 600, 5, 0.7).assign(y=lambda frame: frame.y > 3)
    fit = conformal("y ~ a", rows, family="multinomial", method=CVPlus(3, Classifier()))
    assert "by='y', method=Split(fit.method.model)" in fit.diagnostics().findings[0]


def test_training_rows_as_test_rows_are_noticed(rows, new):
    fit = conformal("grade ~ a", rows, family="ordinal")
    assert "are the training rows" in prose(fit.diagnostics(rows))
    assert "are the training rows" not in prose(fit.diagnostics(new))


@pytest.mark.parametrize("family", ["multinomial", "ordinal"])
def test_labels_stay_text_in_every_export(rows, family):
    labels = ["=1+1", "<b>&", "$5_%"]
    odd = rows.assign(y=pd.Categorical.from_codes(rows.y, labels, ordered=True))
    fit = conformal("y ~ a", odd, family=family)
    for report in (fit.summary(), fit.diagnostics(), fit.diagnostics(odd)):
        assert "<b>&" not in report.as_html() and "&lt;b&gt;&amp;" in report.as_html()
        assert "$5_%" not in report.as_latex() and r"\$5\_\%" in report.as_latex()
        cells = [cell for line in csv.reader(io.StringIO(report.as_csv())) for cell in line]
        assert not any(cell.startswith("=") for cell in cells)
    for kind in ("band", "plausibility", "coverage"):
        [ax] = fit.plot(kind).axes
        assert r"\$5_%" in [text.get_text() for text in ax.get_xticklabels() + ax.get_yticklabels()]


def test_the_figure_shows_the_probabilities_and_the_sets(rows):
    fit = conformal("grade ~ a + b", rows, family="ordinal")
    [ax] = fit.plot(newdata={"b": [1.0]}).axes
    curves = [line for line in ax.lines if len(line.get_xdata()) > 2]
    along = pd.DataFrame({"a": curves[0].get_xdata(), "b": 1.0})
    chances, sets = fit.probability(along), fit.sets(along)
    for k, label in enumerate(GRADES):
        np.testing.assert_allclose(curves[2 * k].get_ydata(), chances[label])
        np.testing.assert_allclose(curves[2 * k + 1].get_ydata(), chances[label].where(sets[label]))
        [strip] = ax.collections[k].get_paths()
        inside = along.a[sets[label]]
        assert (strip.vertices[:, 0].min(), strip.vertices[:, 0].max()) == (
            min(inside),
            max(inside),
        )


@pytest.mark.parametrize("by", [None, "grade"])
def test_the_other_figures_agree_with_the_sets(rows, new, by):
    fit = conformal("grade ~ a + b", rows, family="multinomial", by=by)
    report = fit.diagnostics(new)
    [ax] = fit.plot("calibration", test=new).axes
    assert ax.lines[-1].get_ydata().item() == pytest.approx(report.coverage)
    [ax] = fit.plot("coverage", test=new).axes
    np.testing.assert_allclose(ax.lines[1].get_ydata().astype(float), report.by_class.coverage)
    [ax] = fit.plot("plausibility", newdata=new[:1]).axes
    assert [bar.get_x() + 0.5 for bar in ax.patches] == list(np.flatnonzero(fit.sets(new[:1])))


def test_a_multinomial_smooth_is_described_for_each_label(rows):
    fit = conformal("text ~ s(a)", rows, family="multinomial", method="split")
    assert sorted(fit.chosen.index) == sorted(GRADES) and "Smooths, for good" in str(fit.summary())
    assert fit.params["good:s(a)"] > 0 > fit.params["poor:s(a)"]
    assert len(fit.plot("terms").axes) == 3


def test_a_smooth_that_is_a_line_has_the_estimates_of_the_line(rows):
    line = conformal("grade ~ g + a", rows, family="ordinal")
    smooth = conformal("grade ~ g + s(a)", rows, family="ordinal", method="split")
    np.testing.assert_allclose(smooth.params, line.params, atol=0.1)


def test_stored_label_results_open_whole():
    path = Path(__file__).parents[1] / "pickles" / "labels_format_7.pickle"
    fixture = pickle.loads(path.read_bytes())
    for stored, sets, chances in fixture["results"].values():
        fit = pickle.loads(stored)
        assert fit.sets(fixture["new"]).to_numpy().tolist() == sets
        np.testing.assert_allclose(fit.probability(fixture["new"]), chances, atol=1e-7)
        assert fit.formula in prose(fit.summary())
    assert pickle.loads(fixture["method"]).family == "multinomial"
