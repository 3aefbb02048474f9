import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tivac_pm.cli.main import main
from tivac_pm.study import coverage, runner
from tivac_pm.support.workers import Workers


@pytest.mark.slow
def test_the_quick_study_resumes_to_the_same_table_and_tivac_wins(tmp_path, capsys):
    pytest.importorskip("skmisc")
    line = ["study", "--quick", "--out", str(tmp_path), "--replications", "1"]
    assert main(line) == 0
    first, journal = (tmp_path / "paper.csv").read_bytes(), tmp_path / "paper.jsonl"
    whole = journal.read_bytes()
    journal.write_bytes(whole[:-40])
    assert main([*line, "--workers", "1"]) == 0
    assert ((tmp_path / "paper.csv").read_bytes(), journal.read_bytes()) == (first, whole)
    assert (tmp_path / "heatmaps.png").read_bytes().startswith(b"\x89PNG")

    table = pd.read_csv(tmp_path / "paper.csv").query("measure == 'rmse'")
    rmse = table.pivot_table("mean", "scenario", "method")
    assert (rmse.loc[[1, 2]].idxmin(axis=1) == "tivac").all()
    assert (rmse["tivac"] < 0.1).all()
    assert main([*line, "--seed", "1"]) == 2
    assert "another study, seed or version" in capsys.readouterr().err


def test_a_study_says_when_a_cell_had_fewer_data_sets_than_asked(tmp_path, capsys, monkeypatch):
    def replicate(cell, seed, replication):
        row = {"method": "any", "measure": "covered", "group": "all", "value": 1.0}
        return [] if cell.subjects == 50 and replication >= 2 else [row]

    monkeypatch.setattr(coverage, "replicate", replicate)
    for asked, said in ((2, "over 2 data sets."), (3, "over 2 to 3 data sets")):
        line = ["study", "coverage", "--quick", "--replications", str(asked), "--workers", "1"]
        assert main([*line, "--out", str(tmp_path)]) == 0
        assert said in capsys.readouterr().out


@pytest.mark.slow
def test_the_default_band_covers_in_a_small_study(tmp_path):
    """Of 24 data sets, a 95% band misses more than 5 with probability under 0.001."""
    cell = coverage.Cell("logistic", "low", 300, "icc")
    table = runner.run("coverage", [cell], 24, 0, tmp_path / "journal", Workers())
    found = table["mean"].droplevel(list(vars(cell)))["calibrated-reml"]
    assert found["failed", "all"] == 0
    assert (found["covered"] >= 19 / 24).all()
    assert found["width", "beta0"] < 0.8


@pytest.mark.parametrize(
    "change", [{"visits": "icc"}, {"visits": "ar1"}, {"tails": "t5"}, {"sd_ratio": 1.25}]
)
def test_each_departure_is_there_and_leaves_the_correlation_alone(change):
    data = coverage.draw(coverage.Cell("null", subjects=4000, **change), 0)
    for _, group in data.groupby("x"):
        assert group.y1.corr(group.y2) == pytest.approx(np.tanh(0.7), abs=0.03)
    assert (data.y1.corr(data.groupby("id").y1.shift()) > 0.4) == ("visits" in change)
    assert (stats.kurtosis(data.y1) > 1) == ("tails" in change)
    sds = data.groupby("x").y1.std()
    assert sds[1] / sds[0] == pytest.approx(change.get("sd_ratio", 1), abs=0.04)
