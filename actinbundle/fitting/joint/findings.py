"""A settled search as a result: the intervals, what the data cannot tell apart, and what was assumed."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from scipy.special import chdtrc, fdtrc

from actinbundle.fitting.assumptions import NO_ASSUMPTIONS, name_of, typically_wrong
from actinbundle.fitting.findings import MISFIT
from actinbundle.fitting.joint.search import Blurs, Round
from actinbundle.fitting.joint.unknowns import Unknown
from actinbundle.fitting.modelfit import QUANTILES, quantiles_of
from actinbundle.fitting.result import Fit
from theory.core.errors import InputError
from theory.core.types import Json
from theory.model.keys import MODEL_KEYS, model_to_dict
from theory.model.kinetics import RATE_KEYS
from theory.model.parameters import Model, load_of

Shifts = Mapping[tuple[str, str], np.ndarray]
"""How the data would move with a typical error in something, by its name and that error in words."""
_TIED = 0.95
"""The data cannot tell two unknowns apart whose correlation is stronger than this."""
_WIDE_PRIOR = 0.01
"""This much information on each unknown keeps one that the data ignore from making the rest singular."""
_NEAR_END = 0.1
"""An interval is open if it stops within this share of its width from the end of the range."""
_KEPT_DRAWS = 2000
_LEAST_CHANCE = 1e-4
"""Counts that are less likely than this are not listed."""
_ROUGH = (
    "The likely values span too wide a range for the search to follow the model closely. The intervals are "
    "rough, and the curve that is drawn may miss the data. Infer fewer parameters."
)


def _summary(own: Unknown, places: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, bool]:
    """The median and the ends of the 95% interval; and whether one of those is only the search's own end."""
    found = quantiles_of(places, weights)
    near = abs(found[1:] - [own.place(own.low), own.place(own.high)]) < _NEAR_END * (found[2] - found[1])
    values = own.value(found)
    values[1:] = np.where(near, own.open_ends, values[1:])
    return values, bool((near & ~np.array(own.natural)).any())


def _ties(found: Round) -> list[str]:
    # Along a curved ridge the posterior's own correlation is weak, so that at its centre counts.
    spread = np.linalg.inv(gain_of(found)[1] + _WIDE_PRIOR * np.eye(len(found.centre)))
    names = found.freed.names
    notes = []
    for one, other in itertools.combinations(range(len(names)), 2):
        correlation = spread[one, other] / math.sqrt(spread[one, one] * spread[other, other])
        if abs(correlation) > _TIED:
            notes.append(
                f"The data can hardly tell {name_of(names[one])} from {name_of(names[other])}: their "
                f"correlation is {correlation:+.2f}. Fix one of them from another measurement."
            )
    return notes


def _counts(found: Round) -> tuple[np.ndarray, Json]:
    """The likeliest place with a whole count; and the probability of each count, if that is an unknown."""
    whole = found.freed.rounded(found.places)
    weights = found.weights_at(whole)
    if found.freed.count is None:
        return whole[weights.argmax()], {}
    counts = np.rint(np.exp(whole[:, found.freed.count])).astype(int)
    chance = np.bincount(counts, weights)
    listed = np.flatnonzero(chance > _LEAST_CHANCE)
    shown = np.arange(max(listed[0] - 1, 1), listed[-1] + 2)
    best = whole[np.where(counts == chance.argmax(), weights, -1).argmax()]
    return best, {"count": shown, "count_probability": np.append(chance, 0)[shown]}


