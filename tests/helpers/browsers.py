"""A browser for the tests of pages: Chromium, or with TEST_BROWSER=firefox the system's Firefox.

Firefox is driven over WebDriver BiDi. Firefox ESR 153 works with Playwright 1.58, and lacks a
command that Playwright 1.66 sends.
"""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
FIREFOX = os.environ.get("TEST_BROWSER") == "firefox"


@contextmanager
def launched():
    """No name resolves, so the browser's own background traffic stays on this machine too."""
    with sync_playwright() as playwright:
        browser = _firefox(playwright) if FIREFOX else _chromium(playwright)
        yield browser
        browser.close()


def _chromium(playwright):
    found = [*map(shutil.which, BROWSERS), playwright.chromium.executable_path]
    path = next((path for path in found if path and Path(path).exists()), None)
    if path is None:
        pytest.skip("no browser: install chromium, or run `playwright install chromium`")
    return playwright.chromium.launch(
        executable_path=path, args=["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    )


def _firefox(playwright):
    return playwright.firefox.launch(
        channel="moz-firefox",
        executable_path=shutil.which("firefox-esr") or shutil.which("firefox"),
        firefox_user_prefs={"network.dns.disabled": True},
    )


def cut_off(page):
    """The labels of charts that reach out of their picture."""
    return page.evaluate("""() => [...document.querySelectorAll('svg text')].filter(text => {
        const inner = text.getBoundingClientRect();
        const outer = text.closest('svg').getBoundingClientRect();
        return inner.left < outer.left - 1 || inner.right > outer.right + 1
            || inner.top < outer.top - 1 || inner.bottom > outer.bottom + 1;
    }).map(text => text.textContent)""")
