import warnings

import matplotlib
import pytest

from confpredict import ConformalWarning, load_dataset

matplotlib.use("Agg")


@pytest.fixture
def quiet():
    """For tests whose random problems may be too small or degenerate, which warns."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConformalWarning)
        yield


@pytest.fixture
def engel():
    return load_dataset("engel")


@pytest.fixture
def penguins():
    return load_dataset("penguins")
