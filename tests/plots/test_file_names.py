import re

import pytest

from tivac_pm.plots.file_names import FileNames, is_figure_name


def test_names_are_safe_distinct_and_recognised():
    subjects = ["sex", "Sex", "sex-2", "../sex", "a/b", "a:b", "âge", "性别", "%", "", "x" * 300]
    names = FileNames()
    given = [names.new("correlation", subject) for subject in subjects]
    assert given[0] == "correlation-sex-tivac"
    assert "性别" in given[7]
    assert len({name.casefold() for name in given}) == len(subjects)
    assert all(re.fullmatch(r"[\w-]{1,70}", name) and is_figure_name(name) for name in given)


@pytest.mark.parametrize("stem", ["correlation-1", "coefficient-12", "margins", "cross-validation"])
def test_released_names_are_recognised(stem):
    assert is_figure_name(stem)


@pytest.mark.parametrize(
    "stem", ["mine", "correlation", "correlation-final", "correlation-sex-tivac-v2", "my-margins"]
)
def test_a_users_own_names_are_not(stem):
    assert not is_figure_name(stem)
