"""Where the command that applies the remedies saves its results."""

import pytest

from tivac_pm.cli import advised


@pytest.mark.parametrize(
    ("out", "then"),
    [("a", "a-advised"), ("a-advised", "a-advised-2"), ("a-advised-9", "a-advised-10")],
)
def test_each_round_of_advice_has_a_short_folder_of_its_own(out, then):
    line = advised.line({"command": "fit", "file": "f", "out": out}, {})
    assert line.rstrip('"').endswith(then)
