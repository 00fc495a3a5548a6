import numpy as np
import pytest
from reference import assert_agrees, cases, point, receiver
from scipy import integrate, stats

import outagelib as ol

METHOD = "lognormal-twist"


@pytest.mark.parametrize("case", cases("hazard_rate_twisting")[5:])
@pytest.mark.parametrize("transform", ["quadrature", "sampled"])
def test_reference_probability_and_variance(case, transform):
    arguments = {**point(case), "method": METHOD, "transform": transform}
    estimate = ol.outage(receiver(case), **arguments, n=400_000, rng=0)
    assert_agrees(estimate, case["log_p"])
    assert estimate.scv == pytest.approx(ol.exact_scv(receiver(case), **arguments), rel=0.05)


def test_one_branch_against_the_defining_integrals():
    sigma, x = 0.8, 0.05
    g = (-1 - np.log(x) + np.sqrt((1 - np.log(x)) ** 2 + 2 * sigma**2)) / 2
    theta, law = g * np.exp(g) / sigma**2, stats.lognorm(sigma)

    def integral(sign, top):
        return integrate.quad(lambda y: law.pdf(y) * np.exp(sign * theta * y), 0, top, epsabs=0)[0]

    scv = integral(-1, 1) * integral(1, x) / law.cdf(x) ** 2 - 1
    found = ol.exact_scv(ol.EGC([law]), threshold=x**2, method=METHOD)
    assert found == pytest.approx(scv, rel=1e-6)


@pytest.mark.parametrize(("sigma", "x"), [(0.035, 1.0), (0.035, 3.9), (1, 1e-20), (1, 30)])
def test_from_far_below_the_smallest_float_to_not_rare(sigma, x):
    laws = [ol.LogNormal(0, sigma)] * 4
    assert_agrees(ol.sum_cdf(laws, x, method=METHOD, rng=0), ol.sum_cdf(laws, x).log_p)


@pytest.mark.parametrize(
    "link",
    [
        ol.MRC([ol.Rayleigh()] * 2),
        ol.MRC([ol.LogNormal(0, 1), ol.LogNormal(0, 2)]),
        ol.SC([ol.LogNormal(0, 1)] * 2),
    ],
)
def test_other_links_are_refused(link):
    with pytest.raises(ValueError, match="does not apply"):
        ol.outage(link, threshold=0.1, method=METHOD)
