"""Made-up files, each with a fault that real ones have. Most hold the rows of one clean table."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import tivac_pm as tv
from tivac_pm.cli.main import main

INPUTS = Path(__file__).parent / "inputs"
CLEAN = ("72 rows from 12 subjects", "correlation is 0.757333")
DAYS = "from 0 to 290."
# Any table this small and this coarse gets these.
USUAL = ("There are few subjects", "There are gaps", "There are too few", "Outcome '")


@pytest.fixture
def check(capsys):
    """Run ``tivac check``, for its output and for the messages that are about the file."""

    def run(name, flags=""):
        usual = {"--outcomes": "phq9 gad7", "--subject": "id", "--time": "date"}
        given = " ".join(f"{f} {v}" for f, v in usual.items() if f not in flags.split())
        main(["check", str(INPUTS / name), *shlex.split(f"{given} {flags}")])
        out, err = (" ".join(text.split()) for text in capsys.readouterr())
        messages = [text.strip() for text in re.split("Warning: |(?=Error: )", err) if text]
        return out, [text for text in messages if not text.startswith(USUAL)]

    return run


def advised(messages, flag):
    """The flag with all the values that the messages advise for it."""
    values = re.findall(rf"pass {flag} (.+?)\.(?: |$)", " ".join(messages))
    assert values
    return f"{flag} {' '.join(values)}"


def correlation(rows):
    return f"correlation is {rows.phq9.corr(rows.gad7):.6f}"


@pytest.mark.parametrize(
    ("name", "flags", "times"),
    [
        ("clean_reference.csv", "", DAYS),
        ("redcap_event_names_as_time.csv", "--time redcap_event_name", "(weeks), from 0 to"),
        ("excel_merged_id_cells.xlsx", "", DAYS),
        ("google_forms_gmt_offset.csv", "", "from 0.472917 to 290.506."),
        ("multiline_comment_with_commas.csv", "", DAYS),
        ("qualtrics_three_header_rows.csv", "--time StartDate", "from 0.395833 to 290.396."),
        ("r_datatable_idate.rds", "", DAYS),
        ("r_scale_column.rds", "", DAYS),
        ("r_workspace_with_model.RData", "", DAYS),
        ("r_write_table_default.txt", "", DAYS),
        ("r_write_table_rownames_last_column_empty.tsv", "--time visit", "from 1 to 6."),
        ("sas_label_with_micro_sign.xpt", "", DAYS),
        ("spss_elapsed_over_24h.sav", "", "from 0.000694444 to 2.50833."),
        ("spss_portable.por", "--outcomes PHQ9 GAD7 --subject ID --time VISIT", "from 1 to 6."),
        ("stata12_gzipped.dta.gz", "", DAYS),
        ("stata_td_custom_format.dta", "", DAYS),
        ("unused_repeated_column_name.csv", "", DAYS),
        ("zone_abbreviations_cet_cest.csv", "", "from 0.472917 to 290.506."),
    ],
)
def test_a_sound_file_is_read_without_a_word(check, name, flags, times):
    out, messages = check(name, flags)
    assert all(part in out for part in (*CLEAN, times))
    assert messages == []


@pytest.mark.parametrize(
    ("name", "flags", "times", "told"),
    [
        ("birth_dates_two_digit_year.csv", "--time-origin dob", "31.8658 to 75.4661", "the 1900s"),
        ("redcap_outcomes_on_separate_rows.csv", "", DAYS, "72 visits were on separate rows"),
        ("wide_prefix.csv", "--time week", "from 1 to 6.", "read as 6 visits"),
        ("yyyymm_as_time.csv", "", "months since 2023-10-01, from 0 to 9.", "a year and month"),
    ],
)
def test_what_was_inferred_is_reported(check, name, flags, times, told):
    out, messages = check(name, flags)
    assert all(part in out for part in (*CLEAN, times))
    assert told in messages[0]


@pytest.mark.parametrize(
    ("name", "flags", "cause"),
    [
        ("excel_half_converted_dates.xlsx", "", "mixes date cells.*swaps the day and the month"),
        ("items_taken_as_visits.csv", "--time week", "has 9 and 'gad7' has 7.*items"),
        ("unused_repeated_column_name.csv", "--covariates comment", "two columns named 'comment'"),
        ("wide_weeks_and_months_mixed.csv", "--time week", "weeks and months"),
    ],
)
def test_a_file_that_would_mislead_is_refused(check, name, flags, cause):
    (message,) = check(name, flags)[1]
    assert re.match(f"Error: .*{cause}", message)
    assert "--missing" not in message


def test_negative_codes_are_warned_of_and_the_advice_drops_them(check):
    name = "negative_missing_codes.csv"
    rows = pd.read_csv(INPUTS / name).query("phq9 >= 0 and gad7 >= 0")
    out, _ = check(name, advised(check(name)[1], "--missing"))
    assert f"use {len(rows)} rows" in out
    assert correlation(rows) in out


def test_a_dont_know_is_named_and_dropped_by_its_code_or_its_label(check):
    name, flags = "spss_dont_know_label.sav", "--outcomes sad tense"
    messages = check(name, flags)[1]
    assert '8 ("don\'t know")' in messages[0]
    for missing in (advised(messages, "--missing"), '--missing "Don\'t know"'):
        out, (dropped,) = check(name, f"{flags} {missing}")
        assert "correlation is 0.664179" in out
        assert dropped.startswith("Dropped 4 of 72")
    out, messages = check(name, f"{flags} --missing 8 77 dunno")
    assert "No cell holds '77', 'dunno', given in --missing" in messages[-1]


def test_havens_labels_and_missing_values_are_kept(check):
    out, _ = check("r_haven_labelled.rds", "--covariates sex")
    assert "use 70 rows" in out
    assert "'sex[female]'" in out


def test_statas_extended_missing_values_are_missing(check):
    name = "stata_export_extended_missing.csv"
    rows = pd.read_csv(INPUTS / name)[["phq9", "gad7"]].apply(pd.to_numeric, errors="coerce")
    assert correlation(rows) in check(name)[0]


def test_rs_na_among_words_is_missing(check):
    out, messages = check(
        "r_na_in_text_covariate.csv", "--outcomes a b --time day --covariates alone"
    )
    assert "use 317 rows" in out
    assert "Terms: 'Intercept', 'alone[Yes]'." in out
    assert "'NA' was taken as missing" in messages[0]


def test_prompts_within_a_day_are_not_copies(check):
    name, flags = "esm_day_and_beep.csv", "--outcomes sad anxious"
    messages = check(name, f"{flags} --time day")[1]
    assert "--drop-duplicates" not in " ".join(messages)
    for more in ("--time day --drop-duplicates", advised(messages, "--time")):
        out, later = check(name, f"{flags} {more}")
        assert "use 160 rows" in out
        assert "correlation is 0.555801" in out
    assert "from 1 to 5.75." in out
    assert "share a subject" not in " ".join(later)


def test_a_placeholder_date_is_named_as_it_is_written(check):
    name = "castor_missing_date_2999.csv"
    missing = advised(check(name)[1], "--missing")
    assert missing == "--missing 01-01-2999"
    rows = pd.read_csv(INPUTS / name, sep=";").query("date != '01-01-2999'")
    assert correlation(rows) in check(name, missing)[0]


def test_a_spreadsheets_day_numbers_are_named_for_what_they_are(check):
    messages = check("excel_serial_dates.csv")[1]
    assert "a spreadsheet's dates, starting on 2023-01-02" in messages[0]
    out, messages = check("excel_serial_dates.csv", advised(messages, "--time-origin"))
    assert DAYS in out
    assert messages == []


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_rs_na_in_a_time_is_only_a_dropped_row(check):
    out, messages = check("r_wide_na_time.rds", "--time day")
    assert "use 71 rows" in out
    assert len(messages) == 2


@pytest.mark.parametrize("outcomes", ["phq9 gad7", "phq9_s gad7_s"])
def test_a_follow_up_outside_the_series_is_named(check, outcomes):
    out, messages = check("wide_followup_left_out.csv", f"--outcomes {outcomes} --time week")
    assert "use 60 rows" in out
    assert "'phq9_fu1', 'gad7_fu1' were left out" in messages[0]


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("qualtrics_three_header_rows.csv", "Depression total"),
        ("sas_label_with_micro_sign.xpt", "Level (\u00b5g/L)"),
    ],
)
def test_a_files_own_labels_are_kept(name, label):
    assert tv.read(INPUTS / name).attrs["labels"]["phq9"] == label
