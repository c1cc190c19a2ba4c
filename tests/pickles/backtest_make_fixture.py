"""Store backtests in the current format: `python tests/pickles/backtest_make_fixture.py`.

Run it once for each new format version, with the oldest dependencies that are supported.
Never write an existing fixture again.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd

from confpredict import backtest


def main():
    rng, t = np.random.default_rng(0), np.arange(60)
    data = pd.DataFrame(
        {
            "t": t,
            "day": pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(t // 2, "D"),
            "g": np.resize(["a", "b"], 60),
            "w": rng.uniform(1, 2, 60),
            "y": np.where(t == 50, np.nan, 99 + np.exp(t / 20) * rng.normal(size=60)),
            "count": rng.poisson(2 + t / 5),
        },
        [f"row {i}" for i in t],
    )
    runs = {
        "plain": backtest("log(y) ~ t", data, horizon=2, window=25),
        "rates": backtest("log(y / w) ~ t", data, horizon=3),
        "groups": backtest("y ~ t", data, time="day", by="g", shape="equal-tailed", alpha=0.3),
        "counts": backtest("count ~ t", data, family="poisson", method="split", shape="upper"),
        "weights": backtest("y ~ t + g", data, time="day", sampling_weights="w", adapt=0),
        "shared": backtest("y ~ t + lag(y, 3)", data, start=52, horizon=[1, 3]),
        "lags": backtest(
            "log(y) ~ last(log(y))", data, time="day", series="g", horizon=range(1, 4)
        ),
    }
    day = data["day"].max() + pd.to_timedelta([1, 1], "D")
    new = {"t": [60, 60], "day": day.tolist(), "g": ["b", "a"], "w": [1.0, 1.5]}
    stored = {
        name: {
            "backtest": pickle.dumps(run, protocol=4),
            "table": run.table.astype(float).to_numpy().tolist(),
            "intervals": run.intervals(new).to_numpy().tolist(),
            "coverage": run.coverage,
            "coming": run.intervals().to_numpy().tolist() if name in ("shared", "lags") else None,
        }
        for name, run in runs.items()
    }
    version = runs["plain"].__getstate__()["format_version"]
    with Path(__file__).with_name(f"backtest_format_{version}.pickle").open("xb") as file:
        pickle.dump({"new": new, "backtests": stored}, file, protocol=4)


if __name__ == "__main__":
    main()
