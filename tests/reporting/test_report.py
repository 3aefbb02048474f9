import html
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select

import tivac_pm as tv
from support import by_default, fit, trial
from tivac_pm.results.support import support
from tivac_pm.study import fronts

SCRIPT, MATH = "<script>document.title='run'</script>", "$x_{"


@pytest.fixture(scope="module")
def browser():
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        (pytest.fail if os.environ.get("TIVAC_NEEDS_BROWSER") else pytest.skip)(
            "chromium and chromedriver are not installed"
        )
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in ("headless", "disable-gpu", "disable-quic", "disable-component-update"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def drawn(browser, shape):
    """A shape's heights in units of rho, read against the axis's own labels."""
    ticks = browser.find_elements(By.CSS_SELECTOR, "#ticks text[text-anchor=end]")
    pixels, values = zip(
        *((float(t.get_attribute("y")), float(t.text)) for t in ticks), strict=True
    )
    element = browser.find_element(By.ID, shape)
    points = (element.get_dom_attribute("points") or element.get_dom_attribute("d")[1:-1]).split()
    return np.polyval(np.polyfit(pixels, values, 1), [float(p.split(",")[1]) for p in points])


def test_the_page_works_offline_and_its_control_gives_the_librarys_curves(browser, data, tmp_path):
    table = data.assign(**{SCRIPT: data.arm.replace({"low": MATH, "placebo": "</script><b>"})})
    with pytest.warns(tv.TivacWarning, match="too few data"):
        result = fit(
            table.query("arm != 'high' or t < 400"), 10, "sandwich", covariates=[SCRIPT, "dose"]
        )
    tv.report(result, tmp_path / "report.html")
    browser.get_log("performance")
    browser.get((tmp_path / "report.html").as_uri())

    def assert_shows(at):
        expected = tv.correlation(result, at, others="average")
        assert_allclose(drawn(browser, "curve"), expected.rho, atol=1e-4)
        expected = expected.isel(time=support(result, at).spans(expected.time))
        assert_allclose(drawn(browser, "band"), [*expected.lower, *expected.upper[::-1]], atol=1e-4)

    slider, menu, setting = (
        browser.find_element(By.ID, n) for n in ("value", "category", "setting")
    )
    assert setting.text == f"{SCRIPT} = {MATH}"
    assert_shows({SCRIPT: MATH})
    assert not slider.is_displayed()
    assert not browser.find_element(By.ID, "gaps").is_displayed()
    Select(menu).select_by_visible_text("high")
    assert_shows({SCRIPT: "high"})
    (veil,) = browser.find_elements(By.CSS_SELECTOR, "#support rect")
    curve = browser.find_element(By.ID, "curve").rect
    assert_allclose(veil.rect["width"] / curve["width"], 0.2, atol=0.03)
    assert browser.find_element(By.ID, "gaps").is_displayed()
    Select(browser.find_element(By.ID, "covariate")).select_by_visible_text("dose")
    assert not menu.is_displayed()
    slider.send_keys(Keys.HOME)
    assert_shows({"dose": float(setting.text.removeprefix("dose = "))})

    links = browser.find_elements(By.CSS_SELECTOR, "nav a")
    targets = [browser.find_element(By.CSS_SELECTOR, a.get_dom_attribute("href")) for a in links]
    assert targets == browser.find_elements(By.TAG_NAME, "h2")
    assert browser.title == "Correlation of y1 and y2 over t"
    assert f"{SCRIPT}: </script><b> vs" in browser.find_element(By.TAG_NAME, "body").text
    assert not browser.find_elements(By.TAG_NAME, "b")
    assert all(i.get_property("naturalWidth") for i in browser.find_elements(By.TAG_NAME, "img"))
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {e["params"]["request"]["url"] for e in events if e["method"].endswith("WillBeSent")}
    assert {url for url in asked if not url.startswith("data:")} == {browser.current_url}

    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
    for image in browser.find_elements(By.TAG_NAME, "img"):
        assert image.rect["x"] + image.rect["width"] <= 360


def test_a_trials_page_fits_a_phone_and_has_no_band_between_the_waves(browser, tmp_path):
    table = trial(["Baseline", "Week 4", "Week 52"], -0.7)
    table["arm"] = np.array(["Placebo", "Gratitude", "Strengths", "Three good things"])[
        table.id % 4
    ]
    tv.report(by_default(table, multilevel=True), tmp_path / "report.html")
    browser.get((tmp_path / "report.html").as_uri())
    assert not browser.find_element(By.ID, "band").get_dom_attribute("d")
    assert len(browser.find_elements(By.CSS_SELECTOR, "#support line")) == 3
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    tables = browser.find_elements(By.CSS_SELECTOR, ".scroll")
    assert len(tables) == 6
    assert all(t.get_property("scrollWidth") <= t.get_property("clientWidth") for t in tables)
    assert browser.find_element(By.CSS_SELECTOR, "#lead img").rect["width"] > 320


def widths(browser, shapes):
    lines = browser.find_elements(By.CSS_SELECTOR, f"#edges :is({shapes})")
    return [float(line.get_dom_attribute("stroke-width")) for line in lines]


def test_a_diarys_control_shows_each_of_its_three_networks(browser, tmp_path):
    net = tv.load(Path(__file__).parents[1] / "results" / "saved" / "format-3-diary-network.nc")
    tv.report(net, tmp_path / "report.html")
    browser.get((tmp_path / "report.html").as_uri())
    assert_allclose(
        widths(browser, "path, circle"), 16 * abs(net.temporal_average[:, 0]), atol=0.01
    )
    assert len(browser.find_elements(By.CSS_SELECTOR, "#edges polygon")) == 6
    Select(browser.find_element(By.ID, "layer")).select_by_visible_text("Between subjects")
    assert_allclose(widths(browser, "line"), 16 * abs(net.partial_between[:, 0]), atol=0.01)
    assert browser.get_log("browser") == []


def test_a_networks_control_moves_it_through_time_and_keeps_names_as_text(browser, tmp_path):
    rows = fronts.draw_network(100, np.random.default_rng(0)).rename(columns={"a": SCRIPT})
    options = {"spline": tv.Spline(segments=3), "smoothing": 10, "band": "sandwich"}
    net = tv.network(rows, [SCRIPT, "b", "c"], "t", "id", ["x"], progress=False, **options)
    tv.report(net, tmp_path / "report.html")
    browser.get((tmp_path / "report.html").as_uri())
    Select(browser.find_element(By.ID, "group")).select_by_visible_text("x = 1")
    for key, edges in ((Keys.END, net.partial[..., -1]), (Keys.HOME, net.partial_average)):
        browser.find_element(By.ID, "when").send_keys(key)
        assert_allclose(widths(browser, "line"), 16 * abs(edges[:, 1]), atol=0.01)
    assert browser.find_element(By.CSS_SELECTOR, "#nodes text").text == SCRIPT
    assert browser.title != "run"
    assert browser.get_log("browser") == []


def test_the_report_tells_the_warnings_and_the_rows_and_holds_no_ids(data, tmp_path):
    table = data.assign(id="patient-" + data.id.astype(str), y1=data.y1.mask(data.index < 3))
    with pytest.warns(tv.TivacWarning):
        tv.report(
            fit(table, margins="mean", adjust=["dose"], window=(0, 500)), tmp_path / "report.html"
        )
    page = (tmp_path / "report.html").read_text()
    opening = ["Averaged over time", "Read the warning", "<img", "Dropped 3 of 1,947", "<table"]
    assert sorted(opening, key=page.index) == opening
    assert "from 1,944 visits of 90 subjects" in page
    assert "The means alone were also adjusted for dose" in page
    assert "limited to visits at t 0 to 500" in page
    assert "a time-varying effect of x" in page
    assert "patient-" not in page
    assert "NaN" not in page.split('id="curves"')[1]


def test_a_released_result_gets_the_new_report(tmp_path):
    saved = Path(__file__).parents[1] / "results" / "saved" / "format-1-nested.nc"
    tv.report(tv.load(saved), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Table 3. Effects on the correlation" in page
    assert "effects of treatment (reference: D-penicillamine) and age" in page
    assert "sum-to-zero" not in page


def test_a_posteriors_report_describes_the_sampler(posterior, tmp_path):
    tv.report(posterior, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "4 chains of 1,000 draws" in page
    assert "--method nuts" in page


@pytest.mark.parametrize("kind", ["1-screen", "1-sensitivity", "2-lags", "3-network"])
def test_every_kind_of_result_has_a_report_with_its_findings_figure_and_methods(kind, tmp_path):
    result = tv.load(Path(__file__).parents[1] / "results" / "saved" / f"format-{kind}.nc")
    tv.report(result, tmp_path / "page.html")
    page = html.unescape((tmp_path / "page.html").read_text())
    assert all(finding in page for finding in tv.describe(result).findings)
    assert '<div id="lead">' in page
    assert "Baladandayuthapani" in page.partition('id="methods"')[2]
