"""The three networks of eight outcomes on 20,000 rows, against one pair's default fits."""

import warnings

import numpy as np
from speed import peak, show, timed

import tivac_pm as tv
from tivac_pm.study.diaries import Diary


def main() -> None:
    diary = Diary(72, 400, tuple(np.linspace(0.1, 0.6, 8)), effect=0.1)
    data = diary.draw(np.random.default_rng(0))

    def pair(multilevel: bool) -> float:
        model = tv.Model(data, diary.names[:2], "t", "id", multilevel=multilevel)
        return timed(lambda: model.fit_map(progress=False), 2)[0]

    plain, levels = pair(False), pair(True)
    whole = timed(lambda: tv.network(data, diary.names, "t", "id", multilevel=True, lag=1), 1)[0]
    show(f"one pair of {len(data):,} rows, with one level", plain)
    show("with two levels", levels)
    ratios = f"{whole / plain:.0f} and {whole / levels:.0f} times those"
    show("28 pairs with a lag", whole, f"{ratios}; this process peaked at {peak():.2f} GB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
