"""The report as text, and as headless Chromium draws it."""

import dataclasses
import html
import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from jaxsched.api.saving import save
from jaxsched.model.plan import Charge, Plan
from jaxsched.model.result import Progress, Result
from jaxsched.model.tables import charging_columns
from jaxsched.report import plan_data
from jaxsched.report.page import Card, Cards, Figure, Notes, Table, page
from jaxsched.report.plan import plan_report
from tests.outputs.cases import DAY, HOSTILE, PLAN, TRIP, A, depot, renamed, varied

FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --window-size=1300,900 --virtual-time-budget=60000"""
PROBE = """<script>
const $ = (selector) => [...document.querySelectorAll(selector)];
const texts = (selector) => $(selector).map((node) => node.textContent);
const settle = () => new Promise((done) => setTimeout(done, 200));
const errors = [];
addEventListener("error", (event) => errors.push(event.message));
addEventListener("unhandledrejection", (event) => errors.push(String(event.reason)));
addEventListener("securitypolicyviolation", (event) => errors.push(event.blockedURI));
(async () => {
  while (!document.body.dataset.state) await settle();
  const seen = { state: document.body.dataset.state, errors };
  try { STEPS } catch (error) { errors.push(String(error)); }
  document.documentElement.replaceChildren(`SEEN${JSON.stringify(seen)}SEEN`);
})();
</script></body>"""


@pytest.fixture
def browse(tmp_path):
    """Opens a page, runs some JavaScript once it is drawn, and returns what that put in `seen`."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")

    def look(text, steps):
        path = tmp_path / "page.html"
        before, _, after = text.rpartition("</body>")
        path.write_text(before + PROBE.replace("STEPS", steps) + after, encoding="utf-8")
        root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        command = [browser, *FLAGS.split(), *root, f"--user-data-dir={tmp_path / 'profile'}"]
        done = subprocess.run(
            [*command, "--dump-dom", path.as_uri()], capture_output=True, check=True, timeout=600
        )
        seen = json.loads(html.unescape(done.stdout.decode().split("SEEN")[1]))
        assert (seen["state"], seen["errors"]) == ("drawn", [])
        return seen

    return look


def charging_of(result):
    return charging_columns(result.scenario, result.plan, result.audit)


def report_of(result):
    return plan_report(result, charging_of(result))


def markup_of(text):
    return re.sub(r"<script.*?</script>", "", text, flags=re.S)


def test_the_report_stands_alone_and_has_every_part():
    history = (Progress(1, 8.0, 7.9, "market"),)
    text = report_of(Result(depot(), PLAN, 7.9, asap_cost={"energy": 10.0}, history=history))
    markup = markup_of(text)
    assert not re.search(r"src=|href=|url\(|@import", markup)
    assert len(re.findall(r"<script", text[: text.index("plotly.js")])) == 2
    assert re.findall("<h2>(.*)</h2>", markup) == [
        "Site load and price",
        "Trips, charging and state of charge",
        "Plugs in use",
        "Cost by part",
        "Convergence",
        "Vehicles",
    ]
    assert re.findall("<strong>(.*?)<", markup) == [
        "Feasible",
        "8.00",
        "2.00",
        "1.25%",
        "1",
        "40 kW",
    ]


def test_shortfalls_come_first():
    markup = markup_of(report_of(Result(depot(), Plan((TRIP,), (A,)))))
    assert markup.index("ends 20.000 kWh short") < markup.index("Site load")


def test_a_plan_without_anything_has_a_report(tmp_path):
    save(Result(depot(chargers=[], meters=[], trips=[]), Plan()), tmp_path)
    assert "Not feasible" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_saving_imports_no_heavy_library():
    code = "import sys, jaxsched.api.saving; print({'pandas', 'plotly', 'jax'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_billed_peaks_and_plugs_by_hand():
    during = [[DAY + "01:00", DAY + "02:00"], [DAY + "03:00", DAY + "04:00"]]
    charges = [{"price_per_kw": 2, "during": during}, {"price_per_kw": 1, "peak_so_far_kw": 90}]
    result = Result(depot(meters={"base_load_kw": 5, "demand_charges": charges}), PLAN)
    assert plan_data.meter_data(result)[0]["peaks"] == [
        {"kw": 25, "window": 15, "cost": 50, "spans": [[60, 120], [180, 240]], "at": 67.5},
        {"kw": 90, "window": 15, "cost": 90, "spans": [[0, 240]], "at": None},
    ]
    assert plan_data.plug_data(result, charging_of(result))[0]["used"] == [1, 1, 0, 0]


