#!/usr/bin/env python3
# SPDX-License-Identifier: MIT
"""Draw the benchmark's tables of ratios: chart.py < TABLE.md > CHART.svg"""

import math
import re
import sys
from html import escape
from typing import NamedTuple

ROW = re.compile(r"\| (.+?) \| (.+?) \| ([\d.]+) \| ([\d.]+)-([\d.]+) \| ([\d.]+|-)( \*\*miss)?")
TICKS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2)
LEFT, WIDTH, TOP, PITCH = 360, 440, 56, 18


class Row(NamedTuple):
    label: str
    ratio: float
    low: float
    high: float
    target: float | None
    missed: bool


def parse(page: str) -> list[Row | str]:
    """The rows, and before each run of them the heading that it stands under."""
    found: list[Row | str] = []
    heading: list[str] = []
    for source in page.splitlines():
        if source.startswith("#"):
            heading = [source.lstrip("# ")]
        elif m := ROW.match(source):
            found += [*heading, Row(f"{m[1]} / {m[2]}", float(m[3]), float(m[4]), float(m[5]),
                                    None if m[6] == "-" else float(m[6]), bool(m[7]))]
            heading = []
    return found


def x_of(ratio: float) -> int:
    """The scale is logarithmic, so that twice as fast and twice as slow look alike."""
    shown = min(max(ratio, TICKS[0]), TICKS[-1])
    return LEFT + round(WIDTH * math.log(shown / TICKS[0], TICKS[-1] / TICKS[0]))


def text(x: int, y: int, words: str, anchor: str) -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escape(words)}</text>'


def line(x1: int, y1: int, x2: int, y2: int, colour: str, width: int) -> str:
    return f'<path d="M{x1} {y1}L{x2} {y2}" stroke="{colour}" stroke-width="{width}"/>'


def draw_row(row: Row | str, y: int) -> list[str]:
    if isinstance(row, str):
        return [f'<g font-weight="bold">{text(10, y + 4, row, "start")}</g>']
    colour = "#d55e00" if row.missed else "#0072b2"
    return [
        text(LEFT - 10, y + 4, row.label, "end"),
        line(x_of(row.low), y, x_of(row.high), y, colour, 2),
        line(x_of(row.target), y - 7, x_of(row.target), y + 7, "black", 2) if row.target else "",
        f'<circle cx="{x_of(row.ratio)}" cy="{y}" r="4.5" fill="{colour}"/>',
        text(LEFT + WIDTH + 10, y + 4, f"{row.ratio:.2f}{' miss' if row.missed else ''}", "start"),
    ]


def draw(rows: list[Row | str]) -> str:
    width, height = LEFT + WIDTH + 80, TOP + PITCH * len(rows)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}"'
        ' font-family="sans-serif" font-size="12">',
        f'<rect width="{width}" height="{height}" fill="white"/>',
        text(width // 2, 16, "monsync's time over the peer's; left of 1 is faster."
             " Dot: median. Line: spread. Black mark: target.", "middle"),
    ]
    for tick in TICKS:
        parts.append(line(x_of(tick), TOP - 12, x_of(tick), height,
                          "#777" if tick == 1 else "#ddd", 1))
        parts.append(text(x_of(tick), TOP - 18, f"{tick:g}", "middle"))
    for number, row in enumerate(rows):
        parts += draw_row(row, TOP + PITCH * number)
    return "\n".join(parts + ["</svg>"])


def main() -> None:
    rows = parse(sys.stdin.read())
    if not rows:
        sys.exit("chart.py: the input has no rows of monsync-bench's table")
    print(draw(rows))


if __name__ == "__main__":
    main()
