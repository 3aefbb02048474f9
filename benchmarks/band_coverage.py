"""How often each band holds the whole true curve: python benchmarks/band_coverage.py [SETS]."""

import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import tivac_pm as tv
from tivac_pm.data.simulation import SHAPES

# Shape, schedule, subjects, intraclass correlation.
CELLS = [
    ("linear", "moderate", 300, 0.0),
    ("seasonal", "moderate", 300, 0.0),
    ("logistic", "moderate", 300, 0.0),
    ("logistic", "moderate", 300, 0.5),
    ("seasonal", "low", 50, 0.0),
]
PROCEDURES = {
    "defaults": ("smooth", {}),
    "paper": ("paper", {"band": "nested", "outer": 200, "inner": 25}),
}


def one(cell: tuple[str, str, int, float], seed: int) -> list[dict[str, object]]:
    shape, schedule, n, icc = cell
    data = tv.simulate(shape, schedule=schedule, n_subjects=n, icc=icc, shift=0, seed=seed)
    rows = []
    for name, (margins, options) in PROCEDURES.items():
        row: dict[str, object] = {"cell": " ".join(map(str, cell)), "procedure": name, "failed": 0}
        try:
            with warnings.catch_warnings(action="ignore"):
                model = tv.Model(data, ("y1", "y2"), "t", "id", ["x"], margins=margins)
                fit = model.fit_map(**options, seed=seed, workers=1, progress=False)
        except tv.TivacError:
            rows.append(row | {"failed": 1})
            continue
        truth = np.array(SHAPES[shape]((fit["time"].to_numpy() - 1) / 499))
        held = ((fit["beta_lower"] <= truth) & (truth <= fit["beta_upper"])).all("time").to_numpy()
        width = float((fit["beta_upper"] - fit["beta_lower"]).mean())
        rows.append(row | {"beta0": float(held[0]), "beta1": float(held[1]), "width": width})
    return rows


if __name__ == "__main__":
    sets = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    tasks = [(cell, seed) for cell in CELLS for seed in range(sets)]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        table = pd.DataFrame(
            [row for rows in pool.map(one, *zip(*tasks, strict=True)) for row in rows]
        )
    print(table.groupby(["cell", "procedure"], sort=False).mean().round(3).to_string())
