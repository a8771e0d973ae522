"""Small bundles far from the paper's parameters, half of them behind an explicit wall."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse.linalg as sla

import actinbundle as ab
from actinbundle.solvers.escape import shoot
from mastereq.escape import passage
from mastereq.modes import RARE, Relaxation
from mastereq.states.chain import BUCKLED
from mastereq.velocity import chain_size
from stochastic.cost import core_seconds
from theory import reach
from theory.core.checks import Limits
from theory.filament.layer import unseen_length
from theory.filament.weights import can_escape, escape_size, log_alpha, size_limit
from theory.model.parameters import load_of
from theory.model.wall import grid_at_least, seed_offsets
from theory.well import rough_well
from validation.calibration.box import Box, Frame, wall_velocity
from validation.calibration.table import INTERVAL, LIMIT, NUMERICAL
from validation.calibration.trial import MEMORY, Trial, Unjudged, better, log_uniform, pair, require

MODELS = 120
"""For each seed."""
_BOX = "the whole box"
ROWS = {
    "rates": ("`spectrum`: the three slowest rates", NUMERICAL, f"{_BOX}, or a tolerance 20 times tighter"),
    "lengths": ("`spectrum`: ⟨L⟩, σ", NUMERICAL, f"{_BOX}, or `equilibrium`"),
    "precision": ("`spectrum` reaches 0.1%, unless the well's end prevents it", LIMIT, "its own error"),
    "course": ("`transient`: ⟨L⟩, σ", NUMERICAL, _BOX),
    "speed": ("`velocity`, exact", NUMERICAL, _BOX),
    "passage": ("`escape`, exact", NUMERICAL, _BOX),
    "estimate": ("`barrier`: lifetime", NUMERICAL, "`escape`, exact"),
    "run": ("`simulate`: ⟨L(t)⟩", INTERVAL, "`transient` on the same grid"),
    "sampled speed": ("`velocity`, sampled", INTERVAL, "exact"),
    "sampled passage": ("`escape`, sampled or rare", INTERVAL, "exact"),
    "refusal": ("a refusal names its true cause", LIMIT, f"the model, and {_BOX}"),
}
_MOST_STATES = {1: 1.5e5, 2: 4e4, 3: 4e4, 4: 2e4}
"""The largest box that is solved, by the number of filaments. A fast wall's may be 30 times as large."""
_MOST_SOLVED = 4e5
"""A model with more states than this takes too long for a trial."""
_LONGEST_COURSE = 5e6
"""The same for the entries of an explicit wall's box, times the duration of a transient."""
_LARGEST_EXTENT = {1: 100, 2: 55}
"""The same for the L that an escape involves, by the number of filaments and of explicit walls."""
_WALL_ENERGY = 32
_SPARE_MODES = 9
"""So many more modes of a flexible box are found, since some lie at the crest."""
_SECONDS = 1.0
"""What one sampled result may take."""
_HOURS = 1.5 / 3600
_LIMITS: dict[str, Any] = {"memory_limit": MEMORY, "time_limit": _HOURS}


def extreme(trial: Trial) -> None:
    """Give the trial its model. Every second one has an explicit wall."""
    random = trial.random
    count = int(random.choice([1, 2, 3, 4], p=[0.55, 0.27, 0.1, 0.08]))
    density = log_uniform(random, 0.05, 1) if random.random() < 0.25 else 1 + log_uniform(random, 0.1, 30)
    push = count * max(math.log(density), 0.3)
    length = log_uniform(random, 0.05, 2) if random.random() < 0.3 else log_uniform(random, 2, 40)
    rest = float(random.choice([0, -1, 1], p=[0.6, 0.25, 0.15])) * log_uniform(random, 1, 20)
    model = ab.Model(
        count,
        density,
        ab.Trap(push / length, rest),
        persistence_length=math.inf if random.random() < 0.35 else log_uniform(random, 30, 3e4),
        arrangement=trial.model.arrangement,
    )
    if trial.index % 2:
        slow = random.random() < 0.5
        model = model.replace(
            epsilon=log_uniform(random, 0.05, 100) if slow else log_uniform(random, 1e-6, 1)
        )
    elif random.random() < 0.2:
        model = model.replace(load_split=random.random())
    if random.random() < 0.5:
        model = model.replace(grid=grid_at_least(model, int(random.choice([4, 8]))))
    trial.model = model
    trial.change_to()


