"""Prints a suite's tables, saves them under build/bench with their conditions, and charts them."""

import dataclasses
import json
import os
import platform
import re
import shlex
import subprocess
import sys
from pathlib import Path

from harness import chart
from harness.session import MIMALLOC3, OUTPUT, ROOT, Session
from harness.table import Table

FORMAT_VERSION = 1
PEER_PACKAGES = ["gcc", "libc6", "libgc1", "libjemalloc2", "libmimalloc2.0",
                 "libtcmalloc-minimal4", "valgrind"]
OVERVIEW_SUITES = ["gc-shapes", "gc-programs", "malloc-shapes", "malloc-programs"]


def printed_by(*command: str) -> str:
    """Nothing, on a system that lacks the command."""
    try:
        return subprocess.run(command, capture_output=True, text=True).stdout
    except FileNotFoundError:
        return ""


def first_match(pattern: str, text: str) -> str:
    match = re.search(pattern, text)
    return match[1] if match else "unknown"


def conditions() -> dict[str, object]:
    huge_pages = printed_by("cat", "/sys/kernel/mm/transparent_hugepage/enabled")
    versions = printed_by("dpkg-query", "--show", "-f", "${Package} ${Version}\n", *PEER_PACKAGES)
    if MIMALLOC3.exists():
        versions += f"libmimalloc3 {MIMALLOC3.with_name('version').read_text()}"
    return {
        "processor": first_match(r"model name\s*: (.*)", printed_by("cat", "/proc/cpuinfo")),
        "cores": len(os.sched_getaffinity(0)),
        "kernel": platform.release(),
        "transparent_huge_pages": first_match(r"\[(\w+)\]", huge_pages),
        "peers": versions.splitlines(),
    }


def charted_tables(file: Path) -> list[Table]:
    """Those saved in the file, if it is there and in this version's format."""
    try:
        saved = json.loads(file.read_text())
    except (FileNotFoundError, ValueError):
        return []
    if saved.get("version") != FORMAT_VERSION:
        return []
    return [Table(**table) for table in saved["tables"] if table["chart"]]


def draw(name: str, suites: list[str]) -> None:
    tables = [table for suite in suites for table in charted_tables(OUTPUT / f"{suite}.json")]
    if tables:
        chart.draw(tables, OUTPUT / f"{name}.svg")
        print(f"Drew {OUTPUT.relative_to(ROOT)}/{name}.svg")


def progress(label: str) -> None:
    print(f"Measuring {label}", file=sys.stderr, flush=True)


def publish(session: Session, *tables: Table, unprinted: Table | None = None) -> None:
    tables = tuple(table for table in tables if table.rows)
    for table in tables:
        print(f"\n{table}")
    file = OUTPUT / f"{session.name}.json"
    file.write_text(json.dumps({
        "version": FORMAT_VERSION,
        "command": shlex.join(["bench/run", session.suite, *sys.argv[1:]]),
        "conditions": conditions(),
        "tables": [dataclasses.asdict(table) for table in (*tables, unprinted) if table],
    }, indent=1) + "\n")
    print(f"\nSaved {file.relative_to(ROOT)}")
    draw(session.name, [session.name])
    if session.name in OVERVIEW_SUITES:
        draw("overview", OVERVIEW_SUITES)
