"""Sets of labels: time and size beside MAPIE's."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from mapie.classification import CrossConformalClassifier, SplitConformalClassifier
from sklearn.datasets import load_iris, load_wine
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from confpredict import conformal, load_dataset

from .common import duration, frame, header, medians, report, row

REPEATS = 40


def graded(rows, seed):
    """Five predictors and four labels, which are cut from a noisy sum."""
    data = frame(rows, 5, seed)
    noise = np.random.default_rng(seed + 2).logistic(size=rows)
    return data.assign(y=np.digitize(0.7 * data["y"] + noise, [-2, 0, 2]))


def our_sets(data, new, family, **options):
    return lambda: conformal("y ~ .", data, family=family, **options).sets(new)


def against_mapie():
    def theirs(data, new):
        x, x_new = (rows.drop(columns="y").to_numpy() for rows in (data, new))
        peer = CrossConformalClassifier(LogisticRegression(), 0.9)
        return peer.fit_conformalize(x, data["y"].to_numpy()).predict_set(x_new)

    data, new = graded(500, 0), graded(200, 1)
    header("work", "peer", "ours", "theirs", "ratio")
    for family in ("multinomial", "ordinal"):
        times = medians([our_sets(data, new, family), lambda: theirs(data, new)], 21)
        report(f"{family}, 500 rows, 200 new", "MAPIE, 5 folds", times)
    print()
    header("family", "rows", "new rows", "time", "over 500 and 200")
    for family in ("multinomial", "ordinal"):
        sizes = [(500, 200), (5000, 200), (5000, 2000), (10**5, 10**4)]
        works = [our_sets(graded(n, 0), graded(m, 1), family) for n, m in sizes]
        times = medians(works, 7)
        for (n, m), seconds in zip(sizes, times, strict=True):
            row(family, f"{n:,}", f"{m:,}", duration(seconds), f"{seconds / times[0]:.1f}×")


def real_data():
    """Each set's name, its numeric predictors, its labels from 0 up, and if they are ordered."""
    votes = sm.datasets.anes96.load_pandas().data
    yield "anes96, party", votes[["selfLR", "age", "educ", "income"]], votes["PID"], True
    fair = sm.datasets.fair.load_pandas().data[::3]
    yield "fair, marriage", fair[["age", "children", "religious"]], fair["rate_marriage"], True
    people = load_dataset("nhanes").dropna(subset=["age", "weight", "health"])[::2]
    grades = {"excellent": 0, "very good": 1, "good": 2, "fair": 3, "poor": 4}
    yield (
        "nhanes, health",
        people[["age", "weight"]],
        people["health"].map(grades).astype(int),
        True,
    )
    birds = load_dataset("penguins").dropna()
    yield "penguins, species", birds[["bill_depth_mm", "body_mass_g"]], birds["species"], False
    iris, wine = load_iris(as_frame=True), load_wine(as_frame=True)
    yield "iris, by sepals", iris.data.iloc[:, :2], iris.target, False
    yield "wine, 3 measures", wine.data.iloc[:, :3], wine.target, False


def peer_sets(x, y, x_new):
    """The sets of MAPIE's split and of its cross-conformal classifier, with a column a label."""
    model = make_pipeline(StandardScaler(), LogisticRegression())
    half = len(y) // 2
    split = SplitConformalClassifier(model.fit(x[:half], y[:half]), 0.9)
    split.conformalize(x[half:], y[half:])
    cross = CrossConformalClassifier(model, 0.9, random_state=0).fit_conformalize(x, y)
    return [peer.predict_set(x_new)[1][:, :, 0] for peer in (split, cross)]


def set_sizes():
    header("data", "labels", "multinomial", "ordinal", "MAPIE's split", "MAPIE's folds")
    for name, x, labels, has_order in real_data():
        x = x.to_numpy(float)
        y = pd.factorize(labels, sort=True)[0]
        data = pd.DataFrame(x).add_prefix("x").assign(y=y)
        rng = np.random.default_rng(0)
        runs = []
        while len(runs) < REPEATS:
            order = rng.permutation(len(y))
            old, new = order[:120], order[120:420]
            if (
                min(np.bincount(y[part], minlength=y.max() + 1).min() for part in np.split(old, 2))
                < 1
            ):
                continue  # MAPIE needs every label in each half
            families = ["multinomial", "ordinal"] if has_order else ["multinomial"]
            sets = [
                our_sets(data.iloc[old], data.iloc[new], each)().to_numpy() for each in families
            ]
            sets += peer_sets(x[old], y[old], x[new])
            runs.append([(s.sum(axis=1).mean(), s[range(len(new)), y[new]].mean()) for s in sets])
        cells = [f"{size:.2f} ({coverage:.3f})" for size, coverage in np.mean(runs, axis=0)]
        row(name, y.max() + 1, *(cells if has_order else [cells[0], "", *cells[1:]]))
