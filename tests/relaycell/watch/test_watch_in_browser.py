"""`relaycell watch` and `relaycell run --watch`, opened in a browser."""

import os
import re
import signal
import socket
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from browsers import FIREFOX, cut_off, launched
from cells import SMALL, Launched, Output, whole, write_scenario
from playwright.sync_api import expect
from processes import CASES, PATIENCE_S
from user_files import write
from worked_run import LONG_NAME, named_and_lost, worked_run

expect.set_options(timeout=1000 * PATIENCE_S)
PHONE = {"width": 400, "height": 700}
# Those that overlap another, or are nearer to another UE than to their own and have no line to it.
MISLEADING_LABELS = """() => {
    const all = (selector) => [...document.querySelectorAll(`#map ${selector}`)];
    const apart = (a, b) => Math.hypot(
        a.x + a.width / 2 - b.x - b.width / 2, a.y + a.height / 2 - b.y - b.height / 2);
    const overlap = (a, b) => Math.abs(2 * (a.x - b.x) + a.width - b.width) < a.width + b.width
        && Math.abs(2 * (a.y - b.y) + a.height - b.height) < a.height + b.height - 4;
    return all("text[data-ue]").filter((label) => {
        const box = label.getBBox(), { ue } = label.dataset;
        const [nearest] = all("circle[data-ue]")
            .sort((a, b) => apart(a.getBBox(), box) - apart(b.getBBox(), box));
        return all("text").some((other) => other !== label && overlap(other.getBBox(), box))
            || (nearest.dataset.ue !== ue && !all(`.leader[data-ue="${ue}"]`).length);
    }).map((label) => label.textContent);
}"""


@pytest.fixture(scope="module")
def browser():
    with launched() as browser:
        yield browser


@pytest.fixture
def opened(browser):
    """Opens a page, which must log nothing and ask nobody but its own server."""
    noise, strays = [], []

    def open_(url, **options):
        page = browser.new_page(**options)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: noise.append(str(what)))
        page.on("request", lambda r: r.url.startswith(url) or strays.append(r.url))
        page.goto(url)
        return page

    yield open_
    assert (noise, strays) == ([], [])


def url_of(process):
    process.says("relaycell: watch ")
    return re.search(r"http://\S+", process.stderr)[0]


@pytest.fixture
def watch(processes):
    """Serves the folder `out` until the test ends, and returns the page's address."""
    started = []

    def start(folder="out"):
        started.append(processes.start("relaycell", "watch", folder, "--port", 0))
        return url_of(started[-1])

    yield start
    for process in started:
        process.signal(signal.SIGINT)
        process.ends(0)


def test_it_follows_a_run_and_replays_it(processes, opened, watch):
    cell = Launched(processes, "--watch-port", 0, duration_s=0, epochs=1)
    page = opened(url_of(cell.launcher))
    expect(page.locator("#status")).to_have_text("running")
    air_time = page.locator("#figures dd").first
    expect(air_time).not_to_have_text(air_time.inner_text())

    cell.out.signal("relay-2", signal.SIGKILL)
    expect(page.locator("#events")).to_contain_text("relay-2 lost")
    cell.restart("relay-2")
    expect(page.locator("#events")).to_contain_text("relay-2 back")
    cell.out.next_epoch(whole)
    page.close()
    cell.stop()

    epochs, page = cell.out.epochs(), opened(watch())
    expect(page.locator("#status")).to_have_text("ended")
    expect(page.locator("#place")).to_have_text(f"epoch {len(epochs):,} of {len(epochs):,}")
    page.locator("#slider").fill("1")
    expect(page.locator("#place")).to_contain_text("epoch 1 of")
    carried = [f"{ue['carried_bits'] / epochs[0]['end_ms']:.1f}" for ue in epochs[0]["ues"]]
    assert page.locator("#ues td:nth-child(4)").all_inner_texts() == carried
    page.get_by_text("Play", exact=True).click()
    expect(page.locator("#place")).not_to_contain_text("epoch 1 of")
    page.close()


def test_a_snapshot_run_whose_names_stay_text(cli, tmp_path, opened, watch):
    names = ["<img src=x.png>", "</svg><script>alert(1)</script>", "図書館"]
    rows = "".join(f"cue,{30 * n},40,{name}\n" for n, name in enumerate(names))
    table = write(tmp_path / "ues.csv", "kind,x_m,y_m,name\n" + rows)
    run = ("run", "--in-process", "--no-report")
    cli(*run, "--ues", table, "--epochs", 3, "--watch-port", 0)
    page = opened(watch())
    expect(page.locator("#ues bdi")).to_have_text(names)
    expect(page.locator("#figures")).to_contain_text("3 of 3")
    page.locator("#map [data-ue='2'] circle").last.click(force=True)
    expect(page.locator("#subject")).to_have_text(names[1])
    assert page.locator("body script, img").count() == 0
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380

    cli(*run, write_scenario(tmp_path, **SMALL))  # a new run takes the folder
    expect(page.locator("#ues bdi")).to_have_text(["ue-1", "ue-2", "ue-3", "ue-4"])
    page.close()


