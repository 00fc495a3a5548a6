"""Run the benchmarks, and store each one's figures in data/benchmarks/NAME.json.

A benchmark is a file bench_NAME.py in this folder with a function ``measure() -> dict``. Each
runs alone in a new interpreter, so that it inherits no cache and no memory from another. It may
import the modules of tests/ and of this folder.
"""

import argparse
import importlib
import json
import os
import platform
import re
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
DATA = HERE.parents[1] / "data" / "benchmarks"
PACKAGES = ("outagelib", "numpy", "scipy", "openturns", "distributed")
# A figure is for one core unless it says otherwise.
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def processor():
    """Return the processor's model, or failing that its architecture."""
    cpuinfo = Path("/proc/cpuinfo")
    model = cpuinfo.exists() and re.search(r"model name\s*: (.+)", cpuinfo.read_text())
    return " ".join(model[1].split()) if model else platform.processor() or platform.machine()


def hardware():
    """Describe the machine, and the packages in use, with nothing that identifies it."""
    affinity = getattr(os, "sched_getaffinity", None)
    return {
        "processor": processor(),
        "cores": len(affinity(0)) if affinity else os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "packages": {p: sys.modules[p].__version__ for p in PACKAGES if p in sys.modules},
    }


def store(name, folder):
    """Run one benchmark in this interpreter. If it fails, the stored figures stay."""
    sys.path[:0] = [str(HERE), str(HERE.parent)]
    results = importlib.import_module(f"bench_{name}").measure()
    if not isinstance(results, dict):
        raise TypeError(f"measure() of bench_{name}.py must return a dict, not {results!r}")
    record = {"hardware": hardware(), "results": results}
    text = json.dumps(record, indent=1, default=lambda array: array.tolist())
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.json").write_text(text + "\n", encoding="utf-8")


def main():
    known = sorted(path.stem.removeprefix("bench_") for path in HERE.glob("bench_*.py"))
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: {', '.join(known)}")
    parser.add_argument("--output", type=Path, default=DATA, help="another folder for the figures")
    parser.add_argument("--here", action="store_true", help="use this interpreter, for profiling")
    arguments = parser.parse_args()
    names = [Path(name).stem.removeprefix("bench_") for name in arguments.names] or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"there is no benchmark {unknown[0]!r}; there are {', '.join(known)}")

    failed = []
    for name in names:
        if arguments.here:
            store(name, arguments.output)
            continue
        print(f"{name} ...", flush=True)
        started = time.perf_counter()
        command = [sys.executable, __file__, "--here", "--output", arguments.output, name]
        if subprocess.run(command, env=os.environ | ONE_THREAD, check=False).returncode:
            failed.append(name)
        else:
            print(f"{name}: stored in {name}.json after {time.perf_counter() - started:.0f} s")
    if failed:
        sys.exit(f"These benchmarks failed, and keep their earlier figures: {', '.join(failed)}")
    if not arguments.here and arguments.output == DATA:
        print("'make refresh' now draws the new figures in the book.")


if __name__ == "__main__":
    main()
