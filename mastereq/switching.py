"""The steady state of tips that have catastrophes, from the master equation on sizes and tip states.

Sizes are cut off at a limit that no filament grows past, and the limit is raised until the answer stops
changing. The error is the last change.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
import scipy.sparse as sp

from mastereq.states.lattice import locate, strides, wall_distribution, walls, with_table
from mastereq.states.stationary import stationary, stationary_in_blocks
from theory import formulas
from theory.core.budget import Budget, Stated, Term, bias
from theory.core.checks import Limits, require_memory, require_time
from theory.core.refinement import TOLERANCE, TOO_FINE, missed_tolerance, refine
from theory.dynamics.state import (
    MOST_ESCAPED,
    STEADY_CYCLES,
    SteadyState,
    escape_is_final,
    escaping,
    stays_straight,
    steady_state,
)
from theory.filament.layer import unseen_bending, unseen_length
from theory.filament.tables import alpha_table, require_table
from theory.filament.weights import SEED, escape_size
from theory.kinetics import kinetics_of
from theory.model.parameters import Model, load_of
from theory.model.switching import Switching
from theory.model.wall import grid_at_least, seed_offsets
from theory.results.notes import Note

_LEAST_LIMIT = 12
_RAISE = 1.25
"""The first limit on the sizes is at least the one, and each is the other times the one before."""
_GRID = 16
_MOST_ENTRIES = 2e6
"""The limit for flexible filaments is found on that grid. They are then solved on the finest grid whose
tables have about this many entries, and on two coarser ones."""
_WALL_ENERGY = 40.0
"""Their wall's grid reaches this many kT up the load."""
_ROUNDING = 1e-9
_PRECISION = 1e-15
"""The relative rounding of a solution is at least this times its fastest rate over its slowest."""
_BYTES_A_STATE = 1200
_SECONDS_A_STATE = 1e-5
_BYTES_A_FACTOR = 16
_SECONDS_AN_OPERATION = 2e-9
_SECTION_SHARE = 0.2
"""What a solution costs, as measured: for each state, and for the entries of its LU factors. A state has
about as many of those as this share of a cross-section of the lattice of sizes."""
_REMEDY = "Use --method sampled or a rougher --precision"


class _Wall(NamedTuple):
    """The wall in front of each row of some sizes."""

    log_weight: np.ndarray
    mean: np.ndarray
    exceeds: Callable[[np.ndarray, np.ndarray], np.ndarray]
    """From the chances of those rows and some lengths, the chance that L is at least each."""


class _Solution(NamedTuple):
    names: tuple[str, ...]
    values: np.ndarray
    exceeds: Callable[[np.ndarray], np.ndarray]
    escape_rate: float
    """The rate at which a filament would grow past z*, where that is final and so is not allowed."""


def _tips(model: Model, sizes: np.ndarray) -> np.ndarray:
    grid = grid_at_least(model, 1)
    return sizes - 1 + seed_offsets(model, grid) / grid


