"""Piecewise polynomials."""

import numpy as np
import pytest
from scipy import special

from outagelib.numerics.interpolate import Table, find_breaks, fit_curve

POINTS = np.random.default_rng(1).uniform(-40, 5, 2000)


def fit(function, tolerance, inherited=0.0):
    return fit_curve(
        lambda t: (function(t), np.full(t.shape, inherited)),
        np.array([-40.0, 5]),
        lambda *_: tolerance,
    )


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("function", [special.log_ndtr, lambda t: -np.logaddexp(0, -300 * t - 7)])
def test_a_curve_is_within_its_own_error(function, tolerance):
    curve = fit(function, tolerance)
    miss = np.abs(curve(POINTS) - function(POINTS))
    assert np.all(miss <= 2 * curve.error(POINTS) + 1e-15)
    assert np.all(miss <= 2 * tolerance + 1e-14 * np.abs(function(POINTS)))


def test_a_curve_keeps_the_error_of_its_function():
    assert fit(np.sin, 1e-13, inherited=1e-6).error(POINTS) == pytest.approx(1e-6, rel=1e-5)


def test_a_curve_is_constant_past_its_ends():
    curve = fit(lambda t: 3 * t, 1e-12)
    assert curve(np.array([-1e9, np.inf])) == pytest.approx([-120, 15])
    assert curve.first_slope == pytest.approx(3)


def test_a_function_that_vanishes_stays_zero():
    curve = fit(lambda t: np.where(t > 1, t, -np.inf), 1e-12)
    assert np.exp(curve(POINTS)) == pytest.approx(np.exp(POINTS) * (POINTS > 1), rel=1e-12, abs=0)


def test_jumps_and_kinks_are_found():
    def function(t):
        return np.where(t > 2.2, -np.inf, np.abs(t + 1.3) + (t > 0.7) - t * t)

    found = find_breaks(function, np.array([-3.0, 3]))
    assert found == pytest.approx([-1.3, 0.7, 2.2], abs=1e-8)
    assert found[1:] == pytest.approx([0.7, 2.2], abs=2e-15)
    assert not find_breaks(special.log_ndtr, np.array([-30.0, 3])).size


@pytest.mark.parametrize("function", [special.log_ndtr, lambda t: np.abs(t + 3.21) + (t > -9.87)])
def test_a_table_is_right_inside_and_outside_its_range(function):
    points = POINTS.reshape(40, 50)
    assert Table(function, -30, 2)(points) == pytest.approx(function(points), abs=1e-10, rel=0)
