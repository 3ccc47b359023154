import contextlib
import math
import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("selenium")

from selenium.webdriver import ActionChains, Keys

from tests.status.measured import IDS, WALLED_IN, measured_snapshot
from tests.waiting import wait_for
from tests.web.browser import CHROMEDRIVER, CHROMIUM, chromium, set_screen
from tests.web.support import ledger, make_site, serving, snapshot, status
from uavd.core.fleet.ids import topic_id
from uavd.core.geo.relief import Relief

pytestmark = [
    pytest.mark.waits(1.2),
    pytest.mark.skipif(not (CHROMIUM and CHROMEDRIVER), reason="chromium and chromedriver are not on PATH"),
]


class Page:
    def __init__(self, browser):
        self.browser, self.run = browser, browser.execute_script

    def text(self, name):
        return self.run("const e = document.getElementById(arguments[0]); return e.hidden ? '' : e.textContent", name)

    def rows(self):
        return self.run(
            "return [...document.querySelectorAll('#rows .row:not([hidden])')]"
            ".map((row) => [...row.querySelectorAll(':scope > :not([hidden])')].map((cell) => cell.textContent))"
        )

    def element(self, selector):
        return self.browser.find_element("css selector", selector)

    def patch(self, colour):
        """The area and centre of the map's pixels that have this colour of the style sheet."""
        return self.run(
            """
            const canvas = document.getElementById('map-devices'), pen = canvas.getContext('2d');
            pen.fillStyle = getComputedStyle(document.documentElement).getPropertyValue(arguments[0]);
            const wanted = parseInt(pen.fillStyle.slice(1) + 'ff', 16);
            const pixels = new DataView(pen.getImageData(0, 0, canvas.width, canvas.height).data.buffer);
            let area = 0, x = 0, y = 0;
            for (let k = 0; k < pixels.byteLength / 4; k++) {
              if (pixels.getUint32(4 * k) === wanted) { area++; x += k % canvas.width; y += k / canvas.width; }
            }
            return area ? {area, x: x / area - canvas.width / 2, y: y / area - canvas.height / 2} : null;
            """,
            colour,
        )


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextlib.contextmanager
def daemon(first, port=None):
    """A server whose ``snapshot`` keeps coming, unless it is ``None``."""
    done = threading.Event()
    with serving(port) as server:

        def keep_updating():
            while not done.wait(0.2):
                if current := server.snapshot:
                    server.update(current)

        server.snapshot = first
        server.update(first)
        threading.Thread(target=keep_updating, daemon=True).start()
        try:
            yield server
        finally:
            done.set()


@pytest.fixture
def visit(browser):
    with contextlib.ExitStack() as stack:

        def visit(first, width=1280, height=900, **screen):
            server = stack.enter_context(daemon(first))
            stack.callback(browser.get, "about:blank")
            set_screen(browser, width, height, **screen)
            browser.get_log("browser")
            browser.get(server.url)
            page = Page(browser)
            wait_for(lambda: page.text("state") != "Connecting" and (first.site is None or page.rows()))
            return page, server

        yield visit


def test_only_a_link_that_is_up_on_a_live_page_is_green(visit):
    states = {"mavlink": "up", "mqtt": "down", "antenna": "unknown", "flight_log": "off"}
    links = {name: {"ok": state in ("up", "off"), "state": state, "detail": "x"} for name, state in states.items()}
    page, server = visit(snapshot(make_site(3), links=links))
    colours = "return [...document.querySelectorAll('#links i')].map((dot) => getComputedStyle(dot).backgroundColor)"
    green, *others = page.run(colours)
    assert len({green, *others}) == 4 and "Unknown: x" in page.text("links")
    server.snapshot = snapshot(make_site(3), healthy=False, links=links)
    wait_for(lambda: green not in page.run(colours))


