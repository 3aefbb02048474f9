"""Speed against peers, and at scale: python benchmarks/speed.py [PART ...].

Run it while nothing else does. It uses seasonal.csv and nghs.csv from ../shared/data where they
are, and simulated data of the same size where not. A warm time is the best of three. With no
PART, it runs those that take under ten minutes together.
"""

import subprocess
import sys
import time
import timeit
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from peers import find_map, vgam
from peers.dense import Dense
from threadpoolctl import threadpool_limits

import tivac_pm as tv
from tivac_pm.examples import scores
from tivac_pm.study.people import Study, draw

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
LAMBDAS = [100.0, 30.0]
NESTED = {"band": "nested", "outer": 200, "inner": 50, "progress": False}


def seasonal() -> pd.DataFrame:
    path = SHARED / "seasonal.csv"
    return tv.read(path) if path.exists() else tv.simulate(shift=0)


def nghs() -> pd.DataFrame:
    if not (SHARED / "nghs.csv").exists():
        print("  (simulated data stand in for nghs.csv)")
        return tv.simulate(schedule="low", n_subjects=3000)
    data = tv.read(SHARED / "nghs.csv").dropna(subset=["SBP", "DBP"])
    return data.assign(id=data.ID, t=data.AGE, x=data.RACE - 1, y1=data.SBP, y2=data.DBP)


def model(
    data: pd.DataFrame, margins: str = "smooth", segments: int = 20, family: str = "normal"
) -> tv.Model:
    covariates = [name for name in data if name.startswith("x")]
    options = {"margins": margins, "spline": tv.Spline(segments=segments), "family": family}
    return tv.Model(data, ("y1", "y2"), "t", "id", covariates, **options)


def timed(work: Callable[[], Any], runs: int = 3) -> tuple[float, Any]:
    """The fastest run's seconds, and the result."""
    seconds = []
    for _ in range(runs):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def show(label: str, seconds: float, note: str = "") -> None:
    print(f"  {label:58} {seconds:8.3f} s  {note}", flush=True)


def peers() -> None:
    """One fit, and the paper's procedure, on seasonal.csv."""
    data = seasonal()
    dense, paper = Dense(data, 20, LAMBDAS), model(data, "paper")
    fits = {
        "tivac-pm": lambda: paper.fit_map(LAMBDAS, band=None, progress=False)["theta"].values,
        "pm.find_MAP": lambda: find_map.fit(paper, LAMBDAS),
        "dense NumPy": dense.fit,
    }
    best = dense.objective(dense.fit())
    for name, work in fits.items():
        first, (warm, theta) = timed(work, 1)[0], timed(work)
        show(
            f"one fit, {name}",
            warm,
            f"first {first:.2f} s; gap {best - dense.objective(theta):.0e}",
        )

    ours, fit = timed(lambda: paper.fit_map(LAMBDAS, workers=2, **NESTED))
    alone = timed(lambda: paper.fit_map(LAMBDAS, workers=1, **NESTED))[0]
    # The baseline gets whichever number of BLAS threads suits it.
    trials = {}
    for threads in (1, 2):
        with threadpool_limits(threads):
            trials[timed(lambda: dense.band(2, 50, 0))[0]] = threads
    with threadpool_limits(trials[min(trials)]):
        theirs, (lower, upper) = timed(lambda: dense.band(200, 50, 0), 1)
    gap = max(
        abs(fit[f"beta_{k}"] - edge).max() for k, edge in (("lower", lower), ("upper", upper))
    )
    show("200 x 50 refits, dense NumPy", theirs)
    note = (
        f"{theirs / ours:.0f} times as fast; bands within {gap / (upper - lower).min():.0e} widths"
    )
    show("200 x 50 refits, tivac-pm on two threads", ours, note)
    show(
        "200 x 50 refits, tivac-pm on one", alone, f"two threads give {alone / ours:.2f} times one"
    )
    # Rows that share a time and covariates are pooled, which the peer's time does not depend on.
    jitter = np.random.default_rng(0).uniform(-0.5, 0.5, len(data))
    untied = model(data.assign(t=data["t"] + jitter), "paper")
    own = timed(lambda: untied.fit_map(LAMBDAS, workers=2, **NESTED))[0]
    show("the same on two, with no times alike", own, f"{theirs / own:.0f} times as fast")

    whole = timed(lambda: model(data, "paper").fit_map(workers=2, **NESTED))[0]
    for segments in (20, 8):  # our own basis, and the reference fit's
        against_vgam("Model, 10-fold CV and 200 x 50", whole, data, segments, "constant")
    data = nghs()
    defaults = timed(lambda: model(data).fit_map(workers=2, progress=False))[0]
    against_vgam("nghs.csv: Model and the defaults", defaults, data, 4, "smooth")


