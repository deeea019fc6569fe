"""The console, in headless Chromium."""

import json
import os
import shutil
import subprocess

import nomiss
import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

MARKUP = "<img src=x onerror=\"document.title='broken'\">it's/a #1?"
POINTS = [[3.0, 4.0], [6.0, 8.0], [0.0, 1.0], [1.4, 4.8000001], [90.0, 90.0]]


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("NOMISS_CHROMIUM") or shutil.which("chromium")
    assert path, "put chromium on the PATH, or set NOMISS_CHROMIUM"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.fixture
def page(browser, tmp_path):
    fields = [{"<b>name</b>": "<script>alert(1)</script>", "big": 2**63 + 1}, *[{}] * 4]
    ids = [MARKUP, "far", "near", "just outside", "farthest"]
    with nomiss.build(POINTS, tmp_path / "a <i>b", ids=ids, fields=fields) as points:
        points.copy(tmp_path / "replica", signatures_only=True)
    nomiss.build(["ACGT", "ACGG"], tmp_path / "guides")
    page, problems = browser.new_page(), []
    page.on("pageerror", problems.append)
    page.on("console", lambda it: "Content Security" in it.text and problems.append(it.text))
    yield page
    assert not problems
    page.close()


def column(page, number):
    return page.locator(f"#rows td:nth-child({number})")


def search(page, queries, **options):
    page.get_by_label("Queries").fill(queries)
    for name, value in options.items():
        page.get_by_label(name, exact=True).fill(value)
    page.get_by_role("button", name="Search", exact=True).click()


def test_a_search_shows_markup_as_text_and_the_same_request_as_curl(page, serve):
    url, requested = serve(key=""), []
    page.on("request", lambda request: requested.append(request.url))
    page.goto(url)
    expect(page.locator("#indexes strong")).to_have_text(["a <i>b", "guides", "replica"])
    expect(page.locator("#indexes label").first).to_contain_text("80 B of originals")
    expect(page.locator("#backend")).to_contain_text("backend auto")

    search(page, "0, 0\n[99 99]", Radius="5")
    expect(column(page, 1)).to_have_text(["near", MARKUP, "just outside"])
    expect(column(page, 2)).to_have_text(["1", "5", "no hit"])
    expect(column(page, 3)).to_have_text(["yes", "maybe", "maybe"])
    fields = "<b>name</b>: <script>alert(1)</script> · big: 9223372036854775809"
    expect(column(page, 5).nth(1)).to_have_text(fields)
    expect(page.locator("#funnel dt")).to_have_text(["items", "no", "maybe", "yes", "hits"])
    expect(page.locator("#funnel .count")).to_have_text(["5", "2", "2", "1", "2"])
    assert page.locator("img, b, i, body script").count() == 0 and page.title() == "nomiss"

    bars = [bar.bounding_box() for bar in page.locator("#rows .bar").all()]
    radius = page.locator("#rows .limit").first.bounding_box()["x"]
    sides = [(bar["x"] < radius, bar["x"] + bar["width"] < radius) for bar in bars]
    assert sides == [(True, True), (True, False), (True, False)]

    curl = ["bash", "-c", page.locator("#curl").input_value()]
    answer = json.loads(subprocess.check_output(curl, env={**os.environ, "no_proxy": "*"}))
    assert [[hit["id"] for hit in it["hits"]] for it in answer["results"]] == [["near", MARKUP], []]

    page.get_by_label("Query", exact=True).fill("1")
    expect(page.locator("#note")).to_have_text("Nothing is that near.")
    page.get_by_label("Query", exact=True).fill("0")
    page.get_by_role("button", name=MARKUP).click()
    expect(page.get_by_label("Queries")).to_have_value("3, 4")
    expect(column(page, 1).first).to_have_text(MARKUP)
    expect(page.locator("#rows .arrow")).to_have_count(1)
    assert all(address.startswith(url) for address in requested)


def test_it_asks_for_the_key_and_works_by_keyboard(page, serve):
    page.goto(serve(key="secret"))
    expect(page.locator("#key")).to_be_focused()
    page.keyboard.type("wrong\n")
    expect(page.locator("#key-error")).to_have_text("The key is wrong")
    page.keyboard.type("secret\n")
    expect(page.get_by_label("Queries")).to_be_focused()

    for key in ("Shift+Tab", "ArrowDown", "Tab"):
        page.keyboard.press(key)
    page.keyboard.type(">one\nAC\nGG")
    page.keyboard.press("Control+Enter")
    expect(column(page, 1)).to_have_text(["1", "0"])
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    page.keyboard.type("0\n")
    expect(column(page, 1)).to_have_text(["0", "1"])
    curl = page.locator("#curl").input_value()
    assert "Bearer $NOMISS_KEY" in curl and "secret" not in curl


def test_errors_are_told_in_words(page, serve):
    page.goto(serve(key=""))
    for queries, options, words in [
        ("", {}, "Paste a query"),
        ("1, 2\n3, x", {}, 'Line 2: "x" is not a finite number'),
        ("1, 2, 3", {}, "wrong length: 3 dimensions, not 2"),
        ("1, 2", {"Filter": "year>3"}, "The filter is not JSON"),
        ("1, 2", {"Filter": "", "k": ""}, "needs k, a radius"),
    ]:
        search(page, queries, **options)
        expect(page.locator("#error")).to_contain_text(words)
        expect(page.locator("#answer")).to_be_hidden()
    page.route("**/search", lambda route: route.abort())
    search(page, "1, 2")
    expect(page.locator("#error")).to_contain_text("cannot be reached")


def test_files_can_be_dropped_on_a_replica_at_a_phones_width(page, serve, tmp_path):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(serve(key=""))
    page.get_by_role("radio", name="replica").check()
    page.get_by_label("k", exact=True).fill("1")
    np.save(tmp_path / "queries.npy", np.array([[3, 4]], np.float32))
    page.locator("#file").set_input_files(tmp_path / "queries.npy")
    expect(column(page, 1)).to_have_text([MARKUP])
    expect(page.locator("#funnel dt")).to_have_text(["items", "no", "maybe", "yes"])
    assert "--data-binary '@queries.npy'" in page.locator("#curl").input_value()
    assert page.evaluate("() => document.documentElement.scrollWidth") == 360

    files = page.evaluate_handle(
        "() => { const it = new DataTransfer(); it.items.add(new File(['6,8'], 'q')); return it }"
    )
    page.dispatch_event("body", "drop", {"dataTransfer": files})
    expect(column(page, 1)).to_have_text(["far"])


def test_duplicates_can_be_browsed_and_lead_to_neighbours(page, serve):
    page.goto(serve(key=""))
    page.get_by_role("button", name="Find duplicates").click()
    expect(page.locator("#error")).to_contain_text("Give the radius")
    page.get_by_label("Radius", exact=True).fill("2")
    page.get_by_role("button", name="Find duplicates").click()
    expect(page.locator("#duplicates-note")).to_contain_text("drop 1 of 5 items")
    expect(page.locator("#duplicate-rows td")).to_have_text([MARKUP, "just outside at 1.78885"])
    page.locator("#duplicate-rows").get_by_role("button", name="just outside").click()
    expect(column(page, 1)).to_have_text([MARKUP])

    page.get_by_role("radio", name="replica").check()
    page.get_by_label("Id of a stored item").fill(MARKUP)
    page.get_by_role("button", name="Its neighbours").click()
    expect(column(page, 1)).to_have_text(["just outside"])
