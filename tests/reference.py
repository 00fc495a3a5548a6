"""The reference cases: exact probabilities and variances from a separate implementation."""

import json
from pathlib import Path

import numpy as np
import pytest

import outagelib as ol

CASES = json.loads(Path(__file__).with_name("reference_values.json").read_text())


def cases(*groups, scv=None):
    """Return the cases of some groups as pytest parameters; with `scv`, those that have it."""
    return [
        pytest.param(case, id=f"{case['group']}-{i}")
        for i, case in enumerate(CASES)
        if case["group"] in groups and (scv is None or scv in case["scv"])
    ]


def receiver(case):
    """Build the receiver of a case."""
    if case["receiver"] == "MIMO":
        return ol.MIMO(case["n_tx"], case["n_rx"])
    if "gaussian" in case:
        channel = ol.CorrelatedGaussian(**case["gaussian"])
    elif "lognormal" in case:
        channel = ol.CorrelatedLogNormal(**case["lognormal"])
    else:
        channel = [
            getattr(ol, branch["law"])(**branch["params"])
            for branch in case["branches"]
            for _ in range(branch["count"])
        ]
    return getattr(ol, case["receiver"])(channel, select=case.get("select"))


def point(case):
    """Return the threshold and SNR of a case, as keyword arguments."""
    return {k: case[k] for k in ("threshold", "threshold_db", "rate", "snr_db") if k in case}


def assert_agrees(estimate, log_p, sigmas=4):
    """Assert that a sampled estimate has converged, within its error bar of the exact value."""
    assert np.all(estimate.converged)
    assert np.all(np.abs(np.expm1(estimate.log_p - log_p)) <= sigmas * estimate.rel_error)
