"""Store results for labels: `python tests/pickles/make_labels_fixture.py`.

Run it with the oldest dependencies that are supported. Never write a fixture again.
"""

import pickle
from pathlib import Path

import confpredict as cp
from confpredict._results.storage import FORMAT_VERSION

birds = cp.load_dataset("penguins").dropna().sample(150, random_state=0)
birds["size"] = birds["body_mass_g"] // 1200
new = {"bill_depth_mm": [14.5, 17.0, 19.5], "sex": ["male", "female", "male"]}
results = {
    "full": cp.conformal("species ~ bill_depth_mm + sex", birds, family="multinomial"),
    "classes": cp.conformal("species ~ bill_depth_mm", birds, family="multinomial", by="species"),
    "two": cp.conformal("sex ~ bill_depth_mm", birds, family="binomial", by="sex"),
    "folds": cp.conformal("size ~ s(bill_depth_mm)", birds, family="ordinal", method=cp.CVPlus(3)),
    "split": cp.conformal(
        "species ~ s(bill_depth_mm)", birds, family="multinomial", method="split"
    ),
}
stored = {
    name: (
        pickle.dumps(fit, protocol=4),
        fit.sets(new).to_numpy().tolist(),
        fit.probability(new).to_numpy().tolist(),
    )
    for name, fit in results.items()
}
method = pickle.dumps(results["full"].method, protocol=4)
with Path(__file__).with_name(f"labels_format_{FORMAT_VERSION}.pickle").open("xb") as file:
    pickle.dump({"new": new, "results": stored, "method": method}, file, protocol=4)
