"""The HTML report in a real browser, and names from a trace staying text wherever they are shown."""

import base64
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import traceq

ODD = "</script><b>"
NAMES = [
    "<script>alert(1)</script>",
    "[bold red]x[/]",
    "\x1b[2Jclear",
    "$\\frac{$ 5$",
    "=1+1",
    "_under",
    "窓口" + "w" * 300,
]


@pytest.fixture
def hostile(tmp_path):
    rows = [
        (job, name, name, 10 * job + i, 10 * job + i, 10 * job + i + 1)
        for job in range(70)
        for i, name in enumerate(NAMES)
    ]
    table = pd.DataFrame(rows, columns=["job", "station", "class", "arrival", "start", "departure"])
    table["class"] = [NAMES[job % len(NAMES)] for job in table["job"]]
    table.to_parquet(tmp_path / "names.parquet")
    return tmp_path / "names.parquet"


def test_names_stay_text_on_a_terminal(hostile, cli, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    out = cli("analyze", hostile, "--all")[1]
    assert "[bold red]x[/]" in out and "\\x1b[2Jclear" in out and "\x1b[2J" not in out


def test_names_stay_text_in_a_spreadsheet(hostile, cli, tmp_path):
    cli("analyze", hostile, "--csv", tmp_path / "stations.csv")
    cli("export", hostile, "-o", tmp_path / "visits.csv")
    for name in ("stations.csv", "visits.csv"):
        assert {"'=1+1", "_under"} <= set(pd.read_csv(tmp_path / name)["station"])
    assert pd.read_csv(tmp_path / "stations.csv")["completions"].tolist() == [70] * len(NAMES)


def test_names_stay_text_in_a_page_its_pictures_and_a_notebook(hostile, cli, tmp_path):
    assert cli("analyze", hostile, "--html", tmp_path / "r.html")[0] == 0
    page = (tmp_path / "r.html").read_text()
    for html in (page, traceq.analyze(hostile)._repr_html_()):
        assert "<table>" in html and "&lt;script&gt;" in html and NAMES[0] not in html and NAMES[2] not in html
    images = re.findall(r'<img [^>]*base64,([^"]+)', page)
    pictures = [ElementTree.fromstring(base64.b64decode(data)) for data in images]
    assert "$\\frac{$ 5$" in {text for picture in pictures for text in picture.itertext()}


def test_every_kind_of_result_shows_in_a_notebook(samples):
    trace = traceq.read(samples / "single_queue.csv")
    results = (traceq.replay(trace, servers=2), traceq.compare(trace, model="M/M/1"), traceq.fit(trace))
    assert all("<table>" in result._repr_html_() for result in results)
    assert "Mean: 1" in traceq.estimate([1.0] * 100)._repr_html_()


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def report(browser, cli, tmp_path):
    """Runs a command and opens its report with the network off. The page may ask for nothing, and log nothing."""
    path, complaints, requests = tmp_path / "r.html", [], []
    context = browser.new_context(offline=True, viewport={"width": 1280, "height": 900})

    def opened(*command):
        assert cli(*command, "--html", path)[0] == 0
        page = context.new_page()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: complaints.append(what))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        if command[0] == "analyze":
            page.wait_for_selector("#timeline-range:has-text('in steps of')")
        return page

    yield opened
    context.close()
    assert not complaints
    assert {url for url in requests if not url.startswith("data:")} == {path.as_uri()}


@pytest.mark.parametrize(
    "command",
    [
        ("analyze", "dumbbell.tr.gz"),
        ("replay", "haproxy_maxconn2.log.gz", "--servers", "3,4"),
        ("compare", "haproxy_maxconn2.log.gz", "--model", "M/M/2"),
        ("analyze", None),
    ],
    ids=["analyze", "replay", "compare", "odd names"],
)
def test_a_plot_is_on_the_first_screen_and_a_phone_cuts_nothing_off(report, samples, hostile, command):
    page = report(command[0], samples / command[1] if command[1] else hostile, *command[2:])
    assert page.locator(".pane, figure").first.bounding_box()["y"] < 600
    assert str(samples) not in page.inner_text("h1")
    page.set_viewport_size({"width": 390, "height": 800})
    page.evaluate("document.querySelectorAll('details').forEach(folded => folded.open = true)")
    page.wait_for_function(
        "[...document.querySelectorAll('body *')].every(part => part.getBoundingClientRect().right <= 390)"
    )
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) >= 3 and all(widths)
    assert f"traceq {command[0]} " in page.inner_text("#command")


def two_desks(path, jobs):
    """A job a second at each desk, served in 0.5 s. At ODD the ten of second 600 to 609 wait until 610."""
    arrival = np.arange(jobs, dtype=float)
    start = np.where((arrival >= 600) & (arrival < 610), 610 + (arrival - 600) / 100, arrival + 0.25)
    desks = [
        pd.DataFrame({"station": name, "arrival_s": arrival, "start_s": begins, "departure_s": begins + 0.5})
        for name, begins in ((ODD, start), ("plain", arrival))
    ]
    pd.concat(desks).to_csv(path, index=False)
    return path


def hover(page, pane, across, down=0.6):
    box = page.locator(".pane:visible").nth(pane)
    box.scroll_into_view_if_needed()
    box = box.bounding_box()
    page.mouse.move(box["x"] + 52 + across * (box["width"] - 64), box["y"] + down * box["height"])
    return page.inner_text("#timeline-tip").splitlines()