def test_the_map_and_the_panels_show_the_snapshot_and_follow_it(visit):
    site = replace(
        make_site(3),
        east_m=np.array([-80.0, 80, 0]),
        north_m=np.array([60.0, -60, -60]),
        activation=np.array([0.9, 0.05, 0.3]),
    )
    page, server = visit(snapshot(site, [-2, 1.5, -math.inf]))
    assert (page.text("state"), page.text("served"), page.text("worst")) == ("Active", "2 / 3", "2.00 mW")
    assert "AntennaDown: no answer within 3 s" in page.text("links")
    assert page.rows() == [
        ["node-0", "90.0%", "0.0 dBm", "–", "0.900 mW", "−2.0 dB", "0.00 µWh", "100.0%", "> 100 years"],
        ["node-2", "30.0%", "2.0 dBm", "–", "0.475 mW", "no beam", "1.00 mWh", "99.9%", "416 days"],
        ["node-1", "5.0%", "1.0 dBm", "–", "0.0629 mW", "+1.5 dB", "2.00 mWh", "99.9%", "208 days"],
    ]
    assert (page.text("life"), page.text("life-note")) == ("node-1", "lasts 208 days, 99.9% left")
    assert (page.text("hover"), page.text("counted").endswith("radiated energy only")) == ("0.60×", True)
    assert "Runs out firstnode-1" in page.text("energy")
    assert "2 faults; the last: the broker closed the connection" in page.text("links")
    short, enough = wait_for(lambda: page.patch("--margin-short")), page.patch("--margin-enough")
    assert short["x"] < 0 < enough["x"] and short["y"] < 0 < enough["y"]
    assert short["x"] / short["y"] == pytest.approx(80 / 60, abs=0.02)
    assert short["area"] > 3 * enough["area"]

    # The beam is 90° wide at 100 m, so its rim lies 100 m from the UAV.
    alpha = "const c = document.getElementById('map-vehicle');"
    alpha += "return c.getContext('2d').getImageData(c.width / 2 - arguments[0], c.height / 2, 1, 1).data[3]"
    pixels_per_m = enough["x"] / 80
    assert page.run(alpha, 97 * pixels_per_m) > 0 == page.run(alpha, 103 * pixels_per_m)

    tap = ActionChains(page.browser, duration=0)
    tap.move_to_element_with_offset(page.element("#map-vehicle"), enough["x"], enough["y"]).click().perform()
    assert page.text("picked-id") == "node-1"
    wait_for(page.element("#fit-area").is_displayed)
    page.element("#fit-area").click()
    wait_for(lambda: page.patch("--margin-short")["x"] > short["x"] / 2)

    server.snapshot = snapshot(make_site(2, ids=["new", "newer"]), [5, 5], state="pilot", motion=None, vehicle=None)
    wait_for(lambda: page.text("state") == "Pilot flying" and len(page.rows()) == 2)
    wait_for(lambda: page.patch("--margin-short") is None)
    fetched = page.run("return performance.getEntriesByType('resource').map((entry) => entry.name)")
    assert all(url.startswith(server.url) for url in fetched)
    assert page.browser.get_log("browser") == []


def test_hostile_ids_stay_text_and_a_phone_needs_no_sideways_scrolling(visit):
    ids = ["<img src=x onerror=\"document.title='owned'\">", "</script><b id=injected>", "__proto__", "W" * 128]
    fleet = status()["fleet"] | {"left_out": dict.fromkeys(ids, "at 0,0"), "left_out_count": 4}
    service = status()["service"] | {"worst_device": ids[3]}
    site = make_site(5, ids=[*ids, "a\u202eb"])
    words = {"reason": ids[1] + ids[3], "advice": "land: " + ids[0]}
    energy = status()["energy"] | {"limiting_device": ids[0] + ids[3]}
    page, _ = visit(snapshot(site, fleet=fleet, service=service, energy=energy, **words), 360, 740, phone=True)
    assert words["advice"] in page.text("attention")
    assert {row[0] for row in page.rows()} == {*ids, "a\\u202eb"}
    assert all(name in page.text("attention") for name in ids)
    for row in page.browser.find_elements("css selector", "#rows .row:not([hidden])"):
        page.run("arguments[0].click()", row)
        assert page.run("return document.querySelectorAll('main img, #injected').length") == 0
        assert page.run("return document.documentElement.scrollWidth") == 360
    assert page.browser.title == "Active · uavd"
    assert page.browser.get_log("browser") == []


def test_an_address_at_the_start_of_the_reason_keeps_its_case(visit):
    reason = "udpin:127.0.0.1:14550: no autopilot heard"
    page, _ = visit(snapshot(make_site(3), state="no_vehicle", reason=reason))
    assert page.run("return document.getElementById('reason').innerText") == reason
    assert (
        page.run("return getComputedStyle(document.getElementById('reason'), '::first-letter').textTransform") == "none"
    )


def test_a_name_that_is_encoded_in_its_id_is_shown_as_it_was_written(visit):
    names = ["barn/north #2", "👩\u200d🌾", "50%"]
    page, _ = visit(snapshot(make_site(3, ids=list(map(topic_id, names)))))
    assert {row[0] for row in page.rows()} == set(names)


