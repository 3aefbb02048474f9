"""Numbers that are held as text, and what the methods say of the coding."""

import pytest

import tivac_pm as tv
from support import trial
from tivac_pm.reporting.methods import methods_paragraph
from tivac_pm.reporting.reading import Reading

DATA = trial([0, 4, 12], 0.5).eval("bmi = 20 + id * 7 % 13 + id % 5 / 5")
QUICK = {"smoothing": "reml", "band": "sandwich", "progress": False}


def terms(cells, adjust="site", **options):
    model = tv.Model(DATA.assign(site=cells), ("y1", "y2"), "t", "id", adjust=adjust, **options)
    return model._prepared.design.spec.adjust_terms


def site(*cells):
    return [cells[each % len(cells)] for each in DATA.id]


def test_text_codes_are_a_category():
    assert terms(site("006", "028", "113")) == ["site[028]", "site[113]"]
    assert terms(site("101", "205", "317")) == ["site[205]", "site[317]"]
    assert len(terms(site(*(f"{k:03}" for k in range(40))))) == 39


@pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")
def test_measurements_as_text_stay_amounts():
    assert terms(site("1.5", "20", "31")) == ["site"]
    assert terms(site("15", "20", "31", "refused"), missing=["refused"]) == ["site"]
    assert terms(site("15", "20", "31"), "log(site)") == ["log(site)"]


def test_many_whole_numbers_as_text_are_warned_of():
    with pytest.warns(tv.TivacWarning, match="whole numbers as text"):
        assert terms(site(*map(str, range(100, 140)))) == ["site"]


def test_the_methods_say_how_each_adjuster_was_coded_and_what_was_warned_of():
    data = DATA.assign(
        site=site("006", "028", "113"), age=DATA.bmi**2 % 31, y1=DATA.y1.mask(DATA.index < 3)
    )
    with pytest.warns(tv.TivacWarning, match="Dropped"):
        model = tv.Model(data, ("y1", "y2"), "t", "id", adjust=["site", "spline(bmi, 3)", "age"])
    text = methods_paragraph(Reading(model.fit_map(**QUICK)))
    assert (
        "site (3 categories), bmi (a natural cubic spline with 3 degrees of freedom) and age (a "
        "straight line)" in text
    )
    assert text.endswith("The software warned of excluded rows.")


@pytest.mark.parametrize(
    "label", ["VISIT - VISIT 3 DATE", "Weeks on study at the visit", "Day 1 age"]
)
def test_a_long_label_stays_out_of_a_span_of_time(label):
    data = DATA.copy()
    data.attrs["labels"] = {"t": label, "y1": "How low did you feel?", "y2": "Worry"}
    first, second = tv.describe(tv.Model(data, ("y1", "y2"), "t", "id").fit_map(**QUICK)).findings
    assert "correlation of y1 and Worry was" in first
    assert "change from t 0 to 12 was" in second
