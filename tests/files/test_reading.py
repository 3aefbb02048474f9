import csv
import gzip
import io
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tivac_pm as tv
from tivac_pm.files import readers


def read(content, **options):
    return tv.read(io.BytesIO(content), **options)


WORDS = st.text("abxyzÄé ,;|\"'ß", min_size=1, max_size=6).map(lambda text: f"w{text}w")
CELLS = [
    st.integers(-(10**6), 10**6),
    st.floats(-1e4, 1e4).map(lambda x: round(x) + 0.0625),
    WORDS,
]


@st.composite
def tables(draw):
    names, n = draw(st.lists(WORDS, min_size=3, max_size=6, unique=True)), draw(st.integers(2, 8))
    kinds = [CELLS[0], *(draw(st.sampled_from(CELLS)) for _ in names[1:])]
    return pd.DataFrame(
        {k: draw(st.lists(v, min_size=n, max_size=n)) for k, v in zip(names, kinds, strict=True)}
    )


@settings(max_examples=300)
@given(
    tables(),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["", "Export\n", "Study 12\n\n"]),
    st.booleans(),
)
def test_any_table_in_any_dialect_is_read_back(table, marks, end, encoding, quoting, title, packed):
    text = io.StringIO()
    cells = table.map(lambda x: str(x).replace(".", marks[1]))
    writer = csv.writer(text, delimiter=marks[0], lineterminator=end, quoting=quoting)
    writer.writerows([table.columns, *cells.to_numpy(), []])
    content = (title.replace("\n", end) + text.getvalue()).encode(encoding)
    found = read(gzip.compress(content) if packed else content)
    pd.testing.assert_frame_equal(found, table, check_exact=True)


@pytest.mark.parametrize(
    "content",
    [
        b"id,t,y\n1,2,3.5\n2,4\n",
        b" id , t , y \n 1 , 2 , 3.5 \n\n,,\n2,4, NA \n",
        b"id;t;y\n1;2;3,5\n2;4;#N/A\n",
        b'id,t,y\n1,2,"3,5"\n2,4,\n',
        b'sep=;\n"""id""";t;y\n"""1""";2;3.5;;\n2;4;.\n',
        b"Mood study,,\nExported 1 May,,\n,,\nid,t,y\n1,2,3.5\nid,t,y\n2,4,\n",
    ],
)
def test_untidy_text_is_the_tidy_table(content):
    expected = pd.DataFrame({"id": [1, 2], "t": [2, 4], "y": [3.5, np.nan]})
    pd.testing.assert_frame_equal(read(content), expected)


def test_codes_and_categories_stay_text_and_gaps_among_numbers_are_missing():
    table = read(
        b"id,long,region,site,y\n007,12345678901234567,NA,1.1,.\n7,12345678901234568,EU,1.10,1.5\n"
    )
    assert table.iloc[:, :4].nunique().tolist() == [2, 2, 2, 2]
    assert np.array_equal(table.y, [np.nan, 1.5], equal_nan=True)


@pytest.mark.parametrize(
    ("content", "kept"),
    [
        (b"y,x\n1,NA\n2,Yes\n3,None\n", ["Yes", "None"]),
        (b"y,x\n1,NA\n2,EU\n3,NULL\n", ["NA", "EU"]),
        (b"y,x\n1,NA\nNA,EU\n", ["EU"]),
        (b'y,x\n1,"NA"\nNA,"EU"\n', ["NA", "EU"]),
        (b"y,x\n1,Na\n2,K\n3,.a\n", ["Na", "K"]),
    ],
)
def test_a_programs_word_for_no_value_is_missing_unless_it_can_be_a_category(content, kept):
    assert read(content).x.dropna().tolist() == kept


