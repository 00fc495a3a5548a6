"""The five papers: what each contains, and what the book found."""

import csv
import json
from dataclasses import dataclass

from outagelib.compendium import published
from outagelib.compendium.sources import root

_ROMAN = ("I", "II", "III", "IV")


@dataclass(frozen=True)
class Paper:
    """A paper, under the name of its chapter's folder and of its files in ``data/``."""

    name: str
    title: str
    citation: str
    prefix: str  # of its labels in the book
    figures: int
    tables: int
    theorems: int
    theorem_word: str = "Theorem"

    def items(self, kind: str) -> dict[str, str]:
        """Map the paper's name of each figure, table or theorem to its label in the book."""
        word = self.theorem_word if kind == "theorem" else kind.capitalize()
        return {
            f"{word} {_ROMAN[i - 1] if kind == 'table' else i}": f"{self.prefix}-{kind}-{i}"
            for i in range(1, getattr(self, f"{kind}s") + 1)
        }

    def verdicts(self) -> str:
        """Return the Markdown table of verdicts that the chapter's stored notebook holds."""
        path = root() / "notebooks" / self.name / "results.ipynb"
        for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
            for output in cell.get("outputs", []):
                text = "".join(output.get("data", {}).get("text/markdown", ""))
                if text.startswith(published.MARKER):
                    return text.removeprefix(published.MARKER).strip()
        raise LookupError(f"{self.name}/results.ipynb holds no verdicts; refresh it")

    def verdict_counts(self) -> dict[str, int]:
        """Count the stored verdicts of each kind."""
        rows = [line for line in self.verdicts().splitlines() if line.startswith("|")][2:]
        last_cells = [row.rsplit("|", 2)[1] for row in rows]
        kinds = (published.ROUNDING, published.SAMPLING, published.DIFFERS)
        return {kind: sum(kind in cell for cell in last_cells) for kind in kinds}

    def errata(self) -> list[dict[str, str]]:
        """Read the paper's errata: place, printed, finding, and the label of the evidence."""
        path = root() / "data" / "errata" / f"{self.name}.csv"
        with path.open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))


PAPERS = {
    paper.name: paper
    for paper in (
        Paper("hazard_rate_twisting", "Hazard-rate twisting", "benrached2016", "hrt", 5, 2, 3),
        Paper("generalized_gamma", "Variance scaling", "benissaid", "gg", 3, 2, 2),
        Paper(
            "sample_rejection", "The sphere sampler", "benrached2020", "sr", 7, 0, 4, "Proposition"
        ),
        Paper("rician_gsc", "Five estimators", "ghazal", "gsc", 3, 4, 2, "Proposition"),
        Paper("mimo_eigenvalues", "Eigenvalue sampling", "ho", "mimo", 8, 0, 0),
    )
}
