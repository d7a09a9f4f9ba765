"""`make bench`: measure speed and memory against their targets. Use an idle machine."""

import argparse
import importlib
import sys

PARTS = ("library", "analyze", "daemon", "archive")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
parts = parser.parse_args().parts or PARTS
if not set(parts) <= set(PARTS):
    parser.error(f"choose from {', '.join(PARTS)}")

print("| Work | Target | Measured |\n|---|---|---|")
all_met = True
for part in parts:
    for row in importlib.import_module(f"benchmarks.{part}").rows():
        measured = row.measured
        if not row.met:
            measured += " **(missed)**"
            all_met = False
        print(f"| {row.work} | {row.target} | {measured} |", flush=True)
sys.exit(0 if all_met else 1)