def test_the_browser_draws_a_plan_across_a_clock_change_with_names_as_text(browse):
    result = renamed(HOSTILE)
    horizon = result.scenario.horizon.replace(start="2026-10-25T01:00")
    result = dataclasses.replace(result, scenario=result.scenario.replace(horizon=horizon))
    steps = """
      const [load, timeline, soc] = $(".timed");
      seen.plots = $(".js-plotly-plot").length;
      seen.ticks = load.layout.xaxis.ticktext.map((text) => text.slice(0, 5));
      seen.soc = soc.data[1].y;
      Plotly.Fx.hover(timeline, [{ curveNumber: 1, pointNumber: 0 }]);
      await settle();
      seen.hover = texts(".hovertext").join();
      seen.cell = texts("td")[0];
      seen.markup = $("img, main a[href], main script").length;
      await Plotly.relayout(load, { "xaxis.range[0]": 60, "xaxis.range[1]": 90 });
      await settle();
      seen.ranges = $(".timed").map((each) => each.layout.xaxis.range);
    """
    seen = browse(report_of(result), steps)
    assert seen["plots"] == 5
    assert [at for at in seen["ticks"] if at.endswith("00")] == [
        f"0{h}:00" for h in (1, 2, 2, 3, 4)
    ]
    assert seen["soc"] == [20, 20, 60, 60, 30, 30]
    assert (seen["cell"], seen["markup"]) == (HOSTILE, 0)
    assert '</script><img src=x onerror="document.title=1"> &' in seen["hover"]
    assert seen["ranges"] == [[60, 90]] * 4


def test_a_thousand_vehicles_are_paged_and_searchable(browse):
    one = varied(0).scenario
    fleet = [one.vehicles[0].replace(name=f"v{at}", soc_end=0) for at in range(1000)]
    charges = [Charge(each.name, "dc", at, at + 15, 1) for each in fleet for at in (0, 30, 60)]
    result = Result(one.replace(vehicles=fleet, trips=()), Plan((), tuple(charges)))
    steps = """
      const [, timeline, soc] = $(".timed");
      const names = () => timeline.layout.yaxis.ticktext;
      seen.nodes = $("main *").length;
      $(".controls > button")[1].click();
      await settle();
      seen.second = names();
      timeline.emit("plotly_click", { points: [{ y: 2 }] });
      await settle();
      seen.followed = soc.data.map((trace) => trace.name);
      for (const [wanted, key] of [["nobody", "none"], ["V987", "found"]]) {
        Object.assign($("input")[0], { value: wanted }).oninput();
        await settle();
        seen[key] = names();
      }
    """
    seen = browse(report_of(result), steps)
    assert seen["nodes"] < 5000
    assert seen["second"] == [f"v{at}" for at in range(60, 120)]
    assert "v62" in seen["followed"]
    assert (seen["none"], seen["found"]) == ([], ["v987"])


def test_the_shared_page_shows_text_as_text_and_sorts_tables(browse):
    name = '<a href="x">b</a></script>'
    trace = {"type": "bar", "name": name, "x": [name, "c"], "y": np.array([1.0, np.nan])}
    blocks = [
        Cards([Card(name, name, name)]),
        Notes(name, [name]),
        Figure(name, [trace], {"showlegend": True}),
        Table(name, [name, "cost"], [["x", 1200.5], [name, None], ["z", np.float32(3)]]),
    ]
    steps = """
      seen.labels = texts("h1, h2, li, .card *, .legendtext, .xtick:first-child, th:first-child");
      seen.links = $("a[href], a[*|href]").length;
      $("th")[1].click();
      seen.cells = texts("td");
    """
    seen = browse(page(name, blocks, name), steps)
    assert (seen["labels"], seen["links"]) == ([name] * 11, 0)
    assert seen["cells"] == ["z", "3.0", "x", "1,200.5", name, "–"]
