"""The table of methods, and which of them apply to an event."""

import importlib
import inspect
from types import ModuleType
from typing import Any

from outagelib import checks
from outagelib.events import Statistic
from outagelib.samplers.base import Sampler


def _load(path: str, name: str = "") -> Any:
    try:
        module = importlib.import_module(f"outagelib.{path}")
        return getattr(module, name) if name else module
    except Exception as error:  # noqa: BLE001 SCAFFOLD: skips modules that are still being written
        BROKEN[path] = error
        return None


BROKEN: dict[str, Exception] = {}
SAMPLERS: dict[str, type[Sampler[Any]]] = {
    "naive": _load("samplers.naive", "Naive"),
    "hazard-twist-1": _load("samplers.hazard_twist", "HazardTwist1"),
    "hazard-twist-2": _load("samplers.hazard_twist", "HazardTwist2"),
    "lognormal-twist": _load("samplers.lognormal_twist", "LogNormalTwist"),
    "variance-scaling": _load("samplers.variance_scaling", "VarianceScaling"),
    "sphere": _load("samplers.sphere", "Sphere"),
    "universal": _load("samplers.universal", "Universal"),
    "partition": _load("samplers.partition", "Partition"),
    "exponential-twist": _load("samplers.exponential_twist", "ExponentialTwist"),
    "cross-entropy": _load("samplers.cross_entropy", "CrossEntropy"),
    "splitting": _load("samplers.splitting", "Splitting"),
    "evis": _load("samplers.evis", "Evis"),
    "revis": _load("samplers.revis", "Revis"),
    "outage-set": _load("samplers.outage_set", "OutageSet"),
}
SAMPLERS = {name: sampler for name, sampler in SAMPLERS.items() if sampler}
SOLVERS: tuple[ModuleType, ...] = tuple(
    filter(None, (_load(f"quadrature.{n}") for n in ("independent", "gaussian", "markov", "mimo")))
)
NAMES = ("auto", "quadrature", *SAMPLERS)
FALLBACK = "outage-set" if "outage-set" in SAMPLERS else "naive"


def solver_for(statistic: Statistic) -> ModuleType | None:
    """Return the quadrature solver that applies, if one does."""
    return next((solver for solver in SOLVERS if solver.objection(statistic) is None), None)


def objection(method: str, statistic: Statistic) -> str | None:
    """Say why `method` does not apply; None if it does."""
    if method in SAMPLERS:
        return SAMPLERS[method].objection(statistic)
    if method == "auto" or solver_for(statistic):
        return None
    return " or ".join(solver.objection(statistic) for solver in SOLVERS)


def applicable(statistic: Statistic) -> list[str]:
    """List the methods that apply."""
    return [method for method in NAMES[1:] if objection(method, statistic) is None]


def options_of(method: str) -> list[str]:
    """List the options of a method."""
    if method not in SAMPLERS:
        return []
    parameters = inspect.signature(SAMPLERS[method]).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]


def check(method: str, statistics: list[Statistic], options: dict[str, object]) -> None:
    """Raise unless `method` exists, takes these options and applies to these events."""
    checks.choice("method", method, NAMES)
    allowed = options_of(method)
    for option in options:
        if option not in allowed:
            takes = f"its options are {', '.join(allowed)}" if allowed else "it has none"
            near = checks.suggestion(option, [*allowed, *_ARGUMENTS])
            raise TypeError(f"unknown option {option!r} for method {method!r}: {takes}.{near}")
    for statistic in statistics:
        if reason := objection(method, statistic):
            raise ValueError(
                f"method {method!r} does not apply here: it {reason}. "
                f"These do: {', '.join(applicable(statistic))}."
            )


_ARGUMENTS = (
    *("threshold", "threshold_db", "rate", "snr_db", "method", "n", "rtol", "rng"),
    *("max_seconds", "workers", "progress"),
)
