"""Stored results open in a new process, and in every later release."""

import pickle
import subprocess
import sys
import threading
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd
import problems
import pytest
from observed import observed
from problems import line
from sklearn.tree import DecisionTreeRegressor

import confpredict as cp
from confpredict import ConformalError, ConformalResults, Split, Transformation, conformal
from confpredict._results.storage import FORMAT_VERSION

FOLDER = Path(__file__).parents[1] / "pickles"
# The major versions that wrote each Python's fixtures. Their own pickles open in no earlier one.
WRITTEN_WITH = {(3, 10): {np: 1, pd: 2}, (3, 11): {np: 2, pd: 3}}
RELEASES = ["f87bb3c", "cd35152"]
WITH_A_CHOICE = ["chosen", "competing"]


def refitted(stored):
    with pytest.warns(cp.ConformalWarning, match="has been refitted") as caught:
        fit = pickle.loads(stored)
    assert len(caught) == 1
    return fit


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_opens_whole(version):
    fixture = pickle.loads((FOLDER / f"format_{version}.pickle").read_bytes())
    for name, stored in fixture["results"].items():
        if version == 2 and name in WITH_A_CHOICE:
            fit = refitted(stored["result"])
        else:
            fit = pickle.loads(stored["result"])
            np.testing.assert_allclose(fit.intervals(fixture["new"]), stored["intervals"], 1e-9)
        assert [fit.nobs, fit.guarantee, fit.exact, list(fit.calibration_index)] == stored["facts"]
        formula = fit.formula if isinstance(fit.formula, str) else fit.formula[0]
        assert formula in str(fit.summary()) and formula in str(fit.diagnostics(by="island"))


@pytest.mark.parametrize("name", WITH_A_CHOICE)
def test_a_choice_of_format_2_is_refitted_by_the_current_definition(name):
    """Format 3's fixture holds the same calls, made afresh."""
    old, current = (pickle.loads((FOLDER / f"format_{v}.pickle").read_bytes()) for v in (2, 3))
    fit = refitted(old["results"][name]["result"])
    table = fit.intervals(old["new"])
    np.testing.assert_allclose(table, current["results"][name]["intervals"], rtol=1e-9)
    again = pickle.loads(pickle.dumps(fit))  # with no warning
    pd.testing.assert_frame_equal(again.intervals(old["new"]), table)


@pytest.mark.parametrize("name", ["fit", "backtest"])
def test_a_stored_product_does_not_become_a_surface(name):
    fixture = pickle.loads((FOLDER / "product_f87bb3c.pickle").read_bytes())
    stored, intervals = fixture["results"][name]
    result = pickle.loads(stored)
    for each in (result, pickle.loads(pickle.dumps(result))):
        np.testing.assert_allclose(each.intervals(fixture["new"]), intervals, rtol=1e-9)
    if name == "fit":
        assert "is the plain product" in " ".join(str(result.summary()).split())
        with pytest.warns(cp.ConformalWarning, match="is the plain product"):
            assert list(result.update(alpha=0.2).params.index) == ["Intercept", "x1", "te(x1, x2)"]
        assert "surface" in result.update("y ~ te(x1, x2)").chosen


@pytest.mark.parametrize("name", ["cluster", "by", "backtest"])
def test_stored_arithmetic_does_not_become_notation(name):
    fixture = pickle.loads((FOLDER / "arithmetic_f87bb3c.pickle").read_bytes())
    stored, intervals = fixture["results"][name]
    with pytest.warns(cp.ConformalWarning, match="as arithmetic, and keeps its answers"):
        result = pickle.loads(stored)
    for each in (result, pickle.loads(pickle.dumps(result))):
        np.testing.assert_allclose(each.intervals(fixture["new"]), intervals, rtol=1e-9)


def for_this_python(stem):
    path = FOLDER / "{}_python{}.{}.pickle".format(stem, *sys.version_info)
    if not path.exists():
        pytest.skip("stored code opens only in the Python that stored it")
    for library, major in WRITTEN_WITH[sys.version_info[:2]].items():
        if int(library.__version__.split(".")[0]) < major:
            pytest.skip(f"stored with {library.__name__} {major}, which is later than this one")
    return pickle.loads(path.read_bytes())


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def with_code(request):
    return for_this_python(f"format_{request.param}")


