"""The example of two candidates that docs/internals.md works on paper."""

import re
from pathlib import Path

import numpy as np
import pytest
from chosen_referee import Model, contest, plausibility

from confpredict import conformal

PAGE = Path(__file__).parents[2] / "docs" / "internals.md"
SECTION = PAGE.read_text(encoding="utf-8").split("### Five rows by hand")[1].split("###")[0]
TEXT = " ".join(SECTION.replace("−", "-").split())
FORMULAS = ["y ~ 0", "y ~ 1"]
Y = [0, 1, 2, 3, 4]


def fitted(y, formula=FORMULAS):
    return conformal(formula, {"y": y}, alpha=0.2)


def refitted_scores(responses):
    """The six rows' signed scores for each response of the new row, by literal refits."""
    models = [Model([np.zeros(6)]), Model([np.ones(6)])]
    return contest(models, np.array([[*Y, y] for y in responses], dtype=float).T)[0]


def figures(pattern):
    """The numbers that stand on the page in place of each #."""
    found = re.search(re.escape(pattern).replace(r"\#", r"(-?\d+(?:\.\d+)?)"), TEXT)
    return [float(each) for each in found.groups()]


def test_five_rows_by_hand():
    ends = figures("at y = #. At y = # the six")
    assert fitted(Y).pieces().to_numpy().round(2).tolist() == [ends]
    grid = np.arange(-10, 15, 0.01) + 0.005
    inside = plausibility(refitted_scores(grid), "two-sided") > 0.2
    np.testing.assert_array_equal(inside, (ends[0] < grid) & (grid < ends[1]))

    lower = fitted(Y).pieces()["lower"].item()
    assert (14 + lower**2) * (2 - lower) ** 2 == pytest.approx(*figures("(2 - y)² = #"))
    alone = fitted(Y, "y ~ 1").pieces().to_numpy()[0]
    assert alone == pytest.approx(figures("alone gives [#, #]"))


def test_the_table_of_criteria_and_scores():
    [y] = figures("With y = #:")
    lines = re.findall(r"\| ([-\d., ]+) \| (\S+) \| (\S+) \| `(y ~ .)` \| (\S+) \|", TEXT)
    scores = np.abs(refitted_scores([y])[:, 0])
    assert len(lines) == 6
    for row, (others, d_of_zero, d_of_mean, winner, score) in enumerate(lines):
        bag = np.delete([*Y, y], row)
        assert [float(each) for each in others.split(",")] == bag.tolist()
        assert d_of_zero == f"{5 * np.log(bag @ bag):.2f}"
        assert d_of_mean == f"{5 * np.log(5 * bag.var()) + 10 / 3:.2f}"
        assert score == f"{scores[row]:.2f}"
        fit = fitted(bag)
        assert fit.chosen["formula"] == winner
        behind = re.findall(r"^y ~ . +(\d\S+)", str(fit.summary()), re.MULTILINE)[-1]
        assert float(behind) == pytest.approx(abs(float(d_of_zero) - float(d_of_mean)), abs=0.011)
    assert figures("so D is # and #,") == [float(each) for each in lines[-1][1:3]]
    assert fitted(Y).plausibility({"y": [y]}).item() == pytest.approx(np.divide(*figures("of #/#")))


def test_where_the_last_rows_winner_changes():
    first, last = figures("from y = # to y = #")
    responses = [first - 0.005, first + 0.005, last - 0.005, last + 0.005]
    winners = [fitted([*Y[:4], y]).chosen["formula"] for y in responses]
    assert winners == ["y ~ 0", "y ~ 1", "y ~ 1", "y ~ 0"]
    under_zero = 4 / np.sqrt((14 + np.square(responses)) / 5)
    assert np.isclose(refitted_scores(responses)[4], under_zero).tolist() == [1, 0, 0, 1]
