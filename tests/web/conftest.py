"""Chromium, through Playwright's async API: its sync one would take over the event loop."""

import pytest_asyncio
from playwright.async_api import async_playwright, expect

from tests.support.requirements import program

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
PATIENCE_MS = 120_000


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    path = program("chromium", "chromium-browser", "google-chrome")
    expect.set_options(timeout=PATIENCE_MS)
    async with async_playwright() as driver:
        launched = await driver.chromium.launch(executable_path=path, args=OFFLINE)
        yield launched
        await launched.close()


@pytest_asyncio.fixture(loop_scope="module")
async def page(browser):
    """Any script error, dialog, breach of the content policy or outside request fails the test."""
    faults = []

    def console(message):
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            faults.append(message.text)

    def request(made):
        if not made.url.startswith(("http://127.0.0.1:", "blob:")):
            faults.append(made.url)

    context = await browser.new_context(viewport={"width": 1280, "height": 900})
    context.set_default_timeout(PATIENCE_MS)
    opened = await context.new_page()
    opened.on("pageerror", lambda error: faults.append(error.stack))
    opened.on("dialog", lambda dialog: faults.append(dialog.message))
    opened.on("console", console)
    opened.on("request", request)
    yield opened
    await context.close()
    assert faults == []
