"""The method `outage-set`, against exact values, closed forms and plain Monte Carlo."""

import math
import pickle
import tracemalloc

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import outagelib as ol
from outagelib.limits import Deadline
from outagelib.receivers import pose
from outagelib.samplers.base import Task
from outagelib.samplers.outage_set import OutageSet, lines, slide, sobol, warp

GROUPS = sorted({case["group"] for case in reference.CASES})
RAYLEIGH = ol.MRC([ol.Rayleigh()] * 4)


def estimate(receiver, n=2**12, rng=0, **point):
    return ol.outage(receiver, **point, method="outage-set", n=n, rng=rng)


def agrees(found, log_p):
    reference.assert_agrees(found, log_p, sigmas=5)  # Student's law, with 15 degrees of freedom


def fitted(receiver, seed=0, **point):
    question = pose(receiver, **point)
    rng = np.random.default_rng(seed)
    return OutageSet(Task(question.groups[0][0], question.log_levels, rng, Deadline.after(600)))


@pytest.mark.parametrize("case", reference.cases(*GROUPS))
def test_reference_cases(case):
    found = estimate(reference.receiver(case), **reference.point(case))
    agrees(found, case["log_p"])
    assert found.scv < 0.2
    assert found.hit_rate > 0.99


@pytest.mark.parametrize(
    ("laws", "x", "log_p"),
    [
        ([stats.uniform(1, 2)] * 6, 6.5, 6 * math.log(0.25) - math.lgamma(7)),
        ([stats.uniform()] * 5, 2.5, math.log(0.5)),
        ([stats.levy()] * 4, 0.5, stats.levy(scale=16).logcdf(0.5)),
        ([stats.levy()] * 4, 30, stats.levy(scale=16).logcdf(30)),
        ([stats.expon(1), stats.gamma(2.5, 2)], 3.001, stats.gamma(3.5).logcdf(0.001)),
        ([ol.Gamma(0.01)] * 5, 1e-200, stats.gamma(0.05).logcdf(1e-200)),
        (
            [ol.Gamma(1e6), ol.Gamma(1), ol.Gamma(0.2)],
            996_000,
            stats.gamma(1e6 + 1.2).logcdf(996e3),
        ),
        ([ol.Gamma(1 + i / 10) for i in range(20)], 20, stats.gamma(39).logcdf(20)),
        ([ol.Gamma(2)] * 3, 1e-300, 6 * math.log(1e-300) - math.lgamma(7)),
        ([ol.Gamma(1)] * 1024, 800, stats.gamma(1024).logcdf(800)),
    ],
)
def test_sums_with_closed_forms(laws, x, log_p):
    found = ol.sum_cdf(laws, x, method="outage-set", n=2**11, rng=0)
    agrees(found, log_p)
    assert found.rel_error < 0.01


@pytest.mark.parametrize(
    ("laws", "select", "threshold"),
    [
        ([ol.Rayleigh()] * 40, 20, 0.1),
        ([ol.Rice(i, 1 + i) for i in range(5)], 3, 1),
        ([stats.uniform(1, 1)] * 6, 2, 2.1),
        # Two narrow laws vie for the last place, and two wide ones lie anywhere below it.
        (
            [
                ol.LogNormal(0, 0.01),
                ol.Rice(1000),
                ol.LogNormal(-1, 0.05),
                ol.Rayleigh(),
                ol.Weibull(0.5),
            ],
            3,
            0.5,
        ),
    ],
)
def test_selection_against_quadrature(laws, select, threshold):
    receiver = ol.EGC(laws, select)
    exact = ol.outage(receiver, threshold=threshold, method="quadrature", rtol=1e-6)
    found = estimate(receiver, threshold=threshold)
    agrees(found, exact.log_p)
    assert found.rel_error < 0.01


def test_the_strongest_of_independent_branches_is_exact():
    found = estimate(ol.SC([ol.Rayleigh(1), ol.Rayleigh(4)]), threshold=0.1)
    assert found.p == pytest.approx(math.expm1(-0.1) * math.expm1(-0.025), rel=1e-12)
    assert found.rel_error < 1e-9


@pytest.mark.parametrize("threshold", [1e-100, 0.3, 12])
def test_any_gaussian_channel_against_its_eigenbranches(threshold):
    rng = np.random.default_rng(1)
    root = rng.standard_normal((5, 12)).view(complex) / 3
    cov, mean = root @ root.conj().T, rng.standard_normal(10).view(complex)
    powers, basis = np.linalg.eigh(cov)
    sights = np.abs(basis.conj().T @ mean) ** 2
    laws = [ol.Rice(s / p, s + p) for s, p in zip(sights, powers, strict=True)]
    found = estimate(ol.MRC(ol.CorrelatedGaussian(cov, mean)), threshold=threshold)
    agrees(found, ol.outage(ol.MRC(laws), threshold=threshold, method="quadrature").log_p)
    assert found.rel_error < 0.01


