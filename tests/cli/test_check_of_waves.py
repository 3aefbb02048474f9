"""``tivac check`` says whether the visits were taken as waves."""

from support import trial
from tivac_pm.cli.main import main


def test_check_lists_the_waves(tmp_path, capsys):
    trial([0, 4, 12], 0.5).to_csv(file := tmp_path / "trial.csv", index=False)
    columns = ["--outcomes", "y1", "y2", "--time", "t", "--subject", "id"]
    assert main(["check", str(file), *columns]) == 0
    assert "The visits are in 3 waves: 0, 4, 12." in capsys.readouterr().out
