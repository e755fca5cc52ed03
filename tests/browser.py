"""Chromium for the tests marked ``site``."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

PATIENCE_MS = 120_000  # only reached on a failure or a very busy machine

# What a reader sees of each plot: its data, and everything drawn over it.
PLOTS = """root => JSON.stringify([...root.querySelectorAll('.js-plotly-plot')].map(
    plot => [plot.data, plot.layout.shapes, plot.layout.annotations]))"""


@contextmanager
def chromium():
    """The browser named by CCRNOMA_CHROMIUM, else one on PATH, else Playwright's own."""
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    path = os.environ.get("CCRNOMA_CHROMIUM") or next(filter(None, found), None)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def watched_page(browser, home, **options):
    """A page, and the list of its faults. A request outside ``home`` is a fault and is not sent."""
    faults = []

    def refuse(route):
        faults.append(f"outside request: {route.request.url}")
        route.abort()

    with browser.new_context(**options) as context:
        context.set_default_timeout(PATIENCE_MS)
        context.route(lambda url: not url.startswith((home, "blob:", "data:")), refuse)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(f"script error: {error}"))
        page.on("console", lambda m: m.type == "error" and faults.append(f"console: {m.text}"))
        yield page, faults
