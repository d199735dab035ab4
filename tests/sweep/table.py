"""A full run's results, as the manual shows them."""

import re
import textwrap

from catalogue import HERE, MODES, Exemption, Outcome, Verdict, Workload

PAGE = HERE.parent.parent / "docs/compatibility.md"
BEGIN, END = "<!-- Written by tests/sweep/run -->", "<!-- End of what it writes -->"
HEADINGS = ("| Workload | What it does | `run` | `--safe` | `--collect` | `check` | `profile` "
            "| `record` |")


def page_with(results: dict[Workload, dict[str, Verdict]],
              exemptions: dict[tuple[str, str], Exemption]) -> str:
    causes: list[str] = []

    def cell(name: str, mode: str, verdict: Verdict) -> str:
        if verdict.outcome == Outcome.SAME:
            return "✓"
        exemption = exemptions.get((name, mode))
        if not exemption or not exemption.explains(verdict):
            return f"**{verdict.outcome}, unexplained**"
        if verdict.outcome in (Outcome.LEAKS, Outcome.BUGS):
            return f"✓ {verdict.outcome}"
        if exemption.cause not in causes:
            causes.append(exemption.cause)
        return f"{verdict.outcome} ({causes.index(exemption.cause) + 1})"

    lines = [HEADINGS, "|---|---|" + ":-:|" * len(MODES)]
    for workload, verdicts in results.items():
        cells = [cell(workload.name, mode, verdicts[mode]) for mode in MODES]
        lines.append("| " + " | ".join([workload.name, workload.description, *cells]) + " |")
    lines += ["", "### Causes", ""]
    for number, cause in enumerate(causes, 1):
        label = f"{number}. "
        lines += textwrap.wrap(" ".join(cause.split()), 100, initial_indent=label,
                               subsequent_indent=" " * len(label), break_on_hyphens=False)
    before, _, after = re.split(f"{BEGIN}(.*){END}", PAGE.read_text(), flags=re.DOTALL)
    return "\n".join([before + BEGIN, "", *lines, "", END + after])
