"""Print the tables of docs/performance.md.

The exit status is 1 if a target is missed or two answers differ.
"""

import argparse
import sys

from benchmarks import eigensolvers, growth, samplers

PARTS = ("growth", "samplers", "eigensolvers")
parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("--only", choices=PARTS)
only, passed = parser.parse_args().only, True

# First, because a child's peak memory starts from that of its parent.
if only in (None, "growth"):
    print("| Command | Time | Over the first | Peak memory |\n|---|---|---|---|")
    for row, good in growth.rows():
        print(row, flush=True)
        passed &= good
if only != "growth":
    print("\n| Work | Baseline | Its time | Ours | Ratio | Target | Same answer |")
    print("|---|---|---|---|---|---|---|")
for name, module in (("samplers", samplers), ("eigensolvers", eigensolvers)):
    for ratio in module.ratios() if only in (None, name) else ():
        print(ratio, flush=True)
        passed &= ratio.passed
sys.exit(0 if passed else 1)
