"""The universal sampler."""

import math

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import outagelib as ol
from outagelib.channels import as_channel
from outagelib.events import BranchSum
from outagelib.limits import Deadline
from outagelib.samplers.base import Task
from outagelib.samplers.universal import Universal

CASES = reference.cases("sample_rejection", "rician_gsc", scv="universal")


def sampler(laws, x, power=1, select=None):
    statistic = BranchSum(as_channel(laws), power, select or len(laws))
    return Universal(Task(statistic, np.log([x]), np.random.default_rng(0), Deadline.after(600)))


@pytest.mark.parametrize("case", CASES)
def test_weight_gives_the_reference_scv(case):
    rx = reference.receiver(case)
    estimate = ol.exact_scv(rx, method="universal", **reference.point(case))
    assert estimate == pytest.approx(case["scv"]["universal"], rel=1e-5)


@pytest.mark.parametrize("case", [c for c in CASES if c.values[0]["scv"]["universal"] < 1000])
def test_reference_probability(case):
    scv = case["scv"]["universal"]
    n = int(max(400 * scv, 50_000))
    rx = reference.receiver(case)
    estimate = ol.outage(rx, method="universal", n=n, rng=1, **reference.point(case))
    reference.assert_agrees(estimate, case["log_p"])
    assert estimate.scv == pytest.approx(scv, rel=5 * math.sqrt(scv / n))


@pytest.mark.parametrize("x", [0.05, 1.5, 40])
def test_draws_each_law_truncated(x):
    laws = [stats.rice(2), stats.lognorm(1), stats.gamma(0.3), stats.uniform(0, 2), stats.rice(2)]
    draws = x * sampler(laws, x).propose(np.random.default_rng(1), 20_000)
    for law, row in zip(laws, draws, strict=True):
        assert stats.kstest(law.cdf(row) / law.cdf(x), "uniform").pvalue > 1e-4
    ranks = stats.spearmanr(draws, axis=1).statistic
    assert np.abs(ranks - np.eye(len(laws))).max() < 4 / math.sqrt(20_000)


def test_far_below_the_smallest_float():
    # Near zero each density is 2r, so p = (2x²)² / 4!, and a sixth of the cube is in the event.
    estimate = ol.sum_cdf([ol.Rayleigh()] * 2, 1e-200, method="universal", rng=1)
    reference.assert_agrees(estimate, 4 * math.log(1e-200) - math.log(6))
    assert estimate.scv == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize(("x", "p"), [(1, 1 / 6), (2, 5 / 6)])
def test_bounded_laws_and_events_that_are_not_rare(x, p):
    estimate = ol.sum_cdf([stats.uniform()] * 3, x, method="universal", rng=1)
    reference.assert_agrees(estimate, math.log(p))


@given(st.floats(-200, 2), st.integers(1, 1024))
def test_the_cube_is_the_event_of_selection_combining(log_x, branches):
    rx = ol.SC([ol.Rayleigh()] * branches)
    estimate = ol.outage(rx, threshold=math.exp(log_x), method="universal", n=64, rng=1)
    assert estimate.hit_rate == 1
    exact = branches * math.log(-math.expm1(-math.exp(log_x)))
    assert estimate.log_p == pytest.approx(exact, rel=1e-11)


def test_needs_independent_branches():
    rx = ol.MRC(ol.CorrelatedGaussian(ol.exponential_correlation(3, 0.5)))
    with pytest.raises(ValueError, match="independent"):
        ol.outage(rx, threshold=1, method="universal")