def after_redraw(page, action):
    action()
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def test_the_timeline_zooms_hovers_and_switches_station(report, tmp_path):
    page = report("analyze", two_desks(tmp_path / "desks.csv", 1200))
    assert sorted(page.locator("option").all_inner_texts()) == [f"station {ODD}", "station plain", "whole system"]
    assert page.locator("b").count() == 0
    after_redraw(page, lambda: page.select_option("select", label=f"station {ODD}"))
    assert {"median 250 ms", "longest 250 ms"} <= set(hover(page, 1, 0.2))
    after_redraw(page, lambda: page.select_option("select", label="station plain"))
    assert {"median 0", "present, most 1"} <= set(hover(page, 1, 0.2))

    hover(page, 1, 0.45)
    page.mouse.down()
    hover(page, 1, 0.5)
    hover(page, 1, 0.55)
    after_redraw(page, page.mouse.up)
    ends = re.match(r"([\d.]+) min to ([\d.]+) min", page.inner_text("#timeline-range")).groups()
    assert list(map(float, ends)) == pytest.approx([9, 11], abs=0.1)
    assert page.locator(".pane").last.is_visible()
    after_redraw(page, page.locator("#timeline-whole").click)
    assert not page.locator(".pane").last.is_visible()


def test_a_long_trace_is_drawn_from_slices_and_its_worst_episode_from_single_jobs(report, tmp_path):
    page = report("analyze", two_desks(tmp_path / "desks.csv", 30_000))
    after_redraw(page, lambda: page.select_option("select", label=f"station {ODD}"))
    assert {"wait, mean 250 ms", "longest 250 ms"} <= set(hover(page, 1, 0.5))
    after_redraw(page, page.locator("button[data-from]").first.click)
    waits = {line for down in np.linspace(0.1, 0.9, 60) for line in hover(page, -1, 0.5, down) if "waited" in line}
    assert {"waited 10 s", "waited 9.01 s", "waited 1.09 s"} <= waits


def test_a_full_table_holds_every_row_and_sorts_by_value(report, tmp_path):
    stays = {f"class {k}": 1.5**k / 1000 for k in np.random.default_rng(1).permutation(30)}  # from 1 ms to 2 min
    rows = [(name, 200.0 * at, 200.0 * at + stay) for at, (name, stay) in enumerate(stays.items())]
    pd.DataFrame(rows, columns=["class", "arrival_s", "departure_s"]).to_csv(tmp_path / "t.csv", index=False)
    table = report("analyze", tmp_path / "t.csv").locator("details", has_text="Classes: the full table")
    table.locator("summary").click()
    table.get_by_role("button", name="response", exact=True).click()
    assert table.locator("td:first-child").all_inner_texts() == [f"class {k}" for k in range(29, -1, -1)]


def test_the_figures_on_top_claim_no_more_than_the_words(cli, tmp_path):
    """Nobody waits, so the servers are only the most seen busy."""
    arrival = np.random.default_rng(1).exponential(1, 2000).cumsum()
    visits = {"arrival": arrival, "start": arrival, "departure": arrival + 0.8}
    pd.DataFrame(visits).to_csv(tmp_path / "t.csv", index=False)
    assert "at most" in cli("analyze", tmp_path / "t.csv", "--html", tmp_path / "r.html")[1]
    page = (tmp_path / "r.html").read_text()
    assert "<dt>busy</dt><dd>≤ " in page and "Chart: headroom" not in page


def test_the_timeline_outlives_the_partitions(report, tmp_path):
    page = report("analyze", two_desks(tmp_path / "desks.csv", 1200), "--memory", "1GB")
    after_redraw(page, lambda: page.select_option("select", label=f"station {ODD}"))
    assert "wait, mean 250 ms" in hover(page, 1, 0.2)


def test_a_burst_of_drops_is_an_episode_and_keeps_to_the_wall_clock(report, tmp_path):
    """Nobody ever waits. The clocks go forward on 30 March, and 30 calls are refused from 09:00 on 2 April."""
    usual, refused = (
        pd.date_range(start, periods=count, freq=step, tz="Europe/Berlin")
        for start, count, step in (("2025-03-28", 1000, "10min"), ("2025-04-02 09:00", 30, "1min"))
    )
    calls = [
        pd.DataFrame({"arrival": usual, "start": usual, "end": usual + pd.Timedelta("1min"), "outcome": "completed"}),
        pd.DataFrame({"arrival": refused, "end": refused, "outcome": "dropped"}),
    ]
    pd.concat(calls).to_csv(tmp_path / "calls.csv", index=False)
    page = report("analyze", tmp_path / "calls.csv", "--timezone", "Europe/Berlin")
    after_redraw(page, lambda: None)
    assert page.inner_text("#timeline-range").startswith("2025-03-28 00:00 UTC+0100 to 2025-04-03 23:3")
    cells = page.locator("tr:has(button[data-from]) td").all_inner_texts()
    assert re.match(r"Wed 02 Apr (08:5|09:0)", cells[0]) and 28 <= int(cells[-1]) <= 30
    after_redraw(page, page.locator("button[data-from]").click)
    assert re.match(r"2025-04-02 (08:5|09:0).* UTC\+0200 to", page.inner_text("#timeline-range"))
