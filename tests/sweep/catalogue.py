"""The workloads, the modes, and what is expected of each pair."""

import tomllib
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

HERE = Path(__file__).resolve().parent
MODES = ("run", "safe", "collect", "check", "profile", "record")


class Outcome(StrEnum):
    SAME = "same"        # the plain run's output, with Midden at work and nothing to report
    LEAKS = "leaks"      # the same, but `check` finds leaks
    BUGS = "bugs"        # the same, but `check` finds something else
    WARNS = "warns"      # the same, but Midden says that it could not do all its job
    UNUSED = "unused"    # the same output, with no sign that Midden served the working process
    REFUSED = "refused"  # Midden would not start the program
    FAILS = "fails"      # other output, a bad status, a hang, or an invalid file from a tool
    SKIPPED = "skipped"  # this machine cannot run the workload


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    detail: str = ""


@dataclass(frozen=True)
class Workload:
    folder: Path

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def description(self) -> str:
        """The comment on the script's second line."""
        line = (self.folder / "workload.sh").read_text().splitlines()[1]
        if not line.startswith("# "):
            raise ValueError(f"{self.folder}/workload.sh does not say what it does on line 2")
        return line.removeprefix("# ").removesuffix(".")


@dataclass(frozen=True)
class Exemption:
    """An entry of exceptions.toml."""
    programs: list[str]
    modes: list[str]
    outcome: Outcome
    cause: str
    detail: str = ""

    def explains(self, verdict: Verdict) -> bool:
        return verdict.outcome == self.outcome and self.detail in verdict.detail


def workloads() -> dict[str, Workload]:
    scripts = [script for group in ("programs", "clients")
               for script in (HERE.parent / group).glob("*/workload.sh")]
    return dict(sorted((script.parent.name, Workload(script.parent)) for script in scripts))


def exemptions() -> dict[tuple[str, str], Exemption]:
    """By program and mode."""
    known = workloads()
    found: dict[tuple[str, str], Exemption] = {}
    for entry in tomllib.loads((HERE / "exceptions.toml").read_text()).get("exception", []):
        exemption = Exemption(**entry | {"outcome": Outcome(entry["outcome"])})
        for name in exemption.programs:
            for mode in exemption.modes:
                if name not in known or mode not in MODES or (name, mode) in found:
                    raise ValueError(f"exceptions.toml: {name} in {mode} is unknown or repeated")
                found[name, mode] = exemption
    return found
