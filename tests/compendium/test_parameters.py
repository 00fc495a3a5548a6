import numpy as np
import pytest
import yaml
from scipy import stats

import outagelib as ol
from outagelib.compendium import parameters as read

NOT_NUMBERS = [True, np.True_, None, float("nan"), "nan", "inf", "1e999", 10**400, "", "ten", 1j]


@pytest.mark.parametrize("value", [10**6, 1e6, "1e6", " 1E+6 ", "1_000_000", np.float32(1e6)])
def test_integer_takes_every_spelling(value):
    n = read.integer("n", value)
    assert (n, type(n)) == (10**6, int)


def test_a_long_seed_keeps_every_digit():
    assert read.integer("seed", str(2**100 + 1)) == 2**100 + 1


@pytest.mark.parametrize(
    ("value", "expected"), [("1e-9", 1e-9), ("−2.5", -2.5), (3, 3), (".5", 0.5)]
)
def test_number_takes_every_spelling(value, expected):
    x = read.number("x", value)
    assert (x, type(x)) == (expected, float)


@pytest.mark.parametrize("reader", [read.number, read.integer, read.numbers, read.integers])
@pytest.mark.parametrize("value", NOT_NUMBERS, ids=lambda value: repr(value)[:12])
def test_what_is_no_number_is_refused_by_name(reader, value):
    with pytest.raises(ValueError, match="parameter 'size' must be"):
        reader("size", value)


def test_bounds_are_inclusive_but_above_is_strict():
    assert read.numbers("x", [0, 1], low=0, high=1) == [0, 1]
    for bounds, words in [
        ({"low": 1}, "at least 1"),
        ({"high": -1}, "at most -1"),
        ({"above": 0}, "greater than 0"),
    ]:
        with pytest.raises(ValueError, match=words):
            read.number("x", 0, **bounds)


def test_a_fraction_is_not_rounded_to_an_integer():
    with pytest.raises(ValueError, match="whole number"):
        read.integer("n", 2.5)


@pytest.mark.parametrize(
    "value",
    [[1, 20], (1.0, "2e1"), "[1,20]", "(1, 20)", "1,20", "1 20", "1; 20", "['1', '20']", "1, 20,"],
)
def test_lists_take_every_spelling(value):
    assert read.integers("n", value) == [1, 20]


def test_a_scalar_or_an_array_is_a_list():
    assert read.numbers("x", "1e-3") == read.numbers("x", 1e-3) == [1e-3]
    assert read.numbers("x", np.array([1, 2])) == [1, 2]


@pytest.mark.parametrize("value", [[], "[]", [1, None], [[1, 2]], {1: 2}, "1,,2", "[1, 2"])
def test_a_broken_list_is_refused(value):
    with pytest.raises(ValueError, match="one or more finite numbers"):
        read.numbers("x", value)


@pytest.mark.parametrize("value", ["10,000", "0,5; 1,5"])
def test_a_comma_inside_a_number_is_not_taken_for_a_list(value):
    with pytest.raises(ValueError, match="decimal with a point"):
        read.numbers("x", value)


def test_choice_returns_the_canonical_spelling():
    assert read.choice("method", " Hazard_Twist_2", ["naive", "hazard-twist-2"]) == "hazard-twist-2"
    with pytest.raises(ValueError, match=r"'combiner' must be one of 'MRC', 'EGC'.*mean 'EGC'"):
        read.choice("combiner", "egg", ["MRC", "EGC"])


def test_flag():
    assert all(read.flag("f", value) is True for value in (True, "TRUE", "yes", 1))
    assert all(read.flag("f", value) is False for value in (False, "False", "off", 0))
    with pytest.raises(ValueError, match="'f' must be true or false"):
        read.flag("f", 2)


@pytest.mark.parametrize(
    "value",
    [
        "rice(k=3, omega=2), rayleigh",
        "['rice(k=3, omega=2)', 'rayleigh']",
        ["rice(k=3, omega=2)", ol.Rayleigh()],
        yaml.safe_load("[rice(k=3, omega=2), rayleigh]"),
    ],
)
def test_laws_take_every_spelling(value):
    assert read.laws("fading", value) == [ol.Rice(3, 2), ol.Rayleigh()]


def test_a_scipy_law_passes_through():
    law = stats.expon()
    assert read.law("fading", law) is law


@pytest.mark.parametrize("value", [3, None, [], "", "rise(3)", "rice(-1)", "rice(3), rayleigh"])
def test_a_bad_law_is_refused_by_name(value):
    with pytest.raises(ValueError, match="parameter 'fading'"):
        read.law("fading", value)
