import re

import pytest
from playwright.sync_api import expect

from tests.console import shapes
from tests.console.sample import ENV, MARKUP, SECRET, write_sample

BOXES = """Object.fromEntries([...document.querySelectorAll('.node')].map((node) => {
  const {e, f} = node.transform.baseVal[0].matrix, {width, height} = node.querySelector('rect').getBBox();
  return [node.dataset.id, [e, f, e + width, f + height]];
}))"""


@pytest.fixture
def exported(project, visit):
    def exported(env=None):
        done = project.cli("graph", "--format", "html", env=env)
        assert done.status == 0, done.stderr
        return visit(project.write("graph.html", done.stdout.encode()).as_uri())

    return exported


@pytest.fixture
def page(project, exported):
    write_sample(project)
    return exported(ENV)


def facts(page):
    return dict(
        zip(*(page.locator(f".details {tag}").all_inner_texts() for tag in ("dt", "dd")), strict=True)
    )


def drawn(page):
    return set(page.evaluate(BOXES))


def test_the_file_stands_alone_and_holds_no_value(project, exported):
    write_sample(project)
    project.write("app.properties", "motto=Only-in-the-config")
    # Neither a path that would end the data nor a terminal without Unicode may harm the page.
    project.write("</script><!--é.yaml", "beans: {odd: {value: 1}}")
    with (project.folder / "app.yaml").open("a") as manifest:
        manifest.write('imports: ["</script><!--\\u00e9.yaml"]')
    page = exported({**ENV, "PYTHONIOENCODING": "ascii"})
    text = (project.folder / "graph.html").read_text()
    assert not re.search(f"{SECRET}|Only-in-the-config|https?:|unsafe-", text)
    assert "default-src 'none'; script-src 'sha256-" in text
    expect(page.locator("h1")).to_have_text(f"shop {MARKUP}")
    page.locator("[data-id=odd]").click()
    assert facts(page)["Declared"] == "</script><!--é.yaml:1"
    assert page.locator("img, b").count() == 0


def test_a_click_shows_a_beans_details_and_leads_on(page):
    page.locator("[data-id=fake_mailer]").click()
    assert facts(page) == {
        "Scope": "transient",
        "Order": "10",
        "Type": "FakeMailer",
        "Made by": "sample_app:FakeMailer",
        "Declared": "app.yaml:15",
        "Replaces": "mailer app.yaml:14",
    }
    page.locator(".details li button", has_text="shoplazy").click()
    assert facts(page).items() >= {"Scope": "request", "Qualifiers": "front"}.items()
    expect(page.locator(".details .name")).to_have_text(["logged_store", "fake_mailer", "nightly"])
    page.locator("[data-id=store]").click()
    page.locator(".details dd").get_by_role("button", name="logged_store").click()
    assert facts(page)["Decorates"] == "store"
    page.locator("[data-id='job:nightly']").click()
    assert facts(page) == {"Runs": "shop.tidy", "Declared": "app.yaml:20"}


def test_the_keyboard_searches_selects_and_focuses(page):
    whole = drawn(page)
    page.keyboard.press("/")
    page.keyboard.type("STORE")
    expect(page.locator(".side .name")).to_have_text(["store", "logged_store"])
    expect(page.locator(".node.match")).to_have_count(2)
    for key in ("ArrowDown", "ArrowDown", "Enter", "Tab", "Enter"):
        page.keyboard.press(key)
    assert drawn(page) == {"shop", "logged_store", "store"}
    page.get_by_label("How far the focus reaches").select_option("2")
    assert drawn(page) == {"job:nightly", "shop", "logged_store", "store"}
    for _ in range(3):
        page.keyboard.press("Escape")
    assert drawn(page) == whole
    expect(page.get_by_label("Search beans")).to_have_value("")
    page.get_by_label("Search beans").fill("(nothing")
    expect(page.locator(".side")).to_have_text("No bean matches.")


def test_it_pans_zooms_and_fits(page):
    shop = page.locator("[data-id=shop] .label")
    page.get_by_role("button", name="Fit").click()
    start = shop.bounding_box()
    page.mouse.move(start["x"] + 10, start["y"] + 10)
    page.mouse.down()
    page.mouse.move(start["x"] + 70, start["y"] + 50, steps=3)
    page.mouse.up()
    assert shop.bounding_box() == pytest.approx({**start, "x": start["x"] + 60, "y": start["y"] + 40}, abs=1)
    expect(page.locator(".details")).to_have_count(0)  # A drag is not a click.
    page.keyboard.press("+")
    assert shop.bounding_box()["width"] > 1.3 * start["width"]
    view = page.locator("#graph-picture > g")
    zoomed = view.get_attribute("transform")
    page.mouse.wheel(0, 100)
    expect(view).not_to_have_attribute("transform", zoomed)
    page.keyboard.press("0")
    assert shop.bounding_box() == pytest.approx(start, abs=1)


def test_an_app_without_beans_says_so(project, exported):
    project.write("app.yaml", "name: empty")
    expect(exported().locator(".side")).to_have_text("No beans.")


def test_a_tree_runs_left_to_right_without_a_crossing(project, exported):
    needs = shapes.tree(20)
    shapes.write_app(project, needs)
    boxes = exported().evaluate(BOXES)
    edges = [
        (boxes[f"part_{at}"], boxes[f"part_{each}"]) for at, needed in enumerate(needs) for each in needed
    ]
    assert all(source[2] < target[0] for source, target in edges)
    assert not [
        (a, b, c, d) for a, b in edges for c, d in edges if a[0] == c[0] and (a[1] - c[1]) * (b[1] - d[1]) < 0
    ]


@pytest.mark.parametrize("shape", ["wide", "fan", "chain", "loners", "tangle", "modules"])
def test_a_thousand_beans_fill_the_picture_and_none_hides_another(project, exported, shape):
    cycles = [(at, (at * 7 + 3) % 1000) for at in range(0, 1000, 25)] + [(5, 5), (0, 999), (999, 0)]
    shapes.write_app(project, getattr(shapes, shape)(1000), cycles if shape in ("chain", "tangle") else ())
    page = exported()
    boxes = sorted(page.evaluate(BOXES).values())
    assert len(boxes) == 1000
    assert not [
        (a, b)
        for at, a in enumerate(boxes)
        for b in boxes[at + 1 :]
        if b[0] < a[2] and a[1] < b[3] and b[1] < a[3]
    ]
    nodes, picture = (page.locator(each).bounding_box() for each in (".nodes", "#graph-picture"))
    assert all(picture[side] / 4 < nodes[side] <= picture[side] for side in ("width", "height"))
