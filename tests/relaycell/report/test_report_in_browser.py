"""report.html, opened in a browser."""

import json
import signal

import pytest
from browsers import FIREFOX, cut_off, launched
from cells import Launched, whole
from user_files import write
from worked_run import LONG_NAME, named_and_lost, worked_run

import relaycell
from relaycell.report import report_html

PLOTS = {"map", "grid", "rounds", "rates", "limits", "messages", "bytes"}


@pytest.fixture(scope="module")
def browser():
    with launched() as browser:
        yield browser


@pytest.fixture
def opened(browser):
    """Opens a report, which must log nothing, fetch nothing, and cut off no label."""
    page, noise, requests = browser.new_page(offline=not FIREFOX), [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: noise.append(str(what)))
    page.on("request", lambda request: requests.append(request.url))

    def open_(path):
        page.goto(path.as_uri())
        assert cut_off(page) == []
        assert noise == []
        assert requests == [path.as_uri()] * (not FIREFOX)  # it tells of no file
        return page

    yield open_
    page.close()


def plots_of(page):
    shown = [
        figure for figure in page.locator("figure").all() if figure.locator("svg").is_visible()
    ]
    return {figure.get_attribute("id").removeprefix("plot-") for figure in shown}


def test_the_report_of_a_run(cli, tmp_path, opened):
    cli("run", "--in-process")
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    page = opened(tmp_path / "out" / "report.html")

    verdict = page.locator("section").first.inner_text()
    assert verdict.startswith(f"{sum(ue['served'] for ue in result['ues'])} of 24 UEs served")
    assert f"Converged in {result['rounds']} rounds" in verdict
    assert "All limits kept" in verdict
    assert plots_of(page) == PLOTS
    delivered = page.locator("#ues td:nth-child(10)").all_inner_texts()
    assert delivered == [f"{ue['delivered_bps'] / 1000:.1f}" for ue in result["ues"]]
    texts = page.locator("#plot-bytes text").all_text_contents()
    for kind, sent in result["messages"].items():
        assert {kind, f"{sent['bytes']:,}"} <= set(texts)

    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_the_report_of_a_timed_run(cli, tmp_path, opened):
    cli("report", worked_run(tmp_path / "out"))
    page = opened(tmp_path / "out" / "report.html")
    assert page.locator("h1").inner_text() == "50.0 % of the offered bits carried in 1 s"
    assert plots_of(page) == PLOTS - {"rates"} | {"carried", "delays", "flows"}
    row = page.locator("#flows tbody tr").nth(1).inner_text().split("\t")
    assert row[4:] == ["256.0", "128.0", "43.8 %", "2.0", "100.0", "100.0", "0"]
    assert "The run ended before its last grant" in page.locator("#plan").inner_text()

    worst = page.locator("#verdict #worst li").all_inner_texts()
    assert [text.split()[0] for text in worst] == ["ue-3", "ue-2"]
    headings = page.locator("#last-plan section h2").all_inner_texts()
    assert len(headings) == 5 and all(text.endswith("in the last plan") for text in headings)
    assert "served" not in page.locator("#ues, #plan").evaluate_all(
        "e => e.map(x => x.innerText)+''"
    )

    page.set_viewport_size({"width": 400, "height": 700})
    hidden = "all => all.filter(box => box.scrollWidth > box.clientWidth).length"
    assert page.locator("html, figure, figure div").evaluate_all(hidden) == 0
    page.locator("#plot-carried").get_by_label("enlarge").check()
    assert page.locator("#plot-carried svg").bounding_box()["width"] >= 700
    assert page.locator("html").evaluate_all(hidden) == 0
    assert page.locator("#flows").get_by_text("scrolls sideways").is_visible()


@pytest.mark.parametrize(("killed", "how"), [(False, "Stopped"), (True, "Killed or still running")])
def test_a_run_short_of_its_end_with_a_named_ue_lost(tmp_path, opened, killed, how):
    folder = worked_run(tmp_path, 37, named_and_lost, duration_s=600)
    if killed:
        (folder / ".unfinished").touch()
    page = opened(write(tmp_path / "report.html", report_html(folder)))
    assert page.locator("h1").inner_text().startswith(f"{how} after 3.7 of 600 s. 50.0 % of")
    assert f"Lost during the run: {LONG_NAME} (ue-3)." in page.locator("#verdict").inner_text()
    assert page.locator("#nodes td").nth(1).inner_text() == f"{LONG_NAME} (ue-3)"
    assert f"{LONG_NAME[:17]}… (ue-3)" in page.locator("#nodes text").all_text_contents()
    assert "Only the first 3.7 of 600 s." in relaycell.load(folder).summary()


def test_names_stay_text(tmp_path, opened):
    names = [
        "<script>alert(1)</script>",
        "<img src=x.png>",
        "</svg></td>&amp;",
        "$a$",
        "図書館",
        "W" * 99,
    ]
    rows = "".join(f"cue,{30 * n},40,99999,{name}\n" for n, name in enumerate(names[::-1]))
    table = write(tmp_path / "ues.csv", "kind,x_m,y_m,rate_kbps,name\n" + rows)
    page = opened(write(tmp_path / "report.html", relaycell.simulate(ues=table).to_html()))
    assert page.locator("#ues td:nth-child(2)").all_inner_texts() == names[::-1]
    assert all(name in page.locator("#verdict").inner_text() for name in names)
    assert "$a$ (3)" in page.locator("#plot-rates text").all_text_contents()
    assert page.locator("script, img").count() == 0


def test_240_ues(tmp_path, opened):
    result = relaycell.simulate(cues_per_relay=50, d2d_pairs_per_relay=30, rbs=100, max_rounds=2)
    page = opened(write(tmp_path / "report.html", result.to_html()))
    assert plots_of(page) == PLOTS
    assert page.locator("#ues tbody tr").count() == 240
    assert page.locator("#ues tr.bad").count() == (~result.served).sum()


def test_a_relay_lost_and_back(processes, cli, tmp_path, opened):
    cell = Launched(processes)
    cell.out.signal("relay-2", signal.SIGKILL)
    cell.out.next_epoch(lambda result: not whole(result))
    cell.restart("relay-2")
    cell.out.next_epoch(whole)
    cell.stop()
    cli("report", "out")

    page = opened(tmp_path / "out" / "report.html")
    assert plots_of(page) == PLOTS | {"epochs", "timeline"}
    assert "relay-2" in page.get_by_text("Back during the run").inner_text()
    rows = [row.split("\t")[1:3] for row in page.locator("#timeline tbody tr").all_inner_texts()]
    assert rows.index(["relay-2", "lost"]) < rows.index(["relay-2", "back"])
    assert {"relay-2", "lost", "back"} <= set(
        page.locator("#plot-timeline text").all_text_contents()
    )
