"""R's VGAM: one unpenalised joint fit with the family binormal."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

# The design comes ready-made, so that only the fit is timed, at VGAM's default tolerance.
_SCRIPT = """
suppressMessages(library(VGAM))
given <- commandArgs(TRUE)
table <- as.matrix(read.csv(given[1], header = FALSE))
family <- binormal(zero = if (given[2] == "constant") 1:4 else NULL)
for (run in 1:3) {
  seconds <- system.time(fit <- vglm(table[, 1:2] ~ table[, -(1:2)], family))[["elapsed"]]
  cat(seconds, format(logLik(fit), digits = 15), "\\n")
}
"""


def available() -> bool:
    """Whether R and VGAM are installed (Debian's r-cran-vgam)."""
    check = ["Rscript", "-e", "library(VGAM)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def fit(data: pd.DataFrame, segments: int, margins: str) -> tuple[float, float, float]:
    """The first fit's seconds, the fastest one's, and the log-likelihood."""
    t = data["t"].to_numpy(float)
    knots = t.min() + np.ptp(t) / segments * np.arange(-3, segments + 4)
    b = BSpline.design_matrix(t, knots, 3, extrapolate=True).toarray()
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "table.csv"), Path(folder, "fit.R")
        script.write_text(_SCRIPT)
        np.savetxt(
            table, np.hstack([data[["y1", "y2"]], b[:, 1:], b * data[["x"]].values]), delimiter=","
        )
        done = subprocess.run(["Rscript", script, table, margins], capture_output=True, check=True)
    runs = np.loadtxt(done.stdout.decode().splitlines())
    return runs[0, 0], runs[:, 0].min(), runs[-1, 1]
