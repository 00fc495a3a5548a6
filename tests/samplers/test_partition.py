"""Partition importance sampling: the blocks' probabilities, and the law of their draws."""

import math

import numpy as np
import pytest
from reference import assert_agrees
from scipy import integrate, stats

import outagelib as ol
from outagelib.fading.from_scipy import as_variate
from outagelib.limits import Deadline, OutOfReachError
from outagelib.samplers.partition import _Block


def power(mu):
    return stats.ncx2(2, 2 * mu**2, scale=0.5)


def block(laws, x):
    return _Block(tuple(map(as_variate, laws)), math.log(x), Deadline.after(60))


def test_a_remainder_block_has_its_own_degrees_of_freedom():
    means, x = np.array([0.2, 0.5, 0.8, 1.1, 1.4]), 0.7
    link = ol.MRC([ol.Rice(mu**2, mu**2 + 1) for mu in means], select=3)
    found = ol.outage(link, threshold=x, method="partition", n=1000, rng=1)
    masses = [stats.ncx2.cdf(2 * x, 2 * len(b), 2 * b @ b) for b in (means[:3], means[3:])]
    assert found.p / found.hit_rate == pytest.approx(math.prod(masses), rel=1e-10)


@pytest.mark.parametrize("proposal", ["simplex", "tilt"])
@pytest.mark.parametrize(
    ("means", "x"), [((0.5, 0.5), 1), ((0.3, 2), 2), ((2, 2), 5.9), ((3, 3), 16), ((1.5, 1), 9)]
)
def test_both_proposals_draw_the_truncated_law(means, x, proposal):
    # At (2, 5.9) and (3, 16) the printed envelope is no bound.
    laws = [power(mu) for mu in means]
    one = block(laws, x)
    one.tables = one._tabulate() if proposal == "simplex" else []
    draws = x * one.draw(np.random.default_rng(2), 20_000, Deadline.after(60))
    grid = np.linspace(0, x, 2001)
    density = laws[0].pdf(np.maximum(grid, 1e-12)) * laws[1].cdf(x - grid)
    first = integrate.cumulative_simpson(density, x=grid, initial=0)
    total = stats.ncx2(4, 2 * np.dot(means, means), scale=0.5)
    assert stats.kstest(draws[0], lambda y: np.interp(y, grid, first / first[-1])).pvalue > 1e-3
    assert stats.kstest(draws.sum(axis=0), lambda y: total.cdf(y) / total.cdf(x)).pvalue > 1e-3


@pytest.mark.parametrize("mu", [0.5, 1, 1.01, 2, 3])
@pytest.mark.parametrize("x", [0.1, 3, 16, 17])
def test_the_envelope_is_the_maximum_of_the_density(mu, x):
    heights = power(mu).logpdf(np.linspace(1e-12, x, 20_001)) + mu**2
    assert block([power(mu)], x).peaks[0] == pytest.approx(heights.max(), abs=1e-6)


def test_the_number_of_trials_is_that_of_equation_19():
    bound = math.exp(-1) / (24 * stats.ncx2.cdf(2, 8, 2))
    assert block([power(0.5)] * 4, 1).trials == pytest.approx(bound, rel=1e-9)


def test_a_strong_line_of_sight_takes_few_trials():
    # The tilted sum is nearly normal, so the trials grow only as the square root of µ.
    expected = math.sqrt(4 * math.pi * 30 * math.sqrt(4 * 17))
    assert block([power(30)] * 4, 17).trials == pytest.approx(expected, rel=0.1)


def test_unequal_scattered_powers_and_other_shapes():
    laws = [ol.Rice(3), ol.Nakagami(0.6, 2), ol.Rice(3), ol.KappaMu(2, 1.5), ol.Rayleigh(0.3)]
    link = ol.MRC(laws, select=3)
    found = ol.outage(link, threshold=0.2, method="partition", rng=3)
    assert_agrees(found, ol.outage(link, threshold=0.2).log_p)
    assert found.rel_error < 0.01


def test_the_limit_of_the_scv_holds_at_1e_minus_400():
    # Two of four flat densities: the triangles have the volume 1/4, and the event 1/8.
    link = ol.MRC([ol.Rice(2)] * 4, select=2)
    assert ol.outage(link, threshold=1e-100, method="partition", rng=4).hit_rate == pytest.approx(
        0.5, abs=0.007
    )


def test_rejection_ends_at_the_deadline():
    slow = block([power(1)] * 512, 1)
    with pytest.raises(OutOfReachError, match="rejection sampling"):
        slow.draw(np.random.default_rng(5), 10**6, Deadline.after(-1))


@pytest.mark.parametrize("link", [ol.EGC([ol.Rice(1)] * 2), ol.MRC([ol.LogNormal(0, 1)] * 2)])
def test_other_summands_are_refused(link):
    with pytest.raises(ValueError, match="χ² summands"):
        ol.outage(link, threshold=1, method="partition")
