"""A real Chromium, in which nothing can leave the site under test."""

import os
import re
import shutil
from contextlib import ExitStack

import pytest
from playwright.sync_api import sync_playwright

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


# Playwright runs an event loop, which must be gone before another module starts a kernel.
@pytest.fixture(scope="module")
def browser():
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
        yield playwright.chromium.launch(executable_path=found, args=OFFLINE)


@pytest.fixture
def visit(browser):
    """Open a page of a site, and return it with a list that collects whatever goes wrong."""

    def open_page(site, name, *, width=390, theme="dark"):
        size = {"width": width, "height": 800}
        context = browser.new_context(viewport=size, color_scheme=theme, reduced_motion="reduce")
        contexts.enter_context(context)
        page, faults = context.new_page(), []

        def refuse(route):
            faults.append(f"request leaves the site: {route.request.url}")
            route.abort()

        def log(message):
            if message.type == "error":
                faults.append(f"console error: {message.text} {message.location['url']}")

        context.route(re.compile(f"^(?!{re.escape(site)}/)"), refuse)
        page.on("console", log)
        page.on("pageerror", lambda error: faults.append(f"script error: {error.message}"))
        page.set_default_timeout(120_000)
        page.goto(f"{site}/{name}")
        return page, faults

    with ExitStack() as contexts:
        yield open_page
