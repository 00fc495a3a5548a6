"""REVIS: the translation, its bounded error, and the paper's fixed proposal."""

import math

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import outagelib as ol
from outagelib.limits import Deadline
from outagelib.samplers.revis import Translations, translate


def assert_right(link, n=50_000, **point):
    options = {"proposal": point.pop("proposal", "translated")}
    run = ol.outage(link, **point, method="revis", n=n, rng=1, **options)
    reference.assert_agrees(run, ol.outage(link, **point, method="quadrature").log_p)
    return run


@pytest.mark.parametrize("case", reference.cases("mimo_eigenvalues"))
def test_reference_cases(case):
    run = ol.outage(reference.receiver(case), **reference.point(case), method="revis", rng=1)
    reference.assert_agrees(run, case["log_p"])
    assert run.scv < 10


@pytest.mark.parametrize(
    ("n_tx", "n_rx", "rate", "snr_db"),
    [
        (1, 1, 1e-300, 0),
        (64, 1, 1, 10),
        (2, 2, 1e-250, 1000),
        (2, 2, 1e-12, -100),
        (3, 5, 17, 40),  # one eigenvalue is strong and the others have power-law tails
        (8, 8, 42, 40),
        (2, 64, 12, 10),
        (12, 12, 20, 10),
        (4, 4, 11, 10),  # not rare
        (4, 4, 100, 10),
    ],
)
def test_any_shape_rate_and_snr(n_tx, n_rx, rate, snr_db):
    assert assert_right(ol.MIMO(n_tx, n_rx), rate=rate, snr_db=snr_db).scv < 60


@given(st.integers(1, 10), st.integers(0, 8), st.floats(-20, 60), st.floats(-200, -0.4))
def test_a_rare_event_puts_the_means_on_its_boundary(m, extra, snr_db, log10_fraction):
    gain = 10 ** (snr_db / 10)
    level = 10**log10_fraction * m * math.log1p(gain)
    log_means, _ = translate(m, m + extra, gain, level, Deadline.after(60))
    capacity = np.log1p(gain * np.exp(log_means).cumsum()).sum()
    assert capacity == pytest.approx(level, rel=1e-5, abs=0)


def test_two_by_two_translations_by_hand():
    # The spacings are Gamma(1, 1/2) and Gamma(3, 1). At a low rate both shrink alike, until
    # 2·X₁ + X₂ meets the level.
    free, _ = translate(2, 2, 1, 50, Deadline.after(60))
    small, _ = translate(2, 2, 1, 1e-30, Deadline.after(60))
    np.testing.assert_allclose(np.exp(free), [0.5, 3], rtol=1e-4)
    np.testing.assert_allclose(np.exp(small), [1e-30 / 8, 3e-30 / 4], rtol=1e-4)


def test_translations_draw_from_their_density():
    law = Translations(np.array([3.0]), np.log([[0.1], [2]]), np.array([[1.5], [20]]))
    parts = [stats.f(6, 3, scale=0.1), stats.f(6, 40, scale=2)]
    log_x = law.draw(np.random.default_rng(1), 5000)
    x = np.exp(log_x[0])
    np.testing.assert_allclose(np.exp(law.logpdf(log_x)), sum(f.pdf(x) for f in parts) / 2)
    assert stats.kstest(x, lambda y: sum(f.cdf(y) for f in parts) / 2).pvalue > 1e-3


def test_only_the_translation_has_bounded_relative_error():
    point = {"rate": [1e-6, 1e-7, 1e-60], "method": "revis"}
    translated = ol.exact_scv(ol.MIMO(2, 2), **point)
    np.testing.assert_allclose(translated, translated[0], rtol=1e-3)
    fixed = ol.exact_scv(ol.MIMO(2, 2), **point, proposal="fixed")
    assert fixed[1] / fixed[0] == pytest.approx(100, rel=1e-4)


def test_the_fixed_proposal_is_the_papers():
    # In the paper's units P = 1, so the capacity is Σ log2(1 + λ/2), with λ ~ G(1, 0.5).
    draws = np.random.default_rng(2).gamma(1, 0.5, (200_000, 2))
    rates = np.array([0.18, 0.71, 1])
    share = (np.log2(1 + draws / 2).sum(axis=1)[:, None] <= rates).mean(axis=0)
    run = assert_right(ol.MIMO(2, 2), rate=rates, snr_db=ol.to_db(2), proposal="fixed")
    np.testing.assert_allclose(run.hit_rate, share, atol=0.01)


def test_a_mixture_gives_a_whole_curve_from_one_sample():
    run = assert_right(
        ol.MIMO(4, 3), rate=np.geomspace(1e-3, 12, 15), snr_db=10, proposal="mixture"
    )
    assert (np.diff(run.hit_rate) > 0).all()
    assert run.rel_error.max() < 0.06


def test_intervals_cover():
    point = {"rate": 10, "snr_db": 40}
    p = ol.outage(ol.MIMO(2, 3), **point).p
    runs = ol.outage(ol.MIMO(2, 3), rate=[10] * 300, snr_db=40, method="revis", n=5000, rng=1)
    low, high = runs.ci()
    assert 0.91 <= np.mean((low <= p) & (p <= high)) <= 0.99


@pytest.mark.parametrize(("value", "error"), [("paper", ValueError), ([1, 0.5], TypeError)])
def test_a_wrong_option_is_named(value, error):
    with pytest.raises(error, match="proposal"):
        ol.outage(ol.MIMO(2, 2), rate=1, method="revis", proposal=value)
