"""From traces to the bundle: how many filaments pushed, or at what density."""

import dataclasses
import inspect
import math
from collections.abc import Iterable, Sequence

import numpy as np

from actinbundle.fitting.curve.findings import fit_curve
from actinbundle.fitting.engine.unknowns import FreeParameters, left_out, names_in
from actinbundle.fitting.findings.agreement import originals
from actinbundle.fitting.findings.clocks import clock_notes
from actinbundle.fitting.instrument import (
    Instrument,
    Lengths,
    from_first_samples,
    imperfections_of,
    lengths_of,
    nuisances_of,
    with_free_zero,
)
from actinbundle.fitting.modelfit import fit_model
from actinbundle.fitting.records.recordings import Imperfections, in_fixed_trap
from actinbundle.fitting.result import Fit
from actinbundle.traces.formats import Source, is_source
from actinbundle.traces.reading import read_trace
from actinbundle.traces.trace import Reading, Trace, reading_of
from stochastic.streams import choose_seed
from theory import formulas, reach
from theory.core.checks import real
from theory.core.errors import InputError, LimitError
from theory.core.threads import limited
from theory.core.types import Json, Quantity
from theory.model.keys import model_from_dict, overlay
from theory.model.parameters import Model, load_of
from theory.results.notes import Caution

DEFAULT_SEED = 0
"""A fit is an analysis of given data, so the same call gives the same answer."""
_SLIGHT_DRAG = 0.03
"""A wall whose own friction is below this share of the bundle's least counts as fast."""
_READING = tuple(name for name in inspect.signature(read_trace).parameters if name not in ("path", "units"))


def _repeats(first: list[int]) -> list[str]:
    return [
        f"Trace {place + 1} has the same samples as trace {original + 1}, so it was counted only once."
        for place, original in enumerate(first)
        if original != place
    ]


def _for_all_read(found: Fit, readings: tuple[Reading, ...], first: list[int]) -> Fit:
    """The fit of the distinct traces, with an entry for each trace that was given."""
    rank = np.unique(first, return_inverse=True)[1]
    cautions = [*_repeats(first), *(note for note in found.notes if isinstance(note, Caution))]
    return dataclasses.replace(
        found,
        read=readings,
        traces_agree=found.traces_agree if len(set(first)) > 1 else None,
        trace_filaments=None if found.trace_filaments is None else found.trace_filaments[rank],
        trace_density=None if found.trace_density is None else found.trace_density[rank],
        notes=(*cautions, *(note for note in found.notes if not isinstance(note, Caution))),
        _warnings=len(cautions) + found._warnings,
    )


def _read(traces: "Trace | Source | Iterable[Trace | Source]", known: Model, options: Json) -> list[Trace]:
    several = traces if isinstance(traces, Iterable) and not is_source(traces) else [traces]
    read = [
        item if isinstance(item, Trace) else read_trace(item, units=known.units, **options)
        for item in several
    ]
    if not read:
        raise InputError("Give one or more traces, each a file or a Trace(time, value).")
    return read


def _unknowns(keys: Json, infer: str | Sequence[str] | None) -> list[str]:
    """The keys to infer: by default, the one of the count and the density that is not given."""
    infer = left_out(keys) if infer is None else infer
    if infer is None:
        raise InputError(
            "A plateau fixes only N_f ln ρ. Give either --density, to infer the filaments, or --filaments, "
            "to infer the density. If a model file has both, choose with --infer."
        )
    return names_in(infer)


def _methods(method: str, free: FreeParameters, takes_all_as_exact: bool) -> list[str]:
    """The methods to try in turn."""
    methods = reach.choose("fit", method, free.model)
    if free.names in (["filaments"], ["density"]) and takes_all_as_exact:
        return methods
    if "model" not in methods:
        raise InputError(
            "--method curve infers the count or the density alone, and takes every input as exact. Leave out "
            "--begin, the errors and the filter, or use --method auto."
        )
    return ["model"]


def _begin(model: Model, begin: Quantity | None) -> float | None:
    """The model's time at the first sample, or None to infer it. Changes need a known clock."""
    if begin is None:
        return 0.0 if model.changes else None
    return real("begin", model.units.reduce("begin", begin, "time"), zero=True)


