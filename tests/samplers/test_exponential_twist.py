"""Approximate exponential twisting, and the warning about its heavy tail."""

import math
import warnings

import pytest
from reference import assert_agrees
from scipy import special, stats

import outagelib as ol

METHOD = "exponential-twist"


@pytest.mark.parametrize("branches", [1, 3, 8])
def test_the_scv_of_a_whole_sum_has_its_closed_limit(branches):
    # With flat densities, E[T²]/p² = L! · L**-L · 1F1(L; L + 1; L).
    limit = math.factorial(branches) / branches**branches
    limit *= special.hyp1f1(branches, branches + 1, branches)
    link = ol.MRC([ol.Rice(2)] * branches)
    assert ol.exact_scv(link, threshold=1e-30, method=METHOD) == pytest.approx(limit - 1, rel=1e-7)


@pytest.mark.parametrize(
    "link",
    [
        ol.EGC([ol.Rice(3)] * 4),
        ol.MRC([ol.LogNormal(0, 1), ol.GammaGamma(2, 4), ol.Nakagami(1.5)]),
        ol.EGC([stats.uniform(), stats.lomax(0.5)]),
    ],
)
def test_other_laws(link):
    found = ol.outage(link, threshold=0.01, method=METHOD, rng=1)
    assert_agrees(found, ol.outage(link, threshold=0.01).log_p)
    assert found.scv == pytest.approx(ol.exact_scv(link, threshold=0.01, method=METHOD), rel=0.1)


def test_a_level_above_the_mean_gets_no_twist():
    link = ol.MRC([ol.Rayleigh()] * 4)
    scv = ol.exact_scv(link, threshold=4.1, method=METHOD)
    assert scv == pytest.approx(1 / stats.gamma(4).cdf(4.1) - 1)
    assert ol.exact_scv(link, threshold=3.9, method=METHOD) < 1 / stats.gamma(4).cdf(3.9) - 1.01


def test_an_infinite_variance_is_refused():
    with pytest.raises(ValueError, match="infinite variance"):
        ol.outage(ol.MRC([ol.Nakagami(0.5)] * 2), threshold=0.1, method=METHOD)


def runs(select):
    """Return 20 runs on the link of the paper's tables, and how many of them warned."""
    link = ol.MRC([ol.Rice(0.25, 1.25)] * 8, select=select)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = [ol.outage(link, threshold=0.1, method=METHOD, rng=seed) for seed in range(20)]
    return found, sum("a few weights dominate" in str(one.message) for one in caught)


def test_it_warns_where_the_sample_variance_reads_low():
    found, warned = runs(select=2)
    assert sum(one.scv < 7902 / 2 for one in found) >= 15  # the reference SCV is 7902
    assert warned == 20
    assert not any(one.converged for one in found)


def test_it_seldom_warns_where_the_weights_are_healthy():
    assert runs(select=4)[1] <= 1
