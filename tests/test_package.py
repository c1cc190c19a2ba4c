"""The public surface, the bundled data, and what loads at import."""

import doctest
import inspect
import runpy
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import confpredict
from confpredict import describe_dataset, list_datasets, load_dataset
from confpredict._fit.request import ARGUMENTS

ROOT = Path(__file__).parent.parent
SIZES = {
    "claims": (5000, 6),
    "engel": (235, 2),
    "example_a": (101, 3),
    "example_b": (101, 4),
    "example_c": (101, 4),
    "larvae": (120, 4),
    "mercury": (7513, 5),
    "nhanes": (8366, 8),
    "nhanes2": (10337, 4),
    "nhefs": (1629, 5),
    "penguins": (344, 8),
    "policies": (2000, 5),
    "randhie": (20190, 10),
    "stackloss": (21, 4),
}
MISSING = {"nhanes": 6568, "nhanes2": 1150, "penguins": 19}


@pytest.mark.parametrize("name", SIZES)
def test_each_data_set_is_described(name):
    data, text = load_dataset(name), describe_dataset(name)
    assert list_datasets() == list(SIZES) and data.shape == SIZES[name]
    assert "Source:" in text and "Licence:" in text
    assert [line.split()[0] for line in text.split("Columns\n")[1].splitlines()] == list(data)
    assert data.isna().sum().sum() == MISSING.get(name, 0)


def test_simulated_data_comes_from_its_script():
    for name, frame in runpy.run_path(str(ROOT / "data" / "make_data.py"))["simulated"]().items():
        pd.testing.assert_frame_equal(load_dataset(name), frame, check_dtype=False)
        assert "simulated" in describe_dataset(name)


@pytest.mark.parametrize("name", confpredict.__all__)
def test_public_names_have_an_example_and_a_reference_entry(name):
    assert ">>>" in inspect.getdoc(getattr(confpredict, name))
    assert f"`{name}" in (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "name",
    [
        name
        for name, member in vars(confpredict.ConformalResults).items()
        if inspect.isfunction(member) and not name.startswith("_")
    ],
)
def test_the_examples_of_result_methods_run(name):
    """pytest does not collect these, as the class gives the public package as its module."""
    text = inspect.getdoc(getattr(confpredict.ConformalResults, name))
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    outcome = doctest.DocTestRunner(
        optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    ).run(examples)
    assert outcome.attempted and not outcome.failed


def test_heavy_libraries_load_only_when_needed():
    script = (
        "import sys, confpredict as cp\n"
        "cp.conformal('foodexp ~ income', cp.load_dataset('engel')).intervals()\n"
        "heavy = {'matplotlib', 'statsmodels', 'scipy.special', 'sklearn', 'tqdm'}\n"
        "print(sorted(heavy & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT).strip() == b"[]"


def test_the_main_job(capsys):
    runpy.run_module("confpredict", run_name="__main__")
    assert "Proven coverage:   90.25%" in capsys.readouterr().out


def test_update_knows_the_arguments_of_conformal():
    *named, _ = inspect.signature(confpredict.conformal).parameters
    assert tuple(named) == ARGUMENTS


def test_a_family_gives_a_method_that_another_fit_can_take(engel):
    fit = confpredict.conformal("foodexp ~ income", engel, family="gamma")
    again = confpredict.conformal("foodexp ~ income", engel, method=fit.method)
    assert isinstance(fit.method, confpredict.Method)
    pd.testing.assert_frame_equal(again.intervals(engel[:3]), fit.intervals(engel[:3]))
