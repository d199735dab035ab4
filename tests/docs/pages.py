"""The project's Markdown, parted into prose and fenced code."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), ROOT / "tests/README.md"])
FENCE = re.compile(r"^ *``` *(?P<language>\S*).*\n(?P<code>(?s:.*?))^ *```$", re.M)


def code_blocks(page):
    """The language, first line number and text of each."""
    text = page.read_text()
    return [(block["language"], text.count("\n", 0, block.start("code")) + 1, block["code"])
            for block in FENCE.finditer(text)]


def prose(page):
    return FENCE.sub("", page.read_text())
