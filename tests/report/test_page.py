"""The HTML report in a real browser, and names from a trace staying text wherever they are shown."""

import base64
import re
import shutil
from xml.etree import ElementTree

import pandas as pd
import pytest

import traceq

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
        assert "<table>" in html and "&lt;script&gt;" in html and "<script" not in html and "\x1b" not in html
    pictures = [ElementTree.fromstring(base64.b64decode(data)) for data in re.findall(r"base64,([^\"]+)", page)]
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


@pytest.mark.xdist_group("browser")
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
def test_the_report_opens_offline_on_a_phone(browser, samples, hostile, cli, tmp_path, command):
    report = tmp_path / "r.html"
    assert cli(command[0], samples / command[1] if command[1] else hostile, *command[2:], "--html", report)[0] == 0
    page, complaints, requests = browser.new_page(viewport={"width": 390, "height": 800}), [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: complaints.append(what))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri(), wait_until="load")
    assert not complaints
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) >= 3 and all(widths)
    assert f"traceq {command[0]} " in page.inner_text("code")
