"""Estimates from a run, with errors that respect correlation in time.

Replicas are independent, so errors come from the scatter between groups of them. A run with few replicas is
cut into blocks much longer than its correlation time, and is refused if it is too short for that.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from theory.checks import real
from theory.core.threads import limited
from theory.errors import InputError
from theory.model import Model
from theory.result import Result, labelled, model_of, variable_attributes

if TYPE_CHECKING:
    import xarray as xr

_GROUPS = 100
_LEAST_GROUPS = 10


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plateau(Result):
    KIND = "plateau"
    mean_length: float = labelled("mean length ⟨L⟩", "length")
    mean_length_error: float
    length_std: float = labelled("standard deviation σ", "length")
    length_std_error: float
    stall_force: float = labelled("mean bundle force", "force")
    stall_force_error: float
    seed: int = labelled("seed")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RelaxationTime(Result):
    KIND = "relaxation_time"
    tau: float = labelled("relaxation time τ^OT", "time")
    tau_error: float
    window_shift: float = labelled("change with later lags", "time")
    window_shift_error: float
    seed: int = labelled("seed")


def _replicas(run: "xr.Dataset") -> "xr.Dataset":
    if "length" not in getattr(run, "data_vars", ()):
        raise InputError(
            "This estimate needs each replica's trajectory: pass a run made without statistics_only."
        )
    return run


def _steady(run: "xr.Dataset", after: Any) -> tuple["xr.Dataset", list[str]]:
    """The part of a run past its transient, without the replicas in which a filament escaped."""
    time = _replicas(run).time.values
    if after is None:
        after = time[0] if run.attrs["start"] == "equilibrium" else (time[0] + time[-1]) / 2
    after = model_of(run).units.reduce("after", after, "time")
    whole = ~(run.first_escape_time.values <= time[-1])
    part = run.isel(time=time >= real("after", after, zero=True), replica=whole)
    if not whole.any():
        raise InputError(
            "A filament escaped in every replica, so there is no equilibrium to measure. Use a stiffer trap."
        )
    if part.sizes["time"] < 4:
        raise InputError(
            "The run has fewer than 4 output times past its transient. Lower `after`, or record more."
        )
    return part, [] if whole.all() else [
        f"{(~whole).sum()} of {len(whole)} replicas escaped and are left out."
    ]


def _decay_lag(values: np.ndarray) -> int:
    """The lag, in samples, by which the autocorrelation has fallen by e from lag 1."""
    centred, count = values[:256] - values.mean(), values.shape[1]
    power = (np.abs(np.fft.rfft(centred, 2 * count)) ** 2).sum(axis=0)
    correlation = np.fft.irfft(power)[1:count] / np.arange(count - 1, 0, -1)
    below = np.flatnonzero(correlation < correlation[0] / math.e)
    return max(int(below[0]), 1) if len(below) else count


def _rows(values: np.ndarray, lag: int) -> np.ndarray:
    """Independent rows: the replicas if there are enough, or else blocks of 20 correlation times."""
    replicas, count = values.shape
    if replicas >= 2 * _LEAST_GROUPS:
        return values
    blocks = max(min(count // (20 * lag), _GROUPS), 1)
    if replicas * blocks < _LEAST_GROUPS:
        raise InputError(
            "The run is too short for an error estimate: it needs 10 replicas, or 200 correlation times in "
            "all. Run longer, or with more replicas."
        )
    return values[:, : count // blocks * blocks].reshape(replicas * blocks, -1)


def jackknife(sums: np.ndarray, estimate: Callable[[np.ndarray], Any]) -> tuple[Any, Any]:
    """An estimate and its standard error, from the averages of each independent row, shape (rows, k)."""
    parts = np.array_split(sums, min(len(sums), _GROUPS))
    total = sums.sum(axis=0)
    without = np.array([estimate((total - part.sum(axis=0)) / (len(sums) - len(part))) for part in parts])
    return estimate(total / len(sums)), without.std(axis=0) * math.sqrt(len(parts) - 1)


def plateau(run: "xr.Dataset", after: float | None = None) -> Plateau:
    """⟨L⟩, σ and the bundle force from the times past `after`.

    By default that is all of a run started in equilibrium, and the second half of any other. A run whose
    length is still drifting is refused.
    """
    part, notes = _steady(run, after)
    lag = _decay_lag(part.length.values)
    length, force = _rows(part.length.values, lag), _rows(part.force.values, lag)
    half, centre = length.shape[1] // 2, length.mean()
    drift = length[:, -half:].mean(axis=1) - length[:, :half].mean(axis=1)
    sums = np.stack(
        [length.mean(axis=1), ((length - centre) ** 2).mean(axis=1), force.mean(axis=1), drift], axis=1
    )
    value, error = jackknife(
        sums, lambda m: np.array([m[0], math.sqrt(max(m[1] - (m[0] - centre) ** 2, 0)), m[2], m[3]])
    )
    if abs(value[3]) > 5 * error[3]:
        raise InputError(
            f"The length has not reached its plateau: it still drifts by {value[3]:.2g} ± {error[3]:.1g}. "
            "Run longer, or raise `after`."
        )
    return Plateau(
        model=model_of(run),
        mean_length=float(value[0]),
        mean_length_error=float(error[0]),
        length_std=float(value[1]),
        length_std_error=float(error[1]),
        stall_force=float(value[2]),
        stall_force_error=float(error[2]),
        seed=int(run.seed[0]),
        notes=tuple(notes),
    )


def decay_time(run: "xr.Dataset") -> float:
    """A first guess at τ^OT from a run in equilibrium, without an error."""
    return _decay_lag(_steady(run, None)[0].mean_size.values) * float(run.time[1] - run.time[0])


def crowded_modes(model: Model) -> bool:
    """Whether the bundle is so short that its slowest mode is hardly slower than a single filament's."""
    return model.density <= 1 or model.filaments * math.log(model.density) ** 2 < 4 * model.stiffness