def _start(trial: Trial) -> float:
    """A whole number of monomers, which every grid holds, on either side of the well."""
    return float(round(log_uniform(trial.random, 2, 60)))


def _refused(trial: Trial, error: Exception, escapes: Callable[[], bool]) -> None:
    """Judge a refusal. Work may be too large, and filaments that `escapes` vouches for may escape."""
    text = str(error)
    if "escape" in text or "buckles" in text:
        is_true = can_escape(trial.model) and escapes()
    else:
        is_true = isinstance(error, ab.InputError)
    trial.holds("refusal", is_true, text)


def _asked(trial: Trial, solver: Callable[[], Any], escapes: Callable[[], bool] = lambda: True) -> Any:
    try:
        return solver()
    except (ab.InputError, ab.ConvergenceError) as error:
        with trial.attempt("refusal"):
            _refused(trial, error, escapes)
        raise


def _on_box(
    model: ab.Model, entries: float, length: float, solve: Callable[[ab.Model], Any]
) -> tuple[np.ndarray, np.ndarray]:
    """Values and errors from a box with so many `entries` for each step of the grid.

    A model without a grid is solved on the two finest that are affordable, which must resolve any bending.
    """
    most = _MOST_STATES[model.filaments] * (1 if model.epsilon else 30)
    if model.grid:
        require(entries * model.grid < most)
        values = np.array(solve(model))
        return values, 1e-7 * abs(values)
    grid = grid_at_least(model, int(min(most / entries / 2, 2048)))
    require(grid >= 16 and not unseen_length(model, grid, length))
    coarse, fine = (np.array(solve(model.replace(grid=times * grid))) for times in (1, 2))
    # The remainder is a third of the change at second order, and all of it at first.
    return fine + 2 / 3 * (fine - coarse), abs(fine - coarse) / 2 + 1e-7 * abs(fine)


def _box_modes(model: ab.Model, found: ab.Spectrum, largest: int, farthest: float) -> list[float]:
    """Three rates, ⟨L⟩ and σ. Modes of bent filaments in rare states count only if they were `found`."""
    well = rough_well(model)
    box = Box(model, largest, min(farthest, well.farthest), lambda gap: size_limit(model, gap, well.to_crest))
    gap = np.rint(box.mean_length_by_row() * box.grid)[:, None] - seed_offsets(model, box.grid)
    bending = -log_alpha(model, box.sizes[box.row], gap / box.grid).min(axis=1) * (not model.rigid)
    of_rows = np.bincount(box.row, box.stationary)[box.row]
    is_remote = of_rows < of_rows.max() * math.exp(-Relaxation(model, well, 3, 1e-3, MEMORY).remote)
    try:
        rates, vectors = box.modes(3 if model.rigid else 3 + _SPARE_MODES, is_remote & (bending > BUCKLED))
    except sla.ArpackNoConvergence:
        raise Unjudged from None
    compression = (box.sizes[box.row] - 1 - gap / box.grid).max(axis=1)
    is_bent = (bending @ vectors**2 > BUCKLED) | (compression @ vectors**2 > 0.1)
    counts = ((np.sqrt(box.stationary) @ abs(vectors)) ** 2 >= RARE) | ~is_bent
    counts[abs(rates - found.rates[:, None]).argmin(axis=1)] = True
    require(counts.sum() >= 3)
    return [*rates[counts][:3], *box.mean_and_spread(box.stationary)]


def _states(model: ab.Model) -> float:
    """Roughly, the states of the master equation."""
    count = model.filaments
    width = model.stiffness**-0.5
    length = load_of(model).balance(count * max(math.log(model.density), 0)) + 6 * width + 2
    lags = min(16 / abs(math.log(model.density)), length) + 2
    grid = model.grid or 16 * (1 + min(30 * model.epsilon, 15))  # a slow wall needs a fine one
    walls = grid * (1 + 3 * width) if model.epsilon else 1
    return min(12 * width + 3, length) * count * lags ** (count - 1) / math.factorial(count - 1) * walls