def test_in_a_script_the_page_sees_the_end_of_a_stopped_run(processes, browser):
    cell = Launched(processes, "--watch-port", 0, duration_s=600, epochs=1)
    with closing(browser.new_page()) as page:  # it will log that its server is gone
        page.goto(url_of(cell.launcher))
        expect(page.locator("#status")).to_contain_text("of 600 s")
        cell.launcher.signal(signal.SIGINT)
        cell.launcher.ends(130)
        last = cell.out.epochs()[-1]
        stopped = f"stopped after {last['end_ms'] / 1000:g} of 600 s"
        expect(page.locator("#notice")).to_contain_text("The run is over. relaycell no longer")
        assert page.locator("#status").inner_text() == stopped
        assert page.locator("#place").inner_text() == f"epoch {last['epoch']} of {last['epoch']}"
    assert stopped in cell.launcher.stdout


def test_a_killed_run_with_high_rates_and_a_long_name(tmp_path, opened, watch):
    def change(epoch):
        for flow in epoch["flows"]:
            flow["offered_bits"] *= 3000
        return named_and_lost(epoch)

    folder = worked_run(tmp_path / "out", 37, change, duration_s=600)
    (folder / ".unfinished").touch()
    os.utime(folder / "epochs.jsonl", (0, 0))
    page = opened(watch(), viewport=PHONE)
    expect(page.locator("#status")).to_contain_text("killed or stalled after 3.7 of 600 s")
    assert "2,000,000" in page.locator("#charts text").all_text_contents()
    assert cut_off(page) == []
    name = page.locator("#ues button", has_text=LONG_NAME)
    assert name.evaluate("name => name.scrollWidth <= name.clientWidth")
    expect(page.locator("#events")).to_contain_text(f"{LONG_NAME} (ue-3) lost")

    handover = page.locator("#handovers button")
    expect(handover).to_have_text("0.2 s: ue-1 from relay 1 to 2")
    handover.click()
    expect(page.locator("#place")).to_contain_text("epoch 3 of")
    expect(page.locator("#map .moved")).to_have_count(1)
    expect(handover).to_be_focused()
    page.locator("#slider").fill("1")
    expect(page.locator("#note")).to_contain_text("kept the limits, but true interference was")
    page.close()


def test_the_bound_of_a_stored_optimum(opened, watch):
    page = opened(watch(CASES / "optimum"))
    expect(page.locator("#note")).to_contain_text("Proven bound: at most")
    page.close()


def test_under_a_scheduler_the_grid_shows_use(cli, tmp_path, opened, watch):
    settings = {"allocator": "greedy", "scheduler": "deadline", "duration_s": 0.2}
    cli("run", write_scenario(tmp_path, **SMALL, **settings), "--in-process", "--no-report")
    page, last = opened(watch()), Output(tmp_path / "out").epochs()[-1]
    uses = [relay["rb_use"] for relay in last["relays"]]
    titles = [f"RB {rb}: {100 * share:.0f} %" for use in uses for rb, share in enumerate(use, 1)]
    expect(page.locator("#grid title")).to_have_text(titles)
    expect(page.locator("#figures")).to_contain_text("on time so far")
    page.close()


def test_the_map_and_the_keyboard_in_a_full_cell(cli, opened, watch):
    cli("run", "--in-process", "--no-report", "--allocator", "greedy")
    page = opened(watch())
    rows = page.locator("#ues tbody button")
    for size in (PHONE, {"width": 1280, "height": 720}):
        page.set_viewport_size(size)
        page.reload()
        expect(page.locator("#map text[data-ue]")).to_have_count(24)
        assert page.evaluate(MISLEADING_LABELS) == []

    rows.last.focus()
    for _ in range(rows.count() - 1):
        page.keyboard.press("Shift+Tab")
        heading = page.locator("#ues th").first.bounding_box()
        assert page.locator(":focus").bounding_box()["y"] >= heading["y"] + heading["height"] - 1
    page.keyboard.press("Enter")
    expect(page.get_by_text("Back to the cell")).to_be_visible()
    page.get_by_text("Back to the cell").press("Enter")
    expect(page.locator("#subject")).to_have_text("All UEs")
    expect(page.locator("#subject")).to_be_focused()
    page.close()


