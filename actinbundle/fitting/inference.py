"""From traces to the bundle: how many filaments pushed, or at what density."""

import dataclasses
import inspect
import math
from collections.abc import Iterable, Sequence

import numpy as np

from actinbundle.fitting.agreement import originals
from actinbundle.fitting.curvefit import fit_curve
from actinbundle.fitting.findings import fit_model
from actinbundle.fitting.instrument import Instrument, blurs_of, doubts_of, from_first_samples, lengths_of
from actinbundle.fitting.joint.courses import free_zero
from actinbundle.fitting.joint.traces import fit_traces
from actinbundle.fitting.joint.unknowns import Freed, left_out, names_in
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
from theory.model.parameters import Model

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
    return dataclasses.replace(
        found,
        read=readings,
        traces_agree=found.traces_agree if len(set(first)) > 1 else None,
        trace_filaments=None if found.trace_filaments is None else found.trace_filaments[rank],
        trace_density=None if found.trace_density is None else found.trace_density[rank],
        notes=(*_repeats(first), *found.notes),
        _warnings=len(_repeats(first)) + found._warnings,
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


def _methods(method: str, freed: Freed, wants_joint: bool) -> list[str]:
    """The methods to try in turn. Only the joint one takes more than the count or the density in a trap."""
    methods = reach.choose("fit", method, freed.model)
    plain = freed.names in (["filaments"], ["density"]) and not wants_joint
    if plain and methods != ["joint"]:
        return [name for name in methods if name != "joint"]
    if "joint" not in methods:
        raise InputError(
            f"--method {method} infers the count or the density alone, and takes neither --begin nor an "
            "error of the persistence length, the rest length or the force. Use --method auto."
        )
    return ["joint"]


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
        hydrolysis, as a list or split by commas. Default: the one of the first two that is not given.
    begin
        The model's time at the first sample, which counts from the start of growth. The joint method
        takes it as 0 by default, and the others infer it.
    zero
        The reading at which the trap exerts no force, or "start" for the trace's first value. Without a
        `rest_length`, the wall touches the seeds there. Lengths in the result count from there too.
    flip
        Whether the reading falls as the bundle grows.
    method
        "model" compares the traces with sampled ones, and "curve" fits a generic relaxation. Both need a
        fixed trap. "joint" takes any model. "auto" is "model" where that applies, unless sampling would take
        too long, and otherwise "joint".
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
        The keys of a model file. The joint method starts its search from any value given for an unknown.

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
    names = _unknowns(model, infer)
    freed = Freed(model, names)
    errors = {"persistence": persistence_error, "rest_length": rest_length_error, "force": force_error}
    errors = {key: value for key, value in errors.items() if value is not None}
    methods = _methods(method, freed, begin is not None or bool(errors))
    seed = choose_seed(DEFAULT_SEED if seed is None else seed)
    known = freed.model
    unknown = names[0]
    if methods != ["joint"]:
        known = model_from_dict(overlay(model, {unknown: 2}))
        formulas.stall_force(known)  # refuses a density of 1 or less
    read = _read(traces, known, reading)
    stated = Instrument(trap_error, density_error, zero_error, drift, filter)
    doubts = doubts_of(known, names, model, read[0], zero, stated)
    lengths = [lengths_of(trace, known, zero, flip) for trace in read]
    first = originals([length for _, length in lengths])
    lengths = [lengths[place] for place in sorted(set(first))]
    from_start = isinstance(zero, str) and zero == "start"
    notes = [note for trace in read for note in trace.notes]
    readings = tuple(reading_of(trace, known.units) for trace in read)
    if methods == ["joint"]:
        if doubts.response:
            raise InputError("The joint method cannot allow for a filter. Leave out --filter.")
        start = real("begin", known.units.reduce("begin", 0 if begin is None else begin, "time"), zero=True)
        doubts = doubts._replace(zero=free_zero(lengths)) if from_start else doubts
        found = fit_traces(freed, lengths, start, doubts, blurs_of(freed, doubts, errors), seed, progress)
        return _for_all_read(dataclasses.replace(found, notes=(*found.notes, *notes)), readings, first)
    if "model" in methods:
        try:
            placed, widened = from_first_samples(known, lengths, doubts) if from_start else (lengths, doubts)
            found = fit_model(_fast_wall(known, lengths), unknown, placed, notes, widened, seed, progress)
            return _for_all_read(found, readings, first)
        except LimitError as error:
            if "curve" not in methods or any(doubts):
                raise
            notes.append(f"The generic curve was fitted, not the model. {error}")
    elif any(doubts):
        raise InputError(
            "--method curve takes every input as exact. Leave out the errors and the filter, or use auto."
        )
    if from_start:
        notes.append(
            "The curve takes the first reading as an exact zero. --method model allows for its error."
        )
    return _for_all_read(fit_curve(known, unknown, lengths, notes), readings, first)


def _fast_wall(known: Model, traces: list[tuple[np.ndarray, np.ndarray]]) -> Model:
    """The model with ε = 0, if that makes no difference. Only the fast wall is quick enough to fit with."""
    push = known.stiffness * max(np.median(length[len(length) // 2 :]) for _, length in traces)
    if known.epsilon > _SLIGHT_DRAG * max(push / math.log(known.density), 1):
        raise LimitError(
            f"Fitting the model needs a fast wall, and ε = {known.epsilon:g} is too large to count as one. "
            "Use --epsilon 0, which is close to any experiment, or --method curve."
        )
    return known.replace(epsilon=0.0)