def _continuous_wall(model: Model, sizes: np.ndarray) -> _Wall:
    load = load_of(model)
    foremost = _tips(model, sizes).max(axis=1)

    def exceeds(chance: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        tips, which = np.unique(foremost, return_inverse=True)
        gaps = load.log_beyond(np.maximum(lengths[:, None], tips)) - load.log_beyond(tips)
        return (lengths[:, None] <= tips if load.is_zero else np.exp(gaps)) @ np.bincount(which, chance)

    return _Wall(load.log_beyond(foremost), load.mean_beyond(foremost), exceeds)


def _gridded_walls(model: Model, limit: int, grid: int, limits: Limits) -> Callable[[np.ndarray], _Wall]:
    load = load_of(model)
    rows = limit + 2
    require_table(model, grid, limit, 0, limits["memory_limit"], held=True)
    points = math.ceil((max(rows, load.rest) + load.climb(_WALL_ENERGY)) * grid)
    lattice = with_table(model, grid, points, alpha_table(model, grid, rows, rows * grid), rows)

    def wall(sizes: np.ndarray) -> _Wall:
        def exceeds(chance: np.ndarray, lengths: np.ndarray) -> np.ndarray:
            (at_each_point,) = wall_distribution(lattice, sizes, chance[:, None])
            return 1 - np.interp(lengths * grid - 0.5, np.arange(points), at_each_point.cumsum())

        summed = walls(lattice, sizes)
        return _Wall(summed.log_sum, summed.mean, exceeds)

    return wall


class _Chain:
    """The states whose sizes are at most `limit`. A state is a row of `steps` with a row of `sizes`.

    A `moving` chain follows a bundle far from its seeds. Its longest filament is counted as `limit`, so it
    is the lag of the others that is cut off.
    """

    def __init__(self, model: Model, limit: int, moving: bool) -> None:
        count = model.filaments
        self.model = model
        self.limit = limit
        self.moving = moving
        self.rates = cast(Switching, kinetics_of(model).switching)
        sizes = SEED + np.indices([limit - 1] * count).reshape(count, -1).T
        self.sizes = sizes[sizes.max(axis=1) == limit] if moving else sizes
        self.steps = np.indices([self.rates.steps + 1] * count).reshape(count, -1).T

    def _resizing(self, n: int, change: int, rate: np.ndarray | float) -> sp.csr_array:
        """The moves between rows of `sizes` in which filament n changes by one monomer."""
        after = self.sizes + change * np.eye(self.model.filaments, dtype=int)[n]
        if self.moving:
            after += self.limit - after.max(axis=1, keepdims=True)
        digits = strides(self.limit + 1, self.model.filaments)
        target = locate(self.sizes @ digits, np.clip(after, SEED, self.limit) @ digits)
        rows = np.arange(len(target))
        return sp.csr_array((rate * np.ones(len(rows)), (rows, target)), shape=(len(rows), len(rows)))

    def _stepping(self, n: int, moves: dict[int, int]) -> sp.csr_array:
        """The moves between rows of `steps` in which tip n goes from each key to its value."""
        rows = np.flatnonzero(np.isin(self.steps[:, n], list(moves)))
        change = np.array([moves[step] - step for step in self.steps[rows, n]])
        target = rows + change * strides(self.rates.steps + 1, self.model.filaments)[n]
        return sp.csr_array((np.ones(len(rows)), (rows, target)), shape=(len(self.steps), len(self.steps)))

    def generator(self, growth: np.ndarray, stepping: np.ndarray) -> sp.csr_array:
        """Q, from the rates at which each tip gains a monomer and makes a step, by row of `sizes`."""
        rates = self.rates
        shrinks = rates.steps
        terms = []
        for n, size in enumerate(self.sizes.T):
            at_seed = size == SEED
            reaches_seed = size <= SEED + 1
            terms += [
                (n, self._resizing(n, 1, growth[:, n]), {step: step for step in range(shrinks)}),
                (n, self._resizing(n, -1, 1.0), {step: step for step in range(shrinks)}),
                (n, sp.diags_array(stepping[:, n] * ~at_seed), {step: step + 1 for step in range(shrinks)}),
                (n, sp.diags_array(stepping[:, n] * at_seed), {k: (k + 1) % shrinks for k in range(shrinks)}),
                (n, self._resizing(n, -1, rates.shrink_rate * ~reaches_seed), {shrinks: shrinks}),
                (n, self._resizing(n, -1, rates.shrink_rate * reaches_seed), {shrinks: 0}),
                (n, rates.resume_rate * sp.eye_array(len(size)), {shrinks: 0}),
            ]
        products = (sp.kron(self._stepping(n, of_tip), of_sizes, "csr") for n, of_sizes, of_tip in terms)
        flows = sp.csr_array(sum(products))
        flows = flows - sp.diags_array(flows.diagonal())
        return sp.csr_array(flows - sp.diags_array(flows.sum(axis=1)))

    def _stationary(self, generator: sp.csr_array) -> np.ndarray:
        if self.model.filaments - self.moving > 1:
            return stationary_in_blocks(generator, len(self.steps))
        # Sizes that lie along a line are solved for directly. That fixes one chance, which must not be rare.
        usual = self.limit if self.moving else _usual_length(self.model) / 2
        guess = np.zeros(generator.shape[0])
        guess[abs(self.sizes - usual).sum(axis=1).argmin()] = 1
        return stationary(generator, guess, None)

    def solve(self, wall_for: Callable[[np.ndarray], _Wall]) -> _Solution:
        model = self.model
        rates = self.rates
        wall = wall_for(self.sizes)
        longer = [wall_for(self.sizes + one) for one in np.eye(model.filaments, dtype=int)]
        log_room = np.column_stack([after.log_weight for after in longer]) - wall.log_weight[:, None]
        growth = model.density * np.exp(log_room)
        stepping = rates.steps / rates.growth_time(growth)
        escapes = self.sizes + 1 > escape_size(np.column_stack([after.mean for after in longer]))
        escape = growth * (escapes & escape_is_final(model))
        growth = growth - escape
        chance = self._stationary(self.generator(growth, stepping)).reshape(len(self.steps), -1).T

        of_sizes = np.maximum(chance.sum(axis=1), 0)
        growing = chance @ (self.steps < rates.steps)
        shrinking = max((chance @ (self.steps == rates.steps)).sum() / model.filaments, 0.0)
        catastrophes = stepping * (chance @ (self.steps == rates.steps - 1))
        if self.moving:
            found = {
                "velocity": (growing * (growth - 1)).sum() / model.filaments - rates.shrink_rate * shrinking
            }
        else:
            found = {"mean_length": of_sizes @ wall.mean}
        found |= {"shrinking": shrinking, "catastrophe_rate": catastrophes.sum() / growing.sum()}
        if load_of(model).confines:
            tips = _tips(model, self.sizes)
            of_foremost = (catastrophes * (tips == tips.max(axis=1, keepdims=True))).sum(axis=1)
            found["catastrophe_force"] = load_of(model).force(np.average(wall.mean, weights=of_foremost))
        return _Solution(
            tuple(found),
            np.array(list(found.values())),
            lambda lengths: wall.exceeds(of_sizes, lengths)[None],
            float((growing * escape).sum()),
        )


def _usual_length(model: Model) -> float:
    """About how long a filament is at its first catastrophe."""
    grown = max(model.density - 1, 0) * kinetics_of(model).slowest_time
    return min(grown, load_of(model).balance(kinetics_of(model).summed_stall()))


def _first_limit(model: Model, moving: bool) -> float:
    """A limit on the sizes, or on the lags of a `moving` bundle, that already holds the bulk of them."""
    rates = cast(Switching, kinetics_of(model).switching)
    limits = [_usual_length(model)]
    if moving and rates.resume_rate:
        limits.append(rates.shrink_rate / rates.resume_rate)
    if escape_is_final(model):
        limits.append(formulas.escaped_length(model))
    return min(limits)


def _require_room(model: Model, limit: int, moving: bool, limits: Limits) -> None:
    count = model.filaments
    dimensions = count - moving
    tip_states = float(cast(Switching, kinetics_of(model).switching).steps + 1) ** count
    states = tip_states * float(limit) ** dimensions * (count if moving else 1)
    entries = _SECTION_SHARE * float(limit) ** (dimensions - 1) if dimensions > 1 else tip_states
    what = f"The master equation with sizes up to {limit:,}"
    size = states * (_BYTES_A_STATE + _BYTES_A_FACTOR * entries)
    require_memory(size, limits["memory_limit"], what, _REMEDY)
    require_time(
        states * (_SECONDS_A_STATE + _SECONDS_AN_OPERATION * entries**2), limits["time_limit"], _REMEDY
    )


def _solve(model: Model, limit: int, moving: bool, limits: Limits, grid: int | None = None) -> _Solution:
    _require_room(model, limit, moving, limits)
    chain = _Chain(model, limit, moving)
    if stays_straight(model):
        return chain.solve(functools.partial(_continuous_wall, model))
    return chain.solve(_gridded_walls(model, limit, grid or grid_at_least(model, _GRID), limits))


def _on_fine_grids(model: Model, limit: int, limits: Limits) -> tuple[np.ndarray, list[Term]]:
    """The values for a continuous wall, by Richardson extrapolation, and the terms of their error."""
    load = load_of(model)
    finest = _MOST_ENTRIES / (limit**2 + abs(load.rest) + load.climb(_WALL_ENERGY))
    first = grid_at_least(model, max(round(finest / 2 / 2), _GRID))
    refined = refine(lambda grid: _solve(model, limit, False, limits, grid).values, first, 2 * 2 * first, 0.0)
    # Stiff filaments yield by less than any grid shows. That moves R, and T by as much more as it can vary.
    length = refined.values[0]
    rates = cast(Switching, kinetics_of(model).switching)
    sensitivity = rates.growth_time(model.density + 1) / rates.stalled_time
    share = (load.curvature + (1 + abs(load.force(length))) / length) * sensitivity
    unseen = unseen_length(model, first, length) * share * abs(refined.values)
    return refined.values, [refined.error, unseen_bending(unseen)]


def _converged(model: Model, moving: bool, tolerance: float, limits: Limits) -> SteadyState:
    cycle = kinetics_of(model).slowest_time
    least_error = max(_ROUNDING, _PRECISION * cycle * (model.density + max(kinetics_of(model).off_rates)))
    limit = max(math.ceil(_first_limit(model, moving)), _LEAST_LIMIT)
    _require_room(model, math.ceil(_RAISE**2 * limit), moving, limits)
    found = _solve(model, limit, moving, limits)
    while True:
        before = found
        limit = math.ceil(_RAISE * limit)
        found = _solve(model, limit, moving, limits)
        change = abs(found.values - before.values)
        # A velocity or a force may be near 0, so those are measured against 1 too.
        scale = abs(found.values) + np.isin(found.names, ("velocity", "catastrophe_force"))
        # The share of shrinking tips is a sum of probabilities, whose rounding is not in proportion to it.
        rounding = least_error * (scale + np.equal(found.names, "shrinking"))
        if found.escape_rate * STEADY_CYCLES * cycle > MOST_ESCAPED:
            raise escaping(model)
        if (change <= tolerance * scale + rounding).all():
            break
    # A filament that is kept from escaping stays out for about one more cycle, at up to the largest size.
    held_back = bias("filaments kept from escaping", found.escape_rate * cycle * limit * (scale / scale[0]))
    stated = Stated(found.values, Budget(bias("cut", change), bias("rounding", rounding), held_back))
    notes: list[str] = []
    if found.escape_rate * cycle > tolerance:
        text = "A filament escapes after about {time}. This is the steady state before that."
        notes.append(Note.of(model, text, time=1 / found.escape_rate))
    if not stays_straight(model) and not model.grid:
        extrapolated, grid_terms = _on_fine_grids(model, limit, limits)
        stated = Stated(extrapolated, stated.budget.plus(*grid_terms))
        notes += missed_tolerance([("⟨L⟩", *stated.entry(0).estimate, max(tolerance, TOLERANCE))], TOO_FINE)
    values = {name: stated.entry(index) for index, name in enumerate(found.names)}
    if moving:
        return SteadyState(values)
    return SteadyState(values, found.exceeds, tuple(notes))


def by_master_equation(model: Model, tolerance: float, limits: Limits) -> SteadyState:
    solve = functools.partial(_converged, tolerance=tolerance, limits=limits)
    return steady_state(model, functools.partial(solve, moving=False), functools.partial(solve, moving=True))
