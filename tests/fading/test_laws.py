"""The laws against mpmath, which is given each law's textbook formula."""

import dataclasses
import pickle

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import outagelib as ol


def gamma_tails(shape, z):
    return (
        mp.gammainc(shape, 0, z, regularized=True),
        mp.gammainc(shape, z, mp.inf, regularized=True),
    )


def gamma_mixture(shape, z, first, ratio, terms):
    """Return the density and tails of Gamma(shape + J), where P[J = j + 1]/P[J = j] = ratio(j).

    Both tails are sums of positive terms: one recurrence runs up, the other down.
    """
    weights, steps = [first], [mp.exp(shape * mp.log(z) - z - mp.loggamma(shape + 1))]
    for j in range(terms):
        weights.append(weights[-1] * ratio(j))
        steps.append(steps[-1] * z / (shape + j + 1))
    upper, lower = gamma_tails(shape, z)[1], gamma_tails(shape + terms + 1, z)[0]
    pdf = cdf = sf = 0
    for j in range(terms + 1):
        pdf += weights[j] * steps[j] * (shape + j) / z
        sf += weights[j] * upper
        upper += steps[j]
        lower += steps[terms - j]
        cdf += weights[terms - j] * lower
    return pdf, cdf, sf


def poisson_gamma(shape, mean, z):
    terms = int(200 + 1.5 * max(mean, mp.sqrt(mean * z))) if mean else 0
    return gamma_mixture(shape, z, mp.exp(-mean), lambda j: mean / (j + 1), terms)


def truth(law, r):
    """Return the density and both tails, in 30 digits."""
    v = {name: mp.mpf(value) for name, value in dataclasses.asdict(law).items()}
    r = mp.mpf(float(r))

    def through(z, power, values):  # z is proportional to r**power
        return values[0] * power * z / r, values[1], values[2]

    def gamma(shape, z, power):
        return through(z, power, poisson_gamma(shape, 0, z))

    match type(law).__name__:
        case "Rayleigh":
            return gamma(mp.mpf(1), r**2 / v["omega"], 2)
        case "Nakagami":
            return gamma(v["m"], v["m"] * r**2 / v["omega"], 2)
        case "GeneralizedGamma":
            return gamma(v["m"], v["m"] * r ** v["beta"] / v["omega"], v["beta"])
        case "Weibull":
            return gamma(mp.mpf(1), (r / v["scale"]) ** v["shape"], v["shape"])
        case "Gamma":
            return gamma(v["shape"], r / v["scale"], 1)
        case "Rice" | "KappaMu":
            kappa, mu = v.get("k", v.get("kappa")), v.get("mu", mp.mpf(1))
            z = mu * (1 + kappa) * r**2 / v["omega"]
            return through(z, 2, poisson_gamma(mu, kappa * mu, z))
        case "NoncentralChi2":
            return through(r / 2, 1, poisson_gamma(v["df"] / 2, v["nc"] / 2, r / 2))
        case "EtaMu":  # two Gamma variables add to a negative-binomial mixture of them
            eta, mu = min(v["eta"], 1 / v["eta"]), v["mu"]
            z = mu * (1 + eta) * r**2 / (eta * v["omega"])
            terms = int(100 / eta + 1.3 * z)
            values = gamma_mixture(
                2 * mu, z, eta**mu, lambda j: (1 - eta) * (mu + j) / (j + 1), terms
            )
            return through(z, 2, values)
        case "GammaGamma":
            k, m = v["k"], v["m"]
            z, norm = k * m * r / v["omega"], mp.gamma(k) * mp.gamma(m)
            pdf = 2 * z ** ((k + m) / 2 - 1) * mp.besselk(k - m, 2 * mp.sqrt(z)) / norm
            with mp.workdps(30 + int(mp.sqrt(z))):
                cdf = mp.meijerg([[1], []], [[k, m], [0]], z) / (mp.gamma(k) * mp.gamma(m))
                return through(z, 1, (pdf, cdf, 1 - cdf))
        case "LogNormal":
            z = (mp.log(r) - v["mu"]) / v["sigma"]
            return mp.npdf(z) / (v["sigma"] * r), mp.ncdf(z), mp.ncdf(-z)


