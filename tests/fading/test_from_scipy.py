import numpy as np
import pytest
from scipy import special, stats

import outagelib as ol
from outagelib.fading.from_scipy import as_variate

FROZEN = [
    stats.chi(3, scale=2),
    stats.chi2(df=5),
    stats.erlang(3),
    stats.expon(0, 4),
    stats.expon(loc=0.5),
    stats.gamma(0.5, 1, 2),
    stats.gengamma(2, 1.5, scale=3),
    stats.gengamma(2, -1.5),
    stats.gibrat(),
    stats.halfgennorm(1.5),
    stats.halfnorm(scale=2),
    stats.lognorm(0.7, scale=3),
    stats.maxwell(),
    stats.nakagami(0.8, scale=3),
    stats.ncx2(3, 4, scale=0.5),
    stats.rayleigh(scale=2),
    stats.rice(2, scale=0.7),
    stats.weibull_min(0.7),
    stats.uniform(0, 2),
    stats.uniform(1, 2),
    stats.triang(0.3),
    stats.beta(2, 3),
    stats.pareto(2.5),
    stats.fisk(3),
    stats.invgauss(0.5),
    stats.truncnorm(-1, 2, loc=1),
]


def name(frozen):
    return f"{frozen.dist.name}{frozen.args}"


@pytest.mark.parametrize("frozen", FROZEN, ids=name)
def test_a_frozen_law_keeps_its_meaning(frozen):
    variate, q = as_variate(frozen), np.array([1e-4, 0.1, 0.4, 0.8, 0.999])
    t = np.log(frozen.ppf(q))
    logcdf, logsf = variate.tails(t)
    np.testing.assert_allclose(np.exp(logcdf), q, rtol=1e-9)
    np.testing.assert_allclose(np.exp(logsf), 1 - q, rtol=1e-9)
    np.testing.assert_allclose(variate.logpdf(t) - t, frozen.logpdf(np.exp(t)), atol=1e-9)
    np.testing.assert_allclose(variate.quantile(np.log(q)), t, atol=1e-9)
    assert stats.kstest(variate.draw(np.random.default_rng(0), 2000), frozen.cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("frozen", "x", "log_p"),
    [
        (stats.gamma(100), 1e-3, 100 * np.log(1e-3) - special.gammaln(101) - 1e-3 * 100 / 101),
        (stats.ncx2(2, 200), 1e-12, -100 + np.log(0.5e-12)),
        (stats.fisk(30), 1e-20, 30 * np.log(1e-20)),
        (stats.beta(50, 1), 1e-30, 50 * np.log(1e-30)),
        (stats.invgamma(0.5, scale=0.5), 1e-4, np.log(2) + special.log_ndtr(-100)),
    ],
)
def test_tails_go_on_where_scipy_underflows(frozen, x, log_p):
    estimate = ol.sum_cdf([frozen], x, method="quadrature")
    assert estimate.converged
    assert estimate.log_p == pytest.approx(log_p, rel=1e-10)


def test_a_density_that_scipy_cannot_evaluate_is_not_trusted():
    """SciPy takes the log of this density after it has underflowed, and it is no power law."""
    with pytest.warns(ol.AccuracyWarning):
        assert not ol.sum_cdf([stats.invweibull(1)], 1e-3, method="quadrature").converged


def test_a_density_that_is_zero_near_its_start_stays_zero():
    histogram = stats.rv_histogram(([0, 1, 1], [0, 1, 2, 3]))  # uniform on [1, 3]
    assert ol.sum_cdf([histogram] * 2, [1.9, 3]).p == pytest.approx([0, 1 / 8], rel=1e-9)

    class Late(stats.rv_continuous):
        def _pdf(self, x):
            return (x > 1) / 2

        def _ppf(self, q):
            return 1 + 2 * q

    density = np.exp(as_variate(Late(a=0, b=3)()).logpdf(np.log([0.5, 0.99, 2])))
    assert density == pytest.approx([0, 0, 1])


def test_spellings_of_one_law_count_as_identical():
    receiver = ol.EGC([stats.rayleigh(scale=1), ol.Rayleigh(2), ol.Nakagami(1, 2), ol.Rice(0, 2)])
    assert ol.exact_scv(receiver, threshold=1e-3, method="hazard-twist-2") == pytest.approx(
        ol.exact_scv(ol.EGC([ol.Rayleigh(2)] * 4), threshold=1e-3, method="hazard-twist-2")
    )


@pytest.mark.parametrize(
    ("law", "error", "words"),
    [
        (stats.norm(), ValueError, "negative"),
        (stats.expon(loc=-1), ValueError, "negative"),
        (stats.gamma(-1), ValueError, "does not allow"),
        (stats.gamma(np.nan), ValueError, "does not allow"),
        (stats.gamma([1, 2]), ValueError, "one distribution"),
        (stats.poisson(3), TypeError, "continuous"),
        (stats.gamma, TypeError, "frozen"),
        (ol.Rayleigh, TypeError, "must be a law"),
    ],
)
def test_unusable_laws_are_refused(law, error, words):
    with pytest.raises(error, match=rf"channel\[1\].*{words}"):
        ol.MRC([ol.Rayleigh(), law])