def test_stored_code_and_estimators_open_whole(with_code):
    for stored in with_code["results"].values():
        fit = pickle.loads(stored["result"])
        np.testing.assert_allclose(fit.intervals(with_code["new"]), stored["intervals"], rtol=1e-9)
        assert [fit.nobs, fit.guarantee, fit.exact, list(fit.calibration_index)] == stored["facts"]


def test_stored_methods_functions_and_reports_open(with_code):
    assert pickle.loads(with_code["methods"]) == [
        *(cp.LeastSquares(2.0), cp.Polynomial(eta=-1), Transformation("x"), Split(seed=3)),
        *(cp.CQR(0.4), cp.CVPlus(None), cp.Custom(max, 9)),
    ]
    assert pickle.loads(with_code["functions"]) == [conformal, cp.required_sample_size, cp.compare]
    for stored, text in with_code["reports"]:
        assert str(pickle.loads(stored)) == text
    assert "Held-out rows" in str(pickle.loads(with_code["reports"][0][0]).summary())


def assert_as_they_were(entries, new):
    for name, (stored, (texts, numbers)) in entries.items():
        texts_now, numbers_now = observed(pickle.loads(stored), new)
        assert texts_now == texts, name
        np.testing.assert_allclose(numbers_now, numbers, rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("release", RELEASES)
def test_every_kind_of_object_opens_whole(release):
    fixture = pickle.loads((FOLDER / f"objects_{release}_python3.10.pickle").read_bytes())
    assert_as_they_were(fixture["without code"], fixture["new"])
    for name, stored in fixture["names"].items():
        assert pickle.loads(stored) is attrgetter(name)(cp)


@pytest.mark.parametrize("release", RELEASES)
def test_every_kind_of_object_with_code_opens_whole(release):
    fixture = for_this_python(f"objects_{release}")
    assert_as_they_were(fixture["without code"] | fixture["with code"], fixture["new"])


def test_a_path_that_is_gone_resolves_before_the_package_is_imported():
    script = (
        "import pickle, sys; fixture = pickle.load(open(sys.argv[1], 'rb'));"
        "print(pickle.loads(fixture['names']['ConformalResults.intervals']).__qualname__)"
    )
    command = [sys.executable, "-c", script, FOLDER / "objects_f87bb3c_python3.10.pickle"]
    output = subprocess.check_output(command, cwd=FOLDER.parent.parent)
    assert output.strip() == b"ConformalResults.intervals"


def test_a_method_of_the_first_release_opens():
    stored = b"\x80\x04cconfpredict._results\nConformalResults.intervals\n."
    assert pickle.loads(stored) is ConformalResults.intervals


def test_a_new_process_gives_identical_intervals(tmp_path):
    power, data = 1.5, line().assign(junk=[[]] * 60)

    def bent(values):
        return np.abs(values) ** power

    fits = [
        conformal("log(y) ~ ns(x, 3) + bent(z) + I(x^power) + C(g, Sum)", data, by="g"),
        conformal("y ~ . - junk", data, method=Split(DecisionTreeRegressor(max_features=1))),
        conformal("y ~ 1", data, method=Transformation(lambda frame: power * frame["x"])),
    ]
    path = tmp_path / "fits.pickle"
    path.write_bytes(pickle.dumps((fits, line(9, seed=1))))
    script = (
        "import pickle, sys; fits, new = pickle.load(open(sys.argv[1], 'rb'));"
        "pickle.dump([fit.intervals(new) for fit in fits], sys.stdout.buffer)"
    )
    output = subprocess.check_output([sys.executable, "-c", script, path], cwd=FOLDER.parent.parent)
    for fit, table in zip(fits, pickle.loads(output), strict=True):
        pd.testing.assert_frame_equal(table, fit.intervals(line(9, seed=1)), check_exact=True)


def test_the_state_names_no_private_module():
    assert b"confpredict._" not in pickle.dumps(
        conformal("y ~ poly(x, 2) + g", line(), method="cqr")
    )


@pytest.mark.parametrize("options", [{"method": "split"}, {"family": "gamma"}, {"cluster": "k"}])
def test_format_4_had_surfaces_under_plain_least_squares_alone(options):
    data = line().assign(k=lambda d: d.index // 2)
    state = conformal("y ~ x:z", data, **options).__getstate__()
    result = cp.ConformalResults.__new__(cp.ConformalResults)
    result.__setstate__(state | {"format_version": 4, "formula": "y ~ te(x, z)"})
    assert list(result.params.index) == ["Intercept", "te(x, z)"]


def test_a_later_format_is_refused():
    state = conformal("y ~ x", line()).__getstate__() | {"format_version": FORMAT_VERSION + 1}
    with pytest.raises(ConformalError, match="Upgrade confpredict"):
        ConformalResults.__new__(ConformalResults).__setstate__(state)


def test_what_cannot_be_stored_is_explained():
    lock = threading.Lock()

    def guarded(values):
        with lock:
            return values**2

    with pytest.raises(ConformalError, match="cannot be pickled"):
        pickle.dumps(conformal("y ~ guarded(x)", line()))


def test_loading_warns_when_an_imported_function_has_changed(monkeypatch):
    namespace = {"__name__": "problems"}
    exec("def bend(x): return x ** 2", namespace)
    monkeypatch.setattr(problems, "bend", namespace["bend"], raising=False)
    stored = pickle.dumps(conformal("y ~ problems.bend(x)", line()))
    pickle.loads(stored)  # quiet while nothing has changed
    monkeypatch.setattr(problems, "bend", np.sqrt)
    with pytest.warns(cp.ConformalWarning, match="no longer gives.*code of 'problems.bend'"):
        pickle.loads(stored)


def test_loading_names_a_changed_library():
    state = conformal("y ~ x", line()).__getstate__()
    state["record"]["versions"]["numpy"] = "0.1"
    ConformalResults.__new__(ConformalResults).__setstate__(state)  # the answers are the same
    state["record"]["answers"][0][2] += 0.01
    with pytest.warns(cp.ConformalWarning, match=f"numpy was 0.1 and is now {np.__version__}"):
        ConformalResults.__new__(ConformalResults).__setstate__(state)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x", {}),
        ("log(y) ~ . - name - salary", {"by": "g"}),
        ("y ~ ns(x, 3)", {"method": "split", "subset": "z > -1"}),
        ("y ~ x", {"weights": "1 / x", "sampling_weights": "exp(z)"}),
    ],
)
def test_trimmed_gives_the_same_answers_without_the_unused_columns(formula, options):
    data = line(90).assign(name=[f"secret {i}" for i in range(90)], salary=54321.125)
    fit, new = conformal(formula, data, **options), line(9, seed=1)
    secrets = [b"secret", np.float64(54321.125).tobytes()]
    assert all(secret in pickle.dumps(fit) for secret in secrets)
    stored = pickle.dumps(fit.trimmed())
    assert not any(secret in stored for secret in secrets)
    for trimmed in (fit.trimmed(), pickle.loads(stored)):
        pd.testing.assert_frame_equal(trimmed.intervals(new), fit.intervals(new), check_exact=True)
        assert str(trimmed.summary()) == str(fit.summary())


def test_trimmed_keeps_a_column_that_h_reads_on_new_rows_alone():
    method = Transformation(lambda d: d["x"] + np.where(d["x"] > 9.5, d.get("z", 0), 0))
    fit, new = conformal("y ~ 1", line(), method=method), line(3, seed=1).assign(x=10.0)
    pd.testing.assert_frame_equal(fit.trimmed().intervals(new), fit.intervals(new))


def test_stored_plans_normal_theory_and_kept_gaps_open_whole():
    path = Path(__file__).parents[1] / "pickles" / "questions_format_7.pickle"
    fixture = pickle.loads(path.read_bytes())
    for stored, ends in fixture["results"].values():
        fit = pickle.loads(stored)
        np.testing.assert_allclose(fit.intervals(fixture["new"]), ends, rtol=1e-7)
        assert fit.formula in " ".join(str(fit.summary()).split())
    assert pickle.loads(fixture["objects"]) == [cp.Future(3, 2, 4), cp.Normal()]
