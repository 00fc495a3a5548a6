"""The mean capacity: Telatar's integral, and the sampled estimates against it."""

import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import outagelib as ol

PAPER = {"receiver": ol.MIMO(4, 4), "snr_db": 10 * math.log10(2)}
SAMPLED = [
    {"method": "naive"},
    {"method": "evis"},
    {"method": "evis", "self_normalised": True},
    {"method": "evis", "moments": "pilot"},
    {"method": "evis", "moments": "pilot", "self_normalised": True},
]


@pytest.mark.parametrize(("n_tx", "n_rx"), [(1, 1), (1, 5), (5, 1), (1, 64)])
@pytest.mark.parametrize("snr_db", [-10, 15, 200])
def test_one_antenna_on_a_side_is_a_sum_of_exponential_integrals(n_tx, n_rx, snr_db):
    with mp.workdps(60):
        z = n_tx / mp.mpf(10) ** (mp.mpf(snr_db) / 10)
        exact = mp.exp(z) * mp.fsum(mp.expint(k + 1, z) for k in range(n_tx * n_rx)) / mp.log(2)
    found = ol.mean_capacity(ol.MIMO(n_tx, n_rx), snr_db=snr_db)
    assert abs(found.value - exact) <= found.error <= 1e-11 * exact


@given(st.integers(1, 64), st.integers(1, 64))
def test_both_limits_of_the_snr(n_tx, n_rx):
    found = ol.mean_capacity(ol.MIMO(n_tx, n_rx), snr_db=[-300, 300])
    m, n = sorted((n_tx, n_rx))
    high = m * math.log(1e30 / n_tx) + float(mp.fsum(mp.digamma(n - k) for k in range(m)))
    exact = np.array([1e-30 * n_rx, high]) / math.log(2)
    assert (np.abs(found.value - exact) <= found.error).all()
    assert found.converged.all()


def test_the_mean_is_the_area_above_the_outage_curve():
    link = ol.MIMO(3, 4)
    area, _ = integrate.fixed_quad(lambda r: 1 - ol.outage(link, rate=r, snr_db=8).p, 0, 17, n=60)
    assert ol.mean_capacity(link, snr_db=8).value == pytest.approx(area, rel=1e-9)


@pytest.mark.parametrize("how", SAMPLED)
@pytest.mark.parametrize(("n_tx", "n_rx"), [(4, 4), (1, 3), (5, 2)])
def test_samples_agree_with_telatar(n_tx, n_rx, how):
    link, snr_db = ol.MIMO(n_tx, n_rx), [-100, 3, 40]
    found = ol.mean_capacity(link, snr_db=snr_db, n=30_000, rng=1, **how)
    assert found.converged.all()
    assert (abs(found.value - ol.mean_capacity(link, snr_db=snr_db).value) < 4 * found.error).all()


@pytest.mark.parametrize("how", SAMPLED[:3])
def test_the_error_is_the_spread_of_repeats(how):
    runs = [ol.mean_capacity(ol.MIMO(2, 2), n=2000, rng=seed, **how) for seed in range(200)]
    spread = np.std([run.value for run in runs])
    assert np.mean([run.error for run in runs]) == pytest.approx(spread, rel=0.15)


def test_the_three_variances_of_the_papers_example():
    found = [ol.mean_capacity(**PAPER, n=200_000, rng=1, **how).variance for how in SAMPLED[:3]]
    assert found == pytest.approx([0.605, 170, 2.5], rel=0.06)


def test_self_normalising_changes_nothing_without_weights():
    one, other = (
        ol.mean_capacity(**PAPER, method="naive", self_normalised=flag, n=20_000, rng=1)
        for flag in (False, True)
    )
    assert (other.value, other.error) == pytest.approx((one.value, one.error), rel=1e-9)


def test_rtol_and_workers():
    how = {**PAPER, **SAMPLED[2], "rtol": 1e-3, "rng": 1}
    one, two = (ol.mean_capacity(**how, workers=count) for count in (1, 2))
    assert 0.8e-3 < one.rel_error <= 1e-3
    assert (one.value, one.n) == (two.value, two.n)


def test_the_result_reads_as_a_number_and_as_text():
    found = ol.mean_capacity(**PAPER, method="naive", n=10_000, rng=1)
    assert float(found) == found.value
    assert found.ci().high - found.ci().low == pytest.approx(2 * 1.96 * found.error, rel=1e-3)
    assert repr(found) == f"{found.value:.4f} ± {found.error:.4f} bit/s/Hz (naive, n = 10,000)"
    curve = ol.mean_capacity(ol.MIMO(1, 1), snr_db=[[0], [10]])
    assert curve.value.shape == curve.ci().low.shape == (2, 1)
    assert repr(curve).splitlines()[0] == "snr_db = 0     0.8603473823 bit/s/Hz (quadrature)"


@pytest.mark.parametrize(
    ("link", "how", "message"),
    [
        (ol.MIMO(32, 32), {"n": 3000}, "few weights"),
        (ol.MIMO(32, 32), {"n": 3000, "self_normalised": True}, "few weights"),
        (ol.MIMO(2, 2), {"rtol": 1e-9, "max_seconds": 0.05}, "max_seconds"),
    ],
)
def test_trouble_is_reported(link, how, message):
    with pytest.warns(ol.AccuracyWarning, match=message):
        found = ol.mean_capacity(link, method="evis", rng=1, **how)
    assert not found.converged
    assert "not converged" in repr(found)


@pytest.mark.parametrize(
    ("change", "error", "name"),
    [
        ({"receiver": ol.MRC([ol.Rayleigh()])}, TypeError, "receiver"),
        ({"snr_db": math.nan}, ValueError, "snr_db"),
        ({"method": "revis"}, ValueError, "method"),
        ({"n": 0}, ValueError, "n must"),
        ({"self_normalised": "yes"}, TypeError, "self_normalised"),
        ({"self_normalized": True}, TypeError, "self_normalised"),
        ({"moments": "pilot"}, TypeError, "moments"),
    ],
)
def test_bad_input_is_named(change, error, name):
    with pytest.raises(error, match=name):
        ol.mean_capacity(**PAPER | change)
