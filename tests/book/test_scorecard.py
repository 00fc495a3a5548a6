"""Nothing that a paper contains may go missing from the book."""

import json
import re

import pytest

from outagelib.compendium import published
from outagelib.compendium.papers import PAPERS
from outagelib.compendium.sources import root

KINDS = ("figure", "table", "theorem")
each_paper = pytest.mark.parametrize("paper", PAPERS.values(), ids=PAPERS)


def markdown(*paths):
    """Return the prose of notebooks, and the Markdown that they display."""
    parts = []
    for path in paths:
        for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
            if cell["cell_type"] == "markdown":
                parts.append(cell["source"])
            parts += [o.get("data", {}).get("text/markdown", "") for o in cell.get("outputs", [])]
    return "\n".join("".join(part) for part in parts)


def chapter(paper):
    return markdown(*sorted((root() / "notebooks" / paper.name).glob("*.ipynb")))


def labels(text):
    return {a or b for a, b in re.findall(r"^\((\S+)\)=$|^:(?:name|label): (\S+)$", text, re.M)}


def test_the_papers_have_26_figures_8_tables_and_11_theorems():
    assert [sum(len(paper.items(kind)) for paper in PAPERS.values()) for kind in KINDS] == [
        26,
        8,
        11,
    ]


@each_paper
def test_each_is_regenerated_and_linked(paper):
    scorecard = markdown(root() / "notebooks/review/scorecard.ipynb")
    wanted = {label for kind in KINDS for label in paper.items(kind).values()}
    assert wanted <= labels(chapter(paper))
    assert wanted <= set(re.findall(r"[(<]([\w-]+)[)>]", scorecard))


@each_paper
def test_each_printed_number_has_a_verdict_on_the_scorecard(paper):
    results = [row for row in published.load(paper.name).values() if row.kind != "setting"]
    assert sum(paper.verdict_counts().values()) == len(results) > 0
    shown, stored = (
        re.sub(r"⏱[\d.e+-]+", "⏱", text)
        for text in (markdown(root() / "notebooks/review/scorecard.ipynb"), paper.verdicts())
    )
    assert stored in shown


@each_paper
def test_each_erratum_links_to_evidence_in_its_chapter(paper):
    evidence = {row["evidence"] for row in paper.errata()}
    assert evidence
    assert evidence <= labels(chapter(paper))


@each_paper
def test_each_chapter_has_four_exercises_with_folded_solutions(paper):
    assert len(re.findall(r"\{dropdown\} Solution", chapter(paper))) >= 4
