"""A real Chromium, in which nothing can leave the site under test."""

import os
import re
import shutil

import pytest
from playwright.sync_api import sync_playwright

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
OPTIONS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


# Playwright runs an event loop, which must be gone before another module starts a kernel.
@pytest.fixture(scope="module")
def tab():
    """One tab for all of a module's tests: a new one compiles the scripts again."""
    named = os.environ.get("VRLIB_CHROMIUM")
    found = next(filter(None, map(shutil.which, [named] if named else BROWSERS)), None)
    if found is None:
        if named:
            pytest.fail(f"VRLIB_CHROMIUM is {named!r}, which is not a program", pytrace=False)
        reason = "no Chromium found: install it, or give its path in VRLIB_CHROMIUM"
        if os.environ.get("CI"):
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=found, args=OPTIONS)
        page = browser.new_page(reduced_motion="reduce")
        page.set_default_timeout(120_000)
        yield page
        browser.close()


@pytest.fixture
def visit(tab):
    """Open a page of a site, and return it with a list that collects whatever goes wrong."""
    faults = []

    def refuse(route):
        faults.append(f"request leaves the site: {route.request.url}")
        route.abort()

    def on_console(message):
        if message.type == "error":
            faults.append(f"console error: {message.text} {message.location['url']}")

    def on_error(error):
        faults.append(f"script error: {error.message}")

    def open_page(site, name, *, width=390, theme="dark"):
        tab.set_viewport_size({"width": width, "height": 800})
        tab.emulate_media(color_scheme=theme)
        tab.route(re.compile(f"^(?!{re.escape(site)}/)"), refuse)
        tab.goto(f"{site}/{name}")
        return tab, faults

    tab.on("console", on_console)
    tab.on("pageerror", on_error)
    yield open_page
    # The next test meets the site as a first-time reader does.
    tab.evaluate("location.protocol == 'about:' || localStorage.clear()")
    # A page still loading from a server that has gone would log errors in the next test.
    if tab.url.startswith("http"):
        tab.goto("about:blank")
    tab.unroute_all()
    tab.remove_listener("console", on_console)
    tab.remove_listener("pageerror", on_error)
