"""Figures, by workload and library."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

LABEL_WIDTH = 28
CELL_WIDTH = 11


def figure_text(value: float) -> str:
    if math.isnan(value):
        return "–"
    return f"{value:.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2}f}"


@dataclass
class Table:
    title: str
    # "bars"; "lines", for rows that are labelled by seconds; "scaling", for rows that are labelled
    # by MiB, on logarithmic axes; or "" for no chart.
    chart: str = ""
    rows: dict[str, dict[str, float]] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return list(next(iter(self.rows.values()), {}))

    def add(self, label: str, figures: Mapping[str, float]) -> None:
        self.rows[label] = dict(figures)

    def ratio(self, over: str, under: str) -> dict[str, float]:
        """One row divided by another."""
        return {name: value / self.rows[under][name] for name, value in self.rows[over].items()}

    def derive(self, title: str, chart: str, rule: Callable[[float, float], float]) -> "Table":
        """Applies rule(figure, the first column's figure) throughout."""
        return Table(title, chart, {
            label: {name: rule(value, row[self.columns[0]]) for name, value in row.items()}
            for label, row in self.rows.items()})

    def __str__(self) -> str:
        lines = [["", *self.columns]]
        lines += [[label, *map(figure_text, row.values())] for label, row in self.rows.items()]
        return "\n".join([self.title] + [
            f"  {label:{LABEL_WIDTH}}" + "".join(f"{cell:>{CELL_WIDTH}}" for cell in cells)
            for label, *cells in lines])
