"""Store plans, normal theory and kept gaps: `python tests/pickles/make_questions_fixture.py`.

Run it with the oldest dependencies that are supported. Never write a fixture again.
"""

import pickle
from pathlib import Path

import confpredict as cp
from confpredict._results.storage import FORMAT_VERSION

birds = cp.load_dataset("penguins").dropna().sample(150, random_state=0)
birds["depth"] = birds["bill_depth_mm"].mask(birds.index % 5 == 0)
birds["sex"] = birds["sex"].mask(birds.index % 7 == 0)
new = {"depth": [None, 17.0], "bill_depth_mm": 17.0, "sex": ["male", None], "island": "Dream"}
plan = cp.Future(3, at_least=2, occasions=4)
results = {
    "plan": cp.conformal("body_mass_g ~ 1", birds, "upper", future=plan),
    "wilks": cp.conformal("body_mass_g ~ 1", birds, confidence=0.9),
    "tolerance": cp.conformal("body_mass_g ~ bill_depth_mm", birds, confidence=0.9),
    "normal": cp.conformal("body_mass_g ~ s(bill_depth_mm) + (1 | island)", birds, method="normal"),
    "gaps": cp.conformal("body_mass_g ~ s(depth) + sex", birds, missing="keep", future=2),
    "gaps by reml": cp.conformal(
        "body_mass_g ~ te(depth, bill_depth_mm) + s(depth, by=sex)",
        birds,
        spread=["depth", "sex"],
        missing="keep",
    ),
}
stored = {
    name: (pickle.dumps(fit, protocol=4), fit.intervals(new).to_numpy().tolist())
    for name, fit in results.items()
}
objects = pickle.dumps([plan, cp.Normal()], protocol=4)
with Path(__file__).with_name(f"questions_format_{FORMAT_VERSION}.pickle").open("xb") as file:
    pickle.dump({"new": new, "results": stored, "objects": objects}, file, protocol=4)
