"""`fit` on synthetic traces of eight families: how often its intervals hold the truth, and how wide they are.

Every trace has white noise of an unknown size and a random wait or head start. Each is fitted twice: for its
count with the density given, and for its density with the count given.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

import actinbundle as ab
from actinbundle.fitting.candidates import Ladder
from actinbundle.fitting.evidence import Doubts, Evidence
from actinbundle.fitting.findings import MISFIT, TOO_QUIET
from actinbundle.fitting.modelfit import ModelFit
from actinbundle.fitting.record import make_record

TRACES = 68
"""For each of a family's three settings."""
_RIGID = {"persistence_length": math.inf}
_STEP, _LEAD = 0.5, 100.0


class Setting(NamedTuple):
    model: ab.Model
    duration: float
    doubts: Doubts = Doubts()


def _bundle(count: int, density: float, stiffness: float, **more: Any) -> ab.Model:
    return ab.Model(count, density, ab.Trap(stiffness), **more)


FAMILIES = {
    "flexible": [
        Setting(_bundle(3, 2.0, 0.05), 600),
        Setting(_bundle(8, 2.5, 0.18), 600),
        Setting(_bundle(12, 1.6, 0.14), 400),
    ],
    "rigid": [
        Setting(_bundle(2, 3.0, 0.04, **_RIGID), 500),
        Setting(_bundle(6, 1.8, 0.08, **_RIGID), 800),
        Setting(_bundle(17, 2.5, 0.4, **_RIGID), 600),
    ],
    "slow": [
        Setting(_bundle(5, 4.0, 0.25, arrangement="unstaggered", **_RIGID), 200),
        Setting(_bundle(8, 2.2, 0.14, arrangement="unstaggered", **_RIGID), 200),
        Setting(_bundle(5, 1.5, 0.02, **_RIGID), 250),
    ],
    "escaping": [
        Setting(_bundle(8, 1.69, 0.05, persistence_length=1500), 350),
        Setting(_bundle(4, 2.5, 0.03), 300),
        Setting(_bundle(6, 2.0, 0.06, persistence_length=1000), 280),
    ],
    "filtered": [
        Setting(_bundle(3, 2.0, 0.05), 600, Doubts(response=1.4)),
        Setting(_bundle(5, 3.0, 0.15), 500, Doubts(response=7.0)),
        Setting(_bundle(10, 2.0, 0.2, **_RIGID), 600, Doubts(response=3.0)),
    ],
    "stated errors": [
        Setting(_bundle(8, 2.5, 0.18), 400, Doubts(zero=7.4, drift=0.0088)),
        Setting(_bundle(4, 2.0, 0.07, **_RIGID), 300, Doubts(trap=0.1, zero=3.7)),
        Setting(_bundle(6, 3.0, 0.2, **_RIGID), 300, Doubts(trap=0.05, density=0.1, drift=0.0044)),
    ],
    "load split": [
        Setting(_bundle(2, 2.0, 0.04, load_split=0.5), 150),
        Setting(_bundle(5, 2.5, 0.15, load_split=0, **_RIGID), 100),
        Setting(_bundle(7, 1.7, 0.15, load_split=0.7, **_RIGID), 150),
    ],
    "hydrolysis": [
        Setting(_bundle(3, 2.5, 0.06, hydrolysis="actin"), 250),
        Setting(_bundle(8, 1.69, 0.1, hydrolysis="actin", **_RIGID), 300),
        Setting(_bundle(5, 3.0, 0.1, hydrolysis=ab.Hydrolysis(1, 0.05, 1, 0.2, 4), **_RIGID), 200),
    ],
}
HEADING = (
    *("Family", "Traces", "95% sets of counts hold", "Median counts in the set", "Intervals on ρ hold"),
    *("Median width on ρ", "Flagged as misfit", "Refused", "Verdict"),
)


class Fitted(NamedTuple):
    count_held: bool
    set_size: int
    density_held: bool
    width: float
    flagged: bool


def synthetic(
    setting: Setting, truth: ab.Model, count: int, random: np.random.Generator
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Times and readings. A third of the records wait before the growth, and a third begin after it has."""
    doubts, time = setting.doubts, np.arange(0, setting.duration, _STEP)
    grown = np.arange(0, setting.duration + _LEAD, _STEP)
    traces = []
    for length in ab.simulate(truth, grown, replicas=count, seed=int(random.integers(2**52))).length.values:
        shift = int(random.integers(-1, 2) * random.uniform(0.02, 0.12) * setting.duration / _STEP)
        waiting = 1 + abs(random.standard_normal(max(-shift, 0))) / math.sqrt(truth.stiffness)
        reading = np.append(waiting, length[max(shift, 0) :])[: len(time)]
        reading = reading + random.uniform(1, 4) * random.standard_normal(len(time))
        if doubts.response:
            kept = math.exp(-_STEP / doubts.response)
            reading = (
                lfilter([(1 - kept) / 2] * 2, [1, -kept], reading - length[max(shift, 0)])
                + length[max(shift, 0)]
            )
        traces.append((time, reading + random.normal(0, doubts.zero) + random.normal(0, doubts.drift) * time))
    return traces


def _fit(setting: Setting, truth: ab.Model, trace: tuple[np.ndarray, np.ndarray], seed: int) -> Fitted:
    records, doubts = [make_record(*trace, setting.doubts.response)], setting.doubts
    counted = ModelFit(Evidence(Ladder(setting.model, "filaments"), records, doubts, seed, lambda: None))
    order = np.argsort(-counted.probability)
    chosen = counted.counts[order[: np.searchsorted(counted.probability[order].cumsum(), 0.95) + 1]]
    middle, low, high = np.exp(
        ModelFit(
            Evidence(
                Ladder(setting.model, "density"), records, doubts._replace(density=0.0), seed, lambda: None
            )
        ).value
    )
    flagged = not MISFIT <= counted.goodness() <= TOO_QUIET
    return Fitted(
        truth.filaments in chosen, len(chosen), low <= truth.density <= high, (high - low) / middle, flagged
    )


def run_setting(seed: int, family: str, rank: int, traces: int = TRACES) -> list[Fitted | None]:
    """One entry a trace; None where the fit was refused."""
    setting, random = (
        FAMILIES[family][rank],
        np.random.default_rng([seed, list(FAMILIES).index(family), rank]),
    )
    model, doubts = setting.model, setting.doubts
    found: list[Fitted | None] = []
    for part in np.array_split(np.arange(traces), traces if doubts.trap or doubts.density else 1):
        stiffer, denser = np.exp(random.normal(0, [doubts.trap, doubts.density]))
        truth = model.replace(load=ab.Trap(model.stiffness * stiffer), density=model.density * denser)
        for trace in synthetic(setting, truth, len(part), random):
            try:
                found.append(_fit(setting, truth, trace, seed))
            except ab.InputError:
                found.append(None)
    return found


def row(family: str, outcomes: list[Fitted | None]) -> tuple[bool, tuple[object, ...]]:
    """Whether the family passes, and its cells."""
    fitted = np.array([outcome for outcome in outcomes if outcome], dtype=float)
    count, _, density, _, flagged = fitted.mean(axis=0)
    size, width = np.median(fitted[:, [1, 3]], axis=0)
    passed = count >= 0.9 and 0.9 <= density <= 0.99 and flagged <= 0.05
    cells = (f"{count:.1%}", f"{size:g}", f"{density:.1%}", f"{width:.1%}", f"{flagged:.1%}")
    return passed, (
        family,
        len(fitted),
        *cells,
        len(outcomes) - len(fitted),
        "holds" if passed else "**fails**",
    )
