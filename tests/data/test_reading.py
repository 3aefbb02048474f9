import numpy as np
import pandas as pd
import pytest

import tivac_pm as tv


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "visits.csv").write_bytes(content)
        return tv.read(tmp_path / "visits.csv")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(("sep", "end"), [(",", "\n"), (";", "\r\n"), ("\t", "\r"), ("|", "\n")])
def test_a_table_is_read_back_exactly(data, read, encoding, sep, end):
    data = data[:50].rename(columns={"t": "âge, années"})
    content = data.to_csv(index=False, sep=sep, lineterminator=end).encode(encoding)
    pd.testing.assert_frame_equal(read(content), data, check_exact=True)


def test_codes_and_categories_stay_text_and_gaps_among_numbers_are_missing(read):
    table = read(b"id,long,region,y\n007,12345678901234567,NA,NA\n7,12345678901234568,None,1.5\n")
    assert table.iloc[:, :3].nunique().tolist() == [2, 2, 2]
    assert np.array_equal(table.y, [np.nan, 1.5], equal_nan=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"a,b\n1,2,3\n", "Expected 2 fields in line 2"),
        (b"a,a\n1,2\n", "two columns named 'a'"),
        (b"a,b\n1,\xe9\n", "not UTF-8.*line 2"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
    ],
)
def test_an_unreadable_file_names_its_cause(read, content, message):
    with pytest.raises(tv.TivacError, match=message):
        read(content)


def test_a_file_that_is_not_there_is_a_tivac_error(tmp_path):
    with pytest.raises(tv.TivacError, match="No such file"):
        tv.read(tmp_path / "absent.csv")


def test_the_example_data_have_the_trials_arms():
    patients = tv.datasets.pbc().drop_duplicates("id")
    assert patients.treatment.value_counts().to_dict() == {"D-penicillamine": 158, "placebo": 154}
