import pytest

from outagelib.compendium import published
from outagelib.compendium.published import DIFFERS, ROUNDING, SAMPLING, Found, Printed


@pytest.mark.parametrize(
    ("printed", "kind", "found", "verdict"),
    [
        ("1.20e-7", "value", Found(exact=1.196e-7), ROUNDING),
        ("1.20e-7", "value", Found(exact=1.194e-7), DIFFERS),
        ("1.20e-7", "value", Found(exact=1.17e-7, error=1e-9), SAMPLING),
        ("1.20e-7", "value", Found(exact=1.16e-7, error=1e-9), DIFFERS),
        ("1.20e-7", "value", Found(ours=1.2e-7, exact=2e-7), DIFFERS),
        ("10.415%", "value", Found(ours=0.104153), ROUNDING),
        ("10.415%", "value", Found(ours=0.10416), DIFFERS),
        ("1e3", "order", Found(exact=517), ROUNDING),
        ("1e3", "order", Found(exact=300), DIFFERS),
        ("1e8", "at least", Found(exact=4e8), ROUNDING),
        ("1e8", "at most", Found(exact=4e8), DIFFERS),
        ("12", "timing", Found(ours=12), DIFFERS),
    ],
)
def test_the_rule(printed, kind, found, verdict):
    assert published.verdict(Printed("a", "", "", printed, kind, ""), found) == verdict


@pytest.fixture
def paper(tmp_path, monkeypatch):
    folder = tmp_path / "data" / "published"
    folder.mkdir(parents=True)
    (folder / "paper.csv").write_text(
        "id,place,quantity,printed,kind,reason\n"
        "sigmas,Figure 1,σ,4 5,setting,\n"
        "a,Table I,p,1.5,value,\n"
        "b,Table I,q,2.5,value,a misprint\n",
        encoding="utf-8",
    )
    monkeypatch.setattr(published, "root", lambda: tmp_path)
    return "paper"


def test_an_explained_difference_passes(paper):
    rows = published.judge(paper, {"a": Found(exact=1.5), "b": Found(exact=9)})
    assert [(r["Verdict"], r["Reason"]) for r in rows] == [(ROUNDING, ""), (DIFFERS, "a misprint")]


@pytest.mark.parametrize(
    ("found", "words"),
    [
        ({"a": Found(exact=9), "b": Found(exact=9)}, "a .* differs with no reason"),
        ({"a": Found(exact=1.5), "b": Found(exact=2.5)}, "b .* has a reason but agrees"),
        ({"a": Found(exact=1.5)}, "not recomputed.*b"),
    ],
)
def test_anything_else_fails(paper, found, words):
    with pytest.raises(AssertionError, match=words):
        published.judge(paper, found)


def test_changed_settings_are_named(paper):
    assert published.changed_settings(paper, sigmas=[4, 5.0]) == []
    assert published.changed_settings(paper, sigmas=4) == ["sigmas"]