def against_vgam(
    label: str, seconds: float, data: pd.DataFrame, segments: int, margins: str
) -> None:
    if not vgam.available():
        show(label, seconds, "R's VGAM is not installed, so there is no ratio")
        return
    first, warm, loglik = vgam.fit(data, segments, margins)
    ours = model(data, margins, segments).fit_map(0, margin_smoothing=0, band=None, progress=False)
    note = f"first {first:.2f} s; gap {ours.loglik - loglik:.0e}"
    show(f"one VGAM fit, {segments} segments, {margins} margins", warm, note)
    show(label, seconds, f"{seconds / warm:.2f} VGAM fits")


def models() -> None:
    """The defaults with ordinal outcomes, against the same items as normal."""
    data = tv.simulate(icc=0.4, between=0.3, family="ordinal")
    normal, ordinal = (
        timed(lambda f=family: model(data, family=f).fit_map(progress=False))[0]
        for family in ("normal", "ordinal")
    )
    show("five-point items, as normal", normal)
    show("as ordinal", ordinal, f"{ordinal / normal:.1f} times")


def outcomes() -> None:
    """The defaults with skewed values and counts, against five-point items on the same rows.

    Cross-validation's search is longer on some data than on others, so small sets are repeated.
    """
    records: dict[str, tuple[str, Callable[[Any], Any]]] = {
        "items": ("ordinal", lambda z: scores.graded(z, scores.ITEM)),
        "log-normal": ("skewed", np.exp),
        "costs, 40% zeros": ("skewed", lambda z: np.expm1(z + 0.25).clip(0)),
        "counts": ("count", scores.counted),
        "large counts": ("count", lambda z: np.exp(z + 5).round()),
    }
    for subjects, sets, levels in ((60, 5, False), (300, 1, False), (300, 1, True)):
        seconds = dict.fromkeys(records, 0.0)
        for seed in range(sets):
            data = tv.simulate(n_subjects=subjects, icc=0.4, between=0.3, seed=seed)
            for label, (family, record) in records.items():
                table = data.assign(y1=record(data["y1"]), y2=record(data["y2"] / 2))
                given = table, ("y1", "y2"), "t", "id", ["x"]
                made = partial(tv.Model, *given, family=family, multilevel=levels)
                seconds[label] += timed(lambda m=made: m().fit_map(progress=False))[0] / sets
        for label, own in seconds.items():
            what = f"{len(data):,} rows{', two levels' * levels}: {label}"
            show(what, own, f"{own / seconds['items']:.2f} times")


def people() -> None:
    """wellbeing.csv by gender, with two levels, against its one-level normal fit."""
    data, columns = tv.datasets.wellbeing(), (("depression", "wellbeing"), "day", "id", ["gender"])
    both = {"slopes": True, "serial": True}
    ordinal = {"multilevel": True, "family": "ordinal"}

    def seconds(**arguments: Any) -> float:
        return timed(lambda: tv.Model(data, *columns, **arguments).fit_map(progress=False), 4)[0]

    show("one level, normal", base := seconds())
    for label, arguments in (
        ("levels", {"multilevel": True}),
        ("slopes and serial", both),
        ("levels, ordinal", ordinal),
    ):
        show(label, own := seconds(**arguments), f"{own / base:.1f} times")


