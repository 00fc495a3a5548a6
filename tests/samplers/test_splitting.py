"""Multilevel splitting: the Gamma process, the pilot, the error bar, and how it ends."""

import math

import numpy as np
import pytest
from reference import assert_agrees
from scipy import stats

import outagelib as ol
from outagelib.fading.from_scipy import as_variate
from outagelib.limits import Deadline, OutOfReachError
from outagelib.receivers import pose_sum
from outagelib.samplers.base import Task
from outagelib.samplers.splitting import Splitting, _Branch

METHOD = "splitting"
FOUR = [ol.Gamma(1)] * 4  # their sum at time t is Gamma(4t)


def sampler(laws, x, **options):
    statistic = pose_sum(laws, x, None).groups[0][0]
    task = Task(statistic, np.log([x]), np.random.default_rng(0), Deadline.after(60))
    return Splitting(task, **options)


@pytest.mark.parametrize("step", [0.05, 0.4, 1])
@pytest.mark.parametrize("cap", [1e-3, 0.9, 3])
def test_increments_are_truncated_gamma(step, cap):
    branch = _Branch(as_variate(ol.Gamma(1)), math.log(cap))
    draws = cap * np.exp(-branch.increments(np.random.default_rng(1), step, 20_000))
    law = stats.gamma(step)
    assert stats.kstest(draws, lambda g: law.cdf(g) / law.cdf(cap)).pvalue > 1e-3


def test_depths_map_to_quantiles_and_the_screen_is_a_lower_bound():
    law, x, depth = stats.ncx2(2, 3), 2.0, np.append(0, np.geomspace(1e-4, 1e3, 500))
    branch = _Branch(as_variate(law), math.log(x))
    exact = law.ppf(-np.expm1(law.logsf(x) * np.exp(-np.minimum(depth, 60)))) / x
    assert branch.value(depth) == pytest.approx(exact, abs=1e-9)
    assert np.all(branch.floor(depth) <= exact + 1e-9)


def test_the_pilot_keeps_about_a_tenth():
    times = np.cumsum(sampler(FOUR, 1e-3).steps)
    kept = np.exp(np.diff(stats.gamma(4 * times).logcdf(1e-3), prepend=0))
    assert times[-1] == pytest.approx(1, abs=1e-14)
    assert np.all((kept[:-1] > 0.06) & (kept[:-1] < 0.16))
    assert 0.025 < kept[-1] < 0.5


def test_it_is_unbiased_even_when_most_repeats_die_out():
    few, rng, deadline = sampler(FOUR[:2], 0.1), np.random.default_rng(2), Deadline.after(60)
    estimates = np.exp([few.draw(rng, 10, deadline).log_mean[0] for _ in range(2000)])
    assert np.mean(estimates == 0) > 0.4
    assert abs(estimates.mean() - stats.gamma(2).cdf(0.1)) < 4 * stats.sem(estimates)


def test_the_error_bar_is_honest():
    runs = ol.sum_cdf(FOUR[:2], [0.1] * 30, method=METHOD, n=12_500, repeats=25, rng=3)
    z = (runs.p / stats.gamma(2).cdf(0.1) - 1) / runs.rel_error
    assert runs.converged.all()
    assert 0.65 < np.sqrt(np.mean(z**2)) < 1.5


@pytest.mark.parametrize(
    ("laws", "x"),
    [
        ([ol.LogNormal(0, 0.035)] * 4, 3.7),
        ([ol.Weibull(0.7), ol.GammaGamma(2, 4), ol.EtaMu(0.3, 1)], 0.1),
        ([stats.uniform(1, 1)] * 3, 3.1),
        ([ol.Gamma(0.01)] * 3, 1e-100),
    ],
)
def test_any_independent_laws(laws, x):
    found = ol.sum_cdf(laws, x, method=METHOD, rng=4)
    assert_agrees(found, ol.sum_cdf(laws, x).log_p)
    assert found.n == 100_000


def test_no_survivors_is_a_warning_and_not_a_number():
    with pytest.warns(ol.AccuracyWarning, match="no hits"):
        found = ol.sum_cdf(FOUR, 1e-3, method=METHOD, n=50, rng=5)
    assert (found.p, found.rel_error, found.converged) == (0, math.inf, False)


def test_a_pilot_that_finds_no_survivors_says_so(monkeypatch):
    monkeypatch.setattr(Splitting, "_inside", lambda _, values: values[0] < -1)
    with pytest.raises(OutOfReachError, match="no stage with enough survivors"):
        ol.sum_cdf(FOUR, 1e-3, method=METHOD, rng=6)


def test_too_few_particles_for_many_branches_warn():
    with pytest.warns(ol.AccuracyWarning, match="a few weights dominate"):
        ol.sum_cdf([ol.Gamma(1)] * 24, 6, method=METHOD, n=10_000, rng=7)


def test_the_pilot_ends_at_the_deadline():
    with pytest.raises(OutOfReachError, match="max_seconds"):
        ol.outage(ol.MRC(FOUR), threshold_db=-1e5, method=METHOD, max_seconds=0.1, rng=8)


def test_rtol_adds_repeats():
    found = ol.sum_cdf(FOUR, 0.5, method=METHOD, rtol=0.01, rng=9)
    assert_agrees(found, stats.gamma(4).logcdf(0.5))
    assert found.rel_error <= 0.01


def test_repeats_share_n_and_bound_the_memory():
    assert list(sampler(FOUR, 0.5, repeats=3).batches(11)) == [4, 4, 3]
    sizes = list(sampler(FOUR, 0.5).batches(10**9))
    assert sum(sizes) == 10**9
    assert max(sizes) * len(FOUR) <= 2**21


@pytest.mark.parametrize("repeats", [1, 2.5, -3])
def test_bad_repeats(repeats):
    with pytest.raises(ValueError, match="repeats"):
        ol.sum_cdf(FOUR, 1, method=METHOD, repeats=repeats)
