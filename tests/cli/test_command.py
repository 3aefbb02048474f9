import inspect
import io
import shlex
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import SHARED, fit, model, needs_shared
from tivac_pm.cli.demos import DEMOS
from tivac_pm.cli.main import main

COLUMNS = "--outcomes y1 y2 --time t --subject id"
QUICK = f"{COLUMNS} --margins paper --smoothing 10 --band sandwich --no-progress"


def shared(name):
    return shlex.quote(str(SHARED / "data" / f"{name}.csv"))


@pytest.fixture
def tivac(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data.to_csv("visits.csv", index=False)

    def run(line):
        return main(shlex.split(line)), *capsys.readouterr()

    return run


def test_the_flags_give_what_the_arguments_give(tivac, data):
    data = data.assign(unused=9999)
    data.to_csv("visits.csv", index=False)
    status, out, err = tivac(
        f"fit visits.csv {COLUMNS} --covariates arm x dose --categorical x --constant dose "
        "--reference arm=placebo x=1 --center-by arm --transform normal-scores --missing 9999 "
        "--link rhobit --spacing 100 --degree 2 --penalty-order 1 --domain 0 500 --paper "
        "--smoothing 1 2 3 4 --level 0.9 --outer 20 --inner 4 --seed 7 --workers 1 --out a/b"
    )
    expected = fit(
        data,
        [1, 2, 3, 4],
        "nested",
        {"level": 0.9, "outer": 20, "inner": 4, "seed": 7},
        covariates=["arm", "x", "dose"],
        categorical=["x"],
        constant=["dose"],
        reference={"arm": "placebo", "x": 1},
        center_by="arm",
        transform="normal-scores",
        missing=["9999"],
        link="rhobit",
        spline=tv.Spline(spacing=100, degree=2, penalty_order=1, domain=(0, 500)),
    )
    assert status == 0
    xr.testing.assert_identical(tv.load("a/b/result.nc"), expected)
    assert_allclose(
        pd.read_csv("a/b/coefficients.csv").beta_upper, expected.beta_upper.values.ravel()
    )
    assert_allclose(pd.read_csv("a/b/correlation.csv").rho, expected.rho.values.ravel())
    assert "Resampling" in err
    assert "Resampling" not in out


def test_every_argument_has_a_flag(capsys):
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    text = capsys.readouterr().out
    names = {
        n
        for f in (tv.Model, tv.Model.fit_map, tv.Model.fit_nuts, tv.Spline)
        for n in inspect.signature(f).parameters
    }
    for name in names - {"self", "data", "spline", "executor", "progress", "sampler_options"}:
        assert f"--{name.replace('_', '-')} " in text


def test_the_command_prints_the_description_and_saves_its_tables(tivac, data):
    data.assign(y1=data.y1.mask(data.index < 3), x=data.x.map({0: "né", 1: "non"})).to_csv("v.csv")
    _, out, _ = tivac(f"fit v.csv {QUICK} --covariates x --out r --figures none")
    found = tv.describe(tv.load("r/result.nc"))
    assert out.startswith(f"{found}\n\nSaved in r")
    assert f"{len(data) - 3:,} rows used, from 90 subjects; 3 dropped" in out
    for name in found.tables:
        exports = {"csv": found.to_csv, "tex": found.to_latex, "md": found.to_markdown}
        for ending, export in exports.items():
            assert Path(f"r/tables/{name}.{ending}").read_bytes() == export(table=name).encode()
    assert Path("r/correlation.csv").read_bytes().startswith(b"\xef\xbb\xbfprofile,time,rho,")


def test_a_terminal_that_lacks_a_sign_or_a_letter_gets_it_spelt_out(tivac, monkeypatch):
    screen = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout", screen)
    assert tivac(f"fit visits.csv {COLUMNS} --paper --outer 20 --inner 4 --labels y1=é")[0] == 0
    for spelt in (b"p <= 0.050", rb"Correlation of \xe9"):
        assert spelt in screen.buffer.getvalue()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("fit visits.csv --time t", "required: --outcomes, --subject"),
        (f"fit absent.csv {QUICK}", "Cannot read 'absent.csv'"),
        (f"fit visits.csv {QUICK} --covariates amr", "--covariates). Did you mean 'arm'?"),
        (f"fit visits.csv {QUICK} --covariates x --reference x=1", "pass --categorical x"),
        (f"fit visits.csv {QUICK} --reference arm", "COLUMN=LEVEL"),
        (f"fit visits.csv {QUICK} --paper", "contradicts --band sandwich"),
        (f"fit visits.csv {QUICK} --smoothing lots", "--smoothing cannot be 'lots'"),
        (f"fit visits.csv {QUICK} --out visits.csv", "Cannot write in"),
        (f"fit visits.csv {QUICK} --out visits.csv/below", "Cannot write in"),
        (f"fit visits.csv {QUICK} --robust", "--robust has no use with --method map"),
        (f"fit visits.csv {QUICK} --method nuts", "--band has no use with --method nuts"),
        (f"fit visits.csv {QUICK} --overwrite", "without --out"),
    ],
)
def test_a_mistake_is_one_message_and_status_2(tivac, line, message):
    status, out, err = tivac(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_check_shows_how_a_file_is_read_without_fitting(tivac, data):
    data.assign(y1=data.y1.mask(data.index < 2)).to_csv("eu.csv", sep=";", decimal=",", index=False)
    status, out, _ = tivac(f"check eu.csv {COLUMNS} --covariates arm")
    assert status == 0
    for part in ("semicolons", "decimal commas", "2 missing", "drop 2 (", "'arm[low]'"):
        assert part in out
    assert tivac("check eu.csv --time t")[0] == 2


def test_a_fit_writes_its_report_and_figures_and_replaces_only_its_own(tivac, tmp_path):
    assert tivac(f"fit visits.csv {QUICK} --covariates x dose --out r")[0] == 0
    figures = tmp_path / "r" / "figures"
    assert {"effect-dose-tivac.svg", "difference-x-tivac.svg", "heatmap-dose-tivac.svg"} < {
        f.name for f in figures.iterdir()
    }
    assert f"tivac fit visits.csv {QUICK}" in (tmp_path / "r" / "report.html").read_text()

    (figures / "mine.svg").write_text("kept")
    assert tivac(f"fit visits.csv {QUICK} --out r --overwrite --figures pdf")[0] == 0
    assert {path.suffix for path in figures.glob("*-tivac.*")} == {".pdf"}
    assert (figures / "mine.svg").read_text() == "kept"
    assert {path.stem for path in (tmp_path / "r/tables").iterdir()} == {"correlation", "averages"}
    assert (tmp_path / "r/correlation.csv").read_bytes().startswith(b"profile,")

    assert "--overwrite" in tivac("report r/result.nc")[2]
    assert tivac("report r/result.nc --out r/copy.html")[0] == 0
    assert (tmp_path / "r" / "copy.html").is_file()
    assert (figures / "correlation-tivac.pdf").exists()
    assert tivac("report r/result.nc --out again --figures png")[0] == 0
    assert (tmp_path / "again/figures/correlation-tivac.png").read_bytes().startswith(b"\x89PNG")
    assert "tivac fit FILE" in (tmp_path / "again" / "report.html").read_text()


@pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
@pytest.mark.parametrize("front", ["fit", "lags", "network"])
def test_the_other_fronts_are_repeated_by_their_own_commands(tivac, data, front, tmp_path):
    options, small = {"smoothing": "reml", "outer": 40, "progress": False}, tv.Spline(segments=3)
    if front == "fit":
        arguments = {"family": {"y2": tv.Censored(upper=9.0)}, "incomplete": "keep"}
        made = model(data, margins="mean", spline=small, multilevel=True, **arguments)
        result = made.fit_map(**options)
    elif front == "lags":
        result = model(data, margins="mean", spline=small).fit_lags(40, **options)
    else:
        result = tv.network(data, ["y1", "y2", "dose"], "t", "id", ["x"], spline=small, **options)
    assert (
        tivac(
            result.command.replace("FILE", "visits.csv --out r --figures none").removeprefix(
                "tivac "
            )
        )[0]
        == 0
    )
    xr.testing.assert_identical(tv.load("r/result.nc").drop_attrs(), result.drop_attrs())
    assert "rho_upper" in (tmp_path / "r" / "correlation.csv").read_text()
    assert tivac("report r/result.nc --out again.html")[0] == 0
    assert f"tivac {front} FILE" in (tmp_path / "again.html").read_text()


def test_a_results_own_command_repeats_it(tivac, data):
    data = data.assign(unused=-99)
    data.to_csv("visits.csv", index=False)
    options = {"outer": 20, "level": 0.9, "seed": 3}
    arguments = {"covariates": "arm + I(dose / 3)", "reference": {"arm": "low"}, "missing": ["-99"]}
    smoothing = {"arm[placebo]": 1 / 3, "arm[high]": 2, "Intercept": 5, "I(dose / 3)": np.inf}
    result = fit(data, smoothing, "calibrated", options, **arguments)
    line = result.command.replace("tivac fit FILE", "fit visits.csv --out r --figures none")
    assert tivac(line)[0] == 0
    xr.testing.assert_identical(tv.load("r/result.nc"), result)


def test_earlier_results_are_replaced_only_on_request(tivac):
    line = f"fit visits.csv {QUICK} --out results"
    assert tivac(line)[0] == 0
    assert "--overwrite" in tivac(f"{line} --seed 1")[2]
    assert tv.load("results/result.nc").seed == 0
    assert tivac(f"{line} --seed 1 --overwrite")[0] == 0
    assert tv.load("results/result.nc").seed == 1


@pytest.mark.parametrize("name", ["correlation.csv", "tables/effects.csv"])
def test_the_data_file_is_never_overwritten(tivac, data, name):
    Path("tables").mkdir()
    data.to_csv(name, index=False)
    assert "is the data file" in tivac(f"fit {name} {QUICK} --out . --overwrite")[2]


def test_users_text_stays_text(tivac, data):
    data["=arm"] = data.arm.replace({"low": "[red]low", "placebo": "\x1b[2Jplacebo"})
    data.to_csv("visits.csv", index=False)
    _, out, _ = tivac(f"fit visits.csv {QUICK} --covariates =arm --out results")
    assert "[red]low" in out
    assert "\x1b" not in out
    for name in ("coefficients", "correlation"):
        assert not pd.read_csv(f"results/{name}.csv").iloc[:, 0].str.startswith("=").any()


def test_both_methods_are_saved_and_compared(tivac):
    line = f"fit visits.csv {COLUMNS} --covariates x --segments 8 --margins paper --out r"
    status, out, _ = tivac(f"{line} --method both --smoothing reml --draws 600 --robust")
    mode, posterior = tv.load("r/result.nc"), tv.load("r/posterior.nc")
    assert (status, mode.smoothing_method, posterior.smoothing_method) == (0, "reml", "prior")
    assert (posterior.sizes["draw"], posterior.robust) == (2400, 1)
    assert f"largest R-hat {posterior.max_rhat:.3f}" in out
    assert_allclose(pd.read_csv("r/comparison.csv").max_gap, tv.compare(mode, posterior).max_gap)
    assert "would be left beside" in tivac(f"{line} --overwrite")[2]


@pytest.mark.slow
def test_the_sensitivity_command_prints_and_saves_its_table(tivac):
    status, out, _ = tivac(
        f"sensitivity visits.csv {COLUMNS} --covariates x --segments 8 --margins paper "
        "--bends 0.1 --penalty-orders --segment-counts --out r"
    )
    table = tv.summary(tv.load("r/sensitivity.nc"))
    assert status == 0
    assert f"moved by at most {table.max_gap_se.max():.2f} posterior SDs" in out
    assert_allclose(pd.read_csv("r/sensitivity.csv").max_gap_se, table.max_gap_se)


def test_the_screen_command_prints_and_saves_its_table(tivac):
    status, out, _ = tivac(f"screen visits.csv {QUICK} --covariates x arm dose --out r")
    table = tv.summary(tv.load("r/screen.nc"))
    assert (status, list(table.index)) == (0, ["x", "arm", "dose"])
    assert f"{table.p_zero_holm['arm']:.3f}" in out
    assert_allclose(pd.read_csv("r/screen.csv").p_zero_holm, table.p_zero_holm)
    assert "at least one column" in tivac(f"screen visits.csv {QUICK}")[2]


def test_the_demo_prints_a_command_that_does_the_same(tivac):
    status, demo, _ = tivac("demo")
    assert status == 0
    assert "1,945 rows used, from 312 subjects" in demo
    status, again, _ = tivac(demo.splitlines()[-1].strip().removeprefix("tivac "))
    assert status == 0
    assert again in demo


@pytest.mark.parametrize(("name", "subjects"), [("wellbeing", "1,722"), ("diary", "1,267")])
def test_the_demo_takes_a_data_sets_name_and_credits_it(tivac, monkeypatch, name, subjects):
    quick = replace(DEMOS[name], flags=f"{DEMOS[name].flags} --smoothing reml --band sandwich")
    monkeypatch.setitem(DEMOS, name, quick)
    status, out, _ = tivac(f"demo {name}")
    assert status == 0
    assert f"from {subjects} subjects" in out
    assert "Open Play" in out


@needs_shared
@pytest.mark.parametrize("mode", ["", "--paper"])
@pytest.mark.parametrize(
    ("file", "columns", "group", "rows", "sign"),
    [
        ("nghs", "SBP DBP --time AGE --subject ID", "RACE", 19475, 1),
        ("framingham", "SYSBP DIABP --time AGE --subject RANDID", "SEX", 11627, 1),
        ("pospsy", "cesdTotal ahiTotal --time elapsed.days --subject id", "intervention", 992, -1),
    ],
)
@pytest.mark.slow
def test_real_files_run(tivac, mode, file, columns, group, rows, sign):
    status, _, err = tivac(
        f"fit {shared(file)} --outcomes {columns} --covariates {group} --categorical {group} "
        f"{mode} --out r"
    )
    assert status == 0, err
    result = tv.load("r/result.nc")
    assert (result.n_rows, result.n_failed) == (rows, 0)
    assert (sign * result.rho.median("time") > 0.2).all()


@needs_shared
def test_a_mood_apps_export_runs_as_it_is(tivac):
    status, out, _ = tivac(
        f"fit {shared('mpath_export')} --time timeStampStart --subject connectionId "
        "--outcomes slider_sad_sliderNegPos slider_anxious_sliderNegPos "
        "--covariates gender_multipleChoice_string"
    )
    assert status == 0
    assert "1,251 rows used, from 20 subjects" in out
    assert "was carried to" in out


@needs_shared
def test_three_exams_years_apart_are_reported_as_waves(tivac):
    status, out, _ = tivac(
        f"fit {shared('framingham')} --outcomes SYSBP DIABP --time TIME --subject RANDID "
        "--smoothing reml --band sandwich"
    )
    assert status == 0
    assert "Correlation at each wave" in out
    assert "too few data" not in out
    assert "Drop-out depends on the scores" in out  # those with high blood pressure died sooner
