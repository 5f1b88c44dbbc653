import pytest
from playwright.sync_api import expect

from tests.console import shapes
from tests.console.sample import ENV, MARKUP, SECRET, write_sample, write_values


@pytest.fixture
def console(project, start_console):
    write_sample(project)
    return start_console("--dev", env=ENV)


def test_values_texts_and_errors_show_as_text_and_without_secrets(console, visit):
    page = visit(console.url)
    config, texts = page.locator("#config"), page.locator("#texts")
    expect(page.locator("h1")).to_have_text(f"shop {MARKUP}")
    expect(config.locator("[data-key=motto] td")).to_have_text(["motto", MARKUP, "app.properties:1"])
    expect(config.locator("[data-key=limit] td")).to_have_text(
        [f"limit{MARKUP}", "5", "app.properties:2over default (app.yaml:6): 1"]
    )
    expect(config.locator("[data-key=password] td")).to_contain_text(["password", "***", "SAMPLE_PASSWORD"])
    expect(config.locator("[data-key=serial] .value")).to_have_text("12345678901234567890")
    expect(texts.locator("[data-key=banner] .value")).to_have_text(MARKUP)
    expect(page.locator("#runs .error")).to_have_text(f"RuntimeError: {MARKUP} refused ***")
    assert page.locator("img, b").count() == 0
    assert SECRET not in page.content()

    page.get_by_label("Filter config").fill("SAMPLE_PASS")
    expect(config.locator(".key")).to_have_text(["password"])
    expect(texts.get_by_role("button")).to_have_text(["de2/3, 1 mismatched", "en3/3"])
    texts.get_by_role("button", name="de").click()
    expect(texts.locator("[data-key=bye]")).to_contain_text("missing")
    expect(texts.locator("[data-key=hello]")).to_contain_text("has the placeholders {nom}, not {name}")


def test_icu_and_gettext_texts_show_as_written_with_their_coverage(project, start_console, visit):
    cart = "{n, plural, one {# <b>item</b>} other {# items}}"
    project.write("app.yaml", "texts: {bundles: [{path: T, format: icu}, {path: locale, format: gettext}]}")
    project.write("T.properties", f"cart={cart}")
    project.write("T_de.properties", "cart={m, plural, one {# Ding} other {# Dinge}}")
    project.write("locale/de.po", 'msgctxt "menu"\nmsgid "Open"\nmsgstr "Öffnen"\n\nmsgid "Close"\nmsgstr ""')
    texts = visit(start_console().url).locator("#texts")
    expect(texts.get_by_role("button")).to_have_text(["de2/3, 1 mismatched", "en3/3"])
    expect(texts.locator(".value")).to_have_text(["Close", cart, "Open"])
    texts.get_by_role("button", name="de").click()
    expect(texts.locator("[data-key='menu|Open'] .value")).to_have_text("Öffnen")
    expect(texts.locator("[data-key=Close]")).to_contain_text("missing")
    expect(texts.locator("[data-key=cart]")).to_contain_text("has the placeholders {m}, not {n}")


def test_the_buttons_run_pause_and_cancel(console, visit):
    page = visit(console.url)
    nightly, waiting = page.locator("[data-job=nightly]"), page.locator("[data-job=waiting]")
    expect(nightly).to_contain_text("-01-01 03:00:00 Asia/Tokyo")
    nightly.get_by_role("button", name="Run").click()
    expect(page.locator("#runs li", has_text="nightly")).to_contain_text("succeeded")
    console.process.expect("tidied")

    nightly.get_by_role("button", name="Pause").press("Enter")
    expect(nightly.locator(".pill")).to_have_text("paused")
    page.keyboard.press("Enter")  # The button has kept the focus.
    expect(nightly.locator(".pill")).to_have_text("pending")

    expect(waiting.locator(".pill")).to_have_text("running")
    waiting.get_by_role("button", name="Cancel").click()
    page.get_by_role("button", name="Cancel this run only").click()
    expect(page.locator("#runs li", has_text="waiting")).to_contain_text("cancelled")
    expect(waiting.locator(".pill")).to_have_text("pending")

    nightly.get_by_role("button", name="Cancel").click()
    page.get_by_role("button", name="Keep it").click()
    waiting.get_by_role("button", name="Cancel").click()
    page.get_by_role("button", name="Cancel the schedule").click()
    expect(waiting.locator(".pill")).to_have_text("cancelled")
    expect(waiting.get_by_role("button", name="Pause")).to_be_disabled()
    assert console.job("nightly")["state"] == "pending"

    page.get_by_label("Show the runs of").select_option("broken")
    expect(page.locator("#runs .what")).to_have_text(["broken"])