def test_ten_thousand_devices_take_twenty_rows_and_can_be_sorted_searched_and_scrolled(visit):
    margin_db = np.full(10_000, 2.0)
    margin_db[7777] = -3
    page, _ = visit(snapshot(make_site(10_000), margin_db))
    assert (page.text("shown"), len(page.rows())) == ("10,000", 20)
    assert wait_for(lambda: page.patch("--margin-enough"))["area"] > 10_000
    page.element("#columns > :nth-child(6) button").click()
    assert page.rows()[0][0] == "node-7777"
    page.element("#columns > :nth-child(1) button").click()
    page.run("document.getElementById('table').scrollTop = 1e9")
    wait_for(lambda: page.rows()[-1][0] == "node-9999")
    page.element("#filter").send_keys("E-123")
    assert [row[0] for row in page.rows()] == ["node-123", *(f"node-123{digit}" for digit in range(10))]


def test_the_page_says_when_it_is_not_live_and_recovers(visit):
    nothing = dict.fromkeys(("motion", "plan", "vehicle", "target", "service"))
    page, server = visit(replace(snapshot(state="no_vehicle", **nothing), area=None))
    assert (page.text("state"), page.text("served")) == ("No vehicle", "– / 3")
    assert page.browser.get_log("browser") == []
    server.snapshot = snapshot(healthy=False)
    wait_for(lambda: "not running properly" in page.text("alarm"))
    server.stop()
    wait_for(lambda: "No answer from uavd" in page.text("alarm"))
    with daemon(snapshot(make_site(3)), server.port):
        wait_for(lambda: page.text("alarm") == "" and len(page.rows()) == 3)


def test_measured_links_get_their_columns_and_a_picked_device_shows_its_learned_map(visit):
    shown = measured_snapshot()
    # Only the north-east is worse than the model, so the picture's orientation shows.
    maps = SimpleNamespace(
        offset_db=lambda _, east, north, __: (20.0 * np.outer(north > 0, east > 0), np.zeros((len(north), len(east))))
    )
    page, server = visit(replace(shown, uplinks=replace(shown.uplinks, maps=maps)))
    wait_for(lambda: len(page.rows()[0]) == 12)
    page.element('#columns [data-key="expected"] button').click()
    assert [page.rows()[0][column] for column in (0, -3, -2, -1)] == ["dead", "–", "0.0%", "–"]
    assert "--margin-short" in page.element("#rows .row").get_attribute("style")
    assert "Silent: dead" in page.text("attention") and "5 of" in page.text("uplinks")

    page.element('#columns [data-key="offset"] button').click()
    page.element("#rows .row").click()
    assert page.text("picked-id") == IDS[WALLED_IN]
    assert f"extra loss {page.rows()[0][-1]}" in page.text("picked-link")
    tinted = "const c = document.getElementById('map-devices'); return [[1, -1], [-1, -1], [1, 1]].map(([x, y]) =>"
    tinted += "c.getContext('2d').getImageData(c.width / 2 + 50 * x, c.height / 2 + 50 * y, 1, 1).data[3] > 200)"
    wait_for(lambda: page.run(tinted) == [True, False, False])

    server.snapshot = snapshot(shown.site)
    wait_for(lambda: len(page.rows()[0]) == 9 and not any(page.run(tinted)))
    # The page polls the status, the devices and the scene separately, so each needs a wait of its own.
    wait_for(lambda: page.text("uplinks-card") == page.text("learned-key") == "")
    assert [entry for entry in page.browser.get_log("browser") if "link-map" not in entry["message"]] == []


def test_the_relief_is_drawn_from_the_daemon_s_own_grid(visit):
    east, north = np.meshgrid(*[np.linspace(-300, 300, 401)] * 2)
    ground = np.where((east < -40) & (north > 40), np.nan, 700 + 0.3 * east).astype(np.float32)
    site = replace(make_site(3), relief=Relief(-300, -300, 1.5, ground, 30))
    terrain = {"state": "refused", "reason": "31 m off", "offset_m": -31.0, "resolution_m": 30.0, "ground_amsl_m": 700}
    page, server = visit(snapshot(site, terrain=terrain))
    wait_for(lambda: "610 to 790 m above sea level, with a line every 10 m" in page.text("relief-key"))
    assert page.text("height-title") == "Height above ground"
    assert "−31.0 m, autopilot less map" in page.text("terrain")
    assert "Terrain map: 31 m off" in page.text("attention")
    # Each corner of the map, by how much more red than green it is. The gap lies in the north-west.
    redness = """
        const canvas = document.getElementById('map-devices'), pen = canvas.getContext('2d');
        return [[0.2, 0.1], [0.2, 0.9]].map(([x, y]) => {
          const [red, green] = pen.getImageData(x * canvas.width, y * canvas.height, 1, 1).data;
          return red - green > 120;
        });"""
    wait_for(lambda: page.run(redness) == [True, False])
    uphill, downhill = page.browser.execute_async_script(
        """Promise.all([import('./page/relief.js'), import('./page/feed.js')]).then(async ([{Relief}, feed]) => {
          const rim = new Relief(await feed.getRelief()).footprint({east_m: 0, north_m: 0, height_m: 100}, 90, 1000);
          arguments[0]([rim[rim.length / 4][0], rim[3 * rim.length / 4][0]]);
        })"""
    )
    assert (uphill, downhill) == pytest.approx((100 / 1.3, -100 / 0.7), abs=0.1)
    server.snapshot = snapshot(make_site(3))
    wait_for(lambda: not page.text("relief-key") and not page.text("terrain-card"))
    assert page.browser.get_log("browser") == []


