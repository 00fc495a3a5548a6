"""The sphere sampler: its weight, the law of its draws, and its limits."""

import itertools
import math
import pickle

import mpmath as mp
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import outagelib as ol
from outagelib.channels import as_channel
from outagelib.events import BranchSum
from outagelib.limits import Deadline
from outagelib.samplers.base import Task
from outagelib.samplers.sphere import Sphere, correlated, independent

CASES = reference.cases("sample_rejection", scv="sphere")
EXPONENTIAL = ol.CorrelatedGaussian(2 * ol.exponential_correlation(3, 0.7))
GENERAL = ol.CorrelatedGaussian(
    [[2, 0.6 + 0.9j, -0.3j], [0.6 - 0.9j, 1, 0.2], [0.3j, 0.2, 1.5]], [1 + 0.5j, 0.8j, -0.9]
)


def task(channel, x, select=None):
    channel = as_channel(channel)
    statistic = BranchSum(channel, 1, select or len(channel))
    return Task(statistic, np.log([x]), np.random.default_rng(0), Deadline.after(600))


def rayleigh(*omegas):
    return [ol.Rayleigh(omega) for omega in omegas]


# The reference cases


@pytest.mark.parametrize("case", CASES)
def test_reference_scv(case):
    scv = ol.exact_scv(reference.receiver(case), method="sphere", **reference.point(case))
    assert scv == pytest.approx(case["scv"]["sphere"], rel=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_reference_probability(case):
    scv = case["scv"]["sphere"]
    n = int(max(200 * scv, 200_000))
    rx = reference.receiver(case)
    estimate = ol.outage(rx, method="sphere", n=n, rng=1, **reference.point(case))
    reference.assert_agrees(estimate, case["log_p"])
    assert estimate.scv == pytest.approx(scv, rel=5 * math.sqrt(scv / n))


# The weight, against the paper's closed forms in 400 digits


def phase_type_cdf(means, level):
    """Eqs. (19) and (20)."""
    generator = mp.zeros(len(means))
    for i, mean in enumerate(means):
        generator[i, i] = -1 / mp.mpf(mean)
        if i + 1 < len(means):
            generator[i, i + 1] = 1 / mp.mpf(mean)
    return 1 - sum(mp.expm(level * generator)[0, :])


def ordered_cdf(omegas, select, level):
    """Eq. (49)."""
    total = 0
    for order in itertools.permutations(omegas):
        rates = list(itertools.accumulate(1 / mp.mpf(omega) for omega in order))
        means = [min(i, select) / rate for i, rate in enumerate(rates, 1)]
        total += phase_type_cdf(means, level) / mp.fprod(rates)
    return total / mp.fprod(omegas)


def marcum_cdf(k, omega, branches, level):
    """Eq. (37), as a Poisson mixture."""
    mean, z = mp.mpf(k * branches), level * (k + 1) / omega
    terms = (
        mean**j / mp.factorial(j) * mp.gammainc(branches + j, 0, z, regularized=True)
        for j in range(80)
    )
    return mp.exp(-mean) * sum(terms)


@pytest.mark.parametrize("x", [2, 1e-2, 1e-17, 1e-55])
@pytest.mark.parametrize(
    ("channel", "select", "closed_form"),
    [
        (rayleigh(1, 2, 2), 3, lambda s: phase_type_cdf([1, 2, 2], s)),
        (EXPONENTIAL, 3, lambda s: phase_type_cdf(np.linalg.eigvalsh(EXPONENTIAL.cov), s)),
        ([ol.Rice(3, 2)] * 3, 3, lambda s: marcum_cdf(3, 2, 3, s)),
        (rayleigh(1, 2, 5), 2, lambda s: ordered_cdf([1, 2, 5], 2, s)),
    ],
    ids=["eq19", "eq31", "eq37", "eq49"],
)
def test_weight_has_no_cancellation(channel, select, closed_form, x):
    with mp.workdps(400):
        exact = float(mp.log(closed_form(mp.mpf(x) ** 2)))
    assert Sphere(task(channel, x, select)).log_weight == pytest.approx(exact, abs=1e-9)


# The law of the draws, against whole draws that are kept if they fall in the sphere


def whole_powers(channel, rng, size):
    """Draw R² from the physical models, with none of the library's code."""
    if isinstance(channel, ol.CorrelatedGaussian):
        cov, mean = channel.cov, channel.mean
        real = np.block([[cov.real, -cov.imag], [cov.imag, cov.real]]) / 2
        parts = rng.multivariate_normal(np.r_[mean.real, mean.imag], real, size).T ** 2
        return parts[: len(cov)] + parts[len(cov) :]
    rows = []
    for law in channel:
        if isinstance(law, ol.EtaMu):
            shares = np.array([law.eta, 1]) / (1 + law.eta)
            rows.append(law.omega * shares @ rng.gamma(law.mu, 1 / law.mu, (2, size)))
        else:
            kappa = getattr(law, "kappa", getattr(law, "k", 0))
            mu = getattr(law, "mu", getattr(law, "m", 1))
            chi2 = rng.noncentral_chisquare(2 * mu, 2 * kappa * mu, size)
            rows.append(law.omega * chi2 / (2 * mu * (1 + kappa)))
    return np.array(rows)


def least_pvalue(ours, theirs):
    """Compare each gain, each product of two, their sum and their maximum."""

    def views(u):
        products = (a * b for a, b in itertools.combinations(u, 2))
        return [*u, *products, u.sum(axis=0), u.max(axis=0)]

    pairs = zip(views(ours), views(theirs), strict=True)
    return min(stats.ks_2samp(a, b, method="asymp").pvalue for a, b in pairs)


MIXED = [ol.Nakagami(0.6, 2), ol.KappaMu(2, 1.7), ol.EtaMu(0.2, 0.8, 1.5)]
REJECTIONS = {
    "algorithm-1": (rayleigh(0.5, 1, 4), 3, 1.4, independent.Simplex, True),
    "algorithm-2": (EXPONENTIAL, 3, 1.1, correlated.Chain, True),
    "algorithm-2-tight": (EXPONENTIAL, 3, 1.4, correlated.Chain, False),
    "algorithm-3": ([ol.Rice(1, 3)] * 3, 3, 1.4, independent.Simplex, True),
    "algorithm-3-tight": ([ol.Rice(3), ol.Rice(8), ol.Rice(1)], 3, 1.4, independent.Simplex, False),
    "algorithm-4": (rayleigh(0.3, 1, 2, 4), 2, 1.4, independent.Spacings, True),
    "algorithm-4-rice": ([ol.Rice(4), *rayleigh(1, 3)], 2, 1.3, independent.Spacings, False),
    "nakagami": ([ol.Nakagami(0.6), ol.Nakagami(2.5, 2)], 2, 1.3, independent.Simplex, True),
    "kappa-mu": ([ol.KappaMu(1, 0.7)] * 2, 2, 0.9, independent.Simplex, True),
    "mixed": (MIXED, 3, 1.4, independent.Simplex, False),
    "mixed-select": (MIXED, 2, 1.3, independent.Simplex, False),
    "cube": (MIXED, 2, 1.6, independent.Cube, None),
    "ball": (GENERAL, 3, 1.5, correlated.Ball, None),
    "whole": (GENERAL, 3, 2.0, correlated.Whole, None),
}


@pytest.mark.parametrize("name", REJECTIONS)
def test_draws_follow_the_truncated_law_at_the_predicted_rate(name):
    channel, select, x, kind, printed = REJECTIONS[name]
    job, rng = task(channel, x, select), np.random.default_rng(1)
    options = {} if printed is None else {"printed": printed}
    arguments = (job,) if job.statistic.independent else (channel, job.log_level)
    rejection = kind(*arguments, **options)
    rate = math.exp(Sphere(job).log_weight - rejection.log_mass)
    tries = int(15_000 / rate)
    ours = rejection.attempt(rng, tries)
    assert stats.binomtest(ours.shape[1], tries, rate).pvalue > 1e-4

    whole = whole_powers(channel, rng, 400_000) / x**2
    theirs = whole[:, np.sort(whole, axis=0)[-select:].sum(axis=0) <= 1]
    assert least_pvalue(ours, theirs) > 1e-4
    assert least_pvalue(ours**1.1, theirs) < 1e-6  # the comparison can fail


def test_the_order_of_the_branches_follows_step_3_of_algorithm_4():
    omegas, select, x = (0.3, 1, 4), 2, 1.4
    u = Sphere(task(rayleigh(*omegas), x, select), envelope="printed").gains(
        np.random.default_rng(1), 30_000, Deadline.after(600)
    )
    counts, masses = [], []
    for order in itertools.permutations(range(3)):
        counts.append((order == np.argsort(-u, axis=0).T).all(axis=1).sum())
        rates = np.cumsum([1 / omegas[i] for i in order])
        masses.append(float(phase_type_cdf([1, 2, 2] / rates, x**2)) / rates.prod())
    assert stats.chisquare(counts, np.array(masses) * 30_000 / sum(masses)).pvalue > 1e-4


@given(st.floats(0.01, 300), st.floats(0.3, 4), st.floats(0.01, 5), st.integers(1, 6))
def test_the_tight_envelope_is_a_bound_and_nearly_touches(kappa, mu, x, branches):
    bound = independent.Simplex(
        task([ol.KappaMu(kappa, mu)] * branches, x), printed=False
    ).log_bound
    # The log density is concave, so it peaks where all gains are equal.
    z = np.geomspace(1e-9, 1, 20_000) / branches * x**2 * mu * (1 + kappa)
    y = 2 * np.sqrt(kappa * mu * z)
    log_b = np.log(special.ive(mu - 1, y) * special.gamma(mu)) + y - (mu - 1) * np.log(y / 2)
    peak = branches * max((log_b - z).max(), 0)
    assert peak - 1e-9 <= bound <= 1.02 * peak + 0.05 * branches


def test_the_printed_envelopes():
    rice = Sphere(task([ol.Rice(3, 10)] * 4, 1.5), envelope="printed").rejection
    assert rice.log_bound == pytest.approx(4 * math.log(special.i0(2 * math.sqrt(1.2 * 1.5**2))))
    chain = Sphere(task(EXPONENTIAL, 1.5), envelope="printed").rejection  # σ² = 1
    assert chain.log_bound == pytest.approx(2 * math.log(special.i0(0.7 * 1.5**2 / (1 - 0.7**2))))


# Whole runs


@pytest.mark.parametrize("x", [1e-60, 0.5, 3, 8, 1e200])
@pytest.mark.parametrize(
    ("channel", "select"),
    [
        (MIXED, 3),
        (MIXED, 2),
        (rayleigh(1e-6, 1, 1e3), 3),
        ([stats.rayleigh(), ol.Weibull(2, 3), stats.nakagami(0.7)], 3),
        (ol.CorrelatedGaussian(ol.exponential_correlation(3, 0.6 + 0.5j)), 3),
    ],
    ids=["mixed", "select", "unequal", "spelt-otherwise", "complex-rho"],
)
def test_agrees_with_quadrature_from_the_rarest_event_to_the_surest(channel, select, x):
    exact = ol.sum_cdf(channel, x, select=select, method="quadrature").log_p if x < 1e9 else 0
    estimate = ol.sum_cdf(channel, x, select=select, method="sphere", n=30_000, rng=1)
    reference.assert_agrees(estimate, exact)


@pytest.mark.parametrize("x", [1e-60, 1.6, 1.9])
def test_a_strong_line_of_sight(x):
    laws = [ol.Rice(30)] * 2
    sampler = Sphere(task(laws, x))
    assert sampler.acceptance > 0.01
    log_p = ol.sum_cdf(laws, x, method="quadrature").log_p
    n = int(200 * math.exp(sampler.log_weight - log_p))
    reference.assert_agrees(ol.sum_cdf(laws, x, method="sphere", n=n, rng=1), log_p)


def test_any_covariance_and_mean_against_naive():
    sphere = ol.sum_cdf(GENERAL, 1.5, method="sphere", n=100_000, rng=1)
    naive = ol.sum_cdf(GENERAL, 1.5, method="naive", n=1_000_000, rng=2)
    assert sphere.p == pytest.approx(naive.p, rel=4 * math.hypot(sphere.rel_error, naive.rel_error))


def test_any_covariance_and_mean_at_both_extremes():
    # Near zero, p is π³ times the density of h at 0, times 2³x⁶ / 6!.
    cov, mean = GENERAL.cov, GENERAL.mean
    log_density = -(mean.conj() @ np.linalg.solve(cov, mean)).real - np.linalg.slogdet(cov)[1]
    estimate = ol.sum_cdf(GENERAL, [1e-200, 1e200], method="sphere", rng=1)
    reference.assert_agrees(estimate, [log_density + 6 * math.log(1e-200) - math.log(90), 0])


@pytest.mark.parametrize("channel", [rayleigh(1, 2, 3), [ol.Rice(3)] * 3, EXPONENTIAL])
def test_scv_tends_to_the_double_factorial(channel):
    scv = ol.exact_scv(ol.EGC(channel), method="sphere", threshold=1e-40)
    assert scv == pytest.approx(5 * 3 * 1 - 1, rel=1e-7)


def test_one_branch_is_exact():
    estimate = ol.outage(ol.EGC([ol.Rayleigh()]), threshold=0.1, method="sphere", n=100, rng=1)
    assert estimate.p == pytest.approx(-math.expm1(-0.1), rel=1e-10)


def test_sixteen_unequal_branches_need_no_table_of_orders():
    laws, n = rayleigh(*np.linspace(1, 4, 16)), 20_000
    sampler = Sphere(task(laws, 0.8, 2), envelope="printed")
    u = sampler.gains(np.random.default_rng(1), n, Deadline.after(600))
    inner = int((np.sort(u, axis=0)[-2:].sum(axis=0) <= 0.9).sum())
    log_inner = ol.outage(ol.MRC(laws, select=2), threshold=0.9 * 0.8**2).log_p
    assert stats.binomtest(inner, n, math.exp(log_inner - sampler.log_weight)).pvalue > 1e-4


@pytest.mark.parametrize(("channel", "x"), [(MIXED, 1), (MIXED, 9), (GENERAL, 1), (EXPONENTIAL, 1)])
def test_pickles(channel, x):
    sampler = Sphere(task(channel, x))
    a, b = (
        one.gains(np.random.default_rng(1), 100, Deadline.after(600))
        for one in (sampler, pickle.loads(pickle.dumps(sampler)))
    )
    assert a.shape == (3, 100)
    assert np.array_equal(a, b)


# Limits

PAPER = ol.EGC(ol.CorrelatedGaussian(10 * ol.exponential_correlation(6, 0.5)))


@pytest.mark.parametrize("budget", [{}, {"n": 500_000}, {"rtol": 0.01}])
@pytest.mark.parametrize(
    ("rx", "threshold_db", "envelope"),
    [
        (PAPER, 8, "printed"),
        (PAPER, 3000, "printed"),
        (ol.EGC([ol.Rayleigh()] * 4), 30, "printed"),
        (ol.EGC([ol.Rice(3)] * 4), 3000, "printed"),
        (ol.EGC([ol.Rayleigh()] * 40), -4, "tight"),
    ],
)
def test_a_collapsed_acceptance_rate_is_refused_at_once(rx, threshold_db, envelope, budget):
    with pytest.raises(ol.OutOfReachError, match=r"acceptance rate.*too long.*'outage-set'"):
        ol.outage(rx, threshold_db=threshold_db, method="sphere", envelope=envelope, **budget)


def test_a_slow_run_that_is_out_of_time_blames_the_acceptance_rate():
    sampler = Sphere(task(rayleigh(1, 1, 1), 3.5), envelope="printed")
    assert 1e-3 < sampler.acceptance < 1e-2
    with pytest.raises(ol.OutOfReachError, match=r"acceptance rate.*max_seconds"):
        sampler.draw(np.random.default_rng(1), 1000, Deadline.after(-1))
    assert sum(sampler.batches(123_456)) == 123_456


def test_exact_scv_needs_no_acceptance():
    options = {"method": "sphere", "threshold_db": 8}
    assert ol.exact_scv(PAPER, envelope="printed", **options) == ol.exact_scv(PAPER, **options)


@pytest.mark.parametrize(
    ("rx", "reason"),
    [
        (ol.MRC([ol.Rayleigh()] * 2), "equal-gain"),
        (ol.MRC(EXPONENTIAL), "equal-gain"),
        (ol.EGC([ol.Rayleigh(), ol.LogNormal(0, 1)]), "Nakagami"),
        (ol.EGC([ol.Weibull(3)] * 2), "Nakagami"),
        (ol.EGC(EXPONENTIAL, select=2), "independent"),
        (ol.MIMO(2, 2), "equal-gain"),
    ],
)
def test_says_why_it_does_not_apply(rx, reason):
    with pytest.raises(ValueError, match=f"does not apply.*{reason}"):
        ol.outage(rx, rate=1, method="sphere")


@pytest.mark.parametrize(("channel", "envelope"), [(EXPONENTIAL, "loose"), (GENERAL, "printed")])
def test_bad_envelope(channel, envelope):
    with pytest.raises(ValueError, match="envelope"):
        ol.outage(ol.EGC(channel), threshold=1, method="sphere", envelope=envelope)