WIDE = [1e-200, 1e-30, 1e-3, 0.3, 1, 2]
POINTS = [
    (ol.Rayleigh(2), [*WIDE, 40, 1e4]),
    (ol.Rice(0), [1e-5, 1, 30]),
    (ol.Rice(1e-8, 3), [1e-5, 1, 50]),
    (ol.Rice(3, 2), [*WIDE, 8, 25]),
    (ol.Rice(1000), [*WIDE, 0.9, 0.999, 1.05, 1.5]),
    (ol.Nakagami(0.5, 8), [*WIDE, 30, 200]),
    (ol.Nakagami(150), [*WIDE, 0.9, 1.1, 4]),
    (ol.KappaMu(2.5, 0.3, 1.5), [*WIDE, 12, 40]),
    (ol.KappaMu(8, 60), [1e-9, 0.2, 0.9, 1, 1.1, 2.5]),
    (ol.EtaMu(0.3, 1.7, 2), [*WIDE, 8, 25]),
    (ol.EtaMu(20, 0.2), [*WIDE, 20]),
    (ol.EtaMu(1, 0.75), [1e-5, 1, 9]),
    (ol.GeneralizedGamma(0.6, 2.5, 10), [*WIDE, 1e3, 1e7]),
    (ol.Weibull(0.7, 3), [*WIDE, 1e5]),
    (ol.Gamma(0.01), [*WIDE, 900]),
    (ol.Gamma(100), [*WIDE, 100, 700, 2000, 1e9]),
    (ol.Gamma(5000, 2), [1, 7000, 9900, 10100, 16000]),
    (ol.NoncentralChi2(2, 200), [*WIDE, 200, 3000]),
    (ol.NoncentralChi2(0.5, 3), [*WIDE, 2000]),
    (ol.GammaGamma(1.7, 4.2), [*WIDE, 30, 3000]),
    (ol.GammaGamma(2, 2, 3), [1e-250, 1e-3, 1, 50]),
    (ol.GammaGamma(0.6, 0.61), [1e-290, 1e-3, 1, 50]),
    (ol.GammaGamma(70.3, 3), [1e-100, 1e-3, 1, 10]),
    (ol.LogNormal(0.3, 0.035), [*WIDE, 1.35, 6]),
    (ol.LogNormal(-2, 3), [*WIDE, 1e60]),
]
LAWS = [law for law, _ in POINTS]


@pytest.mark.parametrize(("law", "points"), POINTS, ids=map(repr, LAWS))
@mp.workdps(30)
def test_density_and_tails_match_mpmath(law, points):
    for r in points:
        pdf, cdf, sf = truth(law, r)
        logcdf, logsf = (mp.log(a) if a < 0.5 else mp.log1p(-b) for a, b in ((cdf, sf), (sf, cdf)))
        assert law.logpdf(r) == pytest.approx(float(mp.log(pdf)), rel=1e-13, abs=1e-10), r
        for ours, exact in ((law.logcdf(r), float(logcdf)), (law.logsf(r), float(logsf))):
            assert ours == pytest.approx(exact, rel=1e-10, abs=1e-305), r
            if exact > -1000:  # the probability itself has ten digits
                assert ours == pytest.approx(exact, rel=0, abs=1e-10), r


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_ppf_inverts_the_cdf(law):
    q = np.array([1e-300, 1e-45, 1e-9, 0.2, 0.5, 0.9, 1 - 1e-12])
    r = law.ppf(q)
    representable = r > 1e-300
    assert representable.sum() >= 4
    np.testing.assert_allclose(law.cdf(r)[representable], q[representable], rtol=1e-10)
    assert law.sf(r[-1]) == pytest.approx(1 - q[-1], rel=1e-10, abs=0)
    assert law.ppf([0, 1]).tolist() == [0, np.inf]


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_samples_follow_the_law(law):
    assert stats.kstest(law.sample(20_000, rng=0), law.cdf).pvalue > 1e-4


