"""The panels of plugins' listings, through the console's server and in a browser."""

import json
import os

import pytest
from playwright.sync_api import expect

from tests.console.sample import MARKUP
from tests.plugins.conftest import install  # noqa: F401
from tests.support import eventually

PLUGINS = '''
    import asyncio, json, sys, threading, time
    from pathlib import Path
    from scoutdi.plugins import Listing, Plugin

    class Basket:
        pass

    class Orders(Plugin):
        """Lists the rows in orders.json, and reuses its lists for whatever the file has next."""

        def configure(self, section):
            section.add_bean("basket", class_=Basket, scope="request")
            self.rows = [[] for _ in range(9)]

        def listing(self, app):
            app.get(Basket)
            data = json.loads(Path("orders.json").read_text())
            for row, cells in zip(self.rows, data["rows"]):
                row[:] = cells

            async def ship(row):
                await asyncio.sleep(0)
                return f"Shipped {row[0]} at {row[1]} in a {type(await app.aget(Basket)).__name__}"

            def refuse(row):
                raise OSError(f"{row[0]}\\nrefused {row[2]} by https://ada:pw@bank.test")

            actions = {"Ship": ship, "Tell": " ".join, "Refuse": refuse, "Exit": sys.exit, "Print": print}
            return Listing(data["title"], ["order", "step", "token"], self.rows[: len(data["rows"])], actions)

    class Stuck(Plugin):
        def listing(self, app):
            print("stuck is read")
            while not Path("unstuck").exists():
                time.sleep(0.05)
            return Listing("Unstuck", ["a"], [])

    class Huge(Plugin):
        def listing(self, app):
            return Listing("Huge", range(45), [["x" * 9999, 10**20]] + [range(45)] * 100_000)

    class Absent(Plugin):
        def listing(self, app):
            return None

    class Quiet(Plugin):
        pass
'''
ROWS = [["a", "new", "t0ken-a"], ["b", "new", "t0ken-b"]]


def write_orders(project, rows, title="Open orders"):
    project.write("next.json", json.dumps({"title": title, "rows": rows})).replace("orders.json")


@pytest.fixture
def start(project, install, start_console):  # noqa: F811
    """Runs an app with the sections that are named."""

    def start(*keys, options=()):
        project.write("acme.py", PLUGINS)
        project.write("app.yaml", "".join(f"{key}: {{}}\n" for key in keys))
        write_orders(project, ROWS)
        site = install(**{key: f"acme:{key.title()}" for key in keys})
        path = [str(site), str(project.folder), *filter(None, [os.environ.get("PYTHONPATH")])]
        return start_console(*options, env={"PYTHONPATH": os.pathsep.join(path)})

    return start


def panel_of(console, key, condition=lambda panel: panel["reading"]):
    def matching():
        return [panel for panel in console.state()["listings"] if panel["key"] == key and condition(panel)]

    return eventually(matching)[0]


def act(console, panel, row, label, method="POST", **options):
    query = {"key": panel["key"], "reading": panel["reading"], "action": panel["actions"].index(label)}
    reply = console.request("/listing", method, row=row, **{**query, **options})
    return reply.status, json.loads(reply.text)["result"] if reply.status == 200 else reply.text


def test_an_action_gets_the_row_that_was_shown_and_its_outcome_is_masked(project, start):
    console = start("orders")
    seen = panel_of(console, "orders")
    assert seen["rows"] == [["a", "new", "***"], ["b", "new", "***"]]
    write_orders(project, [["c", "paid", ""]])
    panel_of(console, "orders", lambda panel: panel["rows"] == [["c", "paid", ""]])
    assert act(console, seen, 0, "Ship") == (200, "Shipped a at new in a Basket")
    assert act(console, seen, 1, "Tell") == (200, "b new ***")
    assert act(console, seen, 1, "Refuse") == (409, "OSError: b refused *** by https://ada:***@bank.test")
    assert act(console, seen, 1, "Exit") == (409, "SystemExit: ['b', 'new', '***']")
    assert "Traceback" not in console.process.output


