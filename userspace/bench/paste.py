#!/usr/bin/env python3
# SPDX-License-Identifier: MIT
"""Put a run of the benchmark into docs/performance.md, and redraw the chart.

    make bench-host | userspace/bench/paste.py
    make bench | userspace/bench/paste.py
    make bench-count | userspace/bench/paste.py
"""

import re
import sys
from pathlib import Path

sys.dont_write_bytecode = True
import chart  # noqa: E402

PAGE = Path(__file__).resolve().parents[2] / "docs" / "performance.md"


def main() -> None:
    run = re.search(r"^Linux .* Medians of .*", sys.stdin.read(), re.MULTILINE | re.DOTALL)
    if not run or not chart.parse(run[0]):
        sys.exit("paste.py: the input is not the output of monsync-bench")
    place = ("hardware" if "stand-in" in run[0] else
             "counted" if "### Instructions" in run[0] else "guest")
    start, end = f"<!-- {place} -->\n", f"<!-- end of {place} -->\n"
    before, _, rest = PAGE.read_text().partition(start)
    if end not in rest:
        sys.exit(f"paste.py: {PAGE} has lost the comments around its {place} figures")
    page = f"{before}{start}{run[0].strip()}\n\n{rest[rest.index(end):]}"
    PAGE.write_text(page)
    PAGE.with_suffix(".svg").write_text(chart.draw(chart.parse(page)) + "\n")


if __name__ == "__main__":
    main()