def series() -> None:
    """Slopes and serial dependence, with more subjects and with more visits."""
    for subjects, visits in ((300, 20), (3000, 20), (30, 2000)):
        subprocess.run(
            [sys.executable, __file__, "--series", str(subjects), str(visits)], check=True
        )


def people_by_nuts() -> None:
    """The default posterior of wellbeing.csv by gender, with ordinal outcomes and two levels."""
    columns = tv.datasets.wellbeing(), ("depression", "wellbeing"), "day", "id", ["gender"]
    made = tv.Model(*columns, multilevel=True, family="ordinal")
    own, fit = timed(lambda: made.fit_nuts(progress=False), 1)
    show("four chains", own, f"R-hat {fit.max_rhat:.3f}, {fit.n_divergent} divergences")


def one_series(subjects: int, visits: int) -> None:
    """Slopes and serial dependence, where every subject has this many visits."""

    def fitted(n: int, each: int) -> Any:
        study = Study(n, each, 1.0, slopes=True, fade_time=1 / each, leaving=0.0)
        data = draw(study, np.random.default_rng(0))
        made = tv.Model(data, ("y1", "y2"), "t", "id", ["x"], slopes=True, serial=True)
        return made.fit_map(progress=False)

    fitted(60, 10)  # load the compiled code
    before, seconds = peak(), timed(lambda: fitted(subjects, visits), 1)[0]
    show(
        f"{subjects:,} subjects of {visits:,} visits",
        seconds,
        f"{peak():.2f} GB, from {before:.2f}",
    )


def with_numbers(data: pd.DataFrame, n: int) -> pd.DataFrame:
    """With n more covariates of the subjects, x2 and on, which have no effect."""
    rng = np.random.default_rng(0)
    drawn = {f"x{k}": rng.normal(size=data["id"].max() + 1)[data["id"]] for k in range(2, 2 + n)}
    return data.assign(**drawn)


def against_first(models: dict[str, Callable[[], tv.Model]], rounds: int) -> None:
    """Each model and its default fit. They take turns, as a shared machine's speed drifts."""
    turns = [
        [timed(lambda m=made: m().fit_map(progress=False), 1)[0] for made in models.values()]
        for _ in range(rounds)
    ]
    seconds = np.min(turns, axis=0)
    for label, own in zip(models, seconds, strict=True):
        show(label, own, f"{own / seconds[0]:.1f} times")


def survey() -> None:
    """The defaults on wellbeing.csv: ordinal outcomes, and twelve terms, against gender's three."""
    data = tv.datasets.wellbeing()
    columns, wide = (("depression", "wellbeing"), "day", "id"), with_numbers(data, 9)
    twelve = ["gender", *(name for name in wide if name.startswith("x"))]
    models = {
        "normal, three terms": lambda: tv.Model(data, *columns, ["gender"]),
        "ordinal": lambda: tv.Model(data, *columns, ["gender"], family="ordinal"),
        "twelve terms": lambda: tv.Model(wide, *columns, twelve),
    }
    against_first(models, 5)


def terms() -> None:
    """The defaults on seasonal.csv with more covariates, and on pospsy.csv."""
    data = seasonal()
    against_first(
        {f"{k} terms": partial(model, with_numbers(data, k - 2)) for k in (2, 4, 8, 12)}, 3
    )
    if (SHARED / "pospsy.csv").exists():
        columns = ("cesdTotal", "ahiTotal"), "elapsed.days", "id", "C(intervention)"
        made = tv.Model(SHARED / "pospsy.csv", *columns)
        show("pospsy.csv, four arms", timed(lambda: made.fit_map(progress=False))[0])


