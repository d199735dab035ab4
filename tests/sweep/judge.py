"""Compares an attempt with the plain one, and looks for proof that Midden took part."""

import json
import re
import subprocess
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from attempts import Attempt, Subject, text_of
from catalogue import Outcome, Verdict

REFUSAL_STATUS = 126
LIBRARY_OF_MODE = {"run": "libmidden-malloc", "safe": "libmidden-safe",
                   "collect": "libmidden-collect", "check": "libmidden-check",
                   "profile": "libmidden-profile", "record": "libmidden-record",
                   "memcheck": "libmidden-check"}
MALLOC_SUMMARY = re.compile(r"midden: malloc in (.*)\[\d+\]: peak heap (?!0 B)")
COLLECTOR_SUMMARY = re.compile(r"midden: collector in (.*)\[\d+\]: (\d+) collections")
QUARANTINE_SUMMARY = re.compile(r"midden: quarantine in .*\[\d+\]: (\d+) scans")
VALGRIND_FINDING = re.compile(
    r"are definitely lost|(?<=== )(?:Invalid \w+|Mismatched|Jump to|Source and destination)"
    r"|(?<=points to )unaddressable")
# Any other message of Midden's is a warning.
ROUTINE_MESSAGE = re.compile(
    r"midden: (malloc in |collector in |quarantine in |pauses: |fallback: |wrote \d+ requests"
    r"|(no|\d+) findings?( in \d+ processes)?; ([\d.]+% of|no blocks came)"
    r"|SIG[A-Z0-9+]+ in |for files and lines|\d+ times: "
    r"|\d+ more process(es)? (is|are) profiled"
    r"|([a-z-]+|blocks held only by a stack) in .*\[\d+\]$)")


class InvalidOutput(Exception):
    pass


@dataclass
class Evidence:
    """What one subject's tool says of it."""
    served: bool = False
    processes: set[str] = field(default_factory=set)  # those served, where the tool names them
    collections: int = 0  # or scans
    findings: list[tuple[str, str]] = field(default_factory=list)  # kind and place


