"""The profile's page agrees with the text report and with itself, and needs no mouse."""

import re

from handmade import FILE, FUNCTION, encode, tables
from reader import PageTest
from support import MIB, MIDDEN

SITE, BAD = f"{FUNCTION} ({FILE}:7)", "bad??[2J?"
SHOP = """
#include <stdlib.h>
void *a, *b, *c, *d, *e, *f, *g, *h, *list, *cache;
void fix(void **global) { *global = malloc(1 << 20); }
void grow_list(void) { void **node = malloc(1024); *node = list; list = node; }
void fill_cache(void) { cache = malloc(200 << 10); }
int main(int count, char **words) {
    fix(&a), fix(&b), fix(&c), fix(&d), fix(&e), fix(&f), fix(&g), fix(&h);
    for (int i = atoi(words[1]); i--;) grow_list();
    if (count > 2) fill_cache();
}
"""
# How much of the strip of pauses is filled, and how far the line of live bytes is from the mark.
FILLED = """(() => {
    const path = document.querySelector("path.paused"), box = path.getBBox();
    let filled = 0;
    for (let i = 0; i < 1000; i++)
        filled += path.isPointInFill(new DOMPoint(box.x + box.width * (i % 100 + 0.5) / 100,
                                                  box.y + box.height * (i / 100 | 0) / 10 + 1));
    return filled / 1000;
})()"""
SHORTFALL = ('document.querySelector("path.live").getBBox().y - '
             'document.querySelector("circle").cy.baseVal.value')


