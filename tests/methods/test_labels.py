"""Sets of labels against literal refits, the count of covered rows, R and MAPIE."""

import math
from pathlib import Path

import label_referee as referee
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from label_referee import labelled_rows, matrix
from sklearn.naive_bayes import GaussianNB

from confpredict import CVPlus, Prefit, Split, conformal
from confpredict._methods.labels.full import FullLabels

pytestmark = pytest.mark.usefixtures("quiet")
REFERENCE = Path(__file__).parents[1] / "reference"
FAMILIES = ["multinomial", "ordinal"]
FORMULA = "y ~ a + b + g"


def awkward(kind, seed, n=36):
    """Rows whose last three are new, and the labels that a category would list."""
    rows = labelled_rows(seed, n + 3, strength=40.0 if kind == "separated" else 1.0)
    if kind == "seen once":
        rows.loc[3, "y"] = 3
        rows.loc[5, "y"] = -1
    if kind == "ties":
        rows = rows.assign(a=rows.a.round(), b=(rows.b > 1) * 1.0)
    labels = sorted({*rows.y, 7} if kind == "unused" else {*rows.y})
    return rows, labels


def as_category(rows, labels):
    return rows.assign(y=pd.Categorical(rows.y, labels, ordered=True))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("kind", ["plain", "separated", "seen once", "unused", "ties"])
def test_full_conformal_is_the_algorithm_run_literally(family, kind):
    rows, labels = awkward(kind, len(kind))
    old, new = rows[:-3], rows[-3:]
    x, y = matrix(old), old.y.to_numpy()
    options = {
        "plain": {},
        "groups": {"by": "g"},
        "classes": {"by": "y"},
        "both": {"by": ["y", "g"]},
        "weights": {"sampling_weights": "w"},
    }
    expected = {name: np.empty((3, len(labels))) for name in options}
    for i, row in enumerate(matrix(new)):
        in_group = np.append(old.g == new.g.iloc[i], True)
        for k, label in enumerate(labels):
            scores = referee.augmented_scores(family, x, y, row, label)
            in_class = np.append(y == label, True)
            weights = np.append(old.w, new.w.iloc[i])
            masses = (None, in_group, in_class, in_group & in_class, weights)
            for name, own in zip(options, masses, strict=True):
                expected[name][i, k] = referee.plausibility(scores, own)
    chances = referee.chances_of(family, x, y, matrix(new), labels).to_numpy()
    likeliest = chances == chances.max(axis=1, keepdims=True)

    for name, given in options.items():
        fit = conformal(FORMULA, as_category(old, labels), family=family, **given)
        found = np.column_stack([fit.plausibility(new.drop(columns="y"), k) for k in labels])
        np.testing.assert_allclose(found, expected[name], rtol=1e-12)
        np.testing.assert_allclose(fit.probability(new), chances, atol=1e-8)
        for alpha in (0.05, 0.1, 0.25, 0.5):
            sets = (expected[name] > alpha + 1e-12) | likeliest
            assert fit.sets(new, alpha=alpha).to_numpy().tolist() == sets.tolist()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("n", "strength"), [(60, 1.0), (400, 0.3), (400, 3.0), (1500, 1.0)])
def test_the_bounds_hold_every_refit(family, n, strength):
    rows = labelled_rows(n, n + 60, 4, strength)
    fit = conformal(FORMULA, rows[:n], family=family)
    full = fit._fit.fitted
    x = full.fit.columns(fit._fit.encoder.encode(fit._fit.data.take(slice(60))).rows)
    n_bounded = 0
    for label in range(4):
        distances, least, most = full.brackets(x, label)
        scores, own = full.refitted_scores(x, np.full(60, label))
        for i in np.flatnonzero(np.isfinite(distances)):
            n_bounded += 1
            assert least[i] - 1e-12 <= own[i] <= most[i] + 1e-12
            assert (full.training_scores(distances[i]) <= scores[i] + 1e-12).all()
            assert (scores[i] <= full.training_scores(-distances[i]) + 1e-12).all()
    assert n_bounded > 10


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("options", [{}, {"by": "y"}, {"sampling_weights": "w"}])
def test_the_bounds_spare_most_refits_and_change_no_set(family, options, monkeypatch):
    rows = labelled_rows(1, 1300, 4)
    old, new = rows[:1000], rows[1000:]
    fit = conformal(FORMULA, old, family=family, **options)
    refits = []
    refit = FullLabels.refitted_scores
    monkeypatch.setattr(
        FullLabels, "refitted_scores", lambda *given: refits.extend(given[2]) or refit(*given)
    )
    sets = fit.sets(new)
    assert 0 < len(refits) < sets.size / 2
    plausible = np.column_stack([fit.plausibility(new, label) > 0.1 + 1e-12 for label in sets])
    likeliest = fit.intervals(new)["fit"].to_numpy()[:, None] == np.arange(4)
    assert (sets.to_numpy() == (plausible | likeliest)).all()


