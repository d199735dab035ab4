#!/usr/bin/python3
"""Usage: skips.py BUILD...

Fails if the last run of CTest in one of these folders skipped anything that `expected-skips` does
not list. A test that quietly stops running would otherwise pass for ever.
"""

import re
import sys
from fnmatch import fnmatchcase
from pathlib import Path

# Ours give a reason. unittest gives a count.
SKIP = re.compile(r"^skipped: (.*)|^OK \(.*(skipped=\d+)", re.MULTILINE)


def skips(build):
    results = build / "Testing/Temporary"
    log = (results / "LastTest.log").read_text(errors="replace")
    parts = re.split(r"^\d+/\d+ Testing: (.*)\n", log, flags=re.MULTILINE)
    if len(parts) < 3:
        sys.exit(f"skips: no test ran in {build}")
    for test, output in zip(parts[1::2], parts[2::2]):
        reasons = {ours or count for ours, count in SKIP.findall(output)}
        if not reasons and "\nTest Pass" not in output:
            reasons = {"no reason was given"}
        yield from ((test, reason) for reason in sorted(reasons))


def main():
    lines = Path(__file__).with_name("expected-skips").read_text().splitlines()
    expected = [line.split(maxsplit=1) for line in lines if line and not line.startswith("#")]
    found = [skip for build in sys.argv[1:] for skip in skips(Path(build))]
    unexpected = [(test, reason) for test, reason in found if not any(
        fnmatchcase(test, pattern) and reason == words for pattern, words in expected)]
    for test, reason in unexpected:
        print(f"skips: {test} was not expected to skip: {reason}")
    print(f"skips: {len(unexpected)} of {len(found)} were unexpected")
    return 1 if unexpected else 0


if __name__ == "__main__":
    sys.exit(main())
