"""What a reader can do to a page, and see in it."""

import json

from support import ProfileTest

# Put before the page's own scripts.
WATCH = """<head><script>
  window.errors = [];
  addEventListener("error", (event) => errors.push(event.message));
  addEventListener("unhandledrejection", (event) => errors.push(String(event.reason)));
</script>"""


def every(selector):
    return f"[...document.querySelectorAll({json.dumps(selector)})]"


class PageTest(ProfileTest):
    maxDiff = None
    browser = None

    def open(self, name, width=1280):
        page = self.folder / name
        page.write_text(page.read_text().replace("<head>", WATCH, 1))
        self.browser.resize(width)
        self.browser.open(page)
        self.addCleanup(lambda: self.assertEqual(self.browser.evaluate(
            '[...window.errors, ...performance.getEntriesByType("resource")]'), []))

    def each(self, selector, expression):
        return self.browser.evaluate(f"{every(selector)}.map((it) => {expression})")

    def texts(self, selector):
        return self.each(selector, "it.textContent")

    def text(self, selector):
        return self.texts(selector)[0]

    def rows(self, selector):
        return self.each(f"{selector} tr", "[...it.cells].map((cell) => cell.textContent)")

    def find(self, selector, text):
        return f"{every(selector)}.find((it) => it.textContent.startsWith({json.dumps(text)}))"

    def press(self, selector, *keys, text=""):
        self.browser.evaluate(f"{self.find(selector, text)}.focus()")
        self.browser.press(*keys)

    def point(self, selector, text="", x=0.5, y=0.5, clicks=False):
        element = self.find(selector, text)
        box = self.browser.evaluate(
            f'({element}.scrollIntoView({{block: "center"}}), {element}.getBoundingClientRect())')
        self.browser.mouse(box["x"] + x * box["width"], box["y"] + y * box["height"], clicks)

    def focused(self):
        return self.browser.evaluate("document.activeElement.textContent")

    def assert_fits_its_window(self):
        self.assertNotIn(True, self.each("html, section", "it.scrollWidth > it.clientWidth"))

    def turn_dark(self):
        self.addCleanup(self.browser.set_dark, False)
        self.browser.set_dark(True)
