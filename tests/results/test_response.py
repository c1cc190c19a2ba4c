"""Every report reads a response in the same way, and reaches the same verdict on a held-out row."""

import numpy as np
import pytest
from problems import covers, line

from confpredict import ConformalError, compare, conformal

DATA, TEST = (
    rows.assign(k=rows["y"].round(), n=40 + rows.index % 3) for rows in (line(60), line(40, seed=1))
)
# The formula, the options of the fit, whether to transform back, and the column that is judged.
RESPONSES = {
    "number": ("y ~ x", {}, False, "y"),
    "transformed back": ("log(y / x) ~ x", {}, True, "y"),
    "falling transform": ("1 / y ~ x", {"shape": "upper"}, True, "y"),
    "successes": ("cbind(k, n - k) ~ x", {"family": "binomial"}, False, "k"),
}


@pytest.mark.parametrize(("formula", "options", "back", "name"), RESPONSES.values(), ids=RESPONSES)
def test_all_reports_give_one_verdict(formula, options, back, name):
    options = options | {"alpha": 0.3}
    fit = conformal(formula, DATA, **options)
    covered = covers(fit.intervals(TEST, back_transform=back), TEST[name])
    assert 0 < covered.sum() < len(TEST)
    np.testing.assert_array_equal(fit.augment(TEST, back_transform=back)["covered"], covered)
    assert fit.diagnostics(TEST, back_transform=back).coverage == covered.mean()
    table = compare(formula, DATA, [None], TEST, back_transform=back, **options)
    assert table["coverage"][0] == covered.mean()
    legend = fit.plot(test=TEST, back_transform=back).axes[0].get_legend()
    assert f"test: {(~covered).sum()} missed" in [text.get_text() for text in legend.get_texts()]


@pytest.mark.parametrize("back", [False, True])
@pytest.mark.parametrize("report", ["augment", "diagnostics"])
def test_a_response_held_as_text_is_never_judged_by_its_codes(report, back):
    fit = conformal("log(y) ~ x", DATA)
    as_text = TEST.assign(y=TEST["y"].map("${:.2f}".format))
    with pytest.raises(ConformalError, match=r"'y'.*pd\.to_numeric"):
        getattr(fit, report)(as_text, back_transform=back)
