import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tivac_pm as tv
from support import by_default, trial
from tivac_pm.cli.main import main

STAGES = ["Admission", "Discharge", "At home"]


def times(labels, **arguments):
    """Each label's time, from a table whose rows are shuffled."""
    table = trial(labels, 0.4, n=40).sample(frac=1, random_state=0)
    clock = tv.Model(table, ("y1", "y2"), "t", "id", **arguments)._design.spec.clock
    return [clock.names[each] for each in labels]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["Baseline", "Week 4", "Week 12"], [0, 4, 12]),
        (["BASELINE", "wk2", "12 weeks", "6-month follow-up"], [0, 2, 12, 365.25 / 14]),
        (["baseline_arm_1", "month_3_arm_1", "month_12_arm_1"], [0, 3, 12]),
        (["Day -7", "Day 1", "Day 28"], [-7, 1, 28]),
        (["BL", "M3", "M12"], [0, 3, 12]),
        (["Baseline", "W4", "W12"], [0, 4, 12]),
        (["Visit 1", "Visit 2", "Visit 10"], [1, 2, 10]),
        (["Baseline", "V2", "V3"], [1, 2, 3]),
        (["T0", "T1"], [0, 1]),
        (["Pre", "Post", "Follow-up"], [0, 1, 2]),
    ],
)
def test_names_give_their_own_times(labels, expected):
    assert_allclose(times(labels), expected)


def test_an_order_can_be_given_or_declared():
    assert times(STAGES, time_order=STAGES) == [0, 1, 2]
    assert times(
        ["Screening", "Baseline", "Week 4"], time_order=["Screening", "Baseline", "Week 4"]
    ) == [0, 1, 2]
    table = trial(STAGES, [0.1, 0.4, 0.7])
    declared = table.assign(t=pd.Categorical(table.t, ["Unused", *STAGES], ordered=True))
    numbered = by_default(table.assign(t=table.t.map(STAGES.index)))
    for result in (by_default(declared), by_default(table, time_order=STAGES)):
        assert_allclose(result.rho_upper, numbered.rho_upper)


def test_an_alphabetical_order_that_the_names_contradict_is_warned_of():
    labels = ["Week 2", "Week 4", "Week 12"]
    table = trial(labels, 0.4).astype({"t": pd.CategoricalDtype(sorted(labels), ordered=True)})
    with pytest.warns(tv.TivacWarning, match="not the one that those names suggest.*time_order"):
        by_default(table)
    assert by_default(table, time_order=labels).wave_time.values.tolist() == [2, 4, 12]


@pytest.mark.parametrize(
    ("labels", "arguments", "message"),
    [
        (STAGES, {}, "nothing says in which order.*time_order"),
        (["Day 7", "Week 1", "Week 4"], {}, "nothing says in which order"),
        (["3 months before", "Baseline", "Month 6"], {}, "nothing says in which order"),
        (["Week 0", "Week 4", "Unscheduled"], {}, r'missing=\["Unscheduled"\]'),
        (STAGES, {"time_order": STAGES[:2]}, "also has 'At home'"),
        (STAGES, {"time_order": [*STAGES, "Later"]}, "'Later', which column 't' does not have"),
        (STAGES, {"time_order": [*STAGES, STAGES[0]]}, "names a visit twice"),
    ],
)
def test_an_order_is_never_guessed(labels, arguments, message):
    with pytest.raises(tv.TivacError, match=message):
        times(labels, **arguments)


def test_names_reach_the_questions_the_tables_and_the_figures(tmp_path):
    table = trial(STAGES, [0.1, 0.4, 0.7])
    tv.save(by_default(table, time_order=STAGES), tmp_path / "fit.nc")
    result = tv.load(tmp_path / "fit.nc")
    assert (
        tv.change(result, "Admission", "At home").difference == tv.change(result, 0, 2).difference
    )
    assert np.array_equal(tv.correlation(result, time=STAGES).time, [0, 1, 2])
    with pytest.raises(tv.TivacError, match="Did you mean 'Discharge'"):
        tv.correlation(result, time="discharged")
    found = tv.describe(result)
    assert "at Admission to" in found.findings[1]
    assert "| Discharge |" in found.to_markdown()
    assert set(found.tables["correlation"].visit) == set(STAGES)
    axes = tv.plot_correlation(result, data=table).axes[0]
    assert [each.get_text() for each in axes.get_xticklabels()] == STAGES
    limited = by_default(table, time_order=STAGES, window=("Discharge", "At home"))
    assert "limited to Discharge to At home" in str(tv.describe(limited))


def test_the_command_takes_an_order_and_records_it(tmp_path, capsys):
    trial(STAGES, 0.4, n=60).to_csv(tmp_path / "trial.csv", index=False)
    line = ["fit", str(tmp_path / "trial.csv"), "--outcomes", "y1", "y2", "--time", "t"]
    line += ["--subject", "id", "--figures", "none", "--out", str(tmp_path / "out")]
    assert main(line) == 2
    assert "--time-order" in capsys.readouterr().err
    assert main([*line, "--time-order", *STAGES]) == 0
    assert (
        "--time-order Admission Discharge 'At home'" in tv.load(tmp_path / "out/result.nc").command
    )
