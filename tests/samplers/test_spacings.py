"""The eigenvalue density, and what evis and revis share."""

import math

import numpy as np
import pytest
import reference
from scipy import special, stats

import outagelib as ol
from outagelib.samplers.spacings import GammaSpacings, log_density

METHODS = [("evis", {}), ("revis", {}), ("revis", {"proposal": "fixed"})]


@pytest.mark.parametrize(
    ("m", "n"), [(1, 1), (1, 5), (2, 2), (2, 7), (3, 3), (3, 5), (4, 4), (4, 6)]
)
def test_the_density_integrates_to_one(m, n):
    # In the spacings it is a polynomial times exp(-Σ (m - k) X_k), so Gauss–Laguerre is exact.
    nodes, weights = special.roots_laguerre(m * n // 2 + 1)
    at, rates = np.indices([nodes.size] * m).reshape(m, -1), np.arange(m, 0, -1)[:, None]
    log_f, eigenvalues = log_density(np.log(nodes[at] / rates), n)
    mass = np.exp(log_f + nodes[at].sum(axis=0)) * (weights[at] / rates).prod(axis=0)
    assert mass.sum() == pytest.approx(1, rel=1e-12)
    assert mass @ eigenvalues.sum(axis=0) == pytest.approx(m * n, rel=1e-12)  # E[tr HH†]


@pytest.mark.parametrize(("n", "shapes", "scales"), [(6, [6], [1]), (2, [1, 3], [0.5, 1])])
def test_gamma_spacings_are_exact_in_the_smallest_systems(n, shapes, scales):
    law = GammaSpacings(np.array(shapes, float), np.array(scales, float))
    log_x = law.draw(np.random.default_rng(1), 50)
    expected = stats.gamma.logpdf(np.exp(log_x).T, shapes, scale=scales).sum(axis=1)
    np.testing.assert_allclose(law.logpdf(log_x), expected, atol=1e-12)
    np.testing.assert_allclose(log_density(log_x, n)[0], expected, atol=1e-12)


def test_exact_scv_in_closed_form():
    # One Exp(1) eigenvalue drawn as Exp(4): f²/g = exp(2λ)/4, up to λ = 1.
    found = ol.exact_scv(ol.MIMO(1, 1), rate=1, method="revis", proposal="fixed")
    assert found == pytest.approx(math.expm1(2) / 8 / math.expm1(-1) ** 2 - 1, rel=1e-8)


@pytest.mark.parametrize(("method", "options"), METHODS)
@pytest.mark.parametrize(("link", "rate"), [(ol.MIMO(2, 2), 0.71), (ol.MIMO(3, 3), 1.2)])
def test_exact_scv_is_the_sampled_one(link, rate, method, options):
    point = {"rate": rate + 0.5 * (method == "evis"), "snr_db": 3, "method": method, **options}
    run = ol.outage(link, **point, n=300_000, rng=1)
    assert run.scv == pytest.approx(ol.exact_scv(link, **point), rel=0.15)


def test_exact_scv_states_its_limit():
    with pytest.raises(ValueError, match="no exact SCV"):
        ol.exact_scv(ol.MIMO(4, 4), rate=1, method="revis")


def test_all_hits_of_equal_weight_do_not_claim_certainty():
    link, point = ol.MIMO(1, 2), {"rate": 4}  # 1 - p is 5e-6
    run = ol.outage(link, **point, method="evis", moments="pilot", n=1000, rng=1)
    assert run.rel_error >= 1e-3
    reference.assert_agrees(run, ol.outage(link, **point).log_p)


@pytest.mark.parametrize(("method", "options"), METHODS)
def test_workers_do_not_change_the_result(method, options):
    point = {"rate": [0.5, 1], "method": method, "n": 40_000, "rng": 5, **options}
    one, two = (ol.outage(ol.MIMO(2, 2), **point, workers=count) for count in (1, 2))
    assert one.log_p.tolist() == two.log_p.tolist()


@pytest.mark.parametrize("method", ["evis", "revis"])
def test_combiners_are_refused(method):
    with pytest.raises(ValueError, match="needs a MIMO link"):
        ol.outage(ol.MRC([ol.Rayleigh()] * 2), rate=1, method=method)
