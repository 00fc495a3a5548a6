import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_agrees, cases, point, receiver
from scipy import stats

import outagelib as ol

RX = ol.MRC([ol.Rayleigh()] * 3)


@pytest.mark.parametrize("case", cases("hazard_rate_twisting", "range"))
def test_reference_values_by_default(case):
    estimate = ol.outage(receiver(case), **point(case))
    assert (estimate.method, estimate.converged) == ("quadrature", True)
    assert estimate.log_p == pytest.approx(case["log_p"], rel=0, abs=1e-9)


@given(st.floats(0.01, 8), st.floats(-20, 60))
def test_the_three_ways_to_give_a_threshold_agree(rate, snr_db):
    threshold = 2**rate - 1
    exact = stats.gamma(3).cdf(threshold / 10 ** (snr_db / 10))
    for way in ({"rate": rate}, {"threshold": threshold}, {"threshold_db": ol.to_db(threshold)}):
        assert ol.outage(RX, **way, snr_db=snr_db).p == pytest.approx(exact, rel=1e-9, abs=0)


@pytest.mark.parametrize("select", [1, 2, 4, None])
@pytest.mark.parametrize("combiner", [ol.MRC, ol.EGC])
def test_receivers_follow_their_definitions(combiner, select):
    laws = [ol.Rayleigh(), ol.Rice(2, 0.5), ol.Weibull(1.5), ol.LogNormal(0, 1)]
    r = np.sort([law.sample(200_000, rng=i) for i, law in enumerate(laws)], axis=0)[
        -(select or 4) :
    ]
    snr = 2 * ((r**2).sum(axis=0) if combiner is ol.MRC else r.sum(axis=0) ** 2 / len(r))
    arguments = {"threshold": np.quantile(snr, [0.1, 0.6]), "snr_db": ol.to_db(2)}
    for method in ("naive", "quadrature"):
        estimate = ol.outage(combiner(laws, select), **arguments, method=method, rng=9)
        np.testing.assert_allclose(estimate.p, [0.1, 0.6], atol=0.008)


def test_selection_combining_multiplies_the_distribution_functions():
    estimate = ol.outage(ol.SC([ol.Rayleigh(1), ol.Rayleigh(2)]), threshold=1e-200)
    assert estimate.log_p == pytest.approx(-400 * np.log(10) - np.log(2), rel=1e-13)


@pytest.mark.parametrize("method", ["auto", "naive", "hazard-twist-2"])
def test_thresholds_and_snrs_broadcast(method):
    threshold, snr_db = np.array([[2.0], [0.7]]), np.array([0, 3, -3])
    estimate = ol.outage(RX, threshold=threshold, snr_db=snr_db, method=method, rng=0)
    assert estimate.p.shape == estimate.rel_error.shape == estimate.ci().low.shape == (2, 3)
    assert_agrees(estimate, stats.gamma(3).logcdf(threshold / ol.from_db(snr_db)))
    assert ol.outage(RX, threshold=[], method=method).p.shape == (0,)


@pytest.mark.parametrize("method", ["auto", "quadrature", "naive", "hazard-twist-1"])
def test_impossible_and_certain_events_are_exact(method):
    with warnings.catch_warnings(action="error"):
        for way in ({"threshold": [0, np.inf]}, {"threshold_db": [-np.inf, np.inf]}):
            estimate = ol.outage(RX, **way, method=method)
            assert (estimate.p.tolist(), estimate.rel_error.tolist()) == ([0, 1], [0, 0])
            assert estimate.converged.all()
        assert ol.sum_cdf([stats.uniform(1, 1)] * 2, [1.9, 4.1], method=method).p.tolist() == [0, 1]


def test_no_hits_never_reads_as_zero_with_no_error():
    with pytest.warns(ol.AccuracyWarning, match="no hits") as caught:
        estimate = ol.outage(RX, threshold=1e-6, method="naive", n=1000, rng=0)
    assert caught[0].filename == __file__
    assert (estimate.converged, estimate.rel_error) == (False, np.inf)
    assert "no hits" in str(estimate)
    assert estimate.ci() == pytest.approx((0, 1 - 0.025 ** (1 / 1000)))


def test_dominant_weights_warn():
    with pytest.warns(ol.AccuracyWarning, match="dominate"):
        estimate = ol.outage(RX, threshold=1e-30, method="hazard-twist-1", n=20_000, rng=0)
    assert not estimate.converged


