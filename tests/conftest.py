import os
import warnings

import matplotlib.pyplot as plt
import pytest

from confpredict import ConformalWarning, load_dataset

plt.switch_backend("Agg")
# pytest-xdist's workers inherit this. They fill the cores already, and more threads only compete.
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    """The pages go first. They are the slowest, and at the end would leave other workers idle."""
    items.sort(key=lambda item: item.path.name != "test_pages.py")


@pytest.fixture(autouse=True)
def no_figures_before_or_after():
    plt.close("all")
    yield
    plt.close("all")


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