class ProfilePage(PageTest):
    def show(self, content=None, *options, width=1280):
        if content:
            (self.folder / "p").write_bytes(encode(content))
        self.output_of(MIDDEN, "report", "p", "-o", "p.html", *options)
        self.open("p.html", width)

    def flame(self):
        return dict(self.each(
            "#flame button", "[it.textContent, Math.round(parseFloat(it.style.width))]"))

    def names(self, table):
        return [row[0].split(" — ")[0] for row in self.rows(f"#{table} tbody")]

    def test_names_stay_text_and_the_figures_are_the_text_reports(self):
        content = tables()
        content["sites"][2][8] = 80272  # a total of 84.25 KiB, which can be rounded either way
        self.show(content)
        text = self.output_of(MIDDEN, "report", "p")
        self.assertEqual(
            self.each(".figure", "[...it.children].slice(0, 2).map((part) => part.textContent)"),
            [[label, ("≈ " if label in ("Live", "Peak", "Total") else "") + figure]
             for label, figure in re.findall(r"^  (\w+) +(\S+ \w*B)  ", text, re.M)[:5]])
        self.assertEqual(self.names("holders"), [f"global {FUNCTION} ({FILE})", SITE])
        self.assertEqual(self.names("lost"), [BAD])
        self.assertEqual(self.browser.evaluate("document.title"), "<i>shop</i>")
        self.assertEqual(self.texts("img, i, #flame b, .tree b"), [])

    def test_the_keyboard_works_every_part(self):
        self.show(tables())
        self.press("#legend input", "Tab", "Tab", "Tab", "Home")
        self.assertEqual(self.texts("#legend label")[:2], ["Live ≈ 5 B", "Heap 8.8 KiB"])
        self.browser.press("ArrowRight")
        self.assertEqual(self.text("#legend label"), "Live ≈ 7.6 KiB")

        self.press("#holders .toggle", "Enter")
        self.assertEqual(len(self.names("holders")), 1)
        self.browser.press("Enter")
        self.assertEqual(len(self.names("holders")), 2)

        whole = {"all: ≈ 6.7 KiB": 100, "main": 100, FUNCTION: 87, BAD: 13}
        self.assertEqual(self.flame(), whole)
        self.press("#search", "Tab", "ArrowDown", "ArrowDown", "ArrowRight", "Enter")
        self.assertEqual(self.flame(), {"all: ≈ 6.7 KiB": 100, "main": 100, BAD: 100})
        self.assertEqual((self.focused(), self.text("#flame-status")),
                         (BAD, f"≈ 900 B, 13.0%: {BAD}"))
        self.browser.press("Escape")
        self.assertEqual(self.flame(), whole)
        self.press("#search", *"ONERROR")
        self.assertEqual(self.texts("#flame-status, #flame .found"),
                         ["Found ≈ 5.9 KiB, 87.0%", FUNCTION])
        self.press("#measure", "ArrowDown", "ArrowDown")
        self.assertEqual(self.flame()[BAD], 93)

        self.assertEqual(self.names("sites"), [SITE, BAD])
        self.press("#sites th button", "Enter", text="Total")
        self.assertEqual(self.names("sites"), [BAD, SITE])
        self.press("#sites-section input", *"main (")
        self.assertEqual(len(self.names("sites")), 2)
        self.browser.press(*["Backspace"] * 6, *".c:7")
        self.press("#sites summary", "Enter")
        self.browser.wait_for('document.querySelector("#sites .stack").textContent')
        self.assertEqual(self.texts("#sites .stack"), [f"{SITE}\nmain (i>)"])

    def test_what_is_said_of_the_frame_under_the_mouse_is_never_stale(self):
        self.show(tables())
        self.point("#flame button", "bad", clicks=True)
        self.assertEqual(self.flame()[BAD], 100)
        self.point("#reset", clicks=True)
        self.point("#flame button", "bad")
        self.assertIn("900 B", self.text("#flame-status"))
        self.press("#measure", "ArrowDown")
        self.assertNotIn("900 B", self.text("#flame-status"))

    def test_with_a_base_growth_comes_first_and_adds_up(self):
        program = self.compile("shop", SHOP)
        self.profile("--sample", "1", program, 10, "cache", file="base")
        self.profile("--sample", "1", program, 310)
        self.show(None, "--base", "base")
        self.assertRegex(self.text("header p"), r"The base is .*shop, process \d+: exit after")
        self.assertEqual(self.text(".figure strong"), "+100.0 KiB")
        self.assertEqual(self.texts("th[aria-sort]"), ["Growth", "Growth"])
        self.assertEqual(self.each("#measure", "it.value"), ["Growth"])
        self.assertIn("grew by 300.0 KiB and others shrank by 200.0 KiB", self.text("#flame-note"))
        for table, grown, gone in (("holders", "global list", "global cache"),
                                   ("sites", "grow_list", "fill_cache")):
            rows = self.rows(f"#{table}")[1:]
            self.assertEqual((rows[0][0][:len(grown)], rows[0][1]), (grown, "+300.0 KiB"))
            [row] = [row for row in rows if row[0].startswith(gone)]
            self.assertEqual(row[1:3], ["-200.0 KiB", "0 B"])
            self.assertIn("only in the base", row[0])
            self.assertEqual(rows[-1][:2], ["All", "+100.0 KiB"])

        self.press("#holders th button", "Enter", text="Held")
        self.assertEqual(self.rows("#holders tbody")[0][2], "1.0 MiB")
        self.press("#holders-section input", *"LIST")
        self.assertEqual([name.split(" (")[0] for name in self.names("holders")],
                         ["global list", "grow_list"])

    def test_the_chart_agrees_with_the_figures(self):
        """As the first release stored them: raw estimates, and each pause where it ended."""
        content, step = tables(), 10**7
        content["summary"][0][5:11] = [100 * step, 65536, 405 * step // 10, 18 * MIB, 74 * step, 0]
        content["sites"][1][6:8] = [10 * MIB, 5 * MIB]
        content["sites"][2][6:8] = [12 * MIB, 12 * MIB]
        content["moments"] = [
            [step * (i + 1), (16 if i == 40 else 3) * MIB, (18 if i > 9 else 2) * MIB,
             37 * step * (i % 50 == 49)] for i in range(100)]
        self.show(content)
        self.assertAlmostEqual(self.browser.evaluate(FILLED), 0.74, delta=0.01)
        self.assertAlmostEqual(self.browser.evaluate(SHORTFALL), 0, delta=0.01)
        self.assertEqual(self.text("text.peak"), "Peak ≈ 17.0 MiB after 405.00 ms")
        self.assertEqual(self.text("#legend label"), "Live ≈ 17.0 MiB")
        self.point("#timeline", x=0.1)
        self.assertEqual(self.texts("#legend label")[:2], ["Live ≈ 2.0 MiB", "Heap 2.0 MiB"])
        self.assertEqual(self.texts("#sites [aria-sort], #measure :checked"), ["At the peak"] * 2)
        rows = self.rows("#sites")
        self.assertEqual([row[4:6] for row in rows], [
            ["At the peak", "Own peak"], ["12.0 MiB"] * 2, ["5.0 MiB", "10.0 MiB"],
            ["17.0 MiB", ""]])

    def test_rows_that_are_left_out_are_summed_and_a_nameless_leak_has_a_hint(self):
        content = tables()
        content["holders"][4][5] = 0
        content["holders"] += [[0, 7, 0, 0, 100 + i] + [0] * 4 + [10, 1, 10] for i in range(70)]
        content["holders"][0][9:11] = [6800, 80]
        self.show(content)
        self.assertIn("none sampled — midden profile --sample 1", self.text("#lost tbody td"))
        self.assertEqual([row[:2] for row in self.rows("#holders")[-3:]], [
            ["63 more", "630 B"], ["Too small to be listed", "100 B"], ["All", "6.6 KiB"]])
        self.press("#holders .more", "Enter")
        self.assertEqual(self.text("#holders .more"), "13 more")
        self.press("#holders-section input", *"nowhere")
        self.assertEqual(self.rows("#holders")[1:], [["Nothing matches", "", "", ""]])

    def test_a_narrow_window_and_dark_mode(self):
        self.show(tables(), width=640)
        self.assert_fits_its_window()
        self.assertGreater(min(self.each(".tree td:first-child", "it.clientWidth")), 500)
        colours = "getComputedStyle(it).stroke + getComputedStyle(it).fill"
        light = self.each("#timeline path, #timeline text, #timeline line", colours)
        self.turn_dark()
        dark = self.each("#timeline path, #timeline text, #timeline line", colours)
        self.assertEqual(set(light) & set(dark), set())

    def test_a_profile_with_nothing_in_it(self):
        self.show(tables() | {"sites": [[0] * 13], "holders": [[0] * 12], "path": [], "pauses": [],
                              "moments": []})
        self.assertEqual(self.texts("section:not([hidden]) h2"), ["Fragmentation"])
        self.assertIn("its holders are not known", self.text("#caveats"))
