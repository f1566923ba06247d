"""The reports, in a real browser."""

import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import cosim
from tests.report import made_up
from tests.support import CHP, OFFICE_TARIFF, cli, lacks, office_loads

HOSTILE = "</script><img src=x onerror='window.broken=1'> {{7*7}} & Søn"
STORE = {"capacity_kwh": 100, "charge_kw": 30, "discharge_kw": 30}
PLANT = {"name": HOSTILE, "tariff": OFFICE_TARIFF, "generator": [CHP | {"availability": 0.9}]}
CHARTS = """[...document.querySelectorAll('.js-plotly-plot')].map(chart => ({
    types: chart.data.map(trace => trace.type),
    marks: chart.querySelectorAll('.cartesianlayer .plot path, .overplot path, .overplot image, .plot image').length,
    titles: [...chart.querySelectorAll('.infolayer [class*=title]')].map(each => each.textContent).join(' '),
}))"""


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        lacks("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


def opened(browser, folder):
    """The page at a phone's width, once it is known to be whole, offline and free of errors."""
    page, problems = browser.new_page(viewport={"width": 375, "height": 800}), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("request", lambda request: request.url.startswith("http") and problems.append(request.url))
    page.goto((folder / "report.html").as_uri())
    page.wait_for_selector(".js-plotly-plot .main-svg")
    page.wait_for_timeout(500)
    charts = page.evaluate(CHARTS)
    assert problems == []
    assert all(chart["marks"] and chart["titles"] for chart in charts)
    assert page.inner_text("h1") == HOSTILE
    assert page.evaluate("window.broken") is None
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    text = page.inner_text("body")
    page.close()
    return text, {kind for chart in charts for kind in chart["types"]}


def test_run(browser, sites, tmp_path):
    more = {
        "battery": STORE,
        "absorption_chiller": {"capacity_kw": 50},
        "curtailment": [{"kw": 10, "max_hours_per_month": 3}],
    }
    result = cosim.run(sites.static(office_loads(3), **PLANT | more), strategy="perfect")
    text, kinds = opened(browser, result.save(tmp_path / "out"))
    assert f"${result.summary['savings']:,.0f}" in text[:600]
    assert {"bar", "scatter", "heatmap"} <= kinds
    assert re.search(r"Tariff: demand, per kW\s+Rate\tDays\tHours\tPer\s+20\tweekdays\t09:00-18:00", text)


@pytest.mark.slow
def test_an_outage_and_precooling(browser, tmp_path):
    text = opened(browser, made_up.with_outage_and_precooling(name=HOSTILE).save(tmp_path / "out"))[0]
    drawn = ("Unserved", "Restart peak, 260 kW", "Heat index limit", "Grid down", "Offset (K)")
    assert [words for words in drawn if words not in text] == []


@pytest.mark.slow
def test_the_report_and_check_show_the_load_with_its_gaps(browser, sites, tmp_path):
    loads = office_loads(21)
    path = sites.static_file(loads.drop(loads.loc["2018-07-10"].index), **PLANT)
    text = opened(browser, cosim.run(path, strategy="none").save(tmp_path / "out"))[0]
    assert all(words in text for words in ("The load as it was read", "Filled gaps (4.8% of intervals)"))
    assert "holds a filled gap (4.8% of intervals)" in cli("check", path).stdout


@pytest.mark.slow
def test_compare(browser, sites, tmp_path):
    result = cosim.compare(sites.static(office_loads(2), **PLANT), ["none", "economic"], draws=2, workers=1)
    text, kinds = opened(browser, result.save(tmp_path / "out"))
    assert "economic" in text
    assert kinds == {"bar"}


@pytest.mark.slow
def test_sweep_has_a_map_and_the_cost_carbon_curve(browser, sites, tmp_path):
    site = sites.static(office_loads(2), **PLANT, control={"strategy": "perfect"}, carbon={"grid_kg_per_kwh": 0.9})
    vary = {"carbon.cap_kg_per_month": [8e4, 1e5], "generator.capacity_kw": [50, 100]}
    cosim.sweep(site, vary, out=tmp_path / "out", workers=1)
    text, kinds = opened(browser, tmp_path / "out")
    assert "Cost against carbon" in text
    assert "contour" in kinds


@pytest.mark.slow
def test_size(browser, sites, tmp_path):
    keys = {"control": {"strategy": "load-following"}, "sizing": {"max_dispatched_years": 1, "draws": 1}}
    site = sites.static(office_loads(365, "2018-01-01"), **PLANT | keys, gas={"price_per_kwh": 0.02})
    text, kinds = opened(browser, cosim.size(site).save(tmp_path / "out"))
    assert all(part in text for part in ("Short list", "Sensitivity", "Cash flow", "Operating frequency", "No CHP"))
    assert "as dispatched" in text[:900]
    assert "contour" in kinds


@pytest.mark.slow
def test_a_year_of_ten_minute_data_is_small_and_keeps_its_peak(browser, sites, tmp_path):
    loads = office_loads(365, "2018-01-01", minutes=10)
    loads.iloc[20_001, 0] = 4321
    site = sites.static(loads, **PLANT, absorption_chiller={"capacity_kw": 50}, control={"step_minutes": 60})
    page = cosim.run(site, strategy="load-following").save(tmp_path / "out") / "report.html"
    assert page.stat().st_size < 10e6
    tab = browser.new_page()
    tab.goto(page.as_uri())
    tab.wait_for_selector(".js-plotly-plot .main-svg")
    peaks = tab.evaluate(
        """[...document.querySelectorAll('.js-plotly-plot')].filter(chart => chart._fullLayout.xaxis.type == 'date')
        .flatMap(chart => chart._fullData.filter(t => t.type == 'scatter').map(t => t.y.reduce((a, b) => b > a ? b : a, 0)))"""
    )
    assert np.max(peaks) == pytest.approx(4321)


@pytest.mark.parametrize(
    ("keys", "sign"),
    [({"currency": "EUR"}, "EUR "), ({"tariff": OFFICE_TARIFF | {"currency": "<b>£"}}, "<b>£")],
)
@pytest.mark.slow
def test_money_is_in_the_sites_currency(browser, sites, tmp_path, keys, sign):
    site = sites.static(office_loads(2), **PLANT | keys)
    text = opened(browser, cosim.run(site, strategy="none").save(tmp_path / "out"))[0]
    assert (f"{sign}0" in text, "$" in text) == (True, False)
