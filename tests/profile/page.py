#!/usr/bin/python3
"""The HTML report, in Chromium."""

import html
import json
import os
import re
import unittest
from pathlib import Path

from handmade import FILE, FUNCTION, encode, tables
from support import MIDDEN, ProfileTest, need

SITE, BAD = f"{FUNCTION} ({FILE}:7)", "bad??[2J?"
CHROMIUM = [
    "chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
    "--disable-background-networking", "--disable-component-update", "--disable-sync",
    "--enable-logging=stderr", "--user-data-dir=browser", "--virtual-time-budget=10000",
    "--dump-dom", *(["--no-sandbox"] if os.geteuid() == 0 else [])]


class Page(ProfileTest):
    maxDiff = None

    def browse(self, content, script=""):
        (self.folder / "p").write_bytes(encode(content))
        page = self.output_of(MIDDEN, "report", "p", "--format", "html")
        (self.folder / "p.html").write_text(f"{page}<script>{script}</script>")
        done = self.execute(*CHROMIUM, (self.folder / "p.html").as_uri())
        self.assertEqual([line for line in done.stderr.splitlines() if "CONSOLE" in line], [])
        return done.stdout

    def test_every_part_works_and_names_stay_text(self):
        page = self.browse(tables(), Path(__file__).with_name("page.js").read_text())
        seen = json.loads(html.unescape(re.search('<pre id="seen">(.*)</pre>', page)[1]))
        flame = {"all": 100, "main": 100, FUNCTION: 87, BAD: 13}
        self.assertEqual(seen, {
            "drawn": True,
            "figures": ["6.7 KiBLive", "7.6 KiBPeak", "85.0 KiBTotal", "5.9 KiBReachable",
                        "900 BLost"],
            "flame": flame,
            "zoomed": {"all": 100, "main": 100, BAD: 100},
            "reset": flame,
            "found": [FUNCTION, "Found 5.9 KiB, 87.0%"],
            "totals": flame | {FUNCTION: 7, BAD: 93},
            "holders": [f"global {FUNCTION} ({FILE})", SITE],
            "folded": [f"global {FUNCTION} ({FILE})"],
            "lost": [BAD],
            "sites": [SITE, BAD],
            "sorted": [BAD, SITE],
            "filtered": [SITE],
            "stack": [f"{SITE}\nmain (i>)"],
            "title": "<i>shop</i>",
            "injected": 0,
            "requests": 0,
        })

    def test_all_but_the_timeline_works_without_the_chart_library(self):
        (self.folder / "p").write_bytes(encode(tables()))
        parts = self.output_of(MIDDEN, "report", "p", "--format", "html").split("<script>")
        (self.folder / "p.html").write_text("<script>".join(parts[:1] + parts[2:]))
        page = self.execute(*CHROMIUM, (self.folder / "p.html").as_uri()).stdout
        self.assertIn('<p class="note">This midden was built without dygraphs', page)
        self.assertIn(">main</div>", page)

    def test_a_profile_with_nothing_in_it(self):
        empty = tables() | {"sites": [[0] * 13], "holders": [[0] * 12], "path": [], "pauses": []}
        self.assertIn('id="pauses-note">No collection ran.', self.browse(empty))


if __name__ == "__main__":
    need("chromium")
    unittest.main()
