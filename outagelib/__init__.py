"""Outage probabilities of wireless links, by quadrature and rare-event simulation.

The names exported here, and `outagelib.plotting`, are the public interface. Every other
module is internal.
"""

from outagelib.api import compare, exact_scv, outage, sum_cdf
from outagelib.channels import CorrelatedGaussian, CorrelatedLogNormal, exponential_correlation
from outagelib.estimate import Estimate
from outagelib.fading.laws import (
    EtaMu,
    Gamma,
    GammaGamma,
    GeneralizedGamma,
    KappaMu,
    LogNormal,
    Nakagami,
    NoncentralChi2,
    Rayleigh,
    Rice,
    Weibull,
)
from outagelib.limits import AccuracyWarning, OutOfReachError
from outagelib.receivers import EGC, MIMO, MRC, SC
from outagelib.units import from_db, to_db

__version__ = "0.1.0"

__all__ = [
    "EGC",
    "MIMO",
    "MRC",
    "SC",
    "AccuracyWarning",
    "CorrelatedGaussian",
    "CorrelatedLogNormal",
    "Estimate",
    "EtaMu",
    "Gamma",
    "GammaGamma",
    "GeneralizedGamma",
    "KappaMu",
    "LogNormal",
    "Nakagami",
    "NoncentralChi2",
    "OutOfReachError",
    "Rayleigh",
    "Rice",
    "Weibull",
    "compare",
    "exact_scv",
    "exponential_correlation",
    "from_db",
    "outage",
    "sum_cdf",
    "to_db",
]


def __getattr__(name: str) -> object:  # SCAFFOLD
    if name == "mean_capacity":
        from outagelib.capacity import mean_capacity

        return mean_capacity
    if name in {"required_snr_db", "outage_capacity", "required_branches"}:
        from outagelib import design

        return getattr(design, name)
    raise AttributeError(name)