def network() -> None:
    """The diary's six items, against one of their pairs."""
    data, items = tv.datasets.diary(), list(tv.datasets.diary().columns[3:9])
    one = timed(lambda: tv.Model(data, items[:2], "day", "id").fit_map(progress=False), 2)[0]
    whole = timed(lambda: tv.network(data, items, "day", "id", progress=False), 1)[0]
    show("one pair", one)
    show("15 pairs", whole, f"{whole / one:.1f} times; this process peaked at {peak():.2f} GB")


def peak() -> float:
    """This process's greatest memory so far, in GB."""
    import resource

    status = Path("/proc/self/status")  # on Linux, getrusage counts the parent's peak too
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e6
    used = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return used / (1e9 if sys.platform == "darwin" else 1e6)


def inner_loop() -> None:
    """One pass over the rows, against NumPy's vectorised exp for as many values as it needs."""
    data = seasonal()
    values, out = np.linspace(-1, 1, len(data)), np.empty(len(data))

    def each_row(work: Callable[[], Any]) -> float:
        return min(timeit.repeat(work, number=200, repeat=5)) / 200 / len(data) * 1e9

    exp = each_row(lambda: np.exp(values, out=out))
    for margins, exponentials in (("paper", 1), ("smooth", 3)):
        problem = model(data, margins)._analysis.problem()
        for hessian in (False, True):
            theta = np.zeros(problem.size)
            cost = each_row(lambda p=problem, t=theta, h=hessian: p.evaluate(p.rows, t, h))
            print(
                f"  {margins} margins, {'with' if hessian else 'no'} Hessian: {cost:.1f} ns a row, "
                f"{cost / exponentials / exp:.1f} times its exponentials ({exp:.2f} ns each)"
            )


def scale() -> None:
    """The defaults on large data, each in a process of its own for its peak memory."""
    sizes = ["normal 5000 1 20", "normal 50000 1 20", "ordinal 5000 1 20"]
    for case in [*sizes, "normal 300 5 40", "normal 300 1 20 200 500"]:
        subprocess.run([sys.executable, __file__, "--case", *case.split()], check=True)


def million_items() -> None:
    """The same for a million ordinal rows."""
    subprocess.run([sys.executable, __file__, "--case", "ordinal", "50000", "1", "20"], check=True)


def one_case(
    family: str, subjects: int, covariates: int, segments: int, outer: int = 0, inner: int = 0
) -> None:
    small = tv.simulate(n_subjects=50, family=family)
    model(small, family=family).fit_map(outer=20, progress=False)  # load the compiled code
    data, rng = tv.simulate(n_subjects=subjects, family=family), np.random.default_rng(0)
    for k in range(1, covariates):
        data[f"x{k}"] = rng.normal(size=subjects + 1)[data["id"]]
    options = NESTED | {"outer": outer, "inner": inner} if outer else {"progress": False}
    built = lambda: model(data, "paper" if outer else "smooth", segments, family)  # noqa: E731
    seconds = timed(lambda: built().fit_map(**options), 1)[0]
    what = f"nested {outer} x {inner}" if outer else family
    show(
        f"{len(data):,} rows, {covariates + 1} terms, {segments} segments, {what}",
        seconds,
        f"{peak():.2f} GB",
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    quick = survey, terms, peers, models, people, network, inner_loop, scale
    parts = {
        each.__name__: each for each in (*quick, outcomes, series, people_by_nuts, million_items)
    }
    if sys.argv[1:2] == ["--case"]:
        one_case(sys.argv[2], *map(int, sys.argv[3:]))
    elif sys.argv[1:2] == ["--series"]:
        one_series(*map(int, sys.argv[2:]))
    else:
        for name in sys.argv[1:] or [each.__name__ for each in quick]:
            print(f"{name}: {parts[name].__doc__}", flush=True)
            parts[name]()
