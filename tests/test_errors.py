"""The catalogue of what a user is told when something is wrong."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import tivac_pm as tv
from support import fit, model


def cell(column, value):
    def change(data):
        data[column] = data[column].astype(object)
        data.loc[40, column] = value
        return data

    return change


def same(data):
    return data


BAD_MODELS = [
    (same, {"outcomes": ("y1", "Y2")}, "no column 'Y2'.*Did you mean 'y2'"),
    (same, {"covariates": ["doze"]}, "no column 'doze'.*Did you mean 'dose'"),
    (same, {"covariates": "x + center(doze)"}, "no column 'doze'.*Did you mean 'dose'"),
    (same, {"subject": "patient"}, "no column 'patient'.*Available: 'id'"),
    (same, {"center_by": "amr"}, "no column 'amr'.*center_by"),
    (lambda d: pd.concat([d, d.t], axis=1), {}, "two columns named 't'"),
    (lambda d: d.to_numpy(), {}, "must be a pandas DataFrame"),
    (lambda d: pd.concat({"all": d}, axis=1), {}, "names have several levels"),
    (cell("y2", "n.a."), {}, r"'y2' has text.*'n.a.' in row 41.*missing=\[\"n.a.\"\]"),
    (cell("t", "1,5"), {}, "'t' has text.*decimal mark"),
    (cell("t", "2020-01-02"), {}, "'t' has text.*'2020-01-02' in row 41"),
    (cell("dose", "high"), {"covariates": ["dose"]}, "'dose' has text.*categorical="),
    (cell("y1", np.inf), {}, "'y1' is infinite"),
    (lambda d: d.assign(x=pd.to_datetime(d.t, unit="D")), {}, "'x' holds dates"),
    (cell("y1", "<0.5"), {}, "below a limit.*censored(?!.*missing)"),
    (cell("t", "baseline"), {}, r"A time needs numbers or dates[^=]*$"),
    (
        lambda d: d.assign(y1=np.where(d.x, "rarely", "often")),
        {},
        r"List them all(?!.*missing)",
    ),
    (same, {"missing": {"y1": [9]}}, r"one column only.*phq9=-1"),
    (same, {"time": ["t", "x", "dose"]}, "one column, or two"),
    (same, {"time": ["t", "t"]}, "both the time and the time within a day"),
    (same, {"time": ["dose", "t"]}, "first must hold whole days"),
    (same, {"time": ["t", "dose"]}, "not prompts' numbers"),
    (same, {"window": (5, 1)}, "later last time"),
    (same, {"window": ("2020-01-01", "2021-01-01")}, "takes numbers here"),
    (lambda d: d.assign(y1=0.1), {}, "'y1' is constant"),
    (lambda d: d.assign(y1=d.id / 7), {"center_by": "id"}, "'y1' is constant after centring"),
    (lambda d: d.assign(y1=d.y1 * d.x), {}, "'y1' is constant where 'x' is 0"),
    (lambda d: d.assign(y2=d.y1), {}, "'y1' and 'y2' are identical"),
    (lambda d: d.assign(y2=3 - 2 * d.y1), {}, "perfectly correlated"),
    (same, {"outcomes": ("y1", "y1")}, "identical"),
    (same, {"outcomes": "y1"}, "must name two columns"),
    (same, {"covariates": ["t"]}, "'t' cannot be both the time and a covariate"),
    (same, {"covariates": ["x", "x"]}, "names 'x' twice"),
    (lambda d: d.assign(x=1), {}, "'x' is constant"),
    (lambda d: d.assign(z=1 - d.x), {"covariates": ["x", "z"]}, "'z' is collinear with.*'x'"),
    (lambda d: d.assign(x=d.t / 12), {}, "collinear with 'x' once effects may change with 't'"),
    (lambda d: d.assign(t=d.t.where(d.x == 0, 7)), {}, "Too few times for term 'x'"),
    (lambda d: d.assign(x=d.id.astype(str) + "a"), {}, "90 categories"),
    (lambda d: d.assign(x=d.id == 3), {}, "Too few subjects where 'x' is True"),
    (lambda d: d[d.id <= 3], {}, "Too few subjects.*3 subjects"),
    (lambda d: d.assign(y1=np.nan), {}, "Too few subjects.*no value of 'y1'"),
    (lambda d: d.iloc[:0], {}, "Too few subjects"),
    (lambda d: d.assign(t=d.t % 2), {}, "Too few times.*2 distinct values"),
    (same, {"spline": tv.Spline(domain=(100, 500))}, "rows outside the domain"),
    (same, {"spline": tv.Spline(spacing=1e-3)}, "more than 200 segments"),
    (same, {"spline": 20}, "must be a tv.Spline"),
    (same, {"margins": "smoth"}, "Did you mean 'smooth'"),
    (same, {"margins": ("paper", "constant")}, "`margins` takes one value, not several. Available"),
    (same, {"transform": [None, "normal-scores"]}, "`transform` takes one value, not several"),
    (same, {"link": "logit"}, "'atanh', 'rhobit'"),
    (same, {"transform": "log"}, "'normal-scores'"),
    (same, {"categorical": ["arm"]}, "'arm', which is not a covariate"),
    (same, {"constant": ["dose"]}, "'dose', which is not a covariate"),
    (same, {"reference": {"x": 1}}, "'x' is numeric.*categorical="),
    (same, {"covariates": "arm", "reference": {"arm": "Placebo"}}, "Did you mean 'placebo'"),
    (same, {"covariates": "C(arm, Treatment('low'))", "reference": {"arm": "high"}}, "two ref"),
    (same, {"covariates": "0 + arm"}, "removes the intercept"),
    (same, {"covariates": "y1 ~ arm"}, "covariates alone"),
    (same, {"covariates": "x +* dose("}, "neither a column nor a formula"),
    (same, {"covariates": "log(x)"}, r"'log\(x\)' has no finite value where 'x' is 0"),
    (same, {"covariates": "center(arm)"}, "arithmetic on 'arm'"),
    (same, {"covariates": "__import__('os').getpid()"}, "cannot use|neither"),
]
BAD_FITS = [
    ({"smoothing": "gcv"}, "Did you mean 'cv'"),
    ({"smoothing": -1}, "0 or more"),
    ({"smoothing": [1, np.nan]}, "0 or more"),
    ({"smoothing": None}, "0 values"),
    ({"smoothing": [1, 2, 3]}, "3 values.*'Intercept', 'x'"),
    ({"smoothing": {"Intercept": 1}}, "no value for 'x'"),
    ({"smoothing": {"Intercept": 1, "X": 1}}, "Did you mean 'x'"),
    ({"margin_smoothing": "cv"}, "margin_smoothing"),
    ({"band": "nested", "outer": 10**5, "inner": 10**4 + 1}, "inner.*10,000"),
    ({"band": "bootstrap"}, "'calibrated', 'nested', 'sandwich', None"),
    ({"level": 95}, "level.*below 1"),
    ({"outer": 10**9}, "outer.*100,000"),
    ({"inner": 1}, "inner"),
    ({"folds": 91}, "Too few subjects for 91 folds"),
    ({"seed": -1}, "seed"),
    ({"workers": 0}, "workers"),
    ({"executor": "dask"}, "Executor"),
]
BAD_SPLINES = [
    ({"segments": 0}, "segments"),
    ({"segments": 2.5}, "whole number"),
    ({"segments": 5, "spacing": 2}, "not both"),
    ({"spacing": -1}, "above 0"),
    ({"degree": 1, "penalty_order": 3}, "penalty_order"),
    ({"domain": (5, 1)}, "later last time"),
]


@pytest.mark.parametrize(("change", "arguments", "message"), BAD_MODELS)
def test_a_bad_model_names_its_cause(data, change, arguments, message):
    with pytest.raises(tv.TivacError, match=message):
        model(change(data), **arguments)


@pytest.mark.parametrize(("arguments", "message"), BAD_FITS)
def test_a_bad_fit_argument_is_named(data, arguments, message):
    with pytest.raises(tv.TivacError, match=message):
        model(data).fit_map(**arguments)


@pytest.mark.parametrize(("arguments", "message"), BAD_SPLINES)
def test_a_bad_spline_is_refused(arguments, message):
    with pytest.raises(tv.TivacError, match=message):
        tv.Spline(**arguments)


@pytest.mark.parametrize("name", ["outer", "inner", "folds", "margin_smoothing"])
def test_an_ignored_option_is_reported_and_stored(data, name):
    with pytest.warns(tv.TivacWarning, match=f"`{name}` is ignored"):
        result = fit(data, options={name: 7})
    assert name in result.attrs["warnings"]


def test_smoothing_for_a_constant_effect_is_reported(data):
    with pytest.warns(tv.TivacWarning, match="smoothing given for 'x' is ignored"):
        fit(data, [1, 2], constant=["x"])


def test_too_few_resamples_for_the_level_are_reported(data):
    with pytest.warns(tv.TivacWarning, match="too few resamples"):
        fit(data, band="nested", options={"outer": 50, "inner": 5, "level": 0.99})


def test_resamples_that_would_not_fit_in_memory_are_refused_at_once(data):
    with pytest.raises(tv.TivacError, match=r"would take [\d.]+ GB, and the limit is 2"):
        fit(data, 1, "nested", {"outer": 100_000}, spline=tv.Spline(segments=200))


@pytest.mark.filterwarnings("ignore:There are gaps")
def test_a_curve_without_rows_or_penalty_is_an_error(data):
    with pytest.raises(tv.TivacError, match=r"did not converge.*undetermined"):
        fit(data[(data.t < 100) | (data.t > 450)], 0)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda d: d[d.id % 5 == 0], {}, "few subjects .18 in all; 9 where 'x' is 0"),
        (lambda d: d.assign(x=np.where(d.x, "NA", "EU")), {}, "'NA', which was taken as a categ"),
        (lambda d: d.assign(y1=d.y1.clip(lower=-0.5)), {}, "'y1' is at its lowest value, -0.5"),
        (lambda d: d.assign(y2=d.y2.clip(upper=1)), {}, "'y2' is at its highest value, 1"),
        (lambda d: d.assign(y1=d.y1.round()), {}, "'y1' is at its commonest value"),
        (lambda d: d[~d.t.between(200, 300)], {}, r"too few data.* 't' 200.6 to 300.4\. "),
        (lambda d: d[(d.x == 0) | (d.t < 400)], {}, r"'t' [\d.]+ to 500 where 'x' is 1"),
        (same, {"spline": tv.Spline(domain=(0, 900))}, "extrapolated"),
    ],
)
def test_doubtful_data_are_warned_of(data, change, arguments, message):
    with pytest.warns(tv.TivacWarning, match=message):
        model(change(data), **arguments)


@pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
@given(
    st.integers(0, 10**6),
    st.integers(5, 60),
    st.integers(2, 12),
    st.sampled_from(["cv", "reml", 0, 1]),
    st.sampled_from(["calibrated", "nested", "sandwich"]),
)
@example(seed=100000, n=38, values=2, smoothing="cv", band="calibrated")
def test_any_small_table_gives_a_finite_result_or_a_tivac_error(seed, n, values, smoothing, band):
    cells = np.random.default_rng(seed).integers(0, [15, 9, 2, values, values], (n, 5))
    table = pd.DataFrame(cells, columns=["id", "t", "x", "y1", "y2"])
    try:
        result = fit(table, smoothing, band, {"outer": 20, "inner": 5, "folds": 3})
    except tv.TivacError:
        return
    assert np.isfinite(result[["beta", "rho_lower", "rho_upper"]].to_dataarray()).all()


ODD_CELLS = [None, np.nan, np.inf, -99, 1e200, 1e-200, "", " 3", "1,5", "n.a.", "2020-02-30", True]


def odd_column(rng, n, kind):
    whole = pd.Series(rng.integers(0, rng.choice([2, 8, 40]), n))
    column = [
        whole,
        pd.Series(rng.normal(size=n)) * 10.0 ** rng.integers(-12, 13) + rng.choice([0, 1e9]),
        whole.astype("Int64") - 5,
        whole.map("{:02}".format),
        whole.map(lambda i: "aAbB"[i % 4]).astype(str(rng.choice(["category", "string"]))),
        pd.to_datetime(whole, unit="D").dt.strftime(str(rng.choice(["%d/%m/%Y", "%Y-%m-%d"]))),
        pd.to_datetime(whole, unit="D"),
        pd.to_timedelta(whole, unit="h"),
        whole > 0,
    ][kind]
    if rng.random() < 0.15:
        column = column.astype(object)
        column[rng.random(n) < rng.choice([0.05, 1])] = ODD_CELLS[rng.integers(len(ODD_CELLS))]
    return column.mask(rng.random(n) < 0.1) if rng.random() < 0.2 else column


def odd_model(seed):
    rng = np.random.default_rng(seed)
    n, usual = rng.choice([0, 3, 30, 80, 80, 80]), {"id": 0, "t": 1, "y1": 1, "y2": 1, "x": 1}
    kinds = {k: rng.integers(9) if k == "x" or rng.random() < 0.3 else v for k, v in usual.items()}
    table = pd.DataFrame({name: odd_column(rng, n, kind) for name, kind in kinds.items()})
    choices = {
        "center_by": "id",
        "transform": "normal-scores",
        "missing": [-99, "n.a."],
        "categorical": ["x"],
        "time_origin": ["first-visit", "x", "2000-01-01", 3][rng.integers(4)],
        "drop_duplicates": True,
        "margins": "smooth",
    }
    return model(table, **{key: value for key, value in choices.items() if rng.random() < 0.2})


@pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
@settings(max_examples=150)
@given(st.integers(0, 10**6))
def test_columns_of_any_kind_give_a_finite_result_or_a_tivac_error(seed):
    try:
        result = odd_model(seed).fit_map("reml", band="sandwich", progress=False)
    except tv.TivacError:
        return
    assert np.isfinite(result[["beta", "rho_lower", "rho_upper"]].to_dataarray()).all()
