"""That every warning has its test, and how the remedies come together."""

import importlib
import os
import pickle
import shlex
from pathlib import Path

import numpy as np
import pytest
from following import COLUMNS, QUICK, assert_right, fit, heard, network, people

import tivac_pm as tv
from tivac_pm.cli.main import main
from tivac_pm.support.remarks import Code, Remark, merged, stored_in


def items():
    """Coarse scores, some half answered, with a few stragglers."""
    data = people(400)
    data[["y1", "y2"]] = data[["y1", "y2"]].round().clip(0, 2)
    data.loc[:40, "y2"], data.loc[50:52, "t"] = np.nan, [120, 130, 140]
    return data


def test_every_code_has_a_test_that_raises_it():
    tested = set()
    for file in Path(__file__).parent.glob("test_of_the_*.py"):
        for test in vars(importlib.import_module(file.stem)).values():
            for mark in getattr(test, "pytestmark", []) if callable(test) else []:
                if mark.name == "parametrize" and "code" in mark.args[0]:
                    tested |= {c if isinstance(c, Code) else c[0] for c in mark.args[1]}
    assert tested == set(Code)


def test_tidy_data_need_no_advice():
    assert tv.advice(fit(people())) == {}


def test_a_saved_result_keeps_its_remedies_and_shows_them_in_its_report(tmp_path):
    result = heard(fit, items())[0]
    tv.save(result, tmp_path / "fit.nc")
    advice = tv.advice(tv.load(tmp_path / "fit.nc"))
    assert advice == tv.advice(result)
    assert set(advice) == {"incomplete", "window", "family"}
    assert_right(fit(items(), **advice))  # and with no warning
    tv.report(result, tmp_path / "report.html")
    assert "family=&#34;ordinal&#34;" in (tmp_path / "report.html").read_text().split("remedies")[2]


def test_a_screens_advice_keeps_the_codes_that_were_declared_for_other_covariates():
    data = people().eval("site = 1 + id % 4\ndose = 1 + id % 3")
    given = COLUMNS | QUICK | {"covariates": ["site", "dose"], "categorical": ["site"]}
    result = heard(tv.screen, data, progress=False, **given)[0]
    assert tv.advice(result) == {"categorical": ["site", "dose"]}


def test_a_remark_reaches_another_process_whole():
    remark = pickle.loads(pickle.dumps(Remark(Code.TIES, "Ties.", "y1", family="ordinal")))
    assert (remark, vars(remark)) == (
        "Ties.",
        {"code": Code.TIES, "about": "y1", "remedy": {"family": "ordinal"}},
    )


def test_remedies_merge_alike_in_either_order():
    remarks = [
        Remark(Code.THIN_TIMES, "", window=[0, 9], family="ordinal"),
        Remark(Code.FLOOR_TIMES, "", window=[2, 12], family="censored"),
    ]
    assert merged(remarks) == merged(remarks[::-1]) == {"window": [2, 9], "family": "auto"}


def test_a_network_says_each_thing_once_and_its_advice_suits_every_outcome():
    data = items().assign(y3=people(400, seed=1).y1, y4=people(400, seed=2).y1.clip(0))
    outcomes = ["y1", "y2", "y3", "y4"]
    result, remarks = heard(network, data, outcomes=outcomes)
    said = [(each.code, each.about) for each in remarks]
    assert len(set(said)) == len(said)
    assert {(Code.DROPPED_ROWS, ""), (Code.THIN_TIMES, "")} < set(said)
    assert [about for code, about in said if code is Code.TIES] == ["y1", "y2", "y4"]
    after = heard(network, data, outcomes=outcomes, **tv.advice(result))[0]
    (chosen,) = stored_in(after.attrs)
    assert all(repr(name) in chosen for name in outcomes)
    assert_right(after.sel(pair="y1~y2"))


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("fit", "--paper --outer 40 --inner 3 --transform normal-scores"),
        ("screen", "--covariates arm --band sandwich"),
        ("lags", "--max-lag 30 --outer 40"),
    ],
)
def test_the_command_ends_with_a_line_that_applies_the_remedies(tmp_path, capsys, command, flags):
    items().to_csv(file := tmp_path / "my visits.csv", index=False)
    usual = "--outcomes y1 y2 --time t --subject id --smoothing reml --segments 4 --no-progress"
    words = [command, str(file), *f"{usual} {flags} --figures none --out".split(), f"{tmp_path}/a"]
    assert main(words) == 0
    line = capsys.readouterr().out.splitlines()[-1]
    program, *advised = shlex.split(line.replace(os.sep, "/"))
    assert (program, main(advised)) == ("tivac", 0)
    assert "Warnings" not in capsys.readouterr().out
    assert len(list(tmp_path.glob("a*/*.nc"))) == 2
