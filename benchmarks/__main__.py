"""Time mdpkit and its peers, merge the figures into a results file, and print them as Markdown.

Every solver gets the same arrays and must come within a relative 1e-6 of an independent reference answer. Each
setting runs in a process of its own. Times leave out imports and compilation, and short ones are the best of several.
Peak memory is the whole process's, input arrays included. The exit code is 1 if any answer on file is wrong.
"""

import argparse
import sys
from pathlib import Path

from benchmarks.adapters import ADAPTERS
from benchmarks.plot import draw
from benchmarks.results import Results
from benchmarks.sections import AVERAGE, DISCOUNTED, SECTIONS
from benchmarks.workloads import WORKLOADS

ROOT = Path(__file__).parent.parent
BUSY_CORES = 0.25  # threaded solvers slow down severalfold when they have to share a core


def _options(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    usual = [name for name, section in SECTIONS.items() if section.default]
    add = parser.add_argument
    add("sections", nargs="*", help=f"any of {', '.join(SECTIONS)} (default: {', '.join(usual)})")
    add("--solvers", nargs="+", default=[], choices=ADAPTERS, help="run these instead of a section's usual ones")
    add("--workloads", nargs="+", default=[], metavar="TEXT", help="run only workloads with such text in their name")
    add("--limit", type=float, metavar="SECONDS", help="time limit of each load and each solve")
    add("--all-settings", action="store_true", help="try every setting of each peer, not only its known best")
    add("--cases", type=Path, metavar="FOLDER", help="race on the .npz files in this folder, in the section 'outside'")
    add("--report", action="store_true", help="measure nothing; print and draw what the results file holds")
    add("--results", type=Path, default=ROOT / "benchmarks" / "results.json", metavar="FILE")
    add("--plot", type=Path, default=ROOT / "docs" / "images" / "performance.png", metavar="FILE")
    options = parser.parse_args(arguments)
    for name in options.sections:
        if name not in SECTIONS:
            parser.error(f"no section is called {name!r}; choose from {', '.join(SECTIONS)}")
    for text in options.workloads:
        if not any(text in name for name in WORKLOADS):
            parser.error(f"no workload has {text!r} in its name; there are {'; '.join(WORKLOADS)}")
    if options.limit is not None and not 0 < options.limit < 1e6:
        parser.error(f"the limit must be between 0 and a million seconds, not {options.limit}")
    options.files = sorted(options.cases.resolve().glob("*.npz")) if options.cases else []
    if options.cases and not options.files:
        parser.error(f"there is no .npz file in {options.cases}")
    options.sections = options.sections or (list(SECTIONS) if options.report else usual)
    return options


def main(arguments: list[str] | None = None) -> int:
    options = _options(arguments)
    results = Results(
        options.results, options.solvers, options.workloads, options.limit, options.all_settings, options.files
    )
    for name in options.sections:
        section = SECTIONS[name]
        if not options.report:
            section.measure(results)
        if tables := list(filter(None, section.report(results))):
            print(f"## {section.title}", *tables, sep="\n\n", end="\n\n", flush=True)
    print(results.data.get("machine", "Nothing has been measured yet."))
    draw(results, {"Average reward": AVERAGE, "Discounted": DISCOUNTED}, options.plot)
    records = results.all_records()
    if disturbed := sum(record.get("busy_cores", 0) > BUSY_CORES for record in records):
        print(f"\nOther programs were busy during {disturbed} of {len(records)} trials, so those times are too long.")
    return int(any(record["status"] == "wrong" for record in records))


if __name__ == "__main__":
    sys.exit(main())
