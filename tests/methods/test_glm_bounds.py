"""The brackets on a fit's movement hold the fits of statsmodels, and are not slack."""

import glm_referee as referee
import numpy as np
import pytest
from glm_referee import PROPORTIONS, part

from confpredict._arrays import Rows
from confpredict._families.losses import loss_of
from confpredict._methods.glm.deviance_bound import DevianceBound
from confpredict._methods.glm.path import Path, TrainingData


def rows(data):
    return Rows(data["x"], True, data["offset"], data["weights"], trials=data["trials"])


@pytest.mark.parametrize("kind", referee.FAMILIES)
def test_the_losses_have_what_the_bound_needs(kind):
    loss, trials, step = loss_of(referee.FAMILIES[kind]()), np.array(9.0), 1e-5
    y, eta = np.meshgrid(np.arange(10.0) + (kind == "gamma"), np.linspace(-6, 6, 25))

    def slope(function):
        return (function(eta + step) - function(eta - step)) / (2 * step)

    first, second = loss.derivatives(y, eta, trials)
    np.testing.assert_allclose(slope(lambda e: loss.deviance(y, e, trials)) / 2, first, atol=1e-6)
    np.testing.assert_allclose(slope(lambda e: loss.derivatives(y, e, trials)[0]), second, 1e-6)
    assert (np.abs(slope(lambda e: loss.derivatives(y, e, trials)[1])) <= second * 1.000001).all()
    assert (slope(lambda e: loss.pearson(y, e, trials)) < 0).all()


@pytest.mark.parametrize("refitted", [False, True])
@pytest.mark.parametrize("kind", referee.FAMILIES)
def test_every_linear_predictor_stays_in_its_bracket(kind, refitted):
    loss, used = loss_of(referee.FAMILIES[kind]()), []
    for seed, n in enumerate([12, 30, 80, 300, 300]):
        rng = np.random.default_rng(seed)
        data = referee.simulated(kind, n + 1, rng)
        training, row = part(data, slice(n)), part(data, slice(n, None))
        with np.errstate(all="ignore"):
            path = Path(TrainingData(loss, rows(training), training["y"], np.ones(n)))
            new, expansions = path.expand(rows(row))
            near, d = path.residuals, new.direction @ path.cases.x.T
            if refitted:
                fits = path.refit(new, row["y"], np.arange(n))
                expansions, near, d = fits.expansions, fits.residuals, fits.d
            most = row["trials"] if kind in PROPORTIONS else 3 * np.exp(expansions.eta)
            brackets = [(y, expansions.eta_bounds(loss, new, y, y)) for y in most * [[0.1], [0.8]]]
        for y, bounds in brackets:
            if bounds.known[0]:
                fit = referee.statsmodels_fit(kind, {**data, "y": np.append(training["y"], y)})
                eta = data["x"] @ fit.params + data["offset"]
                assert bounds.eta_low[0] <= eta[-1] <= bounds.eta_high[0]
                missed = np.abs(eta[:-1] - near.eta - bounds.t_low * d) / near.nu
                used.append(missed.max() / bounds.error[0])
    assert len(used) >= 5 and 0.2 < max(used) <= 1


@pytest.mark.parametrize("side", ["upper", "two-sided"])
@pytest.mark.parametrize("kind", referee.COUNTS + referee.CONTINUOUS)
def test_far_responses_are_outscored_no_more_than_effort_allows(kind, side):
    data, n = referee.simulated(kind, 301, np.random.default_rng(1)), 300
    training, loss = part(data, slice(n)), loss_of(referee.FAMILIES[kind]())
    y = np.round(training["y"].max() * np.array([0.6, 1, 1.9]))
    with np.errstate(all="ignore"):
        path = Path(TrainingData(loss, rows(training), training["y"], np.ones(n)))
        new, expansions = path.expand(rows(part(data, [n] * 3)))
        most = DevianceBound(path, side, np.arange(n), None).most_mass(new, expansions, y, y)
    signed = [referee.augmented(kind, training, part(data, n), one) for one in y]
    assert (most >= [referee.outscoring(one, side).sum() for one in signed]).all()
    assert most.min() < n / 4  # so the bound says something
