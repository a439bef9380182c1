"""Headless Chromium, as installed on the machine."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

# It only keeps a failure from hanging. Playwright has one for the whole process, so it is set once.
expect.set_options(timeout=200_000)

_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

DESK_PX, PHONE_PX = 1280, 390
NARROWEST_FIREFOX_PX = 500
LAYOUT_FAULTS = """() => {
    const shown = selector => [...document.querySelectorAll(selector)].filter(each => each.checkVisibility());
    const meet = (a, b) => a.left < b.right - 2 && b.left < a.right - 2 && a.top < b.bottom - 3 && b.top < a.bottom - 3;
    const misplaced = shown('figure > svg').flatMap(svg => {
        const frame = svg.getBoundingClientRect();
        const texts = [...svg.querySelectorAll('text')].map(t => [t.textContent, t.getBoundingClientRect()]);
        const outside = b => b.left < frame.left - 1 || b.right > frame.right + 1 || b.top < frame.top - 1;
        return texts.filter(([, b], i) => outside(b) || texts.slice(0, i).some(([, a]) => meet(a, b))).map(([t]) => t);
    });
    const tiny = shown('svg text').filter(t => parseFloat(getComputedStyle(t).fontSize) * t.getScreenCTM().a < 10);
    const off = shown('td, input, select, textarea, button').filter(e => e.getBoundingClientRect().right > innerWidth);
    return [
        ...misplaced.map(text => `misplaced: ${text}`),
        ...tiny.map(text => `tiny: ${text.textContent}`),
        ...off.map(each => `off the screen: ${each.outerHTML.slice(0, 100)}`),
        ...(document.documentElement.scrollWidth > innerWidth ? ['the page scrolls sideways'] : []),
    ];
}"""

_BROKEN_WORDS = """() => [...document.querySelectorAll('td')].flatMap(cell => [...cell.childNodes]).flatMap(node =>
    [...(node.data ?? '').matchAll(/[a-z]+/gi)].filter(word => {
        const range = new Range();
        range.setStart(node, word.index);
        range.setEnd(node, word.index + word[0].length);
        return range.getClientRects().length > 1;
    }).map(word => word[0]))"""


def assert_fits(page):
    """On a desk and on a phone, nothing is off the screen, and a chart's text is legible and in its place."""
    size = page.viewport_size
    for width in (DESK_PX, PHONE_PX):
        page.set_viewport_size({"width": width, "height": 900})
        faults = page.evaluate(LAYOUT_FAULTS)
        assert faults == [], (width, faults[:10])
    page.set_viewport_size(size)


def words_broken_in_print(page):
    """In the tables, on A4 within its margins."""
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 688, "height": 900})
    return page.evaluate(_BROKEN_WORDS)


@contextmanager
def chromium():
    """Skips the test if there is none."""
    found = map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])
    path = os.environ.get("STORMSWITCH_TEST_CHROMIUM") or next(filter(None, found), None)
    if path is None:
        pytest.skip("No Chromium on PATH: install it, or set STORMSWITCH_TEST_CHROMIUM.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started
