"""Receivers turn a threshold and an SNR into an event: a statistic and its level."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from outagelib import checks
from outagelib.channels import Channel, as_channel
from outagelib.events import BranchSum, Capacity, Statistic
from outagelib.numerics.logs import LOG2, Floats, Ints, log_expm1, quiet
from outagelib.units import NEPERS_PER_DB

ChannelLike = Iterable[object] | Channel


@dataclass(frozen=True)
class Question:
    """The events that one call asks about, and the inputs that they came from."""

    inputs: dict[str, Floats]  # broadcast to one shape
    log_levels: Floats  # flat
    groups: list[tuple[Statistic, Ints]]  # each statistic, with its places in log_levels

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the answer."""
        return next(iter(self.inputs.values())).shape


@dataclass(frozen=True, init=False)
class _Combiner:
    channel: Channel
    select: int | None
    _power: ClassVar[int]

    def __init__(self, channel: ChannelLike, select: int | None = None) -> None:
        object.__setattr__(self, "channel", as_channel(channel))
        if select is not None:
            select = checks.whole("select", select, most=len(self.channel))
        object.__setattr__(self, "select", select)

    @property
    def _statistic(self) -> BranchSum:
        return BranchSum(self.channel, self._power, self.select or len(self.channel))

    def _log_level(self, log_ratio: Floats) -> Floats:
        """Return the level of the statistic at which the SNR is exp(log_ratio) times Es/N0."""
        return log_ratio


class MRC(_Combiner):
    """Maximum-ratio combining: SNR = snr · Σ R².

    Parameters
    ----------
    channel : sequence of laws, CorrelatedGaussian or CorrelatedLogNormal
        The branches. A sequence of laws means independent branches.
    select : int, optional
        Combine only this many, the strongest. By default all are combined.
    """

    _power = 2


class EGC(_Combiner):
    """Equal-gain combining of N branches: SNR = snr · (Σ R)² / N.

    Parameters
    ----------
    channel : sequence of laws, CorrelatedGaussian or CorrelatedLogNormal
        The branches. A sequence of laws means independent branches.
    select : int, optional
        Combine only this many, the strongest; N is then `select`. By default all are combined.
    """

    _power = 1

    def _log_level(self, log_ratio: Floats) -> Floats:
        return (log_ratio + math.log(self.select or len(self.channel))) / 2


class SC(_Combiner):
    """Selection combining: SNR = snr · max R².

    Parameters
    ----------
    channel : sequence of laws, CorrelatedGaussian or CorrelatedLogNormal
        The branches. A sequence of laws means independent branches.
    """

    _power = 2

    def __init__(self, channel: ChannelLike) -> None:
        super().__init__(channel, select=1)

    def __repr__(self) -> str:
        """Write the receiver as a user would."""
        return f"SC(channel={self.channel!r})"


@dataclass(frozen=True)
class MIMO:
    """A link with capacity log2 det(I + snr/n_tx · HH†) and independent CN(0, 1) entries.

    Its outage is defined by a `rate`, not by an SNR threshold.

    Parameters
    ----------
    n_tx, n_rx : int
        The numbers of transmit and receive antennas, each from 1 to 64.
    """

    n_tx: int
    n_rx: int

    def __post_init__(self) -> None:
        """Check the antenna counts."""
        for name in ("n_tx", "n_rx"):
            count = checks.whole(name, getattr(self, name), most=checks.MAX_ANTENNAS)
            object.__setattr__(self, name, count)


Receiver = MRC | EGC | SC | MIMO


def check_receiver(receiver: object) -> Receiver:
    """Return `receiver`, which must be one."""
    if not isinstance(receiver, Receiver):
        raise TypeError(
            f"receiver must be an MRC, EGC, SC or MIMO, such as MRC([Rayleigh()] * 4), "
            f"not {receiver!r}"
        )
    return receiver


@quiet
def pose(
    receiver: Receiver,
    *,
    threshold: ArrayLike | None = None,
    threshold_db: ArrayLike | None = None,
    rate: ArrayLike | None = None,
    snr_db: ArrayLike = 0,
) -> Question:
    """Translate a user's question into events."""
    receiver = check_receiver(receiver)
    offered = {"threshold": threshold, "threshold_db": threshold_db, "rate": rate}
    given = [name for name, value in offered.items() if value is not None]
    if len(given) != 1:
        found = " and ".join(given) or "none"
        raise ValueError(f"give exactly one of threshold, threshold_db and rate; got {found}")
    name = given[0]
    value = checks.reals(name, offered[name], least=-math.inf if name == "threshold_db" else 0)
    snr = checks.reals("snr_db", snr_db, bounded=True)
    try:
        value, snr = np.broadcast_arrays(value, snr)
    except ValueError:
        raise ValueError(
            f"{name} of shape {value.shape} and snr_db of shape {snr.shape} do not broadcast"
        ) from None
    inputs = {name: value, "snr_db": snr}
    value, snr = value.ravel(), snr.ravel()

    if isinstance(receiver, MIMO):
        if name != "rate":
            raise ValueError(f"MIMO outage is defined by rate, in bit/s/Hz; it takes no {name}")
        if (np.abs(snr) > 1000).any():
            raise ValueError("snr_db must be from -1000 to 1000 for MIMO")
        groups: list[tuple[Statistic, Ints]] = [
            (Capacity(receiver.n_tx, receiver.n_rx, 10 ** (db / 10)), np.flatnonzero(snr == db))
            for db in np.unique(snr).tolist()
        ]
        return Question(inputs, np.log(value * LOG2), groups)

    if name == "threshold":
        log_threshold = np.log(value)
    else:
        log_threshold = log_expm1(value * LOG2) if name == "rate" else value * NEPERS_PER_DB
    log_levels = receiver._log_level(log_threshold - snr * NEPERS_PER_DB)
    return Question(inputs, log_levels, [(receiver._statistic, np.arange(value.size))])


@quiet
def pose_sum(laws: ChannelLike, x: ArrayLike, select: int | None) -> Question:
    """Translate a question about a plain sum into events."""
    statistic = EGC(as_channel(laws, "laws"), select)._statistic
    x = checks.reals("x", x, least=0)
    return Question({"x": x}, np.log(x).ravel(), [(statistic, np.arange(x.size))])
