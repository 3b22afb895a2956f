"""The reports as a browser shows them, offline, with names that are not plain words."""

import pytest

from linksim import LinksimWarning, PassResults, run_pass
from linksim.scenario.results import Partial
from tests.browser import NAMES, find_chromium, open_browser
from tests.examples import run_command, without_dask
from tests.orbit.samples import tle
from tests.support import short_scenario

pytestmark = pytest.mark.skipif(
    not find_chromium(), reason=f"no browser is on PATH: looked for {', '.join(NAMES)}"
)

NAME = "=1+1 <script>alert(1)</script> $x_$ [red] :smile:"
LAPTOP_PX, PHONE_PX = 1280, 360
STUDY = f"""
name = "{NAME} {"long" * 30}"
kind = "ber"
ber = {{ k = 64, n = 64 }}
sweep.ber.ebno_db = [2, 4]
curves = [{{ name = "{NAME}" }}, {{ name = "_other", set.ber.modulation = "16qam" }}]
stop.max_trials = 8
"""
LAYOUT = """(() => {
  const width = document.documentElement.clientWidth;
  const sticksOut = e => e.getBoundingClientRect().right > width + 1;
  document.querySelectorAll("details").forEach(e => { e.open = true; });
  return {
    window_px: innerWidth,
    spare_px: width - document.documentElement.scrollWidth,
    sticking_out: [...document.querySelectorAll("body *:not(.scroll *)")]
      .filter(sticksOut).map(e => e.tagName),
    images_px: [...document.images].map(i => Math.min(i.naturalHeight, i.width, i.height)),
    scripts: document.scripts.length,
    text: document.body.textContent,
  };
})()"""


def faults_and_text(browser, report, width_px):
    browser.visit(report, width_px)
    page = browser.evaluate(LAYOUT)
    urls = [event["request"]["url"] for event in browser.events_of("Network.requestWillBeSent")]
    faults = {
        "requests": [url for url in urls if not url.startswith(("data:", report.as_uri()))],
        "console": browser.events_of(
            "Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled"
        ),
        "width": page["window_px"] != width_px or page["spare_px"] < 0 or page["sticking_out"],
        "images": min(page["images_px"], default=0) < 100,
        "scripts": page["scripts"],
    }
    return {name: fault for name, fault in faults.items() if fault}, page["text"]


def write_pass_report(folder):
    """Partial, with HARQ, a link budget, and an odd name wherever one can go."""
    (folder / "odd.tle").write_text(tle("=1 <script>$x_$"))
    scenario = short_scenario(
        f"name={NAME}",
        f"orbit.elements={folder / 'odd.tle'}",
        "timing.start_s=100",
        "timing.duration_s=4",
        "harq.max_transmissions=2",
        "radio.carrier_hz=20e9",
        "budget={satellite='set1', terminal='vsat'}",
    )
    ran = run_pass(scenario)
    counters = {NAME: ran.counters["rsma"], "plain": ran.counters["rsma"]}
    results = PassResults(scenario, ran.graph, counters, 1.0, Partial(range(50, 51), "<i>Why.</i>"))
    assert NAME.upper() in str(results)
    with pytest.warns(LinksimWarning, match="partial"):
        return results.write(folder / "pass")


@pytest.mark.slow
def test_reports_stand_alone_fit_the_screen_and_show_names_as_text(tmp_path, monkeypatch, capsys):
    without_dask(monkeypatch)
    (tmp_path / "study.toml").write_text(STUDY)
    run_command("sweep", str(tmp_path / "study.toml"), "--out", str(tmp_path / "study"))
    assert NAME in capsys.readouterr().out
    in_pass = [NAME.upper(), "<script>$x_$", "<i>Why.</i>", "Retransmission", "The link budget"]
    reports = {write_pass_report(tmp_path): in_pass, tmp_path / "study" / "report.html": ["_other"]}
    faulty = tmp_path / "faulty.html"
    faulty.write_text('<img src="absent.png"><p style="width: 2000px">.<script>fail()</script>')

    with open_browser(tmp_path / "profile") as browser:
        for report, words in reports.items():
            for width_px in (LAPTOP_PX, PHONE_PX):
                faults, text = faults_and_text(browser, report, width_px)
                assert faults == {}, (report, width_px)
                assert [word for word in [NAME, *words] if word not in text] == []
        faults, _ = faults_and_text(browser, faulty, PHONE_PX)
        assert set(faults) == {"requests", "console", "width", "images", "scripts"}
