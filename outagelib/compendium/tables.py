"""Numbers, tables and sentences as the book writes them.

nbval compares all of this text on every test run, so round to the digits that mean something.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from IPython import get_ipython
from IPython.display import Markdown, display

from outagelib.estimate import Estimate, write_probability

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_GLUE_PREFIX = "application/papermill.record/"


def _with_power(text: str) -> str:
    mantissa, _, exponent = text.replace("-", "−", text.startswith("-")).partition("e")
    return f"{mantissa}×10{str(int(exponent)).translate(_SUPERSCRIPTS)}" if exponent else mantissa


def number(value: float, digits: int = 3) -> str:
    """Write a number to so many significant digits.

    >>> number(4.5736e-9), number(1.7), number(878.72), number(1.29e8, 2)
    ('4.57×10⁻⁹', '1.70', '879', '1.3×10⁸')
    """
    if value == 0 or not math.isfinite(value):
        return {0: "0", math.inf: "∞", -math.inf: "−∞"}.get(value, "–")
    scientific = f"{value:.{digits - 1}e}"
    exponent = int(scientific.partition("e")[2])
    if -3 < exponent < 5:
        return _with_power(f"{float(scientific):,.{max(digits - 1 - exponent, 0)}f}")
    return _with_power(scientific)


def from_log(log_value: float, digits: int = 3) -> str:
    """Write exp(log_value), even where it would underflow or overflow.

    >>> from_log(-2000)
    '2.58×10⁻⁸⁶⁹'
    """
    if not 600 < abs(log_value) < math.inf:
        return number(math.exp(log_value), digits)
    return _with_power(write_probability(log_value, digits))


def percent(fraction: float, digits: int = 3) -> str:
    """Write a fraction as a percentage."""
    return f"{number(100 * fraction, digits)} %"


def estimate(one: Estimate, digits: int = 3) -> str:
    """Write the estimate of one event, with its relative error if it was sampled."""
    if one.n and one.log_p == -math.inf:
        return "no hits"
    value = from_log(one.log_p, digits)
    return f"{value} ± {percent(one.rel_error, 2)}" if one.n else value


def timed(value: float, digits: int = 2) -> str:
    """Write a number that rests on a measured time, with the sign that exempts it from nbval.

    >>> timed(0.1234), timed(250)
    ('⏱0.12', '⏱250')
    """
    return f"⏱{float(f'{value:.{digits}g}'):g}"


def markdown(rows: "pd.DataFrame | Iterable[Mapping[str, Any]] | Mapping[str, Any]") -> str:
    """Write rows, or named columns, as a Markdown table. Floats get three digits."""
    frame = pd.DataFrame(rows if isinstance(rows, Mapping | pd.DataFrame) else list(rows))

    def line(cells: Iterable[object]) -> str:
        texts = (number(cell) if isinstance(cell, float) else str(cell) for cell in cells)
        return "| " + " | ".join(text.replace("|", r"\vert ") for text in texts) + " |"

    body = map(line, frame.itertuples(index=False))
    return "\n".join([line(frame.columns), "|" + "---|" * frame.shape[1], *body])


def say(text: str) -> None:
    """Display computed prose, as Markdown."""
    display(Markdown(text))


def show(
    rows: "pd.DataFrame | Iterable[Mapping[str, Any]] | Mapping[str, Any]", *, folded: str = ""
) -> None:
    """Display a table; with `folded`, in a closed box of that title."""
    table = markdown(rows)
    say(f":::{{dropdown}} {folded}\n\n{table}\n\n:::" if folded else table)


def glue(name: str, value: object, *, display: bool = False) -> None:
    """Store `value` for MyST-NB's ``glue`` roles, without the seconds that importing it takes."""
    shell = get_ipython()
    bundle, metadata = shell.display_formatter.format(value)
    prefix = "" if display else _GLUE_PREFIX
    metadata["scrapbook"] = {"name": name, "mime_prefix": prefix}
    shell.display_pub.publish({prefix + kind: data for kind, data in bundle.items()}, metadata)


def quote(prefix: str, **values: object) -> None:
    """Glue values for the prose. ``quote("hrt", hit_rate=x)`` is ``{glue:text}`hrt-hit-rate` ``."""
    for name, value in values.items():
        text = number(value) if isinstance(value, float) else str(value)
        glue(f"{prefix}-{name.replace('_', '-')}", text)
