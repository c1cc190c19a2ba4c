"""Store censored results: `python tests/pickles/make_censored_fixture.py`.

Run it with the oldest dependencies that are supported. Never write a fixture again.
"""

import pickle
from pathlib import Path

import confpredict as cp
from confpredict._results.storage import FORMAT_VERSION

deaths = cp.load_dataset("nhefs")[:200]
mercury = cp.load_dataset("mercury")[:150]
new = {"age": [45, 60, 78], "sex": ["male", "female", "male"]}
results = {
    "folds": cp.conformal("Surv(years, died) ~ age + sex", deaths),
    "independent": cp.conformal(
        "Surv(years, died) ~ age", deaths, by="sex", censoring="independent"
    ),
    "smooth": cp.conformal(
        "Surv(mercury, detected, type='left') ~ s(age)", mercury, method=cp.CVPlus(3)
    ),
    "alone": cp.conformal("Surv(mercury, detected, type='left') ~ 1", mercury, by="sex"),
}
stored = {
    name: (
        pickle.dumps(fit, protocol=4),
        fit.intervals(new).to_numpy().tolist(),
        fit.chosen["scale"],
    )
    for name, fit in results.items()
}
with Path(__file__).with_name(f"censored_format_{FORMAT_VERSION}.pickle").open("xb") as file:
    pickle.dump({"new": new, "results": stored}, file, protocol=4)
