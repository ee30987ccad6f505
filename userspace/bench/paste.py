#!/usr/bin/env python3
# SPDX-License-Identifier: MIT
"""Put a run of the benchmark into docs/figures.md, and redo the headline rows and their chart.

    make bench-host | userspace/bench/paste.py
    make bench | userspace/bench/paste.py
    make bench-count | userspace/bench/paste.py
"""

import re
import sys
from pathlib import Path

sys.dont_write_bytecode = True
import chart  # noqa: E402

TOP = Path(__file__).resolve().parents[2]
FIGURES = TOP / "docs" / "figures.md"
MESSAGES = "faster of mq and socket"

# A row's words for people, its peer's, and the row as the benchmark names it.
HEADLINES = [
    ("Monitor: enter and leave", "robust mutex", "enter/leave / robust mutex"),
    ("Read lock and unlock", "pthread rwlock", "read lock/unlock / pthread rwlock"),
    ("Two cores read", "pthread rwlock", "2 processes read / pthread rwlock"),
    ("Two cores, 5% writes", "pthread rwlock", "2 processes, 5% writes / pthread rwlock"),
    ("Semaphore: down and up", "POSIX semaphore", "down/up / POSIX semaphore"),
    ("Barrier, two parties", "pthread barrier", "barrier of 2 / pthread barrier"),
    ("Two cores peek at 64 bytes", "pthread rwlock",
     "2 processes peek at 64 bytes / pthread rwlock, and a copy"),
    ("Queue with slots: 64 bytes", "POSIX queue or socket",
     f"slots, put and get, 64 bytes, 4 to 4 / {MESSAGES}"),
    ("Queue with slots: 4 KiB", "POSIX queue or socket",
     f"slots, put and get, 4 KiB, 4 to 4 / {MESSAGES}"),
    ("Queue with slots: 64 KiB in place", "POSIX queue or socket",
     f"slots, in place, 64 KiB, 4 to 4 / {MESSAGES}"),
    ("Byte queue: 4 KiB", "POSIX queue or socket", f"byte queue, 4 KiB, 4 to 4 / {MESSAGES}"),
    ("Monitor, 4 processes", "robust mutex", "monitor, 4 processes, real work / robust mutex"),
    ("Rwlock, 4 processes, 5% writes", "pthread rwlock",
     "rwlock, 4 processes, 5% writes / pthread, writers first"),
    ("Condition ping-pong", "pthread condition", "condition ping-pong / pthread condvar"),
    ("Bounded buffer in a monitor", "pthread conditions",
     "bounded buffer, 4 and 4 / robust mutex, condvars"),
    ("Broadcast to 64 waiters", "pthread condition", "broadcast to 64 / pthread condvar"),
]

Column = dict[str, chart.Row]


def split(page: Path, section: str) -> tuple[str, str, str]:
    """The text before, between and after the two comments that name a section."""
    found = re.fullmatch(f"(.*<!-- {section} -->\n)(.*)(<!-- end of {section} -->\n.*)",
                         page.read_text(), re.DOTALL)
    if not found:
        sys.exit(f"paste.py: {page} has lost the comments around its {section} figures")
    return found[1], found[2], found[3]


def fill(page: Path, section: str, text: str) -> None:
    before, _, after = split(page, section)
    page.write_text(f"{before}{text.strip()}\n\n{after}")


def column(section: str, heading: str = "") -> Column:
    rows, current = {}, ""
    for row in chart.parse(split(FIGURES, section)[1]):
        if isinstance(row, str):
            current = row
        elif current.startswith(heading):
            rows[row.label] = row
    return rows


def cell(row: chart.Row | None) -> str:
    return "" if row is None else f"**{row.ratio:.2f}**" if row.missed else f"{row.ratio:.2f}"


def redo_headlines() -> None:
    columns = [column("hardware"), *[column("guest", heading) for heading in
                                     ("Two idle CPUs", "Two CPUs beside", "One CPU")]]
    table = ["| Work | Against | Hardware | Emulated: idle | busy | one CPU |",
             "| --- | --- | ---: | ---: | ---: | ---: |"]
    table += [f"| {work} | {peer} | {' | '.join(cell(each.get(label)) for each in columns)} |"
              for work, peer, label in HEADLINES]
    fill(TOP / "docs" / "performance.md", "headline", "\n".join(table))

    drawn: list[chart.Row | str] = []
    for heading, rows in [("On hardware", columns[0]), ("Emulated, two idle CPUs", columns[1])]:
        drawn += [heading, *[rows[label]._replace(label=f"{work} / {peer}")
                             for work, peer, label in HEADLINES if label in rows]]
    (TOP / "docs" / "performance.svg").write_text(chart.draw(drawn) + "\n")


def main() -> None:
    run = re.search(r"^Linux .* Medians of .*", sys.stdin.read(), re.MULTILINE | re.DOTALL)
    if not run or "| --- |" not in run[0]:
        sys.exit("paste.py: the input is not the output of monsync-bench")
    fill(FIGURES, "hardware" if "stand-in" in run[0] else
         "counted" if "### Instructions" in run[0] else "guest", run[0])
    redo_headlines()


if __name__ == "__main__":
    main()
