"""What a trial's statistician would do instead: Fisher's z tests of the waves' correlations."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from tivac_pm.support.types import Floats


def rejections(data: pd.DataFrame) -> Iterator[tuple[str, str, bool]]:
    """Each question, by its best-known single comparison and by all the waves at once."""
    pooled, first, second = (
        _by_wave(data[rows]) for rows in (data.x >= 0, data.x == 0, data.x == 1)
    )
    difference = second[0] - first[0], second[1] + first[1]
    for question, (z, variance) in (("everyone", pooled), ("beta1", difference)):
        ends = (z[-1] - z[0]) ** 2 / (variance[-1] + variance[0])
        spread = ((z - np.average(z, weights=1 / variance)) ** 2 / variance).sum()
        yield "rejected_constant", f"{question}, first and last", chdtrc(1, ends) <= 0.05
        yield "rejected_constant", f"{question}, all waves", chdtrc(len(z) - 1, spread) <= 0.05
    squares = difference[0] ** 2 / difference[1]
    yield "rejected_zero", "beta1, last", chdtrc(1, squares[-1]) <= 0.05
    yield "rejected_zero", "beta1, all waves", chdtrc(len(squares), squares.sum()) <= 0.05


def _by_wave(data: pd.DataFrame) -> tuple[Floats, Floats]:
    """Fisher's z and its variance."""
    waves = data.groupby("t")
    z = np.arctanh([rows["y1"].corr(rows["y2"]) for _, rows in waves])
    return z, 1 / (waves.size().to_numpy() - 3)
