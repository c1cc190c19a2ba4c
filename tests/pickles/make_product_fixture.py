"""Store results whose te(x, z) is a product: `python tests/pickles/make_product_fixture.py`.

It needs the package as it was at f87bb3c, and the oldest dependencies that are supported. Never
write the fixture again.
"""

import pickle
from pathlib import Path

import confpredict as cp

data = cp.load_dataset("example_a")[:60]
new = cp.load_dataset("example_a")[60:65]
results = {
    "fit": cp.conformal("y ~ x1 + te(x1, x2)", data),
    "backtest": cp.backtest("y ~ x1 + te(x1, x2)", data, start=50),
}
stored = {
    name: (pickle.dumps(result, protocol=4), result.intervals(new).to_numpy().tolist())
    for name, result in results.items()
}
with Path(__file__).with_name("product_f87bb3c.pickle").open("xb") as file:
    pickle.dump({"new": new.to_dict("list"), "results": stored}, file, protocol=4)