def gain_of(found: Round, rows: np.ndarray | slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
    """From some of the data to the unknowns' places, to first order: the matrix, and the information."""
    slopes = found.slopes()[rows]
    weighted = np.linalg.solve(found.covariance[rows][:, rows], slopes).T
    information = weighted @ slopes
    return np.linalg.pinv(information) @ weighted, information


def _goodness(squares: float, freedom: int, noise_freedom: float) -> float:
    """The chance of a larger χ², to two digits. Errors that were measured make its tail longer."""
    stated = math.isinf(noise_freedom)
    chance = chdtrc(freedom, squares) if stated else fdtrc(freedom, noise_freedom, squares / freedom)
    return float(f"{chance:.2g}")


def _amount(own: Unknown, move: float) -> str:
    """A move of an unknown's place, in words."""
    if own.step:
        return f"{move * own.step:.2g}"
    return f"{math.expm1(move):.1%}" if move < math.log(2) else "a factor of 2 or more"


def _assumed(found: Round, model: Model, blurs: Blurs, offsets: Shifts, seed: int) -> str:
    """The note on all that was taken as exact. `offsets` are the instrument's own."""
    freed = found.freed
    absent = {
        *(() if model.hydrolysis else RATE_KEYS),
        *(("force",) if load_of(model).confines else ("trap", "rest_length")),
    }
    keys = [key for key in MODEL_KEYS if key not in (*NO_ASSUMPTIONS, *absent, *freed.names, *blurs)]
    usual = found.problem.predict(model, seed).mean
    shifts = dict(offsets)
    unworked = []
    for key in keys:
        try:
            size, other = typically_wrong(model, key)
            shifts[name_of(key), size] = found.problem.predict(other, seed).mean - usual
        except InputError:
            unworked.append(name_of(key))
    gain = gain_of(found)[0]
    effects = []
    for (name, size), shift in shifts.items():
        moves = abs(gain @ shift)
        relative = moves / np.sqrt(found.spread.diagonal())
        at = int(relative.argmax())
        own = freed.unknowns[at]
        if shift.any():
            amount = _amount(own, moves[at])
            effects.append((relative[at], f"{name} ({size} moves {name_of(own.key)} by {amount})"))
    listed = "; ".join(text for _, text in sorted(effects, reverse=True))
    return (
        f"Assumed exact, with the rough effect of a typical error: {listed}. Also assumed, with no effect "
        f"worked out: {', '.join(unworked)}."
    )


def result_of(found: Round, blurs: Blurs, offsets: Shifts, seed: int) -> Fit:
    """The fields that every joint fit has. Those of a plateau are NaN."""
    freed = found.freed
    best, counted = _counts(found)
    model = freed.model_at(best)
    keys = model_to_dict(model)
    numbers = {name: np.full(len(QUANTILES), float(keys[name])) for name in ("filaments", "density")}
    warnings = _ties(found)
    goodness = None
    if found.problem.errors_known:
        freedom = len(found.problem.data) - len(freed.names) + bool(counted)
        goodness = _goodness(float(found.squares(best)), max(freedom, 1), found.problem.noise_freedom)
        if goodness < MISFIT:
            warnings.append(
                f"The model does not describe these data (p = {goodness:.1g}), so do not trust these "
                "numbers. Check what was assumed, or start the search from other values."
            )
    if found.is_poor:
        warnings.append(_ROUGH)
        goodness = goodness if goodness is not None and goodness < MISFIT else None
    for own, places in zip(freed.unknowns, found.places.T, strict=True):
        numbers[own.key], is_open = _summary(own, places, found.weights)
        if is_open:
            warnings.append(f"The interval on {name_of(own.key)} reaches the end of the search, and is open.")
    for name in ("plateau", "stall_force", "tau", "friction"):
        numbers[name] = np.full(len(QUANTILES), math.nan)
    fields: Json = {name: float(values[0]) for name, values in numbers.items()}
    fields |= {f"{name}_interval": values[1:] for name, values in numbers.items()}
    drawn = np.random.default_rng(seed).choice(found.places, _KEPT_DRAWS, p=found.weights)
    return Fit(
        model=model,
        method="joint",
        inferred=",".join(freed.names),
        goodness=goodness,
        consistent=None if goodness is None else goodness >= MISFIT,
        seed=seed,
        draws=np.column_stack(
            [own.value(places) for own, places in zip(freed.unknowns, drawn.T, strict=True)]
        ),
        notes=(*warnings, _assumed(found, model, blurs, offsets, seed)),
        _warnings=len(warnings),
        **fields,
        **counted,
    )
