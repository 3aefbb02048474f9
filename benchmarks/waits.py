"""The longest silence in a terminal: python benchmarks/waits.py [CASE ...].

Each case is a whole process on a pseudo-terminal, so this needs Linux or macOS. The cache starts
empty, and so the first case of each kind of model also compiles it. A silence is a time in which
nothing is written: *bare* if no bar is showing, and *frozen* if one is, but does not move.
"""

import os
import pty
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import tivac_pm as tv

EXAMPLES = Path(tv.__file__).parent / "examples"
_PBC = f"{EXAMPLES / 'pbc.csv'} --outcomes bilirubin ast --time years --subject id"
_PBC += " --transform normal-scores"
_DIARY = f"{EXAMPLES / 'diary.csv'} --time day --subject id --outcomes valued mood"
_SIMULATED = "--outcomes y1 y2 --time t --subject id --covariates x"
_NUMBERS = [f"x{k}" for k in range(10)]
COMMANDS = {
    "first": "demo --out first",
    "later": "demo",
    "large": f"fit large.csv {_SIMULATED} --smoothing reml --band sandwich",
    "terms": f"fit terms.csv {_SIMULATED} {' '.join(_NUMBERS)} --smoothing reml --out terms",
    "levels": f"fit {_PBC} --multilevel --out levels",
    "lags": f"lags {_DIARY} --multilevel --max-lag 2",
    "network": f"network {_DIARY} capable connected --out network",
    "nuts": f"fit {_PBC} --method nuts --draws 100 --tune 100",
    "study": "study paper --quick --replications 1 --out study",
}
LIBRARY = """
import tivac_pm as tv
data = tv.read("large.csv")
model = tv.Model(data, ("y1", "y2"), "t", "id", ["x"])
model = tv.Model(data[data.id % 60 == 0], ("y1", "y2"), "t", "id", ["x"])
fit = model.fit_map()
tv.plot_correlation(fit), tv.report(fit, "report.html"), tv.save(fit, "fit.nc"), model.pymc_model
"""
_ESCAPES = re.compile(rb"\x1b\[[0-9;?]*[A-Za-z]")


def silences(arguments: list[str], folder: Path) -> tuple[float, float, float]:
    """The process's seconds, and its longest bare and frozen silences."""
    ours, theirs = pty.openpty()
    environment = os.environ | {"TIVAC_CACHE_DIR": str(folder / "cache"), "TERM": "xterm"}
    start = last = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, *arguments], cwd=folder, env=environment, stdout=theirs, stderr=theirs
    )
    os.close(theirs)
    longest, written = [0.0, 0.0], b""
    while True:
        more = b""
        with suppress(OSError):  # how Linux says that the other end has closed
            more = os.read(ours, 1 << 16)
        # A bar leaves the cursor at the end of its own line.
        has_bar = bool(re.split(rb"[\r\n]", _ESCAPES.sub(b"", written))[-1].strip())
        now = time.perf_counter()
        longest[has_bar], last = max(longest[has_bar], now - last), now
        written = (written + more)[-2000:]
        if not more:
            break
    os.close(ours)
    if child.wait():
        sys.exit(f"{arguments} failed:\n{written.decode(errors='replace')}")
    return last - start, longest[False], longest[True]


def main(wanted: list[str]) -> None:
    cases = {name: ["-m", "tivac_pm", *line.split()] for name, line in COMMANDS.items()}
    cases["library"] = ["-c", LIBRARY]
    with tempfile.TemporaryDirectory() as name:
        folder, data = Path(name), tv.simulate()
        tv.simulate(n_subjects=20_000).to_csv(folder / "large.csv", index=False)
        numbers = {each: data["id"] * (k + 2) ** 0.5 % 0.9 for k, each in enumerate(_NUMBERS)}
        data.assign(**numbers).to_csv(folder / "terms.csv", index=False)
        for case in wanted or cases:
            seconds, bare, frozen = silences(cases[case], folder)
            print(
                f"{case:8} {seconds:6.1f} s; bare {bare:.1f} s, frozen {frozen:.1f} s", flush=True
            )


if __name__ == "__main__":
    main(sys.argv[1:])
