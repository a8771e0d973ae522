"""Print the tables of docs/performance.md.

The exit status is 1 if a target is missed or two answers differ.
"""

import argparse
import sys

from benchmarks import costs, eigensolvers, growth, peer, release, samplers, switching, waits

RATIOS = {
    "release": release,
    "peer": peer,
    "samplers": samplers,
    "switching": switching,
    "eigensolvers": eigensolvers,
}
parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("--only", nargs="+", choices=("growth", "costs", "waits", *RATIOS))
parser.add_argument("--models", type=int, default=20, help="of the calibration's 150, for waits")
arguments, passed = parser.parse_args(), True

# Growth comes first, because a child's peak memory starts from that of its parent.
for name, heading, rows in (
    ("growth", ("Command", "Time", "Over the first", "Peak memory"), growth.rows()),
    (
        "costs",
        ("Model", "A replica, for unit time", "Over the paper's rates", "Estimate over truth"),
        costs.rows(),
    ),
    ("waits", ("Model", "Time", "Outcome"), waits.rows(arguments.models)),
):
    if name in (arguments.only or [name]):
        print(f"\n| {' | '.join(heading)} |\n|{'---|' * len(heading)}")
        for row, good in rows:
            print(row, flush=True)
            passed &= good
if chosen := [module for name, module in RATIOS.items() if name in (arguments.only or RATIOS)]:
    print(f"\n| Work | Baseline | Its time | Ours | Ratio | Target | Same answer |\n|{'---|' * 7}")
for module in chosen:
    for ratio in module.ratios():
        print(ratio, flush=True)
        passed &= ratio.passed
sys.exit(0 if passed else 1)
