"""The numbers that a paper prints, and the rule that judges them.

``data/published/<paper>.csv`` has the columns id, place, quantity, printed, kind and reason.
`printed` keeps the paper's digits, and may end in ``%``. The kind says how to read it:

- ``setting``: an input of the paper's experiments; a list is separated by spaces.
- ``value``: right to half a unit of its last digit.
- ``order``: an order of magnitude, right to a factor of √10.
- ``at least``, ``at most``: a bound.
- ``timing``: it rests on the authors' machine and code, so it always counts as differing.

`reason` explains a difference, and must be empty where there is none.
"""

import csv
import math
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from outagelib.compendium import tables
from outagelib.compendium.sources import root

SIGMAS = 3
ROUNDING, SAMPLING, DIFFERS = "within rounding", "within sampling error", "differs"
MARKER = "<!-- verdicts -->"  # opens the output that the scorecard collects


@dataclass(frozen=True)
class Printed:
    """One row of a paper's file."""

    id: str
    place: str
    quantity: str
    printed: str
    kind: str
    reason: str

    @property
    def _decimal(self) -> Decimal:
        return Decimal(self.printed.rstrip("% ")).scaleb(-2 * self.printed.endswith("%"))

    @property
    def value(self) -> float:
        """The number; a percentage as a fraction."""
        return float(self._decimal)

    @property
    def span(self) -> tuple[float, float]:
        """The true values that would have been printed so."""
        value, half = self.value, 10.0 ** int(self._decimal.as_tuple().exponent) / 2
        return {
            "value": (value - half, value + half),
            "order": (value / math.sqrt(10), value * math.sqrt(10)),
            "at least": (value, math.inf),
            "at most": (-math.inf, value),
        }[self.kind]

    def write(self, value: float | None) -> str:
        """Write one of our values in the manner of the printed one, with a digit more."""
        if value is None:
            return "–"
        if self.kind == "timing":
            return tables.timed(value)
        digits = min(max(len(self._decimal.as_tuple().digits) + 1, 3), 6)
        return (tables.percent if self.printed.endswith("%") else tables.number)(value, digits)


@dataclass(frozen=True)
class Found:
    """What we find for a printed number. Percentages are given as fractions.

    Attributes
    ----------
    ours : float, optional
        Our own run of the paper's experiment.
    exact : float, optional
        The value by quadrature or by formula. The print is judged against it, or else `ours`.
    error : float
        The standard error of that difference: the paper's own, and ours too if `exact` is None.
    """

    ours: float | None = None
    exact: float | None = None
    error: float = 0.0


def load(paper: str) -> dict[str, Printed]:
    """Read a paper's file."""
    path = root() / "data" / "published" / f"{paper}.csv"
    with path.open(encoding="utf-8", newline="") as file:
        rows = [Printed(**row) for row in csv.DictReader(file)]
    if len({row.id for row in rows}) < len(rows):
        raise ValueError(f"{path.name} uses an id twice")
    return {row.id: row for row in rows}


def changed_settings(paper: str, **settings: object) -> list[str]:
    """Name the settings that differ from the paper's. Each keyword is the id of a setting."""
    rows = load(paper)
    return [
        name
        for name, value in settings.items()
        if np.ravel(np.asarray(value)).tolist() != [float(v) for v in rows[name].printed.split()]
    ]


def verdict(row: Printed, found: Found) -> str:
    """Apply the rule: within rounding, within `SIGMAS` standard errors more, or differs."""
    if row.kind == "timing":
        return DIFFERS
    truth = found.ours if found.exact is None else found.exact
    if truth is None or math.isnan(truth) or not 0 <= found.error < math.inf:
        raise ValueError(f"{row.id} has no value and finite error to be judged against")
    low, high = row.span
    distance = max(low - truth, truth - high)
    if distance <= 0:
        return ROUNDING
    return SAMPLING if distance <= SIGMAS * found.error else DIFFERS


def judge(paper: str, found: dict[str, Found]) -> list[dict[str, str]]:
    """Return a row with a verdict for each printed result.

    Raises AssertionError if one was left out, differs with no reason, or has a needless reason.
    """
    printed = {key: row for key, row in load(paper).items() if row.kind != "setting"}
    if odd := sorted(printed.keys() ^ found.keys()):
        raise AssertionError(f"printed but not recomputed, or the reverse: {', '.join(odd)}")
    rows, faults = [], []
    for key, row in printed.items():
        one, result = found[key], verdict(row, found[key])
        if (result == DIFFERS) != bool(row.reason):
            fault = "has a reason but agrees" if row.reason else "differs with no reason"
            faults.append(f"{key} ({row.place}) {fault}: printed {row.printed}, found {one}")
        prefix = {"order": "about ", "at least": "over ", "at most": "up to "}.get(row.kind, "")
        rows.append(
            {
                "Number": f"*{row.place}*: {row.quantity}",
                "Printed": prefix + row.printed,
                "Ours": row.write(one.ours),
                "Exact": row.write(one.exact),
                "Verdict": result,
                "Reason": row.reason,
            }
        )
    if faults:
        raise AssertionError("\n".join(faults))
    return rows


def report(paper: str, found: dict[str, Found]) -> None:
    """Judge every printed result, and display the verdicts."""
    rows = judge(paper, found)
    reasons = list(dict.fromkeys(filter(None, (row["Reason"] for row in rows))))
    for row in rows:
        if reason := row.pop("Reason"):
            row["Verdict"] = f"**{DIFFERS}** ({reasons.index(reason) + 1})"
    notes = "".join(
        f"\n{i}. {text[0].upper()}{text[1:].rstrip('.')}." for i, text in enumerate(reasons, 1)
    )
    why = f"\n\nWhy they differ:\n{notes}" if notes else ""
    tables.say(f"{MARKER}\n\n{tables.markdown(rows)}{why}")


def leave_out(changed: list[str]) -> None:
    """Say that this run is not the paper's experiment."""
    names = ", ".join(f"`{name}`" for name in changed)
    tables.say(
        f"**The comparison with print is left out**, because this run changes the paper's {names}."
    )
