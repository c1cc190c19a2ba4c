"""Store results that read R's notation as arithmetic.

    PYTHONPATH=tests python tests/pickles/make_arithmetic_fixture.py

It needs the package as it was at f87bb3c, and the oldest dependencies that are supported. Never
write the fixture again.
"""

import pickle
from pathlib import Path

from everyday import coded

import confpredict as cp

data = coded(120).drop(columns=["z", "t", "g", "c"])
new = coded(5, seed=1).drop(columns=["z", "t", "g", "c"]).assign(school=101)
results = {
    "cluster": cp.conformal("y ~ x", data, cluster="school/room"),
    "by": cp.conformal("y ~ x", data, by="sex + region", alpha=0.2),
    "backtest": cp.backtest("y ~ x", data, start=110, by="sex + region", alpha=0.2, horizon=2),
}
stored = {
    name: (pickle.dumps(result, protocol=4), result.intervals(new).to_numpy().tolist())
    for name, result in results.items()
}
with Path(__file__).with_name("arithmetic_f87bb3c.pickle").open("xb") as file:
    pickle.dump({"new": new.to_dict("list"), "results": stored}, file, protocol=4)
