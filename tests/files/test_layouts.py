"""Other layouts of one table give its rows."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tivac_pm as tv
from support import trial
from tivac_pm.analysis.preparation import prepare, prepare_again
from tivac_pm.cli.main import main
from tivac_pm.results.schema import spec_of
from tivac_pm.support.options import DataOptions, ModelOptions

LONG = trial([0, 1, 2], 0.5).sort_values(["id", "t"], ignore_index=True)
LONG = LONG.rename(columns={"y1": "SYSBP", "y2": "DIABP"}).astype({"t": int}).round(4)
OUTCOMES = ["SYSBP", "DIABP"]
BDS = LONG.assign(PULSE=LONG.id % 17).melt(["id", "t", "arm"], None, "PARAMCD", "AVAL")
# The same, with a second reading that is not for analysis.
FLAGGED = pd.concat([BDS.assign(ANL01FL="Y"), BDS[::5].eval("AVAL = AVAL + 1")]).assign(
    ATPT="Seated"
)


def read(table, outcomes=OUTCOMES, family="normal", **options):
    return prepare(table, DataOptions(outcomes, "t", "id", **options), ModelOptions(family=family))


def assert_long(prepared, time=LONG.t):
    assert_allclose(prepared.visits.y, LONG[OUTCOMES])
    assert_allclose(prepared.visits.time, time)


def widened(name):
    wide = LONG.pivot(index="id", columns="t", values=OUTCOMES)
    wide.columns = [name(*each) for each in wide.columns]
    return wide.reset_index()


@pytest.mark.parametrize(
    "names",
    [
        {},
        {"PARAMCD": "VSTESTCD", "AVAL": "VSSTRESN"},
        {"PARAMCD": "variable", "AVAL": "value"},
        {"PARAMCD": "what", "AVAL": "mmHg"},
    ],
)
def test_a_row_for_each_measure_is_spread(names):
    table = BDS.rename(columns=names).sample(frac=1, random_state=0)
    prepared = read(table, covariates=["arm"], adjust=["PULSE"])
    assert_long(prepared)
    assert_array_equal(prepared.design.amounts["PULSE"], LONG.id % 17)
    assert "row for each measure" in prepared.warnings[0]


def test_measures_without_a_partner_or_a_time_are_counted():
    table = BDS.drop(index=0).astype({"t": float})
    table.loc[(table.id == table.id.max()) & (table.t == 2), "t"] = np.nan
    assert sum(read(table).visits.dropped.values()) == 3


def test_results_beyond_a_limit_are_taken_from_the_column_of_text():
    low = (BDS.PARAMCD == "SYSBP") & (BDS.AVAL < -1)
    table = BDS.assign(AVAL=BDS.AVAL.mask(low), AVALC=BDS.AVAL.astype(str).mask(low, "<-1"))
    assert_allclose(read(table, family={"SYSBP": "censored"}).visits.y[:, 0], LONG.SYSBP.clip(-1))
    with pytest.raises(tv.TivacError, match="below a limit"):
        read(table)


def test_two_values_for_a_visit_are_refused_with_the_selection_that_mends_them():
    with pytest.raises(
        tv.TivacError, match=r'several values.*select={"ANL01FL": \["Y"\]} would do'
    ):
        read(FLAGGED)
    prepared = read(FLAGGED, select={"ANL01FL": "Y"})
    assert_long(prepared)
    assert list(prepared.visits.dropped.values()) == [len(FLAGGED) - len(BDS)]
    derived = FLAGGED.assign(DTYPE=np.where(FLAGGED.ANL01FL == "Y", None, "LOCF"))
    assert_long(read(derived, select={"DTYPE": ""}))
    carried = BDS.assign(DTYPE=np.where(BDS.t == 2, "LOCF", None))
    assert "600 values were derived ('LOCF')" in read(carried).warnings[0]


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (BDS, {"outcomes": ["SYSBP", "DIAB"]}, "has no 'DIAB'. Did you mean 'DIABP'"),
        (BDS.rename(columns={"AVAL": "a"}).assign(b=1), {}, "Name it in `value_column`"),
        (BDS.assign(BASE=BDS.AVAL), {"adjust": ["BASE"]}, "'BASE' differs between the measures"),
        (FLAGGED, {"select": {"ANL01FL": "y"}}, "No row has 'y' in 'ANL01FL'"),
        (LONG, {"value_column": "t"}, "is for a table with a row for each measure"),
        (LONG, {"wide_pattern": "{name}{visit}"}, "is for a table with a row for each subject"),
        (widened("{}_{}".format), {"wide_pattern": "{name}_"}, "once each"),
    ],
)
def test_a_layout_that_cannot_be_read_names_its_cause(table, options, cause):
    with pytest.raises(tv.TivacError, match=cause):
        read(table, **options)


@pytest.mark.parametrize("form", ["{}-{}.0", "f.{}.{}.0", "p{}_i{}_a0", "p{}_i{}", "n_{}_{}_0"])
def test_uk_biobanks_names_are_wide(form):
    fields = {"SYSBP": "4080", "DIABP": "4079"}
    assert_long(read(widened(lambda name, t: form.format(fields[name], t)), list(fields.values())))


def test_two_readings_at_a_visit_are_refused_with_the_pattern_for_one():
    wide = widened(lambda name, t: f"{4079 + (name == 'SYSBP')}-{t}.0")
    wide["4080-0.1"] = 0.0
    with pytest.raises(tv.TivacError, match=r'wide_pattern="{name}-{visit}.0"'):
        read(wide, ["4080", "4079"])
    assert_long(read(wide, ["4080", "4079"], wide_pattern="{name}-{visit}.0"))


@pytest.mark.parametrize("numbers", [(".00", ".50", "1.00"), ("0,00", "0,50", "1,00"), (0, 0.5, 1)])
def test_visits_may_have_decimals(numbers):
    assert_long(read(widened(lambda name, t: f"{name}.{numbers[t]}")), LONG.t / 2)


def test_spss_own_wide_file_is_read():
    path = Path(__file__).parent / "inputs" / "wide_spss_casestovars.csv"
    assert_array_equal(read(path, ["phq9", "gad7"]).visits.time, np.tile(np.arange(1, 7), 12))


def test_unknown_names_are_refused_with_their_pattern():
    wide = widened("bp_{}_at{}_mean".format)
    with pytest.raises(tv.TivacError, match=r'wide_pattern="bp_{name}_at{visit}_mean"'):
        read(wide)
    for pattern in ("bp_{name}_at{visit}_mean", "*{name}_at{visit}_*"):
        assert_long(read(wide, wide_pattern=pattern))


def test_a_pattern_may_name_the_visits():
    names = ["before", "during", "after"]
    wide = widened(lambda name, t: f"{name}_{names[t]}").assign(SYSBP_notes="x")
    prepared = read(wide, wide_pattern="{name}_{visit}", time_order=names)
    assert_allclose(prepared.visits.y, LONG[OUTCOMES])
    assert list(prepared.visits.clock.names) == names


def test_the_command_and_the_result_repeat_a_layout(tmp_path):
    table = FLAGGED.rename(columns={"AVAL": "CHG"}).assign(
        AVAL=0, ATPT=FLAGGED.ATPT.where(FLAGGED.t > 0)
    )
    options = {"select": {"ANL01FL": "Y", "ATPT": ["Seated", None]}, "value_column": "CHG"}
    with pytest.warns(tv.TivacWarning, match="row for each measure"):
        model = tv.Model(table, OUTCOMES, "t", "id", **options)
    fit = model.fit_map("reml", band="sandwich", progress=False)
    table.to_csv(tmp_path / "a.csv", index=False)
    words = shlex.split(fit.command.replace("FILE", shlex.quote(str(tmp_path / "a.csv"))))[1:]
    assert main([*words, "--out", str(tmp_path / "out"), "--figures", "none", "--no-progress"]) == 0
    again = tv.load(next(tmp_path.glob("out/*.nc")))
    assert_allclose(again.rho, fit.rho, atol=1e-6)
    assert_long(prepare_again(table, again, spec_of(again)))


@pytest.mark.parametrize("table", [LONG.drop(columns="arm"), widened("{}_{}".format)])
def test_a_row_of_totals_is_dropped_and_counted(table):
    totals = table.sum().to_frame().T.assign(id="Total")
    prepared = read(pd.concat([table, totals], ignore_index=True))
    assert_long(prepared)
    assert prepared.visits.dropped == {"'Total' in 'id' is no subject": 1}
