"""Recompute the paper and write the pages on it, with their figures. A stopped run resumes from --store."""

import argparse
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import actinbundle as ab
from validation import (
    bending,
    beyond,
    experiments,
    footer,
    lengths,
    relaxations,
    routes,
    statics,
    switching,
    traps,
)
from validation.claims import RULE, summary
from validation.study import Study, table

CHAPTERS = {
    "The paper's figures": (
        *(statics.closed_forms, statics.time_scales, statics.force_law, statics.free_energy),
        *(
            relaxations.rigid_against_flexible,
            relaxations.explicit_wall,
            relaxations.bundle_sizes,
            traps.family,
        ),
        *(footer.experiments, statics.regimes, statics.derivations),
    ),
    "The three lengths and the ansatz": (
        lengths.flexible_length,
        lengths.escape_onset,
        lengths.escaped_length,
        lengths.ansatz,
    ),
}


CHECKS = (routes.small_bundles, routes.lifetimes, routes.fit_coverage)


def _sections(study: Study, parts: Iterable[Callable[[Study], None]]) -> list[str]:
    study.sections = []
    for part in parts:
        began = time.perf_counter()
        part(study)
        print(f"{part.__name__}: {time.perf_counter() - began:.0f} s", file=sys.stderr, flush=True)
    return study.sections


def _write(study: Study, name: str, title: str, parts: list[str]) -> None:
    warning = "**This is a quick run. Its ensembles are too small and too short to judge anything.**"
    source = (
        f"`make paper` wrote this page with actinbundle {ab.__version__}; edit `validation/`, not the page."
    )
    text = "\n\n".join([f"# {title}", *([warning] if study.quick else []), *parts, source])
    (study.output / name).write_text(text + "\n", encoding="utf-8")


def write_report(study: Study) -> None:
    chapters = [
        text for title, parts in CHAPTERS.items() for text in (f"## {title}", *_sections(study, parts))
    ]
    opening = [
        "This page recomputes Perilli, Pierleoni and Ryckaert, arXiv:1806.08767. [Cross-checks](checks.md) "
        "sets the toolkit against itself.",
        "## Summary",
        summary(study.claims),
        "## The paper's claims",
        "Units are reduced (d = k_BT = W_0 = 1), and [The model](model.md#terms) explains the symbols. "
        "Unless stated, N_f = 32, ρ = 2.5, ℓ_p = 5370 and κ_T = 0.4511. A value without an error is exact "
        "to rounding.",
        RULE,
        table(("Claim", "Paper", "Ours", "Method", "Verdict"), [claim.row() for claim in study.claims]),
    ]
    _write(study, "validation.md", "The paper, recomputed", opening + chapters)
    about = (
        "The toolkit's independent routes to the same numbers, side by side on chosen models, in reduced "
        "units. [Calibration](calibration.md) does the same on random ones."
    )
    checks = [section.removeprefix("#") for section in _sections(study, CHECKS)]
    _write(study, "checks.md", "Cross-checks", [about, *checks])
    about = (
        "The paper ends by naming what it leaves out: an off rate that feels the load, and hydrolysis. "
        "This page adds each, as [The model](model.md#beyond-the-paper) defines them, with the fast wall "
        "and in reduced units. It then tries a trap with a rest length, the exact law of bending, and tips "
        "that switch."
    )
    parts = (
        beyond.power,
        beyond.stalling,
        beyond.experiments,
        beyond.rate_map,
        experiments.tip_release,
        experiments.rest_length,
        bending.two_laws,
        switching.bundle_force,
        switching.capping,
    )
    _write(
        study,
        "beyond.md",
        "Beyond the paper",
        [about, *(text.removeprefix("#") for text in _sections(study, parts))],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few replicas and cases, to check that it runs")
    parser.add_argument("--output", type=Path, help="default: docs, or out/quick with --quick")
    parser.add_argument(
        "--store",
        type=Path,
        default=Path("out/paper"),
        help="finished computations; delete it to start again",
    )
    arguments = parser.parse_args()
    try:
        write_report(
            Study(
                arguments.output or Path("out/quick" if arguments.quick else "docs"),
                arguments.store,
                arguments.quick,
            )
        )
    except KeyboardInterrupt:
        sys.exit("Interrupted. Repeat the command to resume.")