@pytest.mark.parametrize("threshold", [0.1, 0.6])
def test_the_strongest_of_correlated_rice_branches_against_an_integral(threshold):
    # Equally correlated branches are independent given the part that they share.
    shared, own, r = 0.008, 0.002, np.linspace(0, 1.2, 4001)
    log_shared = stats.rice.logpdf(r, (2 / shared) ** 0.5, scale=(shared / 2) ** 0.5)
    with np.errstate(divide="ignore"):
        log_below = np.log(stats.ncx2.cdf(2 * threshold / own, 2, 2 * r**2 / own))
    log_p = special.logsumexp(log_shared + 6 * log_below) + math.log(r[1])
    channel = ol.CorrelatedGaussian(shared + own * np.eye(6), mean=1)
    found = estimate(ol.SC(channel), n=2**13, threshold=threshold)
    agrees(found, log_p)
    assert found.rel_error < 0.02


@pytest.mark.parametrize(("rho", "x"), [(0.99, 1e-3), (-0.9, 0.5), (-0.999, 3)])
def test_two_log_normal_branches_against_an_integral(rho, x):
    def density(y):
        rest = (math.log(x - math.exp(y)) - rho * y) / math.sqrt(1 - rho**2)
        return stats.norm.pdf(y) * special.ndtr(rest)

    top = math.log(x)
    p, _ = integrate.quad(density, top - 8, top, epsabs=0, points=top - np.arange(1, 8) / 3)
    channel = ol.CorrelatedLogNormal(0, [[1, rho], [rho, 1]])
    agrees(estimate(ol.EGC(channel), threshold=x * x / 2), math.log(p))


@pytest.mark.parametrize(
    ("receiver", "point"),
    [
        (ol.SC(ol.CorrelatedGaussian(ol.exponential_correlation(6, 0.9j), 0.5)), {"threshold": 1}),
        (
            ol.EGC(ol.CorrelatedGaussian(ol.exponential_correlation(4, 0.9) / 4, [1, 1j, -1, 1])),
            {"threshold": 4},
        ),
        (
            ol.MRC(ol.CorrelatedLogNormal(np.arange(6) / 4, ol.exponential_correlation(6, 0.7)), 3),
            {"threshold": 5},
        ),
        (ol.MIMO(5, 3), {"rate": 8.5, "snr_db": 10}),
    ],
)
def test_common_events_against_plain_monte_carlo(receiver, point):
    found = estimate(receiver, **point)
    plain = ol.outage(receiver, **point, method="naive", n=2**17, rng=1)
    assert plain.p > 0.02
    assert abs(found.log_p - plain.log_p) < 4 * math.hypot(found.rel_error, plain.rel_error)


@pytest.mark.parametrize("antennas", [1, 32, 64])
def test_large_mimo_at_a_low_snr(antennas):
    # The capacity is then the SNR times a Gamma variable, to a relative 1e-12.
    entries, snr = antennas**2, 1e-13
    x = special.gammaincinv(entries, 1e-12)
    rate = snr / antennas * x / math.log(2)
    found = estimate(ol.MIMO(antennas, antennas), n=2**10, rate=rate, snr_db=-130)
    agrees(found, math.log(1e-12))
    assert found.rel_error < 0.003


@pytest.mark.parametrize(("shape", "rate", "snr_db"), [((4, 4), 30, 40), ((8, 8), 30, 20)])
def test_mimo_at_a_high_snr_against_quadrature(shape, rate, snr_db):
    point = {"rate": rate, "snr_db": snr_db}
    exact = ol.outage(ol.MIMO(*shape), **point, method="quadrature")
    agrees(estimate(ol.MIMO(*shape), **point), exact.log_p)


def test_the_variance_vanishes_with_the_threshold():
    scvs = estimate(ol.MRC([ol.Nakagami(2), ol.Rice(2), ol.Rayleigh()]), threshold=[1, 1e-2]).scv
    assert scvs[1] < scvs[0] / 1000


@pytest.mark.parametrize("index", [5, 36, 52], ids=["sum", "selection", "correlated"])
def test_intervals_cover(index):
    # Each fit serves many runs, since its cost would otherwise be most of the test's.
    case, covered = reference.CASES[index], []
    for seed in range(4):
        sampler = fitted(reference.receiver(case), seed, **reference.point(case))
        rng, dimension = np.random.default_rng([seed, 1]), sampler.map.dimension
        for _ in range(20):
            u = np.hstack([next(sobol.points(rng, dimension, 32, 32)) for _ in range(5 * 16)])
            repeats = np.exp(sampler.map.log_weights(u) - case["log_p"]).reshape(5, 16, 32)
            covered.extend(stats.ttest_1samp(repeats.mean(axis=2), 1, axis=1).pvalue > 0.05)
    assert 0.92 <= np.mean(covered) <= 0.98


@pytest.mark.parametrize("n", [16, 17, 1000, 10**5])
def test_any_number_of_samples(n):
    found = estimate(RAYLEIGH, n=n, threshold=0.5)
    assert found.n == n
    agrees(found, stats.gamma(4).logcdf(0.5))


def test_a_count_that_is_no_power_of_two_loses_little():
    round_, odd = (estimate(RAYLEIGH, n=n, threshold=1).rel_error for n in (2**16, 2**16 + 1000))
    assert odd < 3 * round_


