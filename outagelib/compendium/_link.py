"""From the words of ``outagelib outage`` to a receiver."""

import re
from argparse import Namespace

import numpy as np

import outagelib as ol
from outagelib import checks
from outagelib.compendium.lawtext import parse_laws
from outagelib.fading.laws import Law
from outagelib.receivers import ChannelLike, Receiver


def receiver(arguments: Namespace) -> Receiver:
    """Return the receiver that the command line describes."""
    if arguments.receiver == "mimo":
        return _mimo(arguments)
    laws = [law for text in arguments.laws for law in parse_laws(text)]
    branches = checks.whole("--branches", arguments.branches or len(laws), most=checks.MAX_BRANCHES)
    if len(laws) == 1:
        laws *= branches
    elif len(laws) != branches:
        raise ValueError(
            f"--branches is {branches}, but {len(laws)} laws are given; give one law for all "
            "branches, or one for each"
        )
    channel = laws if arguments.correlation is None else _correlated(laws, arguments.correlation)
    if arguments.receiver == "sc":
        if arguments.select not in (None, 1):
            raise ValueError("sc takes the one strongest branch; use mrc or egc with --select")
        return ol.SC(channel)
    return (ol.MRC if arguments.receiver == "mrc" else ol.EGC)(channel, select=arguments.select)


def _mimo(arguments: Namespace) -> ol.MIMO:
    for option in ("branches", "select", "correlation"):
        if getattr(arguments, option) is not None:
            raise ValueError(f"--{option} does not apply to mimo")
    shape = re.fullmatch(r"(\d+)\s*[x×]\s*(\d+)", " ".join(arguments.laws).strip().lower())
    if shape is None:
        raise ValueError(
            "mimo has Rayleigh fading, and takes its transmit and receive antennas in place of a "
            "law, as in 'outagelib outage mimo 2x4 --rate 1'"
        )
    return ol.MIMO(int(shape[1]), int(shape[2]))


def _correlated(laws: list[Law], rho: float) -> ChannelLike:
    """Keep each branch's law, and correlate the Gaussian variables behind them by rho^|i - j|."""
    if not -1 < rho < 1:
        raise ValueError(f"--correlation must lie strictly between -1 and 1; got {rho:g}")
    correlation = ol.exponential_correlation(len(laws), rho)
    shadowed = [law for law in laws if isinstance(law, ol.LogNormal)]
    if len(shadowed) == len(laws):
        sigma = [law.sigma for law in shadowed]
        mu = [law.mu for law in shadowed]
        return ol.CorrelatedLogNormal(mu, correlation * np.outer(sigma, sigma))
    gaussian = [law for law in laws if isinstance(law, ol.Rayleigh | ol.Rice)]
    if len(gaussian) < len(laws):
        raise ValueError(
            "--correlation needs branches that are all rayleigh or rice, or all lognormal"
        )
    k = np.array([getattr(law, "k", 0.0) for law in gaussian])
    scatter = np.sqrt(np.array([law.omega for law in gaussian]) / (1 + k))
    return ol.CorrelatedGaussian(correlation * np.outer(scatter, scatter), scatter * np.sqrt(k))