def test_a_reload_keeps_the_place(tmp_path, opened, watch):
    worked_run(tmp_path / "out", 300)
    page = opened(watch(), viewport=PHONE)
    page.locator("#slider").fill("7")
    page.locator("#near").check()
    page.locator("#ues button").nth(1).click()
    expect(page.locator("#subject")).to_have_text("ue-2")
    down = page.evaluate("scrollY")
    page.reload()
    expect(page.locator("#place")).to_have_text("epoch 7 of 300")
    expect(page.locator("#subject")).to_have_text("ue-2")
    expect(page.locator("#near")).to_be_checked()
    assert page.evaluate("scrollY") == pytest.approx(down, abs=40) and down > 500
    page.close()


@pytest.mark.skipif(FIREFOX, reason="the finger is Chromium's")
def test_a_finger_chooses_by_a_tap_and_not_by_scrolling(tmp_path, opened, watch):
    worked_run(tmp_path / "out")
    page = opened(watch(), viewport=PHONE, has_touch=True)
    screen = page.context.new_cdp_session(page)
    chart, ue = page.locator("#charts svg").first, page.locator("#map text[data-ue='2']")
    for target in (ue, page.locator("#grid [data-ue]").first, chart):
        target.evaluate("target => target.scrollIntoView({block: 'center'})")
        box, down = target.bounding_box(), page.evaluate("scrollY")
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        for kind, moved in (("touchStart", 0), ("touchMove", 40), ("touchMove", 80)):
            touch = {"type": kind, "touchPoints": [{"x": x, "y": y + moved}]}
            screen.send("Input.dispatchTouchEvent", touch)
        screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        for _ in range(PATIENCE_S * 60):
            if page.evaluate("new Promise(requestAnimationFrame).then(() => scrollY)") < down:
                break
        assert page.evaluate("scrollY") < down
    page.reload()  # whatever was chosen is now shown
    expect(page.locator("#place")).to_have_text("epoch 10 of 10")
    expect(page.locator("#subject")).to_have_text("All UEs")
    ue.tap()
    expect(page.locator("#subject")).to_have_text("ue-2")
    chart.tap(position={"x": 50, "y": 50})
    expect(page.locator("#place")).to_have_text("epoch 1 of 10")
    page.close()


def test_it_serves_only_its_page_and_only_as_localhost(tmp_path, watch):
    worked_run(tmp_path / "out", 1)
    address = urlsplit(watch())
    assert address.hostname == "127.0.0.1"

    def status(path, host=address.netloc):
        with closing(HTTPConnection(address.netloc, timeout=PATIENCE_S)) as connection:
            connection.request("GET", path, headers={"Host": host})
            with connection.getresponse() as answer:
                answer.read()
                return answer.status

    assert status("/") == status("/state?epoch=x&ue=-1", "localhost:8000") == 200
    assert {status("/state", host) for host in ("example.org", "localhost.example.org")} == {403}
    assert {status(path) for path in ("/epochs.jsonl", "/server.py", "/../result.py")} == {404}


def test_bad_input_is_one_line_before_anything_starts(cli, tmp_path):
    worked_run(tmp_path / "old", 1)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        for words, cause in [
            (("run", "--watch-port", port), f"port {port}: Address already in use"),
            (("watch", "old", "--port", port), f"port {port}: Address already in use"),
            (("watch", "nowhere"), "there is no such folder"),
        ]:
            (line,) = cli(*words, code=2).stderr.splitlines()
            assert cause in line
    assert not (tmp_path / "out").exists()


def test_modes_and_switches_are_shown(cli, tmp_path, watch, opened):
    settings = {"allocator": "greedy", "d2d_mode": "direct", "d2d_distance_m": 10}
    scenario = write_scenario(tmp_path, **SMALL, **settings, duration_s=0.3, discovery_ms=10)
    cli("run", scenario, "--in-process")
    page = opened(watch(), viewport=PHONE)
    expect(page.locator("#handovers li")).to_contain_text(["ue-2 to direct", "ue-4 to direct"])
    expect(page.locator('#ues tr[data-ue="2"] td').nth(-3)).to_have_text("direct")
    expect(page.locator("#grid .direct")).to_have_count(2)
    clipped = "all => all.filter(th => th.scrollWidth > th.clientWidth).map(th => th.textContent)"
    assert page.locator("#ues th").evaluate_all(clipped) == cut_off(page) == []
