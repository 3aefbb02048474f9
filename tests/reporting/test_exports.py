import io
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser

import pandas as pd
import pytest
from markdown_it import MarkdownIt  # which rich depends on

import tivac_pm as tv
from support import fit
from tivac_pm.reporting import exports, plain_text
from tivac_pm.support.terminal import cells_wide

COLUMN = "=café"
LEVELS = {"low": r"[a]|*b*_c_ & <i>", "high": r"@50% $x^{~}\input#", "placebo": "-`y`\x1b[2J"}
SHOWN = [level.replace("\x1b", r"\x1b") for level in LEVELS.values()]


@pytest.fixture(scope="module")
def awkward():
    data = tv.simulate(n_subjects=90)
    data[COLUMN] = (data.id % 3).map(dict(enumerate(LEVELS.values())))
    return tv.describe(fit(data, band="sandwich", covariates=[COLUMN]))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_a_csv_has_a_column_for_each_covariate_and_is_safe_in_excel(awkward, tmp_path):
    text = awkward.to_csv(tmp_path / "rho.csv")
    assert (tmp_path / "rho.csv").read_bytes() == text.encode()
    assert text.encode().startswith(b"\xef\xbb\xbf'=caf\xc3\xa9,time,rho,lower,upper\n")
    table = pd.read_csv(io.StringIO(text))
    assert {cell[0] for cell in table.iloc[:, 0]} == {"'", "["}
    pd.testing.assert_frame_equal(table.iloc[:, 1:], awkward.tables["correlation"].iloc[:, 1:])


def test_markdown_and_the_notebook_show_the_users_text_as_it_is(awkward):
    rendered = MarkdownIt().enable("table").render(awkward.to_markdown())
    for page in map(Page, (rendered, awkward._repr_html_())):
        assert "table" in page.tags
        assert not page.tags & {"i", "em", "code", "a"}
        assert set(SHOWN) < set(page.texts)


def test_latex_escapes_the_users_text(awkward):
    text = awkward.to_latex(table="averages")
    assert r"@50\% \$x\textasciicircum{}\{\textasciitilde{}\}\textbackslash{}input\#" in text
    assert r"{[}a{]}$|${*}b{*}\_c\_ \& $<$i$>$" in text
    assert text.count(r"\begin{table}") == 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_without_packages_and_fits_the_page(awkward, result, tmp_path):
    *_, effects = tv.describe(result)._document.tables
    (panel,) = effects.panels
    long = replace(effects, panels=[replace(panel, rows=[*panel.rows] * 12)])
    tables = awkward.to_latex() + tv.describe(result).to_latex() + exports.latex(long)
    assert exports.latex(long).count("x: 1 vs 0") == 12
    source = rf"\documentclass{{article}}\begin{{document}}{tables}\end{{document}}"
    (tmp_path / "paper.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
    assert "Float too large" not in done.stdout


def test_an_unknown_table_is_refused_with_the_names(awkward):
    with pytest.raises(tv.TivacError, match="Did you mean 'effects'"):
        awkward.to_latex(table="effect")


@pytest.mark.parametrize("width", [50, 80, 100])
def test_the_text_fits_the_terminal_and_loses_no_cell(result, width):
    document = tv.describe(result, labels={"arm": "治療の群"})._document
    text = plain_text.render(document, width)
    assert max(cells_wide(line) for line in text.splitlines() if "  " in line.strip()) <= width
    cells = (row[1:] for table in document.tables for p in table.panels for row in p.rows)
    assert all(cell in text for row in cells for cell in row)