@pytest.mark.parametrize("names", [False, True])
def test_rs_unquoted_date_and_time_stay_one_cell(names):
    rows = [f"{i // 3} 2020-01-{i + 1:02} 09:30:00 {i}.5" for i in range(18)]
    rows = [f'"{i}" {row}' for i, row in enumerate(rows)] if names else rows
    table = read("\n".join(['"id" "when" "y"', *rows]).encode())
    assert table.loc[4, ["id", "when", "y"]].tolist() == [1, "2020-01-05 09:30:00", 4.5]


def test_a_delimiter_at_each_rows_end_shifts_nothing():
    rows = "".join(f"{i},{i // 3},{i}.5,\n" for i in range(18))
    assert read(f"record_id,subject,y\n{rows}".encode()).subject.max() == 5
    with pytest.warns(tv.TivacWarning, match="one cell more than the header"):
        assert read(b"id,y_1,y_2\n1,5,6,\n2,7,8,\n").y_1.tolist() == [5, 7]


def test_a_comment_of_several_lines_may_hold_numbers_and_commas():
    content = b'id,y,note\n1,2,"slept\n3 hours, took 2, then 1, ok"\n2,4,\n'
    assert read(content).y.tolist() == [2, 4]


def test_a_comma_that_may_group_thousands_is_never_guessed():
    content = b"id\ty\n1\t1,234\n2\t2,500\n"
    assert read(content).y.tolist() == ["1,234", "2,500"]
    assert read(content, decimal=",").y.tolist() == [1.234, 2.5]
    assert read(content, decimal=".").y.tolist() == [1234, 2500]
    assert read(b"a;y\n0,5;1.234\n1,5;2.500\n").y.tolist() == [1234, 2500]


def test_a_code_page_is_a_guess_that_is_reported():
    with pytest.warns(tv.TivacWarning, match="not UTF-8"):
        assert list(read("âge;y\n1;2\n".encode("cp1252"))) == ["âge", "y"]
    assert list(read("věk;y\n1;2\n".encode("cp1250"), encoding="cp1250")) == ["věk", "y"]


def test_standard_input_is_read(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(b"a,b\n1,2\n"))))
    assert tv.read("-").to_dict("list") == {"a": [1], "b": [2]}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"", {}, "is empty"),
        (b"a,b\n1,2,3\n", {}, "line 2 has 3 cells"),
        (b'a,b,c\n1,"x,5\n2,y",6\n3,z,7\n', {}, "quotation mark in row 2"),
        (b"day\ty\n" + b"".join(b"%d\t%d\t\n" % (i, i // 3) for i in range(18)), {}, "no name"),
        (b'a,b\n1,"x\n2,y\n3,z\n', {}, "quotation mark"),
        (b"a,b\n1,\x81\n", {}, "not UTF-8.*encoding"),
        (b"a,b\n1,2\n", {"encoding": "klingon"}, "no encoding"),
        (b"a,b\n1,2\n", {"sheet": "one"}, "`sheet` has no use with text"),
        (b"PK\x03\x04\x00\x00", {}, "starts as Excel files do"),
        (gzip.compress(b"a,b\n1,2\n", mtime=0)[:-6], {}, "could not be read to its end"),
    ],
)
def test_an_unreadable_file_names_its_cause(content, options, message):
    with pytest.raises(tv.TivacError, match=message):
        read(content, **options)


def test_a_small_file_cannot_unpack_past_the_limit(monkeypatch):
    monkeypatch.setattr(readers, "MOST_BYTES", 10_000)
    with pytest.raises(tv.TivacError, match="unpacked, the limit"):
        read(gzip.compress(b"a,b\n" + b"1,2\n" * 3000))


def test_a_file_that_is_not_there_is_a_tivac_error(tmp_path):
    with pytest.raises(tv.TivacError, match=r"No such file|not found|cannot find"):
        tv.read(tmp_path / "absent.csv")


def test_the_example_data_have_the_trials_arms():
    patients = tv.datasets.pbc().drop_duplicates("id")
    assert patients.treatment.value_counts().to_dict() == {"D-penicillamine": 158, "placebo": 154}
