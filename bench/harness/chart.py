"""Draws tables as one SVG file, with gnuplot."""

import subprocess
from collections.abc import Iterator
from pathlib import Path

from harness.table import Table

PANEL_WIDTH, PANEL_HEIGHT = 620, 300
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = {
    "midden": "#d55e00", "libgc": "#999999", "glibc": "#999999",
    "mimalloc": "#0072b2", "jemalloc": "#009e73", "tcmalloc": "#56b4e9", "live data": "#000000",
    "libgc-inc": "#0072b2", "midden-1ms": "#009e73", "noise": "#000000",
    "noise-busy": "#56b4e9",
}
OTHER_COLOUR = "#cc79a7"


def quoted(text: str) -> str:
    return "'" + " ".join(text.split()).replace("'", "''") + "'"


def scaling_plot(table: Table) -> Iterator[str]:
    yield "set logscale xy; set autoscale xy; set xtics nomirror; set xlabel 'MiB'"
    sizes = [float(label) for label in table.rows]
    yield f"set xrange [{min(sizes) / 1.2}:{max(sizes) * 1.2}]"
    yield "plot " + ", ".join(
        f"$figures using 1:{column}:xtic(1) with linespoints lw 2 pt 7 ps 0.6 "
        f"lc rgb '{COLOURS.get(name, OTHER_COLOUR)}' title {quoted(name)}"
        for column, name in enumerate(table.columns, 2))
    yield "unset logscale; set autoscale x; set yrange [0:*]"


def panel(table: Table) -> Iterator[str]:
    yield "$figures << END"
    for label, row in table.rows.items():
        yield "\t".join([label, *map(str, row.values())])
    yield "END"
    yield f"set title {quoted(table.title)}"
    if table.chart == "scaling":
        yield from scaling_plot(table)
        return
    bars = table.chart == "bars"
    yield "unset xlabel" if bars else "set xlabel 'seconds'"
    yield f"set xrange [-0.6:{len(table.rows) - 0.4}]" if bars else "set xrange [0:*]"
    crowded = bars and sum(map(len, table.rows)) > 60
    yield f"unset xtics; set xtics nomirror scale 0 {'rotate by 25 right' if crowded else ''}"
    series = []
    for column, name in enumerate(table.columns, 2):
        shape = f"{column}:xtic(1) with histograms" if bars else f"1:{column} with lines lw 2"
        colour = COLOURS.get(name, OTHER_COLOUR)
        series.append(f"$figures using {shape} lc rgb '{colour}' title {quoted(name)}")
    yield "plot " + ", ".join(series)


def draw(tables: list[Table], file: Path) -> None:
    across = min(len(tables), 2)
    down = -(-len(tables) // across)
    script = [
        "set encoding utf8",
        f"set terminal svg size {PANEL_WIDTH * across},{PANEL_HEIGHT * down} noenhanced"
        " font 'sans-serif,12' background 'white'",
        "set datafile separator tab",
        "set style histogram clustered gap 1",
        "set style fill solid noborder",
        "set border 3; set grid ytics; set ytics nomirror; set yrange [0:*]",
        "set key outside right top Left reverse samplen 1",
        f"set multiplot layout {down},{across}",
        *(line for table in tables for line in panel(table)),
        "unset multiplot\n",
    ]
    file.write_bytes(subprocess.check_output(["gnuplot"], input="\n".join(script).encode()))