def _with_fast_wall(free: FreeParameters, lengths: Lengths) -> FreeParameters:
    """The unknowns of the model with ε = 0, if that makes no difference. Only a fast wall is quick enough."""
    model = free.model
    push = load_of(model).force(max(np.median(length[len(length) // 2 :]) for _, length in lengths))
    count = push / math.log(model.density) if model.density > 1 else 0
    if model.epsilon > _SLIGHT_DRAG * max(count, 1):
        raise LimitError(
            f"Fitting the model needs a fast wall, and ε = {model.epsilon:g} is too large to count as one. "
            "Use --epsilon 0, which is close to any experiment, or --method curve."
        )
    return FreeParameters(free.keys | {"epsilon": 0.0}, free.names)


def _from_start(
    model: Model, lengths: Lengths, begin: float | None, imperfections: Imperfections
) -> tuple[Lengths, Imperfections]:
    """The lengths and the imperfections, if the zero is the first reading."""
    if load_of(model).confines and not begin:
        return from_first_samples(model, lengths, imperfections)
    return lengths, with_free_zero(lengths, imperfections)


@limited
def fit(
    traces: "Trace | Source | Iterable[Trace | Source]",
    *,
    infer: str | Sequence[str] | None = None,
    begin: Quantity | None = None,
    zero: Quantity = 0.0,
    flip: bool = False,
    method: str = "auto",
    seed: int | None = None,
    trap_error: Quantity | None = None,
    density_error: Quantity | None = None,
    zero_error: Quantity | None = None,
    persistence_error: Quantity | None = None,
    rest_length_error: Quantity | None = None,
    force_error: Quantity | None = None,
    drift: Quantity | None = None,
    filter: Quantity | None = None,
    progress: bool | None = None,
    **model: object,
) -> Fit:
    """Infer the number of filaments, the density or other parameters that one or more traces share.

    Candidate bundles are sampled, and weighed by how likely they make the traces.

    Parameters
    ----------
    traces
        Each a `Trace`, or anything that `read_trace` takes, whose options may be given here too.
    infer
        Up to three of "filaments", "density", "load_split", "persistence", "rest_length" and the rates of
        hydrolysis, as a list or split by commas. Default: the one of the first two that is not given. With
        catastrophes, "filaments" or "stalled_catastrophe_time".
    begin
        The model's time at the first sample, which counts from the start of growth. By default it is
        inferred, or with changes it is 0.
    zero
        The reading at which the trap exerts no force, or "start" for the trace's first value. Without a
        `rest_length`, the wall touches the seeds there. Lengths in the result count from there too.
    flip
        Whether the reading falls as the bundle grows.
    method
        "model" compares the traces with sampled ones. "curve" fits a generic relaxation in a fixed trap.
        "auto" is "model", unless sampling would take too long and the curve can stand in.
    seed
        Of the sampled traces. Default: a fixed one.
    trap_error, density_error, zero_error, persistence_error, rest_length_error, force_error
        Standard uncertainties, each a quantity or a share such as "10%".
    drift
        The standard uncertainty of a steady drift, such as "2 nm/min".
    filter
        The time constant of a first-order low-pass filter that the record went through.
    progress
        Show a progress bar. Default: on a terminal.
    **model
        The keys of a model file. The search starts from any value given for an unknown.

    Returns
    -------
    Fit
        `count` with `count_probability`, the `goodness` of fit, and the bundle's numbers in reduced units
        with 95% intervals.

    Examples
    --------
    >>> bundle = ab.Model(3, 2.5, ab.Trap(0.09), persistence_length=float("inf"))
    >>> run = ab.simulate(bundle, range(400), replicas=1, seed=1)  # a synthetic trace
    >>> ab.fit(ab.Trace(run.time, run.length[0]), trap=0.09, density=2.5, persistence="inf").model.filaments
    3
    """
    reading = {name: model.pop(name) for name in _READING if name in model}
    free = FreeParameters(model, _unknowns(model, infer))
    known = free.model
    if in_fixed_trap(known) and "density" not in free.names:
        formulas.stall_force(known)  # refuses a density of 1 or less
    errors = {
        "trap": trap_error,
        "density": density_error,
        "persistence": persistence_error,
        "rest_length": rest_length_error,
        "force": force_error,
    }
    nuisances = nuisances_of(free, model, errors)
    clock = _begin(known, begin)
    seed = choose_seed(DEFAULT_SEED if seed is None else seed)
    read = _read(traces, known, reading)
    imperfections = imperfections_of(known, read[0], zero, Instrument(zero_error, drift, filter))
    methods = _methods(method, free, not (nuisances or any(imperfections)) and begin is None)
    lengths = [lengths_of(trace, known, zero, flip) for trace in read]
    first = originals([length for _, length in lengths])
    lengths = [lengths[place] for place in sorted(set(first))]
    from_start = isinstance(zero, str) and zero == "start"
    notes = [note for trace in read for note in trace.notes]
    notes += [note for trace in read for note in clock_notes(trace, known, clock or 0.0, begin is not None)]
    readings = tuple(reading_of(trace, known.units) for trace in read)
    if "model" in methods:
        try:
            placed, imperfections = (
                _from_start(known, lengths, clock, imperfections) if from_start else (lengths, imperfections)
            )
            found = fit_model(
                _with_fast_wall(free, lengths), placed, clock, imperfections, nuisances, seed, progress
            )
            return _for_all_read(dataclasses.replace(found, notes=(*found.notes, *notes)), readings, first)
        except LimitError as error:
            if "curve" not in methods:
                raise
            notes.append(f"The generic curve was fitted, not the model. {error}")
    if from_start:
        notes.append(
            "The curve takes the first reading as an exact zero. --method model allows for its error."
        )
    unknown = free.names[0]
    placeholder = model_from_dict(overlay(model, {unknown: 2}))
    return _for_all_read(fit_curve(placeholder, unknown, lengths, notes), readings, first)