def test_the_aircraft_s_pack_and_its_time_on_station(visit):
    aircraft = {"tethered": False, "pack": 0.62, "judged_by": "current", "reserve": 0.25, "wind_m_s": 4.2}
    page, _ = visit(snapshot(aircraft=aircraft | {"on_station_s": 45, "return_s": 50, "return_share": 0.08}))
    wait_for(lambda: "62%, by its current" in page.text("aircraft"))
    assert "45 s" in page.text("aircraft") and "50 s and 8%" in page.text("aircraft")


EUIS = [f"70B3D57ED00{number:05X}" for number in range(60)]


def test_a_round_shows_its_stops_and_who_is_done_owed_or_missed(visit):
    stops = [{"east_m": 20 * k, "north_m": 0, "state": state} for k, state in enumerate(("passed", "present", "ahead"))]
    round = {"number": 2, "state": "collecting", "done": 1, "heard": 0, "owed": 1, "missed": 1, "collected_bytes": 2000}
    round |= {"stops": stops, "lands_in_s": 45, "more_packs": 1, "done_ids": ["node-0"], "owed_ids": ["node-1"]}
    page, _ = visit(snapshot(make_site(3), round=round | {"missed_ids": {"<b>node-2</b>": "was not heard"}}))
    wait_for(lambda: "1 of 3 passed" in page.text("round"))
    assert all(words in page.text("round") for words in ("node-1", "<b>node-2</b> was not heard", "1 more pack"))
    assert "1 owed, 1 missed" in page.text("served-note")


def troubled():
    """The second device is outside the beam, and its battery is at 2%. Another is left out, and the antenna is down."""
    site = make_site(60, ids=EUIS)
    group = {"cause": "outside the beam", "count": 1, "devices": [EUIS[1]]}
    shown = snapshot(
        site,
        np.where(np.arange(60) == 1, -math.inf, 2),
        service={"served": 59, "devices": 60, "objective_dbm": 3.0, "worst_device": EUIS[1], "below_target": [group]},
        fleet=status()["fleet"] | {"devices": 61, "left_out": {"far": "at 0,0"}, "left_out_count": 1},
        energy=status()["energy"]
        | {"limiting_device": EUIS[1], "remaining": 0.02, "low": {EUIS[1]: 0.02}, "low_count": 1},
    )
    batteries = replace(ledger(site), remaining=np.where(np.arange(60) == 1, 0.02, 0.9))
    return replace(shown, energy=batteries, shortfall=2 * (np.arange(60) == 1))


def in_view(page, selector):
    box = page.run("return arguments[0].getBoundingClientRect().toJSON()", page.element(selector))
    return box["height"] > 0 and box["top"] >= -1 and box["bottom"] <= page.run("return innerHeight") + 1


@pytest.mark.parametrize("width", [1280, 920, 390])
def test_what_is_wrong_is_at_the_top_and_no_id_or_unit_is_cut(visit, width):
    page, _ = visit(troubled(), width, 800, phone=width < 500)
    assert in_view(page, "#attention") and "bad" in page.element("#state").get_attribute("class")
    for words in ("Antenna down", f"1 outside the beam: {EUIS[1]}", "Left out: far", f"Low battery: {EUIS[1]} (2%)"):
        assert words in page.text("attention")
    assert (page.text("served"), page.text("served-note")) == ("59 / 61", "1 below target, 1 left out")
    cut = "return [...document.querySelectorAll('.row > *, .tiles *')].filter((e) => e.scrollWidth > e.clientWidth)"
    assert page.run(cut + ".map((e) => e.textContent)") == []
    assert page.run("return document.documentElement.scrollWidth") <= width
    page.element("#filter").send_keys(EUIS[1])
    assert page.element("#rows .low").text == "2.0%" and wait_for(lambda: page.patch("--bad"))


