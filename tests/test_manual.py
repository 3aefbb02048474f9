"""The manual's examples and the notebooks run as written, and give the numbers that are quoted.

``python tests/test_manual.py`` draws the figures of the worked studies again, into docs/images.
"""

import contextlib
import io
import re
import shlex
import shutil
import tempfile
from pathlib import Path

import pytest

import tivac_pm as tv
from tivac_pm.cli import parser
from tivac_pm.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
STUDIES = [ROOT / "docs" / f"{name}.md" for name in ("trial", "cohort", "diary")]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
ANY_BLOCK = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)
NUMBER = r"-?\d+\.\d+|\d+(?:,\d{3})+"
INTERVAL = re.compile(rf"({NUMBER}) \((?:95% [A-Za-z ]+)?({NUMBER}) to ({NUMBER})")

pytestmark = pytest.mark.filterwarnings("ignore::tivac_pm.TivacWarning")


def run(page):
    """What a page's examples print, and the tables that they save, in the current folder.

    Blocks marked ``console`` need the reader's own file, a cluster or hours.
    """
    shutil.copytree(ROOT / "tivac_pm" / "examples", Path("tivac_pm", "examples"))
    names = {}
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        for language, code in BLOCK.findall(page.read_text("utf-8")):
            if language == "python":
                exec(compile(code, page.name, "exec"), names)
            for line in re.findall(r"^tivac (.*)", code, re.MULTILINE):
                assert main(shlex.split(line, comments=True)) == 0
    tables = [path.read_text("utf-8") for path in Path().glob("*/tables/*.md")]
    return "\n".join([printed.getvalue(), *tables])


def numbers(text):
    return " ".join(str(float(each.replace(",", "")) + 0) for each in re.findall(NUMBER, text))


def misquoted(text, output):
    """The numbers, intervals, p-values and rows of results in some prose that the output lacks."""
    text = re.sub(r"^!\[.*|^> ", "", ANY_BLOCK.sub("", text), flags=re.MULTILINE)
    rows = [line for line in text.splitlines() if line.startswith("|") and INTERVAL.search(line)]
    text, output = " ".join(text.split()), " ".join(output.split())
    exact = [*rows, *re.findall(r"p [=<] 0\.\d+|\{'.*?\}", text)]
    runs = [*map(" ".join, INTERVAL.findall(text)), *re.findall(NUMBER, text)]
    found = f" {numbers(output)} "
    return [each for each in exact if each not in output] + [
        each for each in runs if f" {numbers(each)} " not in found
    ]


def test_a_stale_quotation_is_found():
    output = "It was 0.30 (95% CI 0.10 to 0.50; p = 0.020) in 1,200 rows, or 0.40."
    assert not misquoted("> In 1,200 visits, 0.30 (0.10\n> to 0.50), p = 0.020.", output)
    assert misquoted("0.30 (95% CI 0.10 to 0.40)", output) == ["0.30 0.10 0.40"]
    assert misquoted("p = 0.40 in 1,300", output) == ["p = 0.40", "1,300"]
    assert misquoted("| a | 0.30 (0.10 to 0.50) |", output)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_a_page_names_only_functions_commands_and_flags_that_exist(page):
    commands = next(each for each in parser.build()._actions if each.dest == "command").choices
    flags = {flag for each in commands.values() for flag in each._option_string_actions}
    text = page.read_text("utf-8")
    assert set(re.findall(r"\btv\.(\w+)", text)) <= set(tv.__all__)
    assert set(re.findall(r"`model\.(\w+)", text)) <= set(dir(tv.Model))
    assert set(re.findall(r"`tivac ([a-z]+)", text)) <= set(commands)
    spans = re.findall(r"`((?:tivac |--)[^`]*)`", ANY_BLOCK.sub("", text))
    assert set(re.findall(r"--[a-z-]+", " ".join(spans))) <= flags | {"--version"}


def test_the_api_page_has_every_public_name():
    listed = re.findall(r"^::: tivac_pm\.(\w+)", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert set(listed) == set(tv.__all__) - {"__version__"}


@pytest.mark.manual
@pytest.mark.parametrize("notebook", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.name)
def test_a_notebook_runs_and_is_saved_with_its_figures(notebook, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    def figures():
        outputs = [output for cell in book.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    book = nbformat.read(notebook, as_version=4)
    assert figures() > 0
    monkeypatch.setenv("TIVAC_QUICK", "1")
    nbclient.execute(book, cwd=str(tmp_path), timeout=1200)
    assert figures() > 0


@pytest.mark.manual
@pytest.mark.parametrize("page", STUDIES, ids=lambda path: path.name)
def test_a_study_gives_the_results_that_it_quotes(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    assert INTERVAL.search(text)
    assert misquoted(text, run(page)) == []
    assert Path(f"{page.stem}.png").exists()


@pytest.mark.manual
@pytest.mark.parametrize(
    "page",
    [
        page
        for page in PAGES
        if page not in STUDIES
        and re.search("^(```python|```sh\ntivac )", page.read_text("utf-8"), re.M)
    ],
    ids=lambda path: path.name,
)
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(page)


if __name__ == "__main__":
    for study in STUDIES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            print(study.name, "misquotes", misquoted(study.read_text("utf-8"), run(study)))
            shutil.copy(f"{study.stem}.png", ROOT / "docs" / "images")