def test_compare_has_a_row_for_each_method_that_applies():
    frame = ol.compare(RX, threshold=0.5, n=20_000, rng=0).set_index("method")
    assert {"quadrature", "naive", "hazard-twist-1", "hazard-twist-2"} <= set(frame.index)
    assert "lognormal-twist" not in frame.index
    assert (abs(frame["p"] / stats.gamma(3).cdf(0.5) - 1) <= 5 * frame["rel_error"]).all()
    alone = ol.compare(RX, methods="naive", threshold=0.5, n=20_000, rng=0)
    assert alone["p"].item() == frame.loc["naive", "p"]


def test_compare_survives_a_method_that_runs_out_of_time():
    with pytest.warns(ol.AccuracyWarning, match="no answer"):
        frame = ol.compare(RX, methods=["quadrature"], threshold=0.5, max_seconds=1e-9)
    assert np.isnan(frame["p"].item())
    assert not frame["converged"].item()


def test_exact_scv_of_naive_sampling():
    p = stats.gamma(3).cdf([1e-3, 1])
    scv = ol.exact_scv(RX, method="naive", threshold=[1e-3, 1, np.inf])
    np.testing.assert_allclose(scv, [*(1 / p - 1), 0], rtol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"threshold": None}, ValueError, "exactly one"),
        ({"rate": 1}, ValueError, "exactly one"),
        ({"threshold": -1}, ValueError, "threshold must be at least 0"),
        ({"threshold": [1, np.nan]}, ValueError, "threshold must not be NaN"),
        ({"threshold": "1"}, TypeError, "threshold"),
        ({"threshold": 1j}, TypeError, "threshold"),
        ({"threshold": [1, 2], "snr_db": [1, 2, 3]}, ValueError, "broadcast"),
        ({"snr_db": np.inf}, ValueError, "snr_db"),
        ({"method": "hazard_twist_2"}, ValueError, "Did you mean 'hazard-twist-2'"),
        ({"method": None}, TypeError, "method"),
        ({"method": "lognormal-twist"}, ValueError, "LogNormal.*These do: quadrature, naive"),
        ({"snr": 3}, TypeError, "unknown option 'snr'.*'snr_db'"),
        ({"method": "hazard-twist-2", "teta": 1}, TypeError, "Did you mean 'theta'"),
        ({"n": 0}, ValueError, "n must"),
        ({"n": 2.5}, ValueError, "n must"),
        ({"n": True}, TypeError, "n must"),
        ({"rtol": 0}, ValueError, "rtol"),
        ({"rng": -1}, ValueError, "rng"),
        ({"max_seconds": 0}, ValueError, "max_seconds"),
        ({"workers": 0}, ValueError, "workers"),
        ({"workers": "all"}, TypeError, "workers"),
        ({"progress": "yes"}, TypeError, "progress"),
    ],
)
def test_bad_arguments_are_named(arguments, error, words):
    with pytest.raises(error, match=words):
        ol.outage(RX, **{"threshold": 1, **arguments})


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: ol.outage([ol.Rayleigh()], threshold=1), TypeError, "receiver"),
        (lambda: ol.outage(ol.MIMO(2, 2), threshold=1), ValueError, "rate"),
        (lambda: ol.MRC(ol.Rayleigh()), TypeError, "sequence of laws"),
        (lambda: ol.MRC([]), ValueError, "1 to 1024"),
        (lambda: ol.MRC(iter(ol.Rayleigh, None)), ValueError, "1 to 1024"),
        (lambda: ol.EGC([ol.Rayleigh()] * 2, select=3), ValueError, "select.*1 to 2"),
        (lambda: ol.MIMO(65, 2), ValueError, "n_tx.*64"),
        (lambda: ol.sum_cdf([ol.Rayleigh()], -1), ValueError, "x must"),
        (lambda: ol.exact_scv(RX, method="quadrature", threshold=1), ValueError, "method"),
        (lambda: ol.compare(RX, methods=[], threshold=1), ValueError, "methods"),
        (lambda: ol.to_db(-1), ValueError, "ratio"),
    ],
)
def test_bad_calls_are_explained(call, error, words):
    with pytest.raises(error, match=words):
        call()