def touch(page, *strokes):
    """Each stroke is one finger's start and end."""
    for kind, share in (("touchStart", 0), *(("touchMove", step / 5) for step in range(1, 6))):
        points = [{"x": x0 + share * (x1 - x0), "y": y0 + share * (y1 - y0)} for (x0, y0), (x1, y1) in strokes]
        page.browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    page.browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def test_on_a_phone_a_pick_shows_the_device_and_its_battery_and_a_swipe_always_scrolls(visit):
    page, _ = visit(troubled(), 390, 800, phone=True)
    page.element("#filter").send_keys(EUIS[1])
    page.element("#rows .row").click()
    assert in_view(page, "#map") and in_view(page, "#picked")
    assert page.element("#picked").rect["y"] >= page.element("#map").rect["y"] + page.element("#map").rect["height"]
    assert "battery 2.0%" in page.text("picked-battery") and "outside the beam" in page.text("picked-cause")

    touch(page, ((150, 200), (100, 200)), ((250, 200), (300, 200)))
    assert page.element("#fit-site").get_attribute("aria-pressed") == "false"
    for _ in range(2):
        page.run("document.getElementById('map').scrollIntoView()")
        before = page.run("return scrollY")
        touch(page, ((200, 300), (205, 150)))
        wait_for(lambda before=before: page.run("return scrollY") > before + 50, limit_s=5)


def test_the_keyboard_picks_a_device(visit):
    page, _ = visit(troubled())
    page.element("#filter").send_keys(Keys.TAB)
    names = [row[0] for row in page.rows()]
    ActionChains(page.browser).send_keys(Keys.DOWN, Keys.DOWN, Keys.DOWN, Keys.UP).perform()
    assert page.text("picked-id") == names[1]
    ActionChains(page.browser).send_keys(Keys.END).perform()
    assert page.element("#rows .chosen").get_attribute("aria-rowindex") == "61"
    ActionChains(page.browser).send_keys(Keys.ESCAPE).perform()
    assert page.text("picked") == ""
    page.element("#filter").send_keys(EUIS[7], Keys.ENTER)
    assert page.text("picked-id") == EUIS[7]


def test_rows_stay_under_the_pointer_while_figures_and_cards_change(visit):
    calm = snapshot(make_site(60, ids=EUIS), links={})
    page, server = visit(calm)
    page.run("scrollTo(0, 300)")
    ActionChains(page.browser, duration=0).move_to_element(page.element("#row-1")).perform()
    box = page.run("return document.getElementById('row-1').getBoundingClientRect().toJSON()")
    under = f"return document.elementFromPoint(100, {box['y'] + 17}).textContent"
    before, rows = page.run(under), page.rows()
    server.snapshot = replace(troubled(), power_dbm=calm.power_dbm[::-1])
    wait_for(lambda: page.text("attention") and page.rows() != rows)
    assert page.run(under) == before == rows[1][0]
    ActionChains(page.browser, duration=0).move_to_element(page.element("#filter")).perform()
    wait_for(lambda: page.rows()[1][0] != before)


def test_a_lost_autopilot_leaves_a_red_strip(visit):
    page, server = visit(snapshot(make_site(3), service=status()["service"] | {"served": 3}))
    red = """const c = document.getElementById('chart');
        const {data} = c.getContext('2d').getImageData(0, 0, c.width, c.height);
        return data.some((value, k) => k % 4 == 0 && value > 190 && data[k + 1] < 60 && data[k + 3] == 255)"""
    assert not page.run(red)
    server.snapshot = None
    for now in range(2, 12, 2):
        server.update(snapshot(make_site(3), now=now, state="no_vehicle", service=None, on_station=True))
    wait_for(lambda: page.run(red))


def test_a_plan_that_is_not_in_use_is_not_shown(visit):
    energy = status()["energy"] | {"hover_ratio": None, "compared_s": 0.3}
    page, _ = visit(snapshot(make_site(3), place_by="measured", powers_by="measured", energy=energy))
    assert "Place bythe measured links" in page.text("plan") and "Worst device2.00 mW" in page.text("plan")
    assert "optimal" not in page.text("plan") and "1.78 mW" not in page.text("plan")
    assert (page.text("hover"), page.text("hover-note")) == ("–", "not compared on measured links")
