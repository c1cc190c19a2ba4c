"""What is known of an estimator is known through any searches, pipelines and wrappers around it."""

import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from split_by_hand import records

from confpredict import ConformalWarning, Prefit, Split, conformal

OLD, DATA = records(seed=2), records()
WRAPPERS = {
    "none": lambda model: model,
    "pipeline": lambda model: make_pipeline(StandardScaler(), model),
    "search": lambda model: GridSearchCV(model, {}, cv=2),
    "search in a pipeline": lambda model: make_pipeline(GridSearchCV(model, {}, cv=2)),
    "pipeline in a search": lambda model: GridSearchCV(make_pipeline(model), {}, cv=2),
}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "wrap", [*WRAPPERS.values(), TransformedTargetRegressor], ids=[*WRAPPERS, "target"]
)
def test_a_fit_that_stops_early_is_named(wrap):
    conformal("c ~ x + z", DATA, method=Split(wrap(PoissonRegressor())))  # quiet
    with pytest.warns(ConformalWarning, match="did not converge"):
        conformal("c ~ x + z", DATA, method=Split(wrap(PoissonRegressor(max_iter=1))))


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_rows_that_a_model_has_kept_are_found(wrap):
    model = wrap(KNeighborsRegressor()).fit(OLD[["x", "z"]], OLD["y"])
    assert conformal("y ~ x + z", DATA, method=Prefit(model)).exact
    with pytest.warns(ConformalWarning, match="fitted to 40 of the 40 rows"):
        assert not conformal("y ~ x + z", OLD[::3], method=Prefit(model)).exact


@pytest.mark.parametrize("frozen", [False, True])
def test_transformed_responses_are_not_taken_for_other_rows(frozen):
    model = TransformedTargetRegressor(KNeighborsRegressor(1), transformer=StandardScaler())
    model.fit(OLD[["x", "z"]], OLD["y"])
    if frozen:
        model = pytest.importorskip("sklearn.frozen").FrozenEstimator(model)
    with pytest.warns(ConformalWarning, match="fitted to 40 of the 40 rows"):
        conformal("y ~ x + z", OLD[::3], method=Prefit(model))