def left_out_in_turn(rows, alpha, **options):
    """Each row's plausibility and verdict, from a fit to the others."""
    found = []
    for i in rows.index:
        fit = conformal(FORMULA, rows.drop(index=i), alpha=alpha, **options)
        own = rows.loc[[i]]
        found.append((fit.plausibility(own).item(), fit.augment(own)["covered"].item()))
    return pd.DataFrame(found, rows.index, ["p", "covered"])


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("alpha", [0.1, 0.22])
def test_the_count_of_covered_rows_is_exact(family, alpha):
    rows = labelled_rows(2, 47)
    found = left_out_in_turn(rows, alpha, family=family)
    assert sorted((found.p * 47).round(9)) == list(range(1, 48))
    assert found.covered.sum() == 47 - math.floor(47 * alpha)


@pytest.mark.parametrize("family", [*FAMILIES, "binomial"])
def test_the_count_is_exact_in_each_class(family):
    rows = labelled_rows(3, 66, 2 if family == "binomial" else 3, 0.6)
    found = left_out_in_turn(rows, 0.2, family=family, by="y")
    missed = 0
    for _, own in found.groupby(rows.y):
        assert sorted((own.p * len(own)).round(9)) == list(range(1, len(own) + 1))
        # The likeliest label is kept too, which can only add to the count.
        assert own.covered[own.p > 0.2].all()
        assert own.covered.sum() >= len(own) - math.floor(len(own) * 0.2)
        missed += (~own.covered).sum()
    assert missed >= 5


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("n_alone", "n_covered"), [(2, 36), (4, 36), (5, 40)])
def test_the_count_holds_with_labels_seen_once(family, n_alone, n_covered):
    rows = labelled_rows(4, 40)
    rows.loc[: n_alone - 1, "y"] = 10 + np.arange(n_alone)
    found = left_out_in_turn(rows, 0.1, family=family)
    assert found.p[:n_alone].tolist() == pytest.approx([n_alone / 40] * n_alone)
    assert found.covered.sum() == n_covered


@pytest.mark.parametrize("family", FAMILIES)
def test_the_covered_rows_hold_their_share_of_the_weight(family):
    rows = labelled_rows(5, 45)
    found = left_out_in_turn(rows, 0.2, family=family, sampling_weights="w")
    share = rows.w[found.covered].sum() / rows.w.sum()
    assert 0.8 <= share < 0.8 + rows.w.max() / rows.w.sum()


@pytest.mark.parametrize("family", FAMILIES)
def test_units_and_the_basis_change_nothing(family):
    rows = labelled_rows(6, 120)
    fit = conformal("y ~ a + I(a^2) + b + g", rows[:90], family=family)
    moved = rows.assign(a=1e6 * rows.a + 3e7, b=rows.b / 1e9)
    other = conformal("y ~ poly(a, 2) + scale(b) + g", moved[:90][::-1], family=family)
    assert other.exact
    pd.testing.assert_series_equal(other.plausibility(moved[90:]), fit.plausibility(rows[90:]))


# Splits and folds.


def held_out_plausibility(family, old, new, parts, masses):
    """For each label: each part's rows are scored by the fit to its `fitted` rows."""
    labels = sorted(set(old.y))
    found = np.ones((len(new), len(labels)))
    for fitted, scored in parts:
        rows = matrix(pd.concat([old[scored], new]))
        chances = referee.chances_of(family, matrix(old[fitted]), old.y[fitted], rows, labels)
        of_old, of_new = np.split(chances.to_numpy(), [scored.sum()])
        own = of_old[np.arange(len(of_old)), np.searchsorted(labels, old.y[scored])]
        found += (own <= of_new[:, :, None] + referee.TIE) @ masses[scored]
    return found / (1 + sum(masses[scored].sum() for _, scored in parts))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("scheme", ["split", "folds", "clusters"])
