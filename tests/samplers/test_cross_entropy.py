"""The cross-entropy method: its fit, its variance, and how it ends."""

import math

import numpy as np
import pytest
from reference import assert_agrees
from scipy import optimize, stats

import outagelib as ol
from outagelib.fading.from_scipy import as_variate
from outagelib.limits import OutOfReachError
from outagelib.samplers.cross_entropy import _fit

METHOD = "cross-entropy"
PAPER = ol.MRC([ol.Rice(0.25, 1.25)] * 8, select=4)


def test_the_fit_maximises_the_weighted_likelihood():
    rng = np.random.default_rng(1)
    x, weights = rng.beta(2, 5, (3, 400)), rng.exponential(size=400)

    def loss(v):
        return -(weights * stats.ncx2.logpdf(x, 2, v[1], scale=v[0])).sum()

    best = optimize.minimize(loss, [0.05, 3], method="Nelder-Mead", tol=1e-8).x
    found = _fit(as_variate(ol.NoncentralChi2(2, 1)), np.log(x), weights)
    assert [math.exp(found.log_scale) / 2, 2 * found.base.poisson] == pytest.approx(best, rel=2e-3)


def test_the_variance_is_that_of_the_papers_table():
    found = ol.outage(PAPER, threshold=1, method=METHOD, rng=2)
    exact = ol.exact_scv(PAPER, threshold=1, method=METHOD, rng=2)
    assert found.scv == pytest.approx(exact, rel=0.05)
    assert exact == pytest.approx(0.0015**2 * 1e6, rel=0.15)  # Table I: 0.15 % at 1e6 samples


@pytest.mark.parametrize(
    ("link", "threshold"),
    [
        (ol.MRC([ol.Rice(mu**2, mu**2 + 1) for mu in (0, 0.5, 1, 2, 3)], select=3), 2),
        (ol.EGC([ol.Rice(3)] * 4), 0.01),
        (ol.MRC([ol.Rice(1000)] * 4), 3.4),
        (ol.MRC([ol.Weibull(0.7), ol.Nakagami(2.5), ol.KappaMu(2, 0.7)]), 1e-6),
        (ol.MRC([ol.Gamma(0.01)] * 3), 1e-200),
    ],
)
def test_unequal_means_and_other_members_of_the_family(link, threshold):
    found = ol.outage(link, threshold=threshold, method=METHOD, rng=3)
    assert_agrees(found, ol.outage(link, threshold=threshold).log_p)
    assert found.scv < 20


def test_a_stalled_fit_says_so():
    # Under any fit to its own lowest 80 %, fewer than 80 % of the samples are as low.
    with pytest.raises(OutOfReachError, match=r"stalled.*outage-set"):
        ol.outage(PAPER, threshold=0.1, method=METHOD, rarity=0.8, pilot=1000, rng=4)


def test_the_pilot_ends_at_the_deadline():
    with pytest.raises(OutOfReachError, match="max_seconds"):
        ol.outage(PAPER, threshold_db=-1e5, method=METHOD, max_seconds=0.1, rng=5)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"pilot": 50}, ValueError, "at least 10 samples"),
        ({"pilot": 1e9}, ValueError, "pilot"),
        ({"pilot": "many"}, TypeError, "pilot"),
        ({"rarity": 0}, ValueError, "rarity"),
        ({"rarity": 1}, ValueError, "rarity"),
        ({"rarity": math.nan}, ValueError, "rarity"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        ol.outage(PAPER, threshold=1, method=METHOD, **options)


def test_a_law_outside_the_family_is_refused():
    with pytest.raises(ValueError, match="χ² law"):
        ol.outage(ol.MRC([ol.LogNormal(0, 1)] * 2), threshold=1, method=METHOD)
