"""Every cure that is code is run on the input that raised it, and gives the right values."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from everyday import cures, everyday, said

from confpredict import conformal

DATA = everyday(60)
AMOUNTS = np.r_[523, 1007, 1234567, -2500, 7 * np.arange(56) ** 2] + 0.0
CENTS = AMOUNTS + 0.25 * np.sign(AMOUNTS)
DAYS = pd.Series(pd.date_range("2024-02-01", periods=60))
MOMENTS = DAYS + pd.to_timedelta(np.arange(60) * 23, unit="min")
SPANS = pd.Series(pd.to_timedelta(np.arange(60) * 97, unit="s"))
EUROPEAN = str.maketrans(",.", ".,")

SPELLINGS = {
    "plain": (CENTS, [f" {v}" for v in CENTS]),
    "thousands": (AMOUNTS, [f"{v:,.0f}" for v in AMOUNTS]),
    "thousands and cents": (CENTS, [f"{v:,.2f}" for v in CENTS]),
    "european": (CENTS, [f"{v:,.2f}".translate(EUROPEAN) for v in CENTS]),
    "european thousands": (AMOUNTS, [f"{v:,.0f}".translate(EUROPEAN) for v in AMOUNTS]),
    "decimal comma": (CENTS, [f"{v}".replace(".", ",") for v in CENTS]),
    "both decimal marks": (CENTS, [f"{v}".replace(".", ".,"[i % 2]) for i, v in enumerate(CENTS)]),
    "swiss": (CENTS, [f"{v:,.2f}".replace(",", "'") for v in CENTS]),
    "french": (CENTS, [f"{v:,.2f} €".replace(",", "\u202f").replace(".", ",") for v in CENTS]),
    "percent": (CENTS, [f"{v}%" for v in CENTS]),
    "dollars": (CENTS, [f"{'-' * int(v < 0)}${abs(v):,.2f}" for v in CENTS]),
    "accounting": (CENTS, [f"(${-v:,.2f})" if v < 0 else f"${v:,.2f}" for v in CENTS]),
    "trailing minus": (CENTS, [f"{-v}-" if v < 0 else f"{v}" for v in CENTS]),
    "typeset minus": (CENTS, [f"{v}".replace("-", "−") for v in CENTS]),
    "unit": (CENTS, [f"{v} kg" for v in CENTS]),
    "compound unit": (CENTS, [f"{v}kg/m^2" for v in CENTS]),
    "exponent": (CENTS, [f"{v:.9e}" for v in CENTS]),
    "some numbers already": (
        CENTS,
        [v if i % 2 else f"{v:,.2f}".translate(EUROPEAN) for i, v in enumerate(CENTS)],
    ),
    **{
        layout: (DAYS, DAYS.dt.strftime(layout))
        for layout in (
            *(
                "%d/%m/%Y",
                "%m/%d/%Y",
                "%Y-%m-%d",
                "%Y/%m/%d",
                "%d.%m.%Y",
                "%d/%m/%y",
            ),
            *(
                "%d-%b-%y",
                "%b %d, %Y",
                "%d %B %Y",
                "%d-%B-%Y",
                " %d/%m/%Y ",
                "%Y%m%d",
                "%A, %d %B %Y",
                "%a %m/%d/%Y",
            ),
        )
    },
    "sas": (DAYS, DAYS.dt.strftime("%d%b%Y").str.upper()),
    **{
        layout: (MOMENTS, MOMENTS.dt.strftime(layout))
        for layout in (
            "%d/%m/%Y %H:%M",
            "%m/%d/%Y %I:%M:%S %p",
            "%d%b%Y:%H:%M:%S",
            "%Y-%m-%dT%H:%M",
            "%Y%m%d %H:%M",
        )
    },
    "midnight left out": (
        MOMENTS,
        MOMENTS.dt.strftime("%d/%m/%Y %H:%M").str.replace(" 00:00", ""),
    ),
    "clock": (SPANS, [str(span.to_pytimedelta()) for span in SPANS]),
    "time objects": (SPANS, [(datetime.datetime.min + s.to_pytimedelta()).time() for s in SPANS]),
}


def same_values(cured, truth):
    missing = pd.isna(truth)
    assert list(pd.isna(cured)) == list(missing)
    assert list(cured[~np.asarray(missing)]) == list(truth[~missing])


@pytest.mark.parametrize("dtype", [object, "category", "string", pd.ArrowDtype(pa.string())])
@pytest.mark.parametrize("name", SPELLINGS)
def test_the_conversion_gives_the_values_that_were_written(name, dtype):
    truth, written = map(pd.Series, SPELLINGS[name])
    if dtype not in (object, "category") and name == "some numbers already":
        written = written.map(lambda v: v if isinstance(v, str) else f"{v}".replace(".", ","))
    if dtype is not object and name == "time objects":
        written = written.astype(str)
    written = written.astype(object).mask(written.index == 50).mask(written.index == 51, "n/a")
    data = DATA.assign(v=written.astype(dtype))
    message = said(lambda: conformal("y ~ x + v", data))
    (cured,) = cures(message, data=data)
    same_values(cured, truth.mask(truth.index.isin([50, 51])))
    assert "makes 'n/a' missing" in message
    assert not said(lambda: conformal("y ~ x + v", data.assign(v=cured)))
    assert "holds" not in said(lambda: conformal("y ~ x + factor(v)", data))


@pytest.mark.parametrize(
    ("written", "readings"),
    [
        (["1,007", "523"], [[1007, 523], [1.007, 523]]),
        (["1.007", "523"], [[1.007, 523], [1007, 523]]),
        (["0,125", "523"], [[0.125, 523]]),
        (["12%", "0"], [[12, 0]]),
        (["12,34,567", "523"], [[1234567, 523]]),
        (
            ["01/02/2024", "03/03/2024"],
            [pd.to_datetime([day, "2024-03-03"]) for day in ("2024-02-01", "2024-01-02")],
        ),
        (
            ["2024-01-01T12:00+01:00", "2024-07-01T12:00+02:00"],
            [pd.to_datetime(["2024-01-01 11:00", "2024-07-01 10:00"], utc=True)],
        ),
    ],
)
def test_each_reading_is_offered_when_the_values_allow_several(written, readings):
    data = DATA.assign(v=written * 30)
    found = cures(said(lambda: conformal("y ~ v", data)), data=data)
    assert [list(cured[:2]) for cured in found] == list(map(list, readings))


def test_a_short_year_can_come_first_or_last():
    data = DATA.assign(v=DAYS.dt.strftime("%y-%m-%d"))
    found = cures(said(lambda: conformal("y ~ v", data)), data=data)
    assert [str(cured[12].date()) for cured in found] == ["2013-02-24", "2024-02-13"]


def test_two_fields_can_be_hours_or_minutes():
    data = DATA.assign(v=[f"{minute}:30" for minute in range(60)])
    found = cures(said(lambda: conformal("y ~ v", data)), data=data)
    assert [cured[2].total_seconds() for cured in found] == [9000, 150]


@pytest.mark.parametrize(
    ("written", "named"),
    [
        ([f"{i} {'kg' if i % 2 else 'g'}" for i in range(60)], "different units"),
        (["12%", "0.3"] * 30, "different units"),
        (["$5", "€7"] * 30, "different units"),
        (["12%", "15%", 0.3] * 20, "different units"),
        (["1 007", "2 500", "3 4"] * 20, "'3 4' is not a number"),
        ([*(f"{minute}:30" for minute in range(59)), "1.5"], "'1.5' is not a duration"),
        (["1:30", "1:30:00", *(f"{minute}:30" for minute in range(58))], "fewer fields"),
        (["2024-01-01 12:00", "2024-01-01 12:00+01:00"] * 30, "name their zone"),
        (["1,007.5", "2.003,5"] * 30, "'1,007.5'"),
        (["13/02/2024", "02/13/2024"] * 30, "not a date in the layout"),
        (["5'11", "6'2"] * 30, "digits as text"),
    ],
)
def test_no_code_is_offered_when_none_fits(written, named):
    message = said(lambda: conformal("y ~ v", DATA.assign(v=written)))
    assert named in message and not cures(message)


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "v ~ x"},
        {"formula": "y ~ log(v)"},
        {"formula": "y ~ I(v > 3)"},
        {"formula": "y ~ poly(v, 2)"},
        {"formula": "y ~ offset(v)"},
        {"formula": "y ~ as.numeric(v)"},
        {"formula": "y ~ s(v)"},
        {"formula": "y ~ x", "weights": "v"},
    ],
)
@pytest.mark.parametrize("container", [pd.DataFrame, dict, pl.DataFrame, "records"])
def test_wherever_numbers_are_needed_the_advice_fits_the_container(options, container):
    truth = np.abs(CENTS) + 1
    columns = {"y": list(DATA["y"]), "x": list(DATA["x"]), "v": [f"${v:,.2f}" for v in truth]}
    data = (
        pd.DataFrame(columns).to_dict("records") if container == "records" else container(columns)
    )
    (cured,) = cures(said(lambda: conformal(data=data, **options)), data=data)
    assert list(cured) == list(truth)


@pytest.mark.parametrize(
    ("name", "written", "truth"),
    [
        ("x", ["1,007.5", "3"], [1007.5, 3]),
        ("x", ["12%", "3%"], [12, 3]),
        ("day", ["01/02/2024", "13/02/2024"], pd.to_datetime(["2024-02-01", "2024-02-13"])),
        ("day", DAYS[:2].dt.tz_localize("Asia/Tokyo"), DAYS[:2]),
        ("zoned", DAYS[:2], DAYS[:2].dt.tz_localize("Asia/Tokyo")),
        ("span", ["1:00:00", "0:00:05"], pd.to_timedelta(["1h", "5s"])),
        ("span", [1.5, 2], pd.to_timedelta(["36h", "48h"])),
    ],
)
def test_advice_for_new_rows(name, written, truth):
    fit = conformal(f"y ~ {name}", DATA.assign(span=SPANS, zoned=DAYS.dt.tz_localize("Asia/Tokyo")))
    newdata = pd.DataFrame({name: written})
    (cured,) = cures(said(lambda: fit.intervals(newdata)), newdata=newdata)
    assert list(cured) == list(truth) and fit.intervals({name: cured}).notna().all(axis=None)


def test_flags_in_new_rows_are_read_and_never_cast():
    fit = conformal("y ~ flag", DATA)
    expected = fit.intervals({"flag": [False, True]})
    pd.testing.assert_frame_equal(fit.intervals({"flag": ["FALSE", "true"]}), expected)
    message = said(lambda: fit.intervals({"flag": ["no", "yes"]}))
    assert "'no'" in message and "astype" not in message


def test_numbers_in_bytes():
    data = DATA.assign(v=[f"{v:,.2f}".encode() for v in CENTS])
    assert list(*cures(said(lambda: conformal("y ~ v", data)), data=data)) == list(CENTS)


@pytest.mark.parametrize("distinct", [9, 30])
def test_a_value_label_among_numbers_is_named(distinct):
    ages = 20 + np.arange(60) % distinct
    data = DATA.assign(v=pd.Categorical(["Refused", *ages[1:].tolist()], ordered=False))
    message = said(lambda: conformal("y ~ v", data))
    assert "'Refused'" in message
    same_values(*cures(message, data=data), pd.Series([np.nan, *ages[1:]]))


@pytest.mark.parametrize("dtype", [object, "category", "string"])
@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ sex"},
        {"formula": "y ~ x:C(sex)"},
        {"formula": "y ~ I(sex == 'male')"},
        {"formula": "y ~ x", "by": "sex", "alpha": 0.5},
    ],
)
def test_levels_that_look_alike_are_merged(options, dtype):
    written = ["male", "male", "Male", "male ", "", "female"] * 10
    data = DATA.assign(sex=pd.Series(written, dtype=dtype))
    message = said(lambda: conformal(data=data, **options))
    assert all(repr(level) in message for level in ("Male", "male ", ""))
    (cured,) = cures(message, data=data)
    same_values(cured, pd.Series((["male"] * 4 + [None, "female"]) * 10))
    assert not said(lambda: conformal(data=data.assign(sex=cured), **options))


def test_many_levels_that_look_alike_are_merged_by_rule():
    towns = [f"new {letter}" for letter in "abcdefghijklmn"]
    data = DATA.assign(v=[*towns, *(t.upper().replace(" ", "\xa0 ") for t in towns), " ", None] * 2)
    (cured,) = cures(said(lambda: conformal("y ~ v", data)), data=data)
    same_values(cured, pd.Series([*towns, *towns, None, None] * 2))


def test_the_positions_of_numeric_categories_are_not_their_values():
    data = DATA.astype({"dose": "category"})
    (cured,) = cures(said(lambda: conformal("y ~ as.numeric(dose)", data)), data=data)
    assert list(cured) == list(DATA["dose"])


@pytest.mark.parametrize(
    "spoil", [lambda d: d.rename(columns={"x": "x "}), lambda d: d.set_index("x")]
)
def test_a_column_out_of_reach_is_brought_back(spoil):
    data = spoil(DATA)
    (cured,) = cures(said(lambda: conformal("y ~ x", data)), data=data)
    pd.testing.assert_series_equal(
        conformal("y ~ x", cured).params, conformal("y ~ x", DATA).params
    )


def test_the_format_that_as_date_asks_for_reads_the_column():
    data = DATA.assign(v=DAYS.dt.strftime("%d/%m/%Y"), day=DAYS)
    offered = said(lambda: conformal("y ~ as.Date(v)", data)).split("Give as.Date() ")[1]
    fit = conformal(f"y ~ as.Date(v, {offered.split('.')[0]})", data)
    np.testing.assert_allclose(fit.params, conformal("y ~ day", data).params)
