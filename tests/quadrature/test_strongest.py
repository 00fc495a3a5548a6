"""The strongest N of L independent branches."""

import math

import exact_sums as exact
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import outagelib as ol
from outagelib.fading.from_scipy import as_variate
from outagelib.limits import Deadline
from outagelib.quadrature.independent import log_mass
from outagelib.quadrature.measure import Measure
from outagelib.quadrature.pair import log_pair_mass
from outagelib.quadrature.strongest import log_strongest_mass
from outagelib.quadrature.sums import log_sum_mass

LATER = Deadline(math.inf, math.inf)


def solve(laws, levels, select):
    return ol.sum_cdf(laws, levels, select=select, method="quadrature")


@pytest.mark.parametrize(
    ("branches", "select", "levels"),
    [
        (3, 1, [1e-9, 2]),
        (3, 2, [1e-100, 1, 30, 1e300]),
        (8, 4, [1e-40, 0.1, 6, 40, 1e300]),
        (8, 7, [0.01, 8]),
        (48, 8, [0.01, 5, 25]),
    ],
)
def test_equal_exponentials(branches, select, levels):
    truth = exact.at_each(exact.strongest_exponentials(branches, select), levels, 600)
    exact.assert_honest(solve([ol.Gamma(1)] * branches, levels, select), truth, 1e-9)


@pytest.mark.parametrize(("select", "x"), [(2, 3.0), (8, 1.0), (15, 0.01)])
def test_sixteen_unequal_branches(select, x):
    rates = np.geomspace(0.1, 3, 16)
    found = solve([ol.Gamma(1, 1 / rate) for rate in rates], x, select)
    exact.assert_honest(found, exact.strongest_unequal_exponentials(rates, select, x), 1e-9)


def test_groups_of_equal_branches():
    rates = [1, 1, 1, 0.2, 0.2, 5, 5, 5, 5]
    found = solve([ol.Gamma(1, 1 / rate) for rate in rates], 2, 5)
    exact.assert_honest(found, exact.strongest_unequal_exponentials(rates, 5, 2), 1e-9)


@pytest.mark.parametrize(("select", "x"), [(3, 14.0), (512, 700.0), (1000, 800.0)])
def test_1024_branches(select, x):
    # Given the strongest branch dropped, t, the sum is select·t plus a Gamma variable.
    def integrand(t):
        log_density = stats.beta.logpdf(np.exp(-t), select + 1, 1024 - select) - t
        return log_density + stats.gamma.logcdf(x - select * t, select)

    truth = integrate.tanhsinh(integrand, 0, x / select, log=True, rtol=-30, minlevel=9).integral
    found = solve([ol.Gamma(1)] * 1024, x, select)
    assert abs(found.log_p - truth) <= found.rel_error <= 1e-8


def test_bounded_laws():
    levels = [1e-9, 0.99, 1, 1.5, 1.99]
    truth = exact.at_each(exact.strongest_two_uniforms(3), levels)
    exact.assert_honest(solve([stats.uniform()] * 3, levels, 2), truth, 1e-9)

    # The sum of the three largest of four is 3, 3, 2 and 1 times the spacings. A linear form in
    # uniform spacings has a B-spline for its density, here with the knots 0, 1, 2, 3, 3.
    def cdf(x):
        return x**4 / 18 - max(x - 1, 0) ** 4 / 4 + max(x - 2, 0) ** 4 / 2

    levels = [0.5, 1.5, 2.6]
    exact.assert_honest(solve([stats.uniform()] * 4, levels, 3), np.log([*map(cdf, levels)]), 1e-8)


@pytest.mark.parametrize("select", [2, 3])
def test_shifted_laws(select):
    levels = np.array([1e-3, 0.5, 6])
    truth = exact.at_each(exact.strongest_exponentials(5, select), levels, 200)
    exact.assert_honest(solve([stats.expon(loc=1)] * 5, select + levels, select), truth, 1e-9)


def test_branches_that_are_never_kept_change_nothing():
    laws = [stats.gamma(0.4, loc=2), stats.gamma(1, loc=3), stats.gamma(2, loc=2)]
    found = solve([*laws, stats.uniform(), stats.triang(0.3)], [7.1, 10], 3)
    exact.assert_honest(found, exact.at_each(lambda x: exact.gamma(3.4)(x - 7), [7.1, 10]), 1e-8)


def between(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


LAWS = st.one_of(
    st.builds(ol.Rice, between(0.1, 1000), between(0.01, 100)),
    st.builds(ol.Gamma, between(0.01, 300), between(0.01, 100)),
    st.builds(ol.LogNormal, st.floats(-3, 3), between(0.035, 4)),
)


@settings(max_examples=15)
@given(st.lists(LAWS, min_size=3, max_size=4), between(1e-2, 3), st.booleans())
def test_agrees_with_the_solvers_for_two_and_for_all(laws, share, whole):
    measures = [Measure(as_variate(law)) for law in laws]
    level = np.log([share * sum(law.ppf(0.7) for law in laws)])
    a, error_a = log_strongest_mass(measures, level, LATER, len(laws) if whole else 2)
    b, error_b = (log_sum_mass if whole else log_pair_mass)(measures, level, LATER)
    assert abs(a - b) <= error_a + error_b <= max(1e-8, 1e-12 * abs(a))


@pytest.mark.parametrize("select", [1, 2, 3])
def test_weighted_measures(select):
    # The weight exp(x/2) turns a unit exponential density into twice that of mean 2.
    measure = Measure(as_variate(ol.Gamma(1)), lambda t: np.exp(t) / 2)
    value, error = log_mass([measure] * 5, select, np.log([3.0]), LATER)
    truth = 5 * math.log(2) + exact.at_each(exact.strongest_exponentials(5, select), 1.5, 200)
    assert abs(value - truth) <= error <= 1e-9