def test_splits_and_folds_are_their_literal_refits(family, scheme):
    rows = labelled_rows(7, 80)
    rows.loc[4, "y"] = 3  # which one fit lacks
    old, new = rows[:70].assign(id=np.arange(70) ** 2 % 23), rows[70:]
    masses = np.ones(70)
    if scheme == "split":
        fit = conformal(FORMULA, old, family=family, method="split", alpha=0.2)
        scored = old.index.isin(fit.calibration_index)
        parts = [(~scored, scored)]
    elif scheme == "folds":
        fit = conformal(FORMULA, old, family=family, method=CVPlus(4), alpha=0.2)
        folds = np.random.default_rng(0).permutation(70) % 4
        parts = [(folds != fold, folds == fold) for fold in range(4)]
    else:
        fit = conformal(FORMULA, old, family=family, cluster="id", alpha=0.2)
        parts = [((old.id != k).to_numpy(), (old.id == k).to_numpy()) for k in set(old.id)]
        masses = 1 / old.groupby("id").y.transform("size").to_numpy()
        assert fit.guarantee == 0.6
    expected = held_out_plausibility(family, old, new, parts, masses)
    found = np.column_stack([fit.plausibility(new, label) for label in range(4)])
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    chances = fit.probability(new).to_numpy()
    sets = (expected > 0.2 + 1e-12) | (chances == chances.max(axis=1, keepdims=True))
    assert (fit.sets(new).to_numpy() == sets).all()


@pytest.mark.parametrize("by", [None, "y"])
def test_a_prefitted_classifier_covers_the_exact_count(by):
    rows = labelled_rows(8, 250, strength=0.5).assign(g=0.0)
    model = GaussianNB().fit(rows[["a", "b"]][50:], rows.y[50:])
    rows = rows[:50]
    found = left_out_in_turn(rows, 0.2, family="multinomial", method=Prefit(model), by=by)
    for _, own in found.groupby(rows[by or "g"]):
        assert sorted((own.p * len(own)).round(9)) == list(range(1, len(own) + 1))
        assert own.covered[own.p > 0.2].all()


def test_a_binomial_split_ranks_each_label_in_its_class():
    rows = labelled_rows(9, 230, 2, 0.5)
    old, new = rows[:200], rows[200:]
    fit = conformal(FORMULA, old, family="binomial", method="split", by="y", alpha=0.2)
    scored = old.index.isin(fit.calibration_index)
    model = sm.Logit(old.y[~scored], matrix(old[~scored])).fit(disp=0)
    of_old, of_new = model.predict(matrix(old[scored])), model.predict(matrix(new))
    is_one = old.y[scored].to_numpy() == 1
    counts = [(of_old[~is_one] >= of_new[:, None]), (of_old[is_one] <= of_new[:, None])]
    expected = np.column_stack([(1 + each.sum(axis=1)) / (1 + each.shape[1]) for each in counts])
    np.testing.assert_allclose(
        np.column_stack([fit.plausibility(new, k) for k in (0, 1)]), expected
    )
    sets = (expected > 0.2) | np.column_stack([of_new < 0.5, of_new > 0.5])
    assert (fit.sets(new).to_numpy() == sets).all()
    ends = fit.intervals(new)
    assert (np.column_stack([ends.lower == 0, ends.upper == 1]) == sets).all()


@pytest.mark.parametrize("method", [None, "split"])
def test_a_number_that_is_no_class_has_no_plausibility(method):
    rows = labelled_rows(9, 100, 2, 0.5)
    fit = conformal(FORMULA, rows, family="binomial", method=method, by="y")
    found = fit.plausibility(rows[:1], [0.5, 2, 5, -9, 1e300, np.nan])
    np.testing.assert_array_equal(found, [0, 0, 0, 0, 0, np.nan])


# Other software.


@pytest.fixture(scope="module")
def simulated():
    data = pd.read_csv(REFERENCE / "label_data.csv")
    grades = pd.CategoricalDtype(["poor", "fair", "good", "best"], ordered=True)
    return data.astype({"grade": grades, "wavy": grades})


def chances_in_r(model):
    frozen = pd.read_csv(REFERENCE / "label_probabilities.csv").filter(like=f"{model}:")
    return frozen.rename(columns=lambda name: name.partition(":")[2])