def _slowest_observable(size: np.ndarray, lag: int) -> np.ndarray:
    """The quadratic in the mean size that keeps most of its correlation over `lag`, with a mean of 0.

    The size alone holds enough of the second mode to make τ 1 to 10% too short.
    """
    first = (size - size.mean()) / size.std()
    second = first**2 - 1 - (first**3).mean() * first
    if second.std() < 1e-6:  # only two sizes occur
        return first
    basis = np.stack([first, second / second.std()])
    kept = np.einsum("art,brt->ab", basis[..., :-lag], basis[..., lag:])
    return np.tensordot(np.linalg.eigh(kept + kept.T)[1][:, -1], basis, 1)


@limited
def relaxation_time(run: "xr.Dataset", after: float | None = None) -> RelaxationTime:
    """τ^OT from the decay of equilibrium correlations: τ = Δ / ln[C(t)/C(t + Δ)].

    C belongs to a function of the mean size that is nearly the slowest mode, so there is no transient to fit
    around. The lag t starts at 0.2 τ and moves out while a later one gives a significantly different value.
    """
    part, notes = _steady(run, after)
    steps = np.diff(part.time.values)
    if not np.allclose(steps, steps[0]):
        raise InputError("Correlations need evenly spaced output times.")
    lag = _decay_lag(part.mean_size.values)
    values = _rows(part.mean_size.values, lag)
    if lag < 3:
        raise InputError("The output times are too far apart to resolve τ. Use an interval below τ/4.")
    gap, model = max(round(0.6 * lag), 1), model_of(run)
    values = _slowest_observable(values, min(gap, values.shape[1] - 1))
    if crowded := crowded_modes(model):
        notes.append(
            "This bundle is so short that other modes are nearly as slow, and the sampled τ^OT can be up to "
            "10% low. Its error includes 5% for that."
        )
    for first in (max(round(share * lag), 1) for share in (0.2, 0.6, 1.0, 1.5)):
        lags = np.array([first, first + gap, first + gap, first + 2 * gap])
        if 2 * lags[-1] > values.shape[1] or values.size < 200 * lag:
            break
        products = [(values[:, :-k] * values[:, k:]).mean(axis=1) for k in lags]

        def estimate(mean: np.ndarray) -> np.ndarray:
            correlation = mean[1:] - mean[0] ** 2
            tau = gap * steps[0] / np.log(correlation[::2] / correlation[1::2])
            return np.array([tau[0], tau[1] - tau[0]])

        with np.errstate(all="ignore"):
            value, error = jackknife(np.stack([values.mean(axis=1), *products], axis=1), estimate)
        if value[0] > 0 and abs(value[1]) < 3 * error[1]:
            return RelaxationTime(
                model=model,
                tau=float(value[0]),
                tau_error=math.hypot(error[0], 0.05 * value[0] * crowded),
                window_shift=float(value[1]),
                window_shift_error=float(error[1]),
                seed=int(run.seed[0]),
                notes=tuple(notes),
            )
    raise InputError(
        "The run is too short to isolate the slowest mode: it needs several τ in equilibrium in each replica "
        "and 200 τ in all. Run longer, with start='equilibrium'."
    )


def wall_velocity(run: "xr.Dataset", span: int = 1) -> "xr.Dataset":
    """V(t) and ⟨L⟩ over intervals of `span` output times. Each replica is differenced before averaging."""
    import xarray as xr

    length, time = _replicas(run).length.values[:, ::span], run.time.values[::span]
    if len(length) < 2 or len(time) < 2:
        raise InputError("A velocity needs two replicas and two output times at least.")
    variables = {}
    for name, values, label, kind in (
        ("velocity", np.diff(length) / np.diff(time), "wall velocity V", "velocity"),
        ("mean_length", (length[:, 1:] + length[:, :-1]) / 2, "mean wall position L", "length"),
    ):
        error = values.std(axis=0, ddof=1) / math.sqrt(len(values))
        variables[name] = ("time", values.mean(axis=0), variable_attributes(label, kind))
        variables[f"{name}_error"] = ("time", error, variable_attributes(f"error of {label}", kind))
    middle = ("time", (time[1:] + time[:-1]) / 2, variable_attributes("time", "time"))
    return xr.Dataset(variables, {"time": middle}, run.attrs | {"result": "wall_velocity"})