def test_an_action_is_guarded_like_those_of_jobs(start):
    console = start("orders")
    seen = panel_of(console, "orders")
    refusals = [
        (403, {"token": None}),
        (403, {"token": "wrong"}),
        (403, {"headers": {"Origin": "http://example.test"}}),
        (403, {"headers": {"Host": "example.test"}}),
        (405, {"method": "GET"}),
        (404, {"key": "other"}),
        (404, {"action": "-1"}),
        (404, {"action": None}),
        (409, {"reading": "of another run"}),
    ]
    for status, options in refusals:
        assert act(console, seen, 0, "Print", **options)[0] == status, options
    assert {act(console, seen, row, "Print")[0] for row in (2, -1, "²", None)} == {404}
    assert act(console, seen, 1, "Print") == (200, "")
    console.process.expect("['b', ")
    assert "['a', " not in console.process.output


def test_a_failing_a_stuck_and_a_huge_listing_harm_no_other_panel(project, start, visit):
    console = start("stuck", "orders", "huge", "absent", "quiet")
    page = visit(console.url)
    orders, stuck, huge = (page.locator(f"#listing-{key}") for key in ("orders", "stuck", "huge"))
    expect(page.locator(".listing h2")).to_have_text(["stuck", "Open orders", "Huge"])
    expect(page.locator("#listing-links a")).to_have_text(["stuck", "orders", "huge"])
    expect(huge.locator(".footnote").last).to_have_text("And 99,501 more rows. And 5 more columns.")
    rows = panel_of(console, "huge")["rows"]
    assert (len(rows), rows[0][:2]) == (500, ["x" * 500 + "…", "100000000000000000000"])

    project.write("orders.json", "")
    expect(orders).to_contain_text("The listing failed: JSONDecodeError")
    expect(orders.get_by_role("button")).to_have_count(0)
    write_orders(project, [])
    expect(orders.locator(".footnote")).to_have_text(["", "Nothing to list."])

    expect(stuck).to_contain_text("The plugin has not answered yet.")
    assert console.process.stdout.count("stuck is read") == 1
    project.write("unstuck", "")
    expect(stuck.locator("h2")).to_have_text("Unstuck")
    assert "Traceback" not in console.process.output


def test_the_focus_stays_with_its_row_and_never_passes_to_another(project, start, visit):
    console = start("orders")
    page = visit(console.url, tolerating="409|ERR_CONNECTION|ERR_EMPTY")
    orders = page.locator("#listing-orders")
    note = orders.get_by_role("status")
    ship = orders.get_by_role("group", name="b", exact=True).get_by_role("button", name="Ship")
    ship.focus()
    write_orders(project, [["b", "paid", ""], ["c", "new", ""], ROWS[0]])
    expect(orders.locator("td:first-child")).to_have_text(["b", "c", "a"])
    page.keyboard.press("Enter")
    expect(note).to_have_text("Shipped b at paid in a Basket")
    expect(ship).to_be_focused()
    for _ in range(2):
        page.keyboard.press("Tab")
    page.keyboard.press("Space")
    expect(note).to_contain_text("Refuse b did not work: OSError: b refused")

    write_orders(project, [["c", "new", ""]])
    expect(orders.locator(".scrolling")).to_be_focused()
    orders.get_by_role("button", name="Print").click()
    expect(note).to_have_text("Print c: done.")
    assert console.process.stop() == 0
    expect(orders.get_by_role("button", name="Print")).to_be_disabled()


def test_markup_stays_text_and_a_narrow_screen_shows_all_of_it(project, start, visit):
    console = start("orders")
    write_orders(project, [[MARKUP, "w" * 300, "t0ken-a"]], title=MARKUP * 3)
    page = visit(console.url, viewport={"width": 340, "height": 700})
    orders = page.locator("#listing-orders")
    expect(orders.locator("h2")).to_have_text(MARKUP * 3)
    expect(orders.locator("td[data-column]")).to_have_text([MARKUP, "w" * 300, "***"])
    orders.get_by_role("button", name="Tell").click()
    expect(orders.get_by_role("status")).to_have_text(f"{MARKUP} {'w' * 300} ***")
    assert page.locator("img, b").count() == 0
    assert "t0ken" not in page.content()
    for part in (page.locator("html"), orders, orders.locator(".scrolling")):
        assert part.evaluate("element => element.scrollWidth <= element.clientWidth")


def test_the_panel_of_health_has_the_states_of_the_checks(project, start_console):
    project.write("ops.py", "def disk(): return False")
    project.write("app.yaml", "health: {drain: 0s, ready: {disk: ops:disk}}")
    panel = panel_of(start_console(), "health")
    assert panel["rows"][-1] == ["/health/ready", "disk", "ops:disk", "2s", "down"]