@pytest.mark.parametrize("law", [ol.Rice(1000), ol.GammaGamma(1.7, 4.2), ol.LogNormal(0, 2)])
@pytest.mark.parametrize("reverse", [False, True])
def test_the_fast_inverse_is_right_inside_and_outside_its_range(law, reverse):
    log_hazard = np.random.default_rng(0).uniform(-15, 5, 2000)
    t = law._variate.inverse_hazard(-10, 3, reverse=reverse)(log_hazard)
    exact = law._variate.base.from_hazard(log_hazard, -1 if reverse else 1)
    np.testing.assert_allclose(law._variate.to_base(t), exact, rtol=0, atol=1e-10)
    tail = law.logcdf if reverse else law.logsf
    np.testing.assert_allclose(np.log(-tail(np.exp(t))), log_hazard, rtol=0, atol=1e-7)


@settings(max_examples=12)
@given(st.floats(0, 1000), st.floats(0.1, 20), st.floats(0.01, 100))
def test_kappa_mu_has_the_stated_mean_power_and_scales(kappa, mu, omega):
    law, r = ol.KappaMu(kappa, mu, omega), np.geomspace(1e-3, 5, 40)
    np.testing.assert_allclose(
        law.logcdf(r * omega**0.5), ol.KappaMu(kappa, mu).logcdf(r), rtol=1e-9, atol=1e-300
    )
    assert np.all(np.diff(law.logcdf(r)) >= 0)
    power = law.sample(4000, rng=1) ** 2
    assert abs(power.mean() - omega) < 5 * omega / np.sqrt(4000 * mu)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_edges_of_the_support(law):
    r = [-np.inf, -1, 0, 1e308, np.inf]
    assert law.cdf(r).tolist() == [0, 0, 0, 1, 1]
    assert law.sf(r).tolist() == [1, 1, 1, 0, 0]
    assert law.pdf([-1, 1e308, np.inf]).tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("law", "density"),
    [
        (ol.Rayleigh(), 0),
        (ol.Weibull(1, 4), 0.25),
        (ol.Weibull(0.7), np.inf),
        (ol.Nakagami(0.5, 2), 1 / np.sqrt(np.pi)),
        (ol.NoncentralChi2(2, 3), np.exp(-1.5) / 2),
        (ol.GammaGamma(1, 3), 1.5),
        (ol.GammaGamma(1, 1), np.inf),
        (ol.LogNormal(0, 1), 0),
    ],
)
def test_density_at_zero(law, density):
    assert law.pdf(0) == pytest.approx(density)


def test_laws_are_values():
    law = ol.Rice(k=3)
    assert law == ol.Rice(3.0, 1) == pickle.loads(pickle.dumps(law))
    assert len({law, ol.Rice(3)}) == 1
    with pytest.raises(AttributeError):
        law.k = 4


def test_shapes_follow_the_input():
    law = ol.Rice(3)
    assert law.logcdf(np.ones((2, 3))).shape == law.sample((2, 3), rng=1).shape == (2, 3)
    assert law.ppf([]).shape == law.cdf([]).shape == (0,)
    assert all(isinstance(v, float) for v in (law.pdf(1), law.cdf(1), law.ppf(0.5), law.sample()))


def test_decibels_of_a_lognormal_law_are_those_of_the_power():
    law = ol.LogNormal.from_db(20, 12)
    assert law.cdf(np.sqrt(ol.from_db(20 - 12))) == pytest.approx(stats.norm.cdf(-1))


@pytest.mark.parametrize(
    ("call", "error", "named"),
    [
        (lambda: ol.Rayleigh(-1), ValueError, "omega"),
        (lambda: ol.Rayleigh(0), ValueError, "omega"),
        (lambda: ol.Rice(-0.1), ValueError, "k of Rice"),
        (lambda: ol.Nakagami(np.nan), ValueError, "m of Nakagami"),
        (lambda: ol.Weibull(np.inf), ValueError, "shape"),
        (lambda: ol.Gamma("2"), TypeError, "shape"),
        (lambda: ol.Gamma([1, 2]), TypeError, "shape"),
        (lambda: ol.LogNormal.from_db(0, -1), ValueError, "std"),
        (lambda: ol.Rayleigh().cdf(np.nan), ValueError, "NaN"),
        (lambda: ol.Rayleigh().ppf(1.5), ValueError, "q must"),
        (lambda: ol.Rayleigh().sample(-1), ValueError, "size"),
        (lambda: ol.Rayleigh().sample(1, rng="a"), TypeError, "rng"),
    ],
)
def test_bad_input_is_named(call, error, named):
    with pytest.raises(error, match=named):
        call()