def test_reloads_restarts_and_the_end_show_live(project, console, visit):
    page = visit(console.url, tolerating="ERR_CONNECTION|ERR_EMPTY_RESPONSE|status of 503")
    limit, standing = page.locator("[data-key=limit] .value"), page.locator("#standing")
    page.locator("[data-id=shop]").click()

    write_values(project, limit="<b>many</b>")
    expect(standing).to_contain_text("app.properties:2:7")
    # The sample's German text has a wrong placeholder, so a warning follows the error.
    expect(standing.locator("pre")).to_have_text(["2 | limit=<b>many</b>", "1 | hello=Hallo {nom}"])
    expect(standing.locator("mark")).to_have_text(["<b>many</b>", "Hallo {nom}"])
    expect(limit).to_have_text("5")

    write_values(project)  # As it was, which fires no event.
    expect(standing).to_be_hidden()
    write_values(project, limit=7)
    expect(limit).to_have_text("7")
    expect(page.locator("#reloads li").first).to_contain_text("Changed limit")

    manifest = project.folder / "app.yaml"
    project.write("next", manifest.read_text().replace("beans:", "beans:\n  extra: {value: 1}")).replace(
        manifest
    )
    expect(page.locator("[data-id=extra]")).to_be_visible()
    expect(page.locator("#reloads .pill").first).to_have_text("restarted")
    expect(page.locator("#reloads")).to_contain_text("The edit was not applied")
    expect(page.locator(".details h3")).to_have_text("shop")
    expect(page.locator("#status")).to_have_text("Running")

    assert console.process.stop() == 0
    expect(page.locator("#status")).to_have_text("Gone")
    expect(page.locator("#job-rows button:enabled")).to_have_count(0)
    assert console.process.stdout.count("token=") == 1


def test_it_suits_a_narrow_screen_and_the_dark(console, visit):
    page = visit(console.url, viewport={"width": 360, "height": 700})
    expect(page.locator("#runs .error")).to_be_visible()
    clipped = (
        "[...document.querySelectorAll('html, .card')].filter(e => e.scrollWidth > e.clientWidth).length"
    )
    assert page.evaluate(clipped) == 0
    expect(page.locator("body")).to_have_css("background-color", "rgb(243, 244, 247)")
    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", "rgb(15, 18, 24)")


def test_a_thousand_beans_are_searched_and_focused_in_the_console(project, start_console, visit):
    needs = shapes.tangle(1000)
    shapes.write_app(project, needs)
    page = visit(start_console().url)
    expect(page.locator(".node")).to_have_count(1000)
    page.get_by_label("Search beans").fill("part_500")
    page.keyboard.press("Enter")
    expect(page.locator(".node.selected .label")).to_be_in_viewport()
    page.get_by_role("button", name="Focus").click()
    around = {500, *needs[500], *(at for at, needed in enumerate(needs) if 500 in needed)}
    assert set(page.locator(".node .label").all_text_contents()) == {f"part_{at}" for at in around}
    expect(page.locator(".footnote:visible")).to_have_text(
        ["No jobs.", "No properties.", "No runs yet.", "No texts."]
    )
