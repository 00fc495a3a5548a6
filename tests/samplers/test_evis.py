"""EVIS: the paper's recipe, the pilot, and the estimates."""

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import outagelib as ol
from outagelib.events import Capacity
from outagelib.limits import Deadline
from outagelib.samplers.base import Task
from outagelib.samplers.evis import Evis, finite_variance, marchenko_pastur_moments


def proposal(n_tx, n_rx, **options):
    task = Task(Capacity(n_tx, n_rx, 1), np.zeros(1), np.random.default_rng(1), Deadline.after(60))
    return Evis(task, **options).proposal


@pytest.mark.parametrize(("m", "n"), [(1, 1), (4, 4), (2, 5), (3, 64)])
def test_moments_follow_equations_18_and_20(m, n):
    ratio = m / n
    low, high = (1 - ratio**0.5) ** 2, (1 + ratio**0.5) ** 2

    def density(y):
        return np.sqrt((y - low) * (high - y)) / (2 * np.pi * ratio * y)

    means, variances = marchenko_pastur_moments(m, n)
    q = np.arange(1, m + 1) / (m + 1)
    np.testing.assert_allclose([integrate.quad(density, low, y)[0] for y in means / n], q, 1e-7)
    np.testing.assert_allclose(variances, q * (1 - q) / (m + 2) * (n / density(means / n)) ** 2)


@pytest.mark.parametrize("m", range(1, 9))
def test_square_systems_get_equation_14_untouched(m):
    law, (means, variances) = proposal(m, m), marchenko_pastur_moments(m, m)
    np.testing.assert_allclose(np.cumsum(law.shapes * law.scales), means)
    np.testing.assert_allclose(np.cumsum(law.shapes * law.scales**2), variances)


@given(st.integers(1, 64), st.integers(1, 64))
def test_every_system_keeps_the_means_and_gets_a_finite_variance(n_tx, n_rx):
    law, (m, n) = proposal(n_tx, n_rx), sorted((n_tx, n_rx))
    np.testing.assert_allclose(
        np.cumsum(law.shapes * law.scales), marchenko_pastur_moments(m, n)[0]
    )
    assert (law.shapes > 0).all()
    assert finite_variance(law.shapes, law.scales, n).all()


def test_the_pilot_finds_the_exact_two_by_two_law():
    law = proposal(2, 2, moments="pilot")
    np.testing.assert_allclose([law.shapes, law.scales], [[1, 3], [0.5, 1]], rtol=0.15)


@pytest.mark.parametrize("moments", ["marchenko-pastur", "pilot"])
@pytest.mark.parametrize(
    ("n_tx", "n_rx"), [(1, 1), (6, 1), (2, 2), (2, 4), (5, 3), (4, 4), (4, 64)]
)
def test_one_sample_gives_a_curve(n_tx, n_rx, moments):
    link = ol.MIMO(n_tx, n_rx)
    rates = ol.mean_capacity(link, snr_db=5).value * np.array([0.98, 1, 1.1, 3])
    run = ol.outage(link, rate=rates, snr_db=5, method="evis", moments=moments, rng=1)
    reference.assert_agrees(run, ol.outage(link, rate=rates, snr_db=5).log_p)
    assert (np.diff(run.hit_rate) >= 0).all()


def test_warns_where_the_recipe_is_useless():
    with pytest.warns(ol.AccuracyWarning, match="few weights"):
        assert not ol.outage(ol.MIMO(32, 32), rate=30, method="evis", n=5000, rng=1).converged


def test_a_wrong_option_is_named():
    with pytest.raises(ValueError, match="moments"):
        ol.outage(ol.MIMO(2, 2), rate=1, method="evis", moments="exact")
