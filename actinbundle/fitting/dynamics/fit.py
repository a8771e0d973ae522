"""From times to catastrophe, traced corners or sampled lengths to the rates of a model."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from actinbundle.fitting.dynamics import modelfile
from actinbundle.fitting.dynamics.corners import Corners
from actinbundle.fitting.dynamics.lifetimes import (
    CONFIDENCE,
    FEWEST_EVENTS,
    Fitted,
    Gamma,
    LifetimeFit,
    Lifetimes,
    fit_lifetimes,
    goodness,
    survival_curve,
)
from actinbundle.fitting.dynamics.phases import Phases, Rates, phases_of, rates_of
from actinbundle.fitting.dynamics.result import DynamicsFit
from actinbundle.fitting.dynamics.sources import read_data
from actinbundle.storage.disk import atomic, check_output
from actinbundle.traces.formats import Source
from actinbundle.traces.options import Options
from theory.core.checks import choice, counted
from theory.core.errors import InputError
from theory.core.quantities import portable
from theory.core.types import Json
from theory.core.units import Units
from theory.model.keys import MODEL_KEYS
from theory.model.laboratory import SCALE_UNITS
from theory.model.parameters import Model
from theory.results.notes import Caution, Note

_READING = tuple(name for name in Options._fields if name != "units")
_MISFIT = 0.01
_MANY_MISSED = 0.1
"""A goodness below the first gets a warning, and so does missing more than the second share of the phases."""
_FEWEST_SAMPLES = 3
"""So does a usual phase of shrinking that spans fewer samples than these."""
_SHOWN_CORNERS = 30
_SHOWN_SAMPLES = 4000


class _Missed(NamedTuple):
    """The shares of the phases that are too short to be seen."""

    shrinking: float
    growth: float


def _missed(rates: Rates, times: LifetimeFit, least_change: float) -> _Missed:
    """Each share is 0 where the data are too few to tell it."""
    shrinking = -np.expm1(-rates.rescue_rate.value * least_change / rates.shrink_speed.value)
    growth = 1 - Gamma(times.mean.value, times.steps.value).survival(rates.lifetimes.shortest)
    return _Missed(*np.nan_to_num([shrinking, growth]))


def _allowing_for(
    missed: _Missed, rates: Rates, times: LifetimeFit, least_change: float
) -> dict[str, Fitted]:
    """The rates, corrected to first order. A missed phase joins the two around it, and takes from their gain.

    On average it covers half the least change.
    """
    lost = missed.shrinking * least_change / 2
    time = times.mean.times(1 - missed.shrinking)
    regained = lost / (time.value * rates.growth_speed.value) if lost else 0.0
    return {
        "catastrophe_time": time,
        "growth_speed": rates.growth_speed.times(1 + regained),
        "shrink_rate": rates.shrink_speed,
        "rescue_rate": rates.rescue_rate.times(1 / (1 - missed.growth)),
    }


def _notes_on_times(times: LifetimeFit, p: float | None) -> list[str]:
    if times.one_step_p is None:
        return [
            f"With fewer than {FEWEST_EVENTS} catastrophes the number of steps is open, and the mean time is "
            "that for one step."
        ]
    verdict = "One step would do" if times.one_step_p >= 1 - CONFIDENCE else "One step will not do"
    notes: list[str] = [f"{verdict}: its p-value against any number of steps is {times.one_step_p:.2g}."]
    if p is None:
        notes.append("There are too few catastrophes for a goodness of fit.")
    elif p < _MISFIT:
        notes.append(Caution("A gamma distribution does not describe these times well. Look at the plot."))
    return notes


def _notes_on_phases(model: Model, phases: Phases, rates: Rates) -> list[str]:
    filaments = len(set(phases.filament))
    text = (
        f"There {'is' if filaments == 1 else 'are'} {counted(filaments, 'filament')}, with "
        f"{counted(rates.returns, 'return')} to the seed, which is no rescue. Pauses of {{time}} in all are "
        f"left out. {counted(int(rates.lifetimes.begun.sum()), 'phase')} of growth began before the "
        f"record, and {counted(int((phases.duration == 0).sum()), 'phase')} took no time."
    )
    notes: list[str] = [Note.of(model, text, time=phases.paused.sum())]
    if filaments == 1:
        notes.append(
            "With one filament, the speeds' intervals cannot allow for differences between filaments."
        )
    return notes


def _notes_on_missing(
    model: Model, rates: Rates, missed: _Missed, least_change: float, samples: float
) -> list[str]:
    text = "The shortest visible phase covers {length}: {time_growth} of growth"
    shortest = least_change / rates.shrink_speed.value
    text += ", or {time_shrinking} of shrinking." if math.isfinite(shortest) else "."
    text += (
        f" About {missed.growth:.1%} of the phases of growth and {missed.shrinking:.1%} of those of "
        "shrinking are missed, which the rates allow for."
    )
    growth = rates.lifetimes.shortest
    notes: list[str] = [
        Note.of(model, text, length=least_change, time_growth=growth, time_shrinking=shortest)
    ]
    if max(missed) > _MANY_MISSED:
        notes.append(
            Caution("So many phases are too short to be seen that the rates and the steps are rough.")
        )
    if samples < _FEWEST_SAMPLES:
        notes.append(
            Caution("Shrinking lasts too few samples to be timed, so its speed and the rescues are rough.")
        )
    return notes


def _curves(lifetimes: Lifetimes, times: LifetimeFit) -> Json:
    if lifetimes.begun.all():
        return {}
    time, survival, band = survival_curve(lifetimes)

    def predicted(gamma: Gamma) -> np.ndarray:
        return gamma.survival(time) / gamma.survival(lifetimes.shortest)

    return {
        "time": time,
        "survival": survival,
        "survival_interval": band,
        "fitted_survival": predicted(Gamma(times.mean.value, times.steps.value)),
        "one_step_survival": predicted(Gamma(times.one_step_mean, 1.0)),
    }


def _picture(filaments: tuple[Corners, ...], phases: Phases) -> Json:
    samples, corners, _ = max(filaments, key=lambda filament: len(filament.corners.time))
    count = np.searchsorted(samples.time, corners.time[:_SHOWN_CORNERS][-1], side="right")
    shown = slice(0, count, math.ceil(count / _SHOWN_SAMPLES))
    lengths = phases.end[phases.grows & ~phases.is_last]
    return {
        "catastrophe_length": lengths if len(lengths) else None,
        "phase_duration": phases.duration,
        "phase_change": np.where(phases.grows, phases.change, -phases.change),
        "sample_time": samples.time[shown],
        "sample_length": samples.length[shown],
        "corner_time": corners.time[:_SHOWN_CORNERS],
        "corner_length": corners.length[:_SHOWN_CORNERS],
    }


def fit_dynamics(
    sources: Source,
    *,
    corners: bool = False,
    duration_column: str | int | None = None,
    censored_column: str | int | None = None,
    write_model: str | Path | None = None,
    overwrite: bool = False,
    **options: Any,
) -> DynamicsFit:
    """Fit catastrophe and rescue to filaments that grow freely, as microtubules are filmed.

    The data are times to catastrophe, corners traced on kymographs, or sampled traces of length.

    Parameters
    ----------
    sources
        One or a list of files or DataFrames; for sampled lengths, `Trace` objects too.
    corners
        Whether each row is a corner of a traced line. Otherwise a table with a length and a clock is a
        sampled trace, and any other is a list of times.
    duration_column, censored_column
        The name or the number of the column of times, and of one that is 1 where no catastrophe was seen.
    write_model, overwrite
        A TOML file for the fitted model, and whether it may replace one.
    **options
        The options of `read_trace`; and keys of a model file, which set the scales and whatever the data
        cannot tell.

    Returns
    -------
    DynamicsFit
        `catastrophe_time` and `catastrophe_steps`; from lengths also `growth_speed`, `shrink_rate` and
        `rescue_rate`. They are in reduced units, with 95% intervals.

    Examples
    --------
    >>> found = ab.fit_dynamics("examples/synthetic_catastrophes.csv")
    >>> round(found.catastrophe_steps, 1)
    3.6
    """
    for name in options:
        choice("option", name, (*_READING, *MODEL_KEYS))
    given = {key: portable(key, value) for key, value in options.items() if key in MODEL_KEYS}
    units = Units(**{key: given[key] for key in SCALE_UNITS if key in given})
    target = None if write_model is None else check_output(write_model, overwrite)
    reading = Options(**{name: options[name] for name in _READING if name in options}, units=units)
    listed = list(sources) if isinstance(sources, list | tuple) else [sources]
    data = read_data(listed, reading, corners, duration_column, censored_column)

    lifetimes = data.lifetimes
    if lifetimes is None:
        phases = phases_of([filament.corners for filament in data.filaments])
        if not phases.duration[phases.grows].sum():
            raise InputError(
                "The data hold no growth that takes any time. Check the columns and their units."
            )
        least_change = float(np.mean([filament.least_change for filament in data.filaments]))
        rates = rates_of(phases, least_change)
        lifetimes = rates.lifetimes
    times = fit_lifetimes(lifetimes)
    fitted = {"catastrophe_time": times.mean, "catastrophe_steps": times.steps}
    if data.filaments:
        missed = _missed(rates, times, least_change)
        fitted |= _allowing_for(missed, rates, times, least_change)

    entries = modelfile.entries_of(fitted, given, units)
    model = modelfile.model_of_entries(entries)
    p = goodness(lifetimes, Gamma(times.mean.value, times.steps.value))
    notes = _notes_on_times(times, p)
    fields = _curves(lifetimes, times)
    if data.filaments:
        fields |= _picture(data.filaments, phases) | {"rescues": rates.rescues}
        notes += _notes_on_phases(model, phases, rates)
    if data.kind == "traces":
        interval = np.mean([np.median(np.diff(filament.samples.time)) for filament in data.filaments])
        usual = np.median(phases.duration[~phases.grows]) if (~phases.grows).any() else math.inf
        notes += _notes_on_missing(model, rates, missed, least_change, usual / interval)
    for name, found in fitted.items():
        fields |= {name: found.value, f"{name}_interval": found.interval}
    if target:
        with atomic(target) as temporary:
            temporary.write_text(modelfile.as_file(entries, data.kind), encoding="utf-8")
    return DynamicsFit(
        model=model,
        read=tuple(data.read),
        method=data.kind,
        catastrophes=lifetimes.events,
        censored=int(lifetimes.censored.sum()),
        one_step=times.one_step_p,
        goodness=p,
        notes=tuple(sorted([*notes, *data.notes], key=lambda note: not isinstance(note, Caution))),
        **fields,
    )
