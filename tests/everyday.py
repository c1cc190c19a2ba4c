"""A frame with a column of each everyday kind, and ways to read the advice in a message."""

import re
import warnings

import numpy as np
import pandas as pd

from confpredict import ConformalError, ConformalWarning


def everyday(n=200, seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.integers(8, 72, n) / 8, rng.normal(size=n)
    day = pd.Series(pd.date_range("2024-01-01", periods=n))
    return pd.DataFrame(
        {
            "y": 9 + 2 * x + z + rng.normal(size=n),
            "x": x,
            "z": z,
            "t": rng.uniform(0.5, 3, n),
            "g": rng.choice(["a", "b", "c"], n),
            "k": rng.integers(1, 4, n),
            "flag": rng.random(n) < 0.5,
            "dose": rng.choice([0.1, 0.2, 0.5, 0.7], n),
            "day": day,
            "end": day + pd.to_timedelta(rng.integers(1, 40, n), unit="D"),
        }
    )


def said(call):
    """The message of the error that a call raises, or those of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConformalWarning)
        try:
            call()
        except ConformalError as error:
            return str(error)
    return "\n".join(str(w.message) for w in caught if w.category is ConformalWarning)


def cures(message, **names):
    """The value of each piece of code that a message offers, run as a user would paste it."""
    starts = re.finditer(r"(?:with|use) (?=pd\.|range\(|(?:new)?data[.\[])", message)
    return [eval(_code(message[start.end() :]), {"pd": pd, **names}) for start in starts]


def _code(text):
    """Up to the first end of a clause at which the text parses."""
    for end in re.finditer(r"[)\]](?=[.,](?: |$))", text, re.MULTILINE):
        try:
            return compile(text[: end.end()], "cure", "eval")
        except SyntaxError:
            continue
    raise AssertionError(f"no code in {text!r}")


def coded(n=400, seed=0):
    """Rows with groups whose labels are numbers, which arithmetic would accept."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": rng.uniform(0, 10, n),
            "z": rng.normal(size=n),
            "t": rng.uniform(0.5, 3, n),
            "g": rng.choice(["a", "b", "c"], n),
            "school": rng.integers(1, 41, n),
            "room": rng.integers(1, 4, n),
            "sex": rng.integers(1, 3, n),
            "region": rng.integers(1, 4, n),
        }
    )
    y = 20 + 2 * data["x"] - 3 * data["z"] + rng.normal(size=n)
    return data.assign(y=y, c=rng.poisson(5 * data["t"] * np.exp(data["x"] / 5)))
