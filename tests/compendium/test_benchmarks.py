"""The runner behind `make bench`, and the reader of what it stores."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from outagelib.compendium import benchmarks, sources

RUNNER = Path(__file__).parents[1] / "benchmarks" / "run.py"


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """Return a function that runs a copy of the runner on one good and one failing benchmark."""
    folder = tmp_path / "tests" / "benchmarks"
    folder.mkdir(parents=True)
    shutil.copy(RUNNER, folder)
    (folder / "bench_bad.py").write_text("def measure():\n    raise RuntimeError('broken')\n")
    (folder / "bench_good.py").write_text(
        "import numpy as np\ndef measure():\n    return {'x': np.arange(2), 'ok': np.True_}\n"
    )
    monkeypatch.setattr(sources, "root", lambda: tmp_path)
    return lambda *names: subprocess.run(
        [sys.executable, folder / "run.py", *names], capture_output=True, text=True, check=False
    )


def test_a_failure_is_named_and_the_rest_are_stored(bench, tmp_path):
    done = bench()
    assert done.returncode == 1
    assert done.stderr.strip().endswith(": bad")
    record = benchmarks.load("good")
    assert record["results"] == {"x": [0, 1], "ok": True}
    assert list(record["hardware"]["packages"]) == ["numpy"]
    assert f"Python {sys.version_info.major}." in benchmarks.machine(record)
    assert str(tmp_path) not in str(record)
    with pytest.raises(ValueError, match="no benchmark 'bad' is stored; there are: good"):
        benchmarks.load("bad")


def test_an_unknown_name_is_refused(bench):
    done = bench("god")
    assert done.returncode == 2
    assert "there are bad, good" in done.stderr
