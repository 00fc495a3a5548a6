"""The figures that ``make bench`` stored, for the notebooks that draw them."""

import json
from typing import Any

from outagelib.compendium import sources

__all__ = ["load", "machine"]


def load(name: str) -> dict[str, Any]:
    """Return the record of a benchmark: its ``"results"``, and the ``"hardware"`` they are from."""
    folder = sources.root() / "data" / "benchmarks"
    stored = {path.stem: path for path in sorted(folder.glob("*.json"))}
    if name not in stored:
        raise ValueError(
            f"no benchmark {name!r} is stored; there are: {', '.join(stored) or 'none'}. "
            "'make bench' measures them."
        )
    record: dict[str, Any] = json.loads(stored[name].read_text(encoding="utf-8"))
    return record


def machine(record: dict[str, Any]) -> str:
    """Describe the hardware of a record in a phrase, for a caption."""
    hardware = record["hardware"]
    cores = f"{hardware['cores']} core{'s' * (hardware['cores'] != 1)}"
    return f"{hardware['processor']}, {cores}, {hardware['system']}, Python {hardware['python']}"
