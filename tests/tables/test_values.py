"""Numbers, angles and filters."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vs30scale.config.sites import TableSettings
from vs30scale.errors import Vs30Error
from vs30scale.tables.numbers import parse_number, parse_numbers
from vs30scale.tables.positions import parse_angle
from vs30scale.tables.row_filter import passing_rows
from vs30scale.tables.table import Table


@pytest.mark.parametrize(
    "cell", ["", "NA", "inf", "1e999", "1_000", ">760", "1,2,3", "3 00", "1-2"]
)
def test_what_is_no_number(cell):
    assert math.isnan(parse_number(cell))
    assert np.isnan(parse_numbers(np.array([cell], object), ".")).all()


@given(st.integers(-(10**10), 10**10), st.integers(0, 5), st.sampled_from(["", ",", " ", "'"]))
def test_a_number_is_the_same_in_either_convention(digits, places, group):
    value = digits / 10**places
    english = f"{value:,.{places}f}".replace(",", group)
    german = english.translate(str.maketrans(".,", ",."))
    assert parse_numbers(np.array([english], object), ".")[0] == value
    assert parse_numbers(np.array([german], object), ",")[0] == value


@pytest.mark.parametrize(
    ("cell", "degrees"),
    [
        ("34°03′N", 34.05),
        ("34° 03' 36\" S", -34.06),
        ("34º03’36”", 34.06),
        ("-0:30:00", -0.5),
        ("S34 3,6", -34.06),
        ("-34.5S", -34.5),
        ("34度03分", 34.05),
        ("-34.5N", math.nan),
        ("34°60′N", math.nan),
        ("34.5°30′", math.nan),
        ("N34S", math.nan),
        ("34E", math.nan),
    ],
)
def test_latitudes(cell, degrees):
    assert parse_angle(cell, "NS") == pytest.approx(degrees, nan_ok=True)


def rows_passing(condition):
    cells = [
        ["0", "45", "Qal"],
        ["1.0", "12", "old rock"],
        ["2a_4b", "-999", ""],
        ["007", "30", "in"],
    ]
    headings = ("Vs30 Code", "Profile depth, zp (m)", "unit")
    settings = TableSettings(sites_filter=condition)
    table = Table("t.csv", headings, np.array(cells, object), np.arange(4), settings)
    return np.flatnonzero(passing_rows(table)).tolist()


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        (None, [0, 1, 2, 3]),
        ("Vs30 Code in (0, 1)", [0, 1]),
        ("vs30_code IN 0,1", [0, 1]),
        ("`Vs30 Code` not in ['0', 2a_4b]", [1, 3]),
        ("Vs30 Code=7", [3]),
        ("Vs30 Code != '7'", [0, 1, 2, 3]),
        ("Profile depth, zp (m) >= 30", [0, 3]),
        ("'Profile depth, zp (m)' < 30", [1]),
        ("unit == old rock or unit = QAL and Vs30 Code > 5", [1]),
        ("(unit == old rock or unit = QAL) and not Vs30 Code > 0", [0]),
        ("unit != '' and unit != \"in\"", [0, 1]),
    ],
)
def test_filters(condition, rows):
    assert rows_passing(condition) == rows


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("unit", "needs a comparison"),
        ("unit ==", "needs a value"),
        ("unit > rock", "needs a number"),
        ("unit in (a, b", "closing bracket"),
        ("unit == 'a", "quotes"),
        ("unit == Qal & Vs30 Code == 0", "`and`"),
        ("units == a", "Did you mean 'unit'"),
        ("unit == none", "no row meets"),
        ("(" * 999 + "unit == a", "fewer brackets"),
        ("len(unit) > 0", "no column"),
    ],
)
def test_bad_filters_are_refused(condition, message):
    with pytest.raises(Vs30Error, match=message):
        rows_passing(condition)
