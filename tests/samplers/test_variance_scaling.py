"""Variance scaling, against the reference cases, closed forms and SciPy's integrator."""

import math

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import outagelib as ol

METHOD = "variance-scaling"
CASES = reference.cases("generalized_gamma", scv=METHOD)
ALPHAS = ["printed", "mean-matching"]
GG = ol.GeneralizedGamma


def scipy_law(beta, m, omega):
    return stats.gengamma(m, beta, scale=(omega / m) ** (1 / beta))


def scaled_omega(beta, m, omega, x, branches, alpha):
    """Eq. (10), typed from the paper."""
    bracket = (special.gamma(m) / (special.gamma(m + 1 / beta) * branches)) ** beta
    return min(omega, (m**beta if alpha == "printed" else m) * bracket * x**beta)


@pytest.mark.parametrize("case", CASES)
def test_reference_probability_and_variance(case):
    rx, point, scv = reference.receiver(case), reference.point(case), case["scv"][METHOD]
    assert ol.outage(rx, **point, method="quadrature").p == pytest.approx(case["p"], rel=1e-8)
    assert ol.exact_scv(rx, **point, method=METHOD) == pytest.approx(scv, rel=1e-5)
    estimate = ol.outage(rx, **point, method=METHOD, n=10**6, rng=1)
    reference.assert_agrees(estimate, case["log_p"])
    assert estimate.scv == pytest.approx(scv, rel=0.15)


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("x", [0.05, 2.5])  # at 2.5 the first branch is capped
@pytest.mark.parametrize("select", [1, 2])
def test_scv_of_two_branches_against_scipy(alpha, x, select):
    branches = [(1.5, 2.0, 1.0), (0.7, 2.5, 3.0)]
    f = [scipy_law(*branch) for branch in branches]
    g = [scipy_law(b, m, scaled_omega(b, m, omega, x, select, alpha)) for b, m, omega in branches]

    def mass(first, second):
        def inner(u):
            return integrate.tanhsinh(second, 0, x - u if select == 2 else x + 0 * u).integral

        return integrate.tanhsinh(lambda u: first(u) * inner(u), 0, x, rtol=1e-9).integral

    p = mass(f[0].pdf, f[1].pdf)
    moment = mass(*(lambda u, i=i: np.exp(2 * f[i].logpdf(u) - g[i].logpdf(u)) for i in (0, 1)))
    rx = ol.EGC([GG(*branch) for branch in branches], select=select)
    call = {"threshold": x**2 / select, "method": METHOD, "alpha": alpha}
    assert ol.exact_scv(rx, **call) == pytest.approx(moment / p**2 - 1, rel=1e-6)
    estimate = ol.outage(rx, **call, n=200_000, rng=2)
    reference.assert_agrees(estimate, math.log(p))
    assert estimate.scv == pytest.approx(moment / p**2 - 1, rel=0.1)


def test_mean_matching_centres_the_sum_on_the_level():
    # With large shapes the sum is nearly normal, so half of the draws lie below its mean.
    laws = [GG(1.2, 4000), GG(0.9, 3000)]
    estimate = ol.sum_cdf(laws, 1.9, method=METHOD, n=40_000, rng=3, alpha="mean-matching")
    assert estimate.hit_rate == pytest.approx(0.5, abs=0.015)


@pytest.mark.parametrize(("branches", "x"), [(1, 1e-300), (4, 1e-200), (1024, 300.0)])
def test_gamma_sums_at_any_depth_and_size(branches, x):
    estimate = ol.sum_cdf([ol.Gamma(1.5)] * branches, x, method=METHOD, n=10_000, rng=4)
    reference.assert_agrees(estimate, ol.Gamma(1.5 * branches).logcdf(x))


def test_scv_tends_to_its_closed_form():
    # Gamma branches whose shapes sum to d: SCV + 1 -> d^(2-d) Γ(d) ∫₀¹ u^(d-1) e^(du) du.
    d = 6
    limit = d ** (1 - d) * special.gamma(d) * special.hyp1f1(d, d + 1, d) - 1
    rx = ol.MRC([ol.Nakagami(2, omega) for omega in (1, 2, 5)])
    assert ol.exact_scv(rx, threshold=1e-100, method=METHOD) == pytest.approx(limit, rel=1e-7)


@pytest.mark.parametrize(
    ("law", "x"),
    [
        (GG(2000, 0.001), 0.1),  # Z underflows
        (GG(0.004, 1, 0.01), 1e-40),  # X/x underflows
        (GG(1, 0.01), 1e-200),
        (GG(1, 1e6), 0.99),
    ],
)
def test_extreme_shapes_lose_no_draws_to_underflow(law, x):
    estimate = ol.sum_cdf([law], x, method=METHOD, alpha="mean-matching", rng=5)
    reference.assert_agrees(estimate, law.logcdf(x))


