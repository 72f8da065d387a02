import base64
import re
import shutil
import zlib

import pytest

from atc_mdao import write_report

PHONE, DESKTOP = 360, 1280


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if (program := next(found, None)) is None:
        pytest.skip("There is no Chromium on the PATH.")
    with playwright.sync_playwright() as session:
        browser = session.chromium.launch(executable_path=program, args=["--disable-gpu"])
        yield browser
        browser.close()


def visit(browser, file):
    """Open a file, and return the page with a list of its errors and requests for other files."""
    page, faults = browser.new_page(offline=True), []

    def note(request):
        if request.url != file.as_uri() and not request.url.startswith(("data:", "blob:")):
            faults.append(request.url)

    page.on("request", note)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", faults.append)
    page.goto(file.as_uri())
    return page, faults


@pytest.mark.parametrize("run", ["planned", "make nothing", "no plan", "hierarchy"])
def test_the_report_loads_offline_and_fits_the_screen(browser, solved, coordinated, run):
    file = write_report(coordinated[1]) if run == "hierarchy" else solved(run) / "report.html"
    page, faults = visit(browser, file)
    assert page.locator("h1").is_visible()
    assert page.evaluate("document.scripts.length") == 0
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    for width in (PHONE, DESKTOP):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert faults == []
    page.close()


def test_the_n2_diagram_loads_offline_and_holds_no_names_of_the_users(browser, solved):
    file = solved("planned") / "n2.html"
    page, faults = visit(browser, file)
    page.get_by_text("marketing", exact=True).first.wait_for()
    assert faults == []
    page.close()
    source = file.read_text(encoding="utf-8")
    model = zlib.decompress(base64.b64decode(re.search(r'"(eJ[\w+/=]{999,})"', source)[1]))
    assert b"manufacturing" in model and b"<script>" not in model and b"<img" not in model
    assert "console.error('machine')" not in source
