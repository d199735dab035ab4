"""Turns saved results into the manual's page of figures, and the README's summary of them.

In the page's text, a line `{{SUITE OPTIONS: TITLE; TITLE}}` stands for those tables of that run
whose titles contain these words, and `{{conditions}}` for the machine and the peers.
"""

import json
import math
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

from harness import chart
from harness.report import OVERVIEW_SUITES, charted_tables
from harness.session import ROOT
from harness.table import Table, figure_text

FOLDER = ROOT / "bench/figures"
REQUEST = re.compile(r"^\{\{([^:}]+): ([^}]+)\}\}$", re.MULTILINE)
SUMMARY = re.compile(r"(?<=<!-- figures -->\n).*(?=<!-- end of figures -->)", re.DOTALL)
PACKAGES = {"libgc": "libgc1", "glibc": "libc6", "mimalloc": "libmimalloc2.0",
            "mimalloc3": "libmimalloc3", "jemalloc": "libjemalloc2",
            "tcmalloc": "libtcmalloc-minimal4",
            "valgrind": "valgrind", "GCC": "gcc"}

# Smaller differences are within a shared machine's noise.
LOSS = 0.9


class Request(NamedTuple):
    words: list[str]
    titles: list[str]

    @property
    def name(self) -> str:
        """As Session.name."""
        conditions = [word[2:] for word in self.words if word in ("--no-huge-pages", "--one-core")]
        return ".".join([self.words[0], *conditions])

    @property
    def file(self) -> Path:
        return result_file(self.name)


def result_file(name: str) -> Path:
    return FOLDER / "results" / f"{name}.json"


def parse(match: re.Match[str]) -> Request:
    return Request(match[1].split(), match[2].split("; "))


def requests() -> list[Request]:
    return [parse(match) for match in REQUEST.finditer((FOLDER / "page.md").read_text())]


def saved(name: str) -> Any:
    if not result_file(name).is_file():
        sys.exit(f"{name} has not been measured")
    return json.loads(result_file(name).read_text())


def tables(name: str, words: str) -> list[Table]:
    found = [Table(**table) for table in saved(name)["tables"] if words in table["title"]]
    if not found:
        sys.exit(f"{name} has no table with '{words}' in its title")
    return found


def versions() -> dict[str, str]:
    """Upstream's, without Debian's epoch and revision."""
    installed = dict(line.split() for line in saved("malloc-shapes")["conditions"]["peers"])
    return {name: re.sub(r"^\d+:|[-+].*", "", installed[package])
            for name, package in PACKAGES.items() if package in installed}


def release(peer: str) -> str:
    """Two releases of one library are told apart by a digit, which the version makes needless."""
    return f"{peer.rstrip('3')} {versions()[peer]}"


def processor(name: str) -> str:
    brand = saved(name)["conditions"]["processor"]
    return " ".join(re.sub(r"\((R|TM)\)|Processor|CPU|@.*", "", brand).split())


def machines() -> list[str]:
    """Each that measured something, in the page's order."""
    found = ((processor(request.name), saved(request.name)["conditions"]) for request in requests()
             if "--one-core" not in request.words)
    return list(dict.fromkeys(
        f"an {name} with {facts['cores']} cores, Linux {facts['kernel'].split('-')[0]} and "
        f"transparent huge pages set to `{facts['transparent_huge_pages']}`"
        for name, facts in found))


def conditions() -> str:
    peers = ", ".join(map(release, versions()))
    return (f"- **Hardware:** {'; '.join(machines())}.\n"
            f"- **Versions:** {peers}. Peers are untuned.")


def markdown(heads: list[str], rows: Iterable[list[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (heads, *rows)]
    return "\n".join([lines[0], "|---|" + "--:|" * (len(heads) - 1), *lines[1:]])


def table_text(table: Table) -> str:
    counts = all(value % 1 == 0 for row in table.rows.values() for value in row.values())
    return markdown([table.title, *table.columns], (
        [label, *("–" if math.isnan(value) else f"{value:.0f}" if counts else figure_text(value)
                  for value in row.values())]
        for label, row in table.rows.items()))


def request_text(match: re.Match[str]) -> str:
    request = parse(match)
    where = f", on the {processor(request.name)}" if len(machines()) > 1 else ""
    return "\n\n".join([f"`{saved(request.name)['command']}`{where}"] + [
        table_text(table) for words in request.titles for table in tables(request.name, words)])


def over_midden(suite: str, words: str, peer: str) -> dict[str, float]:
    return {label: row[peer] / row["midden"] for label, row in tables(suite, words)[0].rows.items()}


def spread(ratios: Iterable[float]) -> str:
    values = list(ratios)
    return f"{geometric_mean(values):.2f}× ({min(values):.2f}–{max(values):.2f})"


def summary() -> str:
    rows, losses = [], []
    for family, part in ("gc", "Collector"), ("malloc", "malloc"):
        suites = f"{family}-shapes", f"{family}-programs"
        for peer in tables(suites[0], "Wall time")[0].columns[:-1]:
            speeds = [over_midden(suite, "Wall time", peer) for suite in suites]
            sizes = over_midden(suites[1], "Peak RSS, MiB", peer).values()
            rows.append([f"{part}, against {release(peer)}",
                         *(spread(speed.values()) for speed in speeds),
                         spread(1 / size for size in sizes)])
            losses += [f"`{label}` against {release(peer)} ({ratio:.2f}×)"
                       for speed in speeds for label, ratio in speed.items() if ratio < LOSS]
    pauses = [row["midden"] for row in tables("pauses", "over libgc's")[0].rows.values()]
    targeted = tables("latency", "Longest pause")[0].rows["serve-1000"]
    kept = dict(tables("phases", "RSS, MiB")[0].rows["share of the peak kept"])
    costs = [row for label, row in tables("check", "over the plain")[0].rows.items()
             if label != "geometric mean"]
    return "\n".join([
        markdown(["", "Speed, benchmarks", "Speed, real programs", "Peak memory, real programs"],
                 rows), "",
        f"- Slower by more than a tenth: {', '.join(losses) or 'on no workload'}.",
        f"- The longest pause is {min(pauses):.2f} to {max(pauses):.2f} of libgc's. Under a target "
        f"of 1 ms, a server with 1,000 MiB waits at most {targeted['midden-1ms']:.1f} ms, and on "
        f"libgc {targeted['libgc']:.0f} ms.",
        f"- An idle program keeps {kept.pop('midden'):.0%} of its peak, and on the other mallocs "
        f"{min(kept.values()):.0%} or more.",
        f"- `midden check` takes {spread(row['midden'] for row in costs)} of a program's plain "
        f"time, and valgrind {spread(row['valgrind'] for row in costs)}.", ""])


def documents() -> dict[Path, str]:
    page = REQUEST.sub(request_text, (FOLDER / "page.md").read_text())
    readme = ROOT / "README.md"
    return {
        ROOT / "docs/performance.md": page.replace("{{conditions}}", conditions()),
        readme: SUMMARY.sub(lambda _: summary(), readme.read_text()),
    }


def draw_chart() -> None:
    chart.draw([table for suite in OVERVIEW_SUITES for table in charted_tables(result_file(suite))],
               ROOT / "docs/performance.svg")
    chart.draw(tables("latency", "by MiB"), ROOT / "docs/latency.svg")