def modes(trial: Trial) -> None:
    model = trial.model
    with trial.attempt("rates"):
        require(_states(model) < _MOST_SOLVED)
        found = _asked(trial, lambda: ab.spectrum(model, memory_limit=MEMORY))
        is_cut_off = any("where the well" in note for note in found.notes)
        trial.holds(
            "precision",
            found.tau_error <= 1e-3 * found.tau or is_cut_off,
            f"{found.tau_error / found.tau:.1e}",
        )
        largest = math.ceil(found.mean_length + 10 * max(found.length_std, model.stiffness**-0.5)) + 10
        largest += 0 if model.rigid else math.ceil(min(25 / abs(math.log(model.density)), 60))
        farthest = largest + load_of(model).climb(_WALL_ENERGY)
        try:
            entries = largest**model.filaments * farthest
            truth = _on_box(
                model, entries, found.mean_length, lambda it: _box_modes(it, found, largest, farthest)
            )
            # The box's rates are lost in the rounding of its fastest hops.
            truth[1][:3] += 1e-15 * (model.grid or 256) ** 2 * (1 + found.stall_force) / (model.epsilon or 1)
            lengths = list(zip(*truth, strict=True))[3:]
        except Unjudged:
            require(found.states < _MOST_SOLVED / 20 and (model.grid or model.epsilon < 0.05))
            tight = better(ab.spectrum, model, tolerance=5e-5, memory_limit=MEMORY)
            truth = (tight.rates, tight.rates_error)
            exact = tight if model.grid else better(ab.equilibrium, model)
            lengths = [pair(exact, name) for name in ("mean_length", "length_std")]
        for mode, rate in enumerate(found.rates):
            trial.numerical("rates", (rate, found.rates_error[mode]), (truth[0][mode], truth[1][mode]))
        for name, true in zip(("mean_length", "length_std"), lengths, strict=True):
            trial.numerical("lengths", pair(found, name), true)


def course(trial: Trial) -> None:
    model = trial.model
    if model.filaments > 2:
        return
    start = _start(trial)
    time = log_uniform(trial.random, 0.3, 40) / math.sqrt(max(model.density / 3, 1))
    load = load_of(model)
    reached = max(start, min(start + model.density * time, load.balance(math.log(model.density) * 3)))
    reached += min(load.climb(_WALL_ENERGY / 2), 6 * math.sqrt(model.density * time)) + 6
    largest = math.ceil(reached if model.rigid else 1.7 * reached)
    farthest = max(reached, load.rest) + load.climb(_WALL_ENERGY / 2) + 1
    entries = 20 * largest**model.filaments * farthest / (1 if model.epsilon else 10)

    def escapes() -> bool:
        gridded = model.replace(grid=grid_at_least(model, 4))
        require(
            entries / 4 * (gridded.grid or 0) < _MOST_STATES[model.filaments] * (1 if model.epsilon else 30)
        )
        return bool(Box(gridded, largest, farthest).evolved(start, time, absorbing=True).sum() < 1 - 1e-5)

    def on_box(gridded: ab.Model) -> tuple[float, float]:
        box = Box(gridded, largest, farthest)
        return box.mean_and_spread(box.evolved(start, time))

    def solve(model: ab.Model) -> ab.Transient:
        return ab.transient(model, [time], start=start, amplitude=False, **_LIMITS)

    with trial.attempt("course"):
        require(not model.epsilon or entries * time < _LONGEST_COURSE)
        found = _asked(trial, lambda: solve(model), escapes)
        with trial.attempt("course"):
            truth = _on_box(model, entries, min(start, found.mean_length[0]), on_box)
            for name, value, error in zip(("mean_length", "length_std"), *truth, strict=True):
                stated = (getattr(found, name)[0], getattr(found, f"{name}_error")[0])
                trial.numerical("course", stated, (value, error + 1e-6 * truth[0][0]))
        with trial.attempt("run"):
            require(128 * time * core_seconds(model) < _SECONDS)
            run = ab.simulate(model, [time], replicas=128, start=start, seed=trial.seed()).isel(time=0)
            same = better(solve, model.replace(grid=int(run.attrs["grid"])))
            trial.statistical(
                "run", pair(run, "mean_length"), (same.mean_length[0], same.mean_length_error[0])
            )