@pytest.mark.parametrize("n", [1, 3])
def test_too_few_repeats_warn(n):
    with pytest.warns(ol.AccuracyWarning):
        assert not estimate(RAYLEIGH, n=n, threshold=0.5).converged


def test_a_dominant_weight_leaves_few_effective_repeats():
    class Spiked:
        dimension = 1

        def log_weights(self, u):
            return np.where(np.arange(u.shape[1]) == 0, math.log(100), 0)

    sampler = fitted(RAYLEIGH, threshold=0.5)
    arguments = np.random.default_rng(0), 256, Deadline.after(600)
    assert sampler.draw(*arguments).effective == pytest.approx(1)
    sampler.map = Spiked()
    assert sampler.draw(*arguments).effective < 0.01


def test_rtol():
    found = ol.outage(RAYLEIGH, threshold=1, method="outage-set", rtol=1e-5, rng=0)
    assert found.rel_error <= 1e-5
    agrees(found, stats.gamma(4).logcdf(1))


def test_a_nearly_certain_event_keeps_an_honest_interval():
    low, high = estimate(RAYLEIGH, threshold=30).ci()
    assert low < stats.gamma(4).cdf(30) <= high


def test_running_out_of_time_says_so():
    with pytest.raises(ol.OutOfReachError, match="max_seconds"):
        ol.outage(ol.MIMO(32, 32), rate=10, method="outage-set", max_seconds=1e-6)


def test_memory_is_flat():
    receiver, peaks = ol.MRC([ol.Rayleigh()] * 2), []
    for n in (2**20, 2**21):
        tracemalloc.start()
        estimate(receiver, n=n, threshold=0.1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize("index", [19, 39, 44, 51, 52])
def test_a_fitted_sampler_pickles(index):
    case = reference.CASES[index]
    sampler = fitted(reference.receiver(case), **reference.point(case))
    first, second = (
        one.draw(np.random.default_rng(1), 100, Deadline.after(600)).log_mean
        for one in (sampler, pickle.loads(pickle.dumps(sampler)))
    )
    assert first == second


def test_a_slide_is_unbiased_where_lines_cross_the_boundary_twice():
    class Disc(slide.Tilted):
        dimension = 2

        def excess(self, z):
            return (z**2).sum(axis=0) - 1

        def weigh(self, z):
            return self.excess(z), warp.log_normal(z)

    rng = np.random.default_rng(0)
    onto = slide.Slide(Disc(), lines.Parallels(np.array([1.0, 2])), rng, Deadline.after(600))
    with np.errstate(all="ignore"):
        weights = np.exp(onto.log_weights(rng.random((2, 2**15))))
    assert abs(weights.mean() + math.expm1(-0.5)) < 4 * stats.sem(weights) < 0.02


@settings(max_examples=12)
@given(
    shapes=st.lists(st.floats(0.1, 200), min_size=2, max_size=5),
    log_p=st.floats(-500, -0.5),
    log_scale=st.floats(-50, 50),
)
def test_any_gamma_sum(shapes, log_p, log_scale):
    x, scale = max(special.gammaincinv(sum(shapes), math.exp(log_p)), 1e-200), math.exp(log_scale)
    laws = [ol.Gamma(shape, scale) for shape in shapes]
    found = ol.sum_cdf(laws, x * scale, method="outage-set", n=2**11, rng=0)
    agrees(found, stats.gamma(sum(shapes)).logcdf(x))


@given(st.integers(1, 40), st.integers(0, 9), st.integers(0, 9), st.integers(0, 2**32))
def test_sobol_points_fill_every_interval_whatever_the_chunk(dimension, order, chunk, seed):
    whole, chunked = (
        np.hstack(list(sobol.points(np.random.default_rng(seed), dimension, 2**order, 2**k)))
        for k in (order, chunk)
    )
    assert np.array_equal(whole, chunked)
    assert (np.sort((whole * 2**order).astype(int)) == np.arange(2**order)).all()


def test_sobol_points_form_a_net_and_each_is_uniform():
    rng = np.random.default_rng(0)
    scrambles = np.array([next(sobol.points(rng, 2, 64, 64)) for _ in range(500)])
    for across in (2, 8, 32):
        cells = np.histogram2d(*scrambles[0], (across, 64 // across), [[0, 1]] * 2)[0]
        assert (cells == 1).all()
    assert stats.kstest(scrambles[:, 1, 37], "uniform").pvalue > 1e-3


@given(st.integers(0, 2**32))
def test_a_warp_increases_and_reports_its_own_slope(seed):
    rises = np.exp(2 * np.random.default_rng(seed).standard_normal((1, len(warp.SCORES))))
    warps, scores = warp.Warps(rises.cumsum(axis=1)), np.linspace(-12, 12, 2000)
    values, slopes = warps(scores)
    assert (slopes > 0).all()
    assert (np.diff(values) > 0).all()
    quotients = (warps.values(scores + 1e-7) - warps.values(scores - 1e-7)) / 2e-7
    assert slopes == pytest.approx(quotients, rel=1e-3, abs=1e-4)