@pytest.mark.parametrize(
    "law",
    [
        ol.Rayleigh(2),
        ol.Nakagami(1, 2),
        ol.Weibull(2, math.sqrt(2)),
        ol.Rice(0, 2),
        ol.KappaMu(0, 1, 2),
        ol.EtaMu(1, 0.5, 2),
        stats.rayleigh(),
        stats.chi(2),
        stats.gengamma(1, 2, scale=math.sqrt(2)),
    ],
)
def test_a_law_gives_one_answer_however_it_is_spelt(law):
    call = {"threshold": 0.01, "method": METHOD, "n": 2000, "rng": 6}
    expected = ol.outage(ol.EGC([GG(2, 1, 2)] * 3), **call).p
    assert ol.outage(ol.EGC([law] * 3), **call).p == pytest.approx(expected, rel=1e-10, abs=0)


def test_an_event_that_is_not_rare_is_sampled_naively():
    rx, p = ol.MRC([ol.Rayleigh()] * 3), special.gammainc(3, 4)
    assert ol.exact_scv(rx, threshold=4, method=METHOD) == pytest.approx(1 / p - 1)
    estimate = ol.outage(rx, threshold=4, method=METHOD, rng=7)
    reference.assert_agrees(estimate, math.log(p))
    assert estimate.p == pytest.approx(estimate.hit_rate)


def test_strongest_branches():
    # The best 2 of 4 exponentials sum to a Gamma(2) plus exponentials of means 2/3 and 2/4.
    log_p = ol.sum_cdf([ol.Gamma(2), ol.Gamma(1, 2 / 3), ol.Gamma(1, 0.5)], 1e-3).log_p
    rx = ol.MRC([ol.Rayleigh()] * 4, select=2)
    reference.assert_agrees(ol.outage(rx, threshold=1e-3, method=METHOD, rng=8), log_p)


@pytest.mark.parametrize(
    ("law", "words"), [(ol.Nakagami(3), "no hits"), (GG(0.5, 3), "a few weights dominate")]
)
def test_a_proposal_that_misses_the_level_warns(law, words):
    # The printed α gives the sum the mean m^(1 - 1/β) x: here 1.7 x, and x/3.
    with pytest.warns(ol.AccuracyWarning, match=words):
        estimate = ol.sum_cdf([law] * 32, 0.1, method=METHOD, n=10_000, rng=10)
    assert not estimate.converged


@pytest.mark.filterwarnings("ignore::outagelib.AccuracyWarning")
def test_runs_that_miss_the_large_weights_do_not_claim_to_converge():
    laws = [GG(4.75, 0.48, 5)] * 2
    log_p = ol.sum_cdf(laws, 0.2).log_p
    runs = ol.sum_cdf(laws, [0.2] * 100, method=METHOD, n=10_000, rng=11)
    wrong = np.abs(np.expm1(runs.log_p - log_p)) > 4 * runs.rel_error
    assert wrong.any()
    assert not runs.converged[wrong].any()


def test_an_scv_beyond_the_range_of_floats_is_infinite():
    assert ol.exact_scv(ol.EGC([ol.Weibull(6)] * 64), threshold=1e-3, method=METHOD) == math.inf
    assert 1e200 < ol.exact_scv(ol.EGC([ol.Rayleigh()] * 32), threshold=1e-3, method=METHOD) < 1e300


@pytest.mark.parametrize(
    ("rx", "words"),
    [
        (ol.MRC([ol.Rayleigh(), ol.Rice(3)]), "generalized Gamma"),
        (ol.EGC([stats.gamma(2, loc=0.01)]), "generalized Gamma"),
        (ol.MRC(ol.CorrelatedGaussian([[1, 0.5], [0.5, 1]])), "independent"),
        (ol.MIMO(2, 2), "independent"),
    ],
)
def test_other_links_are_refused(rx, words):
    with pytest.raises(ValueError, match=words):
        ol.outage(rx, rate=0.1, method=METHOD)


@pytest.mark.parametrize(("alpha", "error"), [("mean", ValueError), (0.5, TypeError)])
def test_a_wrong_alpha_is_named(alpha, error):
    with pytest.raises(error, match="alpha must be one of 'printed', 'mean-matching'"):
        ol.outage(ol.MRC([ol.Rayleigh()]), threshold=0.1, method=METHOD, alpha=alpha)


@given(
    branches=st.lists(
        st.tuples(st.floats(1, 2), st.floats(0.6, 2), st.floats(0.1, 10)), min_size=1, max_size=3
    ),
    threshold_db=st.floats(-300, 10),
    alpha=st.sampled_from(ALPHAS),
)
def test_unbiased_for_any_branches(branches, threshold_db, alpha):
    rx = ol.MRC([GG(*branch) for branch in branches])
    estimate = ol.outage(rx, threshold_db=threshold_db, method=METHOD, alpha=alpha, n=20_000, rng=9)
    reference.assert_agrees(estimate, ol.outage(rx, threshold_db=threshold_db).log_p)