def speed(trial: Trial) -> None:
    random = trial.random
    scale = trial.model.filaments * max(math.log(trial.model.density), 0.3)
    model = trial.model.replace(load=ab.ConstantForce(scale * log_uniform(random, 0.3, 10)))
    if model.filaments == 1 and random.random() < 0.15:
        model = model.replace(density=log_uniform(random, 1e3, 1e6))
    length = None if model.rigid else float(round(log_uniform(random, 5, 40)))
    options: dict[str, Any] = {"length": length, "stall": False, **_LIMITS}
    with trial.attempt("speed"):
        require(chain_size(model)[0] * (300 if model.epsilon else 10) < _MOST_SOLVED)
        found = _asked(trial, lambda: ab.velocity(model, method="exact", **options))
        drifting = model.force + model.epsilon * found.velocity
        with trial.attempt("speed"):
            require(drifting > 0.03)
            trailing = math.log((1 + model.density) / (1 + model.density * math.exp(-model.force)))
            lag = (
                math.ceil(20 / min(trailing, drifting / model.filaments) + (length or 0))
                if model.filaments > 1
                else 0
            )
            frame = Frame(lag, int(length or 0), math.ceil(25 / max(min(drifting, model.force), 0.03)) + 25)
            entries = (2 * lag + 1) ** (model.filaments - 1) * (frame.behind + frame.ahead)
            boxed = (
                model.replace(grid=grid_at_least(model, 1)) if model.rigid and not model.epsilon else model
            )
            truth = _on_box(boxed, entries, length or 1.0, lambda it: [wall_velocity(it, length, frame)])
            rounding = 1e-8 + 1e-15 * (boxed.grid or 256) ** 2 / (model.epsilon or 1)
            trial.numerical("speed", pair(found, "velocity"), (truth[0][0], truth[1][0] + rounding))
        with trial.attempt("sampled speed"):
            budget = _SECONDS / core_seconds(model, length)
            require(budget > 3e4 and drifting > 0.03)
            precision = max(math.sqrt((1 + model.density) / budget), 1e-3)
            sampled = ab.velocity(model, method="sampled", precision=precision, seed=trial.seed(), **options)
            trial.statistical("sampled speed", pair(sampled, "velocity"), pair(found, "velocity"))


def escapes(trial: Trial) -> None:
    model = trial.model
    if not reach.method("escape", "exact").answers(model):
        return
    start = _start(trial)
    extent = passage.extent_of(model, start)
    with trial.attempt("passage"):
        require(extent < _LARGEST_EXTENT[model.filaments + bool(model.epsilon)])
        found = _asked(trial, lambda: ab.escape(model, method="exact", start=start, memory_limit=MEMORY))
        with trial.attempt("passage"):
            largest = int(escape_size(1.15 * extent))
            farthest = 1.15 * extent + load_of(model).climb(_WALL_ENERGY)
            entries = largest**model.filaments * farthest
            # A box places z* only to within a step, so it judges a continuous wall only if that is fast.
            require(model.grid or not model.epsilon)
            truth = _on_box(model, entries, 2.0, lambda it: [Box(it, largest, farthest).escape_time(start)])
            trial.numerical("passage", pair(found, "mean_time"), (truth[0][0], truth[1][0]))
        if found.log10_lifetime is not None and found.rate and not model.grid:
            lifetime = (-math.log10(found.rate), found.rate_error / found.rate / math.log(10))
            trial.numerical("estimate", pair(found, "log10_lifetime"), lifetime)
        with trial.attempt("sampled passage"):
            _sampled_escape(trial, start, found)


def _sampled_escape(trial: Trial, start: float, exact: Any) -> None:
    model = trial.model
    budget = 2 * _SECONDS / core_seconds(model)
    if budget > 128 * exact.mean_time:
        options = {"replicas": 128, "duration": 30 * exact.mean_time, "seed": trial.seed()}
        found = ab.escape(model, method="sampled", start=start, memory_limit=MEMORY, **options)
    else:
        require(exact.log10_lifetime is not None and budget > 3000 * max(trial.rough_tau, start))
        limits = Limits(memory_limit=MEMORY, time_limit=1.0)
        found = shoot(ab.barrier(model), start, trial.seed(), False, limits, precision=0.1)
    require(found.mean_time)
    trial.statistical("sampled passage", pair(found, "mean_time"), pair(exact, "mean_time"))


CHECKS = (modes, course, speed, escapes)
