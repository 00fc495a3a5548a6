"""Adaptive quadrature in the log domain."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from outagelib.numerics.integrate import log_cumulative, log_integrals


def integrate(function, edges, rtol=1e-12, inherited=None):
    def integrand(x, _):
        return function(x), None if inherited is None else np.full(x.shape, inherited)

    (value,), (error,) = log_integrals(integrand, np.array([edges], dtype=float), rtol)
    return value, error


@given(st.floats(-0.9, 0.9), st.floats(-14, -5), st.floats(-5000, 5000))
def test_a_narrow_peak_is_found_at_any_height(centre, log_width, height):
    value, error = integrate(lambda x: height - ((x - centre) / np.exp(log_width)) ** 2, [-1, 1])
    assert value == pytest.approx(height + log_width + np.log(np.pi) / 2, abs=1e-9)
    assert error < 1e-8


@pytest.mark.parametrize("rtol", [1e-3, 1e-7, 1e-12])
@pytest.mark.parametrize(
    ("function", "truth"),
    [
        (lambda x: np.log(x) / 2, 2 / 3),
        (lambda x: np.where(x < 0.3, 0.0, -np.inf), 0.3),
        (lambda x: np.log(np.abs(x - 0.4)), 0.26),
        (lambda x: -1e4 * x, 1e-4),
    ],
)
def test_the_error_estimate_covers_rough_integrands(function, truth, rtol):
    value, error = integrate(function, [0, 1], rtol)
    assert abs(value - np.log(truth)) <= 2 * error + 1e-15
    assert error <= 10 * rtol


def test_each_row_is_its_own_integral():
    powers = np.array([0.0, 3, 200])
    edges = np.array([[0, 1, 1, 2.0], [0, 0, 0, 1], [0, 1, 2, 3]])
    values, _ = log_integrals(
        lambda x, row: (special.xlogy(powers[row, None], x), None), edges, 1e-13
    )
    assert values == pytest.approx(
        (powers + 1) * np.log(edges[:, -1]) - np.log1p(powers), abs=1e-12
    )


def test_nothing_integrates_to_exactly_zero():
    assert integrate(lambda x: np.full(x.shape, -np.inf), [0, 1]) == (-np.inf, 0)
    assert integrate(np.zeros_like, [1, 1]) == (-np.inf, 0)


def test_the_error_of_the_integrand_is_passed_on():
    assert integrate(np.sin, [0, 1], inherited=1e-5)[1] == pytest.approx(1e-5)


def test_noise_ends_the_search_with_a_large_error():
    rng = np.random.default_rng(1)
    value, error = integrate(lambda x: 1e-4 * rng.standard_normal(x.shape), [0, 1])
    assert abs(value) <= error < 1e-3


def test_cumulative_far_into_a_tail():
    t = np.array([[3.0, -200], [0, -200]])
    values, errors = log_cumulative(lambda s: -s * s / 2 - np.log(2 * np.pi) / 2, t)
    assert values == pytest.approx(special.log_ndtr(t), rel=1e-14, abs=1e-13)
    assert np.all(errors < 1e-10)


def test_cumulative_of_a_very_slow_tail():
    assert log_cumulative(lambda s: 1e-8 * s, np.zeros(1))[0] == pytest.approx(
        np.log(1e8), abs=1e-12
    )