def read_with(midden: Path, *arguments: str | Path) -> str:
    done = subprocess.run([midden, *arguments], capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise InvalidOutput(f"`midden {arguments[0]}` rejects the file: {done.stderr.strip()}")
    return done.stdout


def of_run(subject: Subject, _: Path) -> Evidence:
    names = set(MALLOC_SUMMARY.findall(subject.errors))
    return Evidence(bool(names), names)


def of_safe(subject: Subject, midden: Path) -> Evidence:
    evidence = of_run(subject, midden)
    evidence.collections = sum(map(int, QUARANTINE_SUMMARY.findall(subject.errors)))
    return evidence


def of_collect(subject: Subject, _: Path) -> Evidence:
    summaries = COLLECTOR_SUMMARY.findall(subject.errors)
    return Evidence(bool(summaries), {name for name, _ in summaries},
                    sum(int(count) for _, count in summaries))


def of_check(subject: Subject, _: Path) -> Evidence:
    report = json.loads(text_of(subject.folder / "output"))
    return Evidence(report["summary"]["blocks"] > 0, findings=[
        (finding["kind"], re.split("[ :]", finding["program"])[0])
        for finding in report["findings"]])


def of_profile(subject: Subject, midden: Path) -> Evidence:
    reports = [json.loads(read_with(midden, "report", "--format", "json", file))
               for file in subject.outputs]
    names = {Path(report["program"]).name for report in reports
             if report["totals"]["samples"] or report["totals"].get("reachable_blocks")}
    return Evidence(bool(names), names)


def of_record(subject: Subject, midden: Path) -> Evidence:
    traces = []
    for file in subject.outputs:
        lines = file.read_text().splitlines()
        if len(lines) < 4 or int(lines[2]) != len(lines) - 4:
            raise InvalidOutput(f"{file.name} does not have the requests that its header counts")
        if int(lines[2]):
            traces.append(file)
    if traces:
        # Replaying checks every request, and is too slow to do for each of a server's children.
        read_with(midden, "replay", "--policy", "default", max(traces, key=size_of))
    return Evidence(bool(traces))


def size_of(file: Path) -> int:
    return file.stat().st_size


def of_valgrind(subject: Subject, _: Path) -> Evidence:
    evidence = Evidence(bool(subject.outputs))
    for log in map(text_of, subject.outputs):
        command = re.search(r"== Command: (\S+)", log)
        program = Path(command[1]).name if command else subject.name
        evidence.findings += [
            ("leak" if "lost" in kind else kind, program)
            for kind in VALGRIND_FINDING.findall(log)]
    return evidence


READERS = {"run": of_run, "safe": of_safe, "collect": of_collect, "check": of_check,
           "profile": of_profile, "record": of_record, "memcheck": of_valgrind,
           "valgrind": of_valgrind}


def messages(subject: Subject) -> list[str]:
    found = re.findall("midden: .*", subject.errors)
    return [message for message in found if not ROUTINE_MESSAGE.match(message)]


def failure(attempt: Attempt) -> Verdict | None:
    """Whether it went wrong in itself, whatever it printed."""
    for subject in attempt.subjects:
        said = messages(subject)
        if subject.status == REFUSAL_STATUS and said:
            return Verdict(Outcome.REFUSED, said[0])
        if subject.status:
            return Verdict(Outcome.FAILS, "; ".join(
                [f"{subject.name} ended with status {subject.status}", *said[:1]]))
    if attempt.status is None:
        return Verdict(Outcome.FAILS, "it ran out of time")
    if attempt.status:
        return Verdict(Outcome.FAILS, f"the workload ended with status {attempt.status}")
    if any(subject.status is None for subject in attempt.subjects):
        return Verdict(Outcome.FAILS, "the workload left a subject running")
    return None


def absence(attempt: Attempt, mode: str, evidence: list[Evidence]) -> str | None:
    """Where Midden should have been at work, and was not seen."""
    listings = list(attempt.folder.glob("worker-maps.*"))
    if any(LIBRARY_OF_MODE.get(mode, mode) not in text_of(maps) for maps in listings):
        return "a working process had not loaded Midden"
    if listings and not any("midden: " in subject.errors for subject in attempt.subjects):
        return None  # It ended by _exit, with no summary.
    for subject, each in zip(attempt.subjects, evidence):
        if not each.served:
            return f"no allocation was seen in {subject.name}"
    # A client of libgc may hardly call free.
    must_scan = mode == "safe" and not any(
        COLLECTOR_SUMMARY.search(subject.errors) for subject in attempt.subjects)
    if (must_scan or mode == "collect") and not any(each.collections for each in evidence):
        return "there was no collection or scan"
    if named := {name for each in evidence for name in each.processes}:
        for name in text_of(attempt.folder / "worker-names").splitlines():
            if name not in named:
                return f"no allocation was seen in {name}"
    return None


def judge_plain(attempt: Attempt) -> Verdict:
    if attempt.status == 77:
        return Verdict(Outcome.SKIPPED, attempt.errors.strip())
    return failure(attempt) or Verdict(Outcome.SAME)


def judge(attempt: Attempt, mode: str, plain_output: bytes, midden: Path) -> Verdict:
    if verdict := failure(attempt):
        return verdict
    if attempt.output != plain_output:
        return Verdict(Outcome.FAILS, "the output differs")
    if mode == "plain":
        return Verdict(Outcome.SAME)
    try:
        evidence = [READERS[mode](subject, midden) for subject in attempt.subjects]
    except (InvalidOutput, ValueError, KeyError) as error:
        return Verdict(Outcome.FAILS, f"invalid output from the tool: {error}")

    findings = Counter(finding for each in evidence for finding in each.findings)
    listing = ", ".join(f"{count} {kind} in {place}" for (kind, place), count in findings.items())
    if any(kind != "leak" for kind, _ in findings):
        return Verdict(Outcome.BUGS, listing)
    if warnings := [message for subject in attempt.subjects for message in messages(subject)]:
        return Verdict(Outcome.WARNS, warnings[0])
    if missing := absence(attempt, mode, evidence):
        return Verdict(Outcome.UNUSED, missing)
    return Verdict(Outcome.LEAKS, listing) if findings else Verdict(Outcome.SAME)
