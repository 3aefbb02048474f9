import json
import os

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from saved_results import KINDS, SAVED, answers, contents

import tivac_pm as tv
from support import fit
from tivac_pm.results.fitted import unpack
from tivac_pm.results.schema import FORMAT_VERSION


@pytest.mark.parametrize("band", ["calibrated", "nested", None])
def test_a_result_comes_back_identical(data, tmp_path, band):
    data["arm"] = data.arm.replace({"low": "très/bas", "placebo": "=1+1"})
    result = fit(data, 10, band, {"outer": 20} if band else {}, covariates="arm + poly(dose, 2)")
    tv.save(result, tmp_path / "fit.nc")
    tv.save(tv.load(tmp_path / "fit.nc"), tmp_path / "fit.nc")
    loaded, at = tv.load(tmp_path / "fit.nc"), {"arm": ["très/bas", "=1+1"], "dose": 1.2}
    xr.testing.assert_identical(loaded, result)
    xr.testing.assert_allclose(tv.correlation(loaded, at), tv.correlation(result, at), rtol=1e-12)
    assert list(tmp_path.iterdir()) == [tmp_path / "fit.nc"]


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_of_each_format_version_gives_the_answers_it_gave_when_saved(version):
    result = tv.load(SAVED / f"format-{version}.nc")
    expected = json.loads((SAVED / f"format-{version}.json").read_text())
    assert set(expected["variables"]) <= set(result.data_vars)
    at = {"treatment": "D-penicillamine", "age": 60}
    found = {
        "correlation": tv.correlation(result, at, [1, 5])[["rho", "lower", "upper"]].to_dataarray(),
        "contrast": tv.contrast(result, at, {}, [1, 5])[["lower", "upper"]].to_dataarray(),
        "p_zero": tv.summary(result).p_zero,
        "periods": tv.significant_periods(result)[["start", "end", "sign"]],
    }
    for name, values in found.items():
        assert_allclose(np.ravel(values), np.ravel(expected[name]), rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_released_file_opens_whole_and_gives_the_answers_it_gave(kind, tmp_path):
    result = tv.load(SAVED / f"format-1-{kind}.nc")
    expected, found = json.loads((SAVED / f"format-1-{kind}.json").read_text()), contents(result)
    assert {name: found["variables"][name] for name in expected["variables"]} == expected[
        "variables"
    ]
    assert set(expected["attributes"]) <= set(found["attributes"])
    tables = answers(result)
    for name, columns in expected["answers"].items():
        table = tables[name][list(columns)].reset_index(drop=True)
        pd.testing.assert_frame_equal(
            table, pd.DataFrame(columns), check_dtype=False, rtol=1e-9, atol=1e-12
        )
    tv.save(result, tmp_path / "again.nc")
    xr.testing.assert_identical(tv.load(tmp_path / "again.nc"), result)


@pytest.mark.parametrize("kind", ["calibrated", "nested", "nuts"])
def test_a_released_file_answers_the_questions_added_since(kind):
    result = tv.load(SAVED / f"format-1-{kind}.nc")
    assert tv.summary(result).eval("average_lower < average < average_upper").all()
    change, rho = tv.change(result, 1, 5), tv.correlation(result, time=[1, 5]).rho
    assert change.lower < change.difference < change.upper
    assert_allclose(change.difference, rho[1] - rho[0])
    pairs, fitted = tv.pairwise(result, "treatment"), unpack(result)
    assert_allclose(
        pairs.average,
        pairs.difference.sel(time=fitted.averaging_times(fitted.support())).mean("time"),
    )


def test_a_failed_write_leaves_the_earlier_file_whole(result, tmp_path, monkeypatch):
    (tmp_path / "fit.nc").write_text("earlier")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(tv.TivacError, match="No space left"):
        tv.save(result, tmp_path / "fit.nc")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"fit.nc": "earlier"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r.assign_attrs(format_version=FORMAT_VERSION + 1), "Upgrade"),
        (lambda r: r.drop_attrs(), "not a tivac-pm result"),
        (lambda r: r.drop_vars("theta_draws"), "lacks 'theta_draws'"),
        (lambda r: r.isel(term=[1, 0, 2, 3, 4]), "not those of its spec"),
        (lambda r: r.assign_attrs(spec="{"), "not a whole result"),
        (lambda r: r.assign_attrs(spec=r.spec.replace('"-"', '"eval"')), "not a whole result"),
    ],
)
def test_a_foreign_or_altered_file_is_refused(result, tmp_path, change, message):
    change(result).to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    with pytest.raises(tv.TivacError, match=message):
        tv.load(tmp_path / "fit.nc")


@pytest.mark.parametrize("length", [0, 10, 5000])
def test_a_truncated_file_is_refused(tmp_path, length):
    (tmp_path / "fit.nc").write_bytes((SAVED / "format-1.nc").read_bytes()[:length])
    with pytest.raises(tv.TivacError, match="cut short"):
        tv.load(tmp_path / "fit.nc")


@pytest.mark.parametrize(
    "kind",
    [
        *("2-multilevel", "2-lags", "2-network", "3-waves", "3-network", "3-people"),
        *("3-diary-lags", "3-diary-network", "3-pooled", "3-rank", "3-power"),
    ],
)
def test_each_newer_kind_of_file_gives_the_tables_it_gave(kind):
    result = tv.load(SAVED / f"format-{kind}.nc")
    expected = json.loads((SAVED / f"format-{kind}.json").read_text())
    assert set(expected["variables"]) <= set(result.data_vars)
    tables = tv.describe(result).tables
    for name, columns in expected["tables"].items():
        assert_allclose(tables[name][list(columns)], pd.DataFrame(columns), rtol=1e-9, atol=1e-12)