@pytest.mark.parametrize(
    ("model", "response", "family"),
    [("polr", "grade", "ordinal"), ("multinom", "kind", "multinomial")],
)
def test_the_fit_is_that_of_r(simulated, model, response, family):
    fit = conformal(f"{response} ~ a + b + g", simulated, family=family)
    expected = chances_in_r(model)
    found = fit.probability(simulated[:300])
    assert list(found) == list(expected)
    assert np.abs(found - expected).max().max() < 0.003

    frozen = pd.read_csv(REFERENCE / "label_estimates.csv").query("model == @model")
    estimates, (deviance, aic) = frozen[:-2], frozen.value[-2:]
    names = fit.params.index.str.replace(r"\[T\.(\w)\]", r"\1", regex=True)
    assert list(names.str.replace("Intercept", "(Intercept)")) == list(estimates.term)
    assert np.abs((fit.params.to_numpy() - estimates.value) / estimates.se).max() < 0.05
    sections = fit.summary()._sections
    if model == "polr":
        errors = np.concatenate([each.frame["Std. Error"] for each in sections[:2]])
    else:
        errors = sections[1].frame.to_numpy()[:, 1:].astype(float).ravel()
    np.testing.assert_allclose(errors, estimates.se, rtol=0.003)
    facts = dict(fit.summary()._facts)
    printed = [float(facts[name].replace(",", "")) for name in ("Residual deviance", "AIC")]
    assert printed == pytest.approx([deviance, aic], abs=0.02)


def test_an_ordinal_smooth_is_near_that_of_mgcv(simulated):
    fit = conformal("wavy ~ s(a) + g", simulated, family="ordinal", method=CVPlus(2))
    errors = np.abs(fit.probability(simulated[:300]) - chances_in_r("ocat"))
    line = conformal("wavy ~ a + g", simulated, family="ordinal").probability(simulated[:300])
    assert errors.mean().max() < 0.01  # the bases differ
    assert np.abs(line - chances_in_r("ocat")).mean().max() > 0.1


@pytest.mark.parametrize("family", FAMILIES)
def test_reml_finds_curves_and_groups(family):
    rng = np.random.default_rng(10)
    rows = pd.DataFrame({"x": rng.uniform(-3, 3, 3900), "id": rng.integers(0, 25, 3900)})
    eta = 2 * np.sin(1.5 * rows.x) + rng.normal(0, 1.5, 25)[rows.id]
    truth = np.diff(1 / (1 + np.exp(eta.to_numpy()[:, None] - [-1, 1])), prepend=0, append=1)
    rows["y"] = (rng.random(3900)[:, None] > truth.cumsum(axis=1)).sum(axis=1)
    fit = conformal("y ~ s(x) + (1 | id)", rows[:900], family=family, method=CVPlus(5))
    assert np.abs(fit.probability(rows[900:]) - truth[900:]).mean().mean() < 0.08
    report = fit.diagnostics(rows[900:])
    assert abs(report.coverage - 0.9) < 0.035  # three standard errors
    assert report.efficiency < 0.8 * fit.update("y ~ x").diagnostics(rows[900:]).efficiency


@pytest.mark.parametrize("percent", [50, 80, 90])
@pytest.mark.parametrize("prefit", [False, True])
def test_a_split_gives_the_sets_of_mapie(simulated, percent, prefit):
    old, new = simulated[:901], simulated[901:]
    options = {"family": "multinomial", "level": percent / 100}
    fit = conformal("kind ~ a + b", old, method=Split(GaussianNB()), **options)
    if prefit:
        fitting = old.drop(index=fit.calibration_index)
        model = GaussianNB().fit(fitting[["a", "b"]], fitting.kind)
        fit = fit.update(data=old.loc[fit.calibration_index], method=Prefit(model))
    theirs = pd.read_csv(REFERENCE / "peer_sets.csv").filter(like=f"{percent}:").to_numpy(bool)
    sets = fit.sets(new).to_numpy()
    # Where theirs is empty, ours holds the likeliest label.
    is_empty = ~theirs.any(axis=1)
    assert (sets == theirs)[~is_empty].all() and is_empty.any() == (percent == 50)
    assert (sets[is_empty].argmax(1) == fit.probability(new).to_numpy()[is_empty].argmax(1)).all()
    assert (sets[is_empty].sum(axis=1) == 1).all()
