"""Where users wait, now and at an earlier commit: python benchmarks/former.py [COMMIT].

Each version starts with empty caches, its own and PyTensor's. Run it while nothing else does.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "0d2903f"
POSPSY = ROOT.parent / "shared" / "data" / "pospsy.csv"
# The best of five counts.
REPEATED = ("demo, later", "demo with its report", "--help")
# Prints a warm fit's seconds.
_FIT = """
import timeit, tivac_pm as tv
made = tv.Model({})
print(min(timeit.repeat(lambda: made.fit_map({}progress=False), number=1, repeat=3)))
"""
_SIMULATED = "tv.simulate(), ('y1', 'y2'), 't', 'id', ['x']"
_NESTED = "[100, 30], band='nested', outer=200, inner=50, "
_NUTS = """
import tivac_pm as tv
data = tv.datasets.pbc()
made = tv.Model(data, ("bilirubin", "ast"), "years", "id", {}, transform="normal-scores")
print("effective draws", round(made.fit_nuts(progress=False).min_ess_bulk))
"""


def cases(out: Path) -> dict[str, list[str]]:
    demo = ["-m", "tivac_pm", "demo"]
    found = {
        "demo, first run": demo,
        "demo, later": demo,
        "demo with its report": [*demo, "--out", str(out), "--overwrite"],
        "--help": ["-m", "tivac_pm", "--help"],
        "two terms, warm": ["-c", _FIT.format(_SIMULATED, "")],
        "nested 200 x 50, warm": ["-c", _FIT.format(f"{_SIMULATED}, margins='paper'", _NESTED)],
        "NUTS, first run": ["-c", _NUTS.format(["treatment"])],
        "NUTS, again": ["-c", _NUTS.format(["treatment"])],
        "NUTS, one more covariate": ["-c", _NUTS.format(["treatment", "sex"])],
    }
    if POSPSY.exists():
        columns = "('cesdTotal', 'ahiTotal'), 'elapsed.days', 'id', 'C(intervention)'"
        found["pospsy.csv, warm"] = ["-c", _FIT.format(f"{str(POSPSY)!r}, {columns}", "")]
    return found


def measure(source: Path, scratch: Path, label: str) -> tuple[float, str]:
    """A case's seconds, and what it says of its sample."""
    environment = os.environ | {
        "PYTHONPATH": str(source),
        "PYTHONDONTWRITEBYTECODE": "",  # an installed package has its bytecode
        "TIVAC_CACHE_DIR": str(scratch / "tivac"),
        "PYTENSOR_FLAGS": f"base_compiledir={scratch / 'pytensor'}",
    }
    line, start = [sys.executable, *cases(scratch / "out")[label]], time.perf_counter()
    said = subprocess.run(
        line, capture_output=True, check=True, cwd=source, env=environment, text=True
    ).stdout.strip()
    if label.endswith("warm"):
        return float(said), ""
    return time.perf_counter() - start, said if label.startswith("NUTS") else ""


def main(commit: str) -> None:
    archive = subprocess.run(["git", "archive", commit], capture_output=True, cwd=ROOT, check=False)
    if archive.returncode:
        sys.exit(f"This clone's history does not have {commit}.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder, check=True)
        for label in cases(folder):
            # In turns, as a shared machine's speed drifts.
            turns = [
                (measure(folder, folder / "then", label), measure(ROOT, folder / "now", label))
                for _ in range(5 if label in REPEATED else 1)
            ]
            (then, old), (now, new) = map(min, zip(*turns, strict=True))
            sizes = f"; {old}, now {new.split()[-1]}" if old else ""
            print(
                f"{label:26} {then:6.2f} s, now {now:6.2f} s: {now / then:.2f}{sizes}", flush=True
            )


if __name__ == "__main__":
    main(*sys.argv[1:] or [RELEASE])
