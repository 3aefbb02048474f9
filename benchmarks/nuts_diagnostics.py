"""The default posterior's diagnostics: python benchmarks/nuts_diagnostics.py [NGHS_CSV]."""

import sys
import time
import warnings

import tivac_pm as tv


def models() -> dict[str, tv.Model]:
    found = {
        shape: tv.Model(tv.simulate(shape), ("y1", "y2"), "t", "id", ["x"])
        for shape in ("linear", "seasonal", "logistic")
    }
    liver = ("bilirubin", "ast"), "years", "id", "C(treatment, Treatment('placebo'))"
    found["demo"] = tv.Model(tv.datasets.pbc(), *liver, transform="normal-scores")
    survey = tv.datasets.wellbeing()
    for name, second, settings in (
        ("ordinal", "life_satisfaction", {"family": {"life_satisfaction": "ordinal"}}),
        ("2 levels", "wellbeing", {"multilevel": True}),
    ):
        found[name] = tv.Model(survey, ("depression", second), "day", "id", ["gender"], **settings)
    for path in sys.argv[1:]:
        found["nghs"] = tv.Model(tv.read(path), ("SBP", "DBP"), "AGE", "ID", "C(RACE)")
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, model in models().items():
        start = time.perf_counter()
        fit = model.fit_nuts(progress=False)
        seconds, newton = time.perf_counter() - start, model.fit_map(progress=False)
        gap = float((abs(fit["beta"] - newton["beta"]) / newton["beta_se"]).max())
        print(
            f"{name:9} R-hat {fit.max_rhat:.4f}  bulk ESS {fit.min_ess_bulk:5.0f}  "
            f"divergent {fit.n_divergent}  from Newton's {gap:.2f} SEs  {seconds:.0f} s",
            flush=True,
        )
