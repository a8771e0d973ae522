"""The result of a fit, by either method."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from actinbundle.traces.trace import READING_HEADING, Reading
from theory.core.types import Json
from theory.results.base import Result, labelled
from theory.results.display import Table

if TYPE_CHECKING:
    import xarray as xr

_COUNTS_SHOWN = 15


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Result):
    """What `fit` and `fit_velocity` return. Intervals are 95%, and an open end is infinite or 0.

    `model` holds the likeliest whole number of filaments.
    `filaments` treats the count as continuous, and `count_probability` as whole. `goodness` is the chance
    that a trace of the model fits worse. Notes that put the answer itself in doubt come first.
    """

    KIND = "fit"
    _warnings: int = 0
    read: tuple[Reading, ...] = ()
    """For each trace: its source, column, kind, unit, clock, samples and span."""
    method: str = labelled("method")
    goodness: float | None = labelled("goodness of fit, p", default=None)
    inferred: str = labelled("inferred")
    plateau: float = labelled("plateau", "length")
    plateau_interval: np.ndarray
    stall_force: float = labelled("stalling force", "force")
    stall_force_interval: np.ndarray
    tau: float = labelled("relaxation time τ^OT", "time")
    tau_interval: np.ndarray
    friction: float = labelled("friction γ", "friction")
    friction_interval: np.ndarray
    filaments: float = labelled("filaments N_f")
    filaments_interval: np.ndarray
    density: float = labelled("density ρ")
    density_interval: np.ndarray
    load_split: float | None = labelled("load split θ", default=None)
    load_split_interval: np.ndarray | None = None
    persistence: float | None = labelled("persistence length ℓ_p", "length", default=None)
    persistence_interval: np.ndarray | None = None
    rest_length: float | None = labelled("rest length L₀", "length", default=None)
    rest_length_interval: np.ndarray | None = None
    cleavage_rate: float | None = labelled("cleavage rate", "rate", default=None)
    cleavage_rate_interval: np.ndarray | None = None
    release_rate: float | None = labelled("release rate", "rate", default=None)
    release_rate_interval: np.ndarray | None = None
    tip_release_rate: float | None = labelled("release rate at the tip", "rate", default=None)
    tip_release_rate_interval: np.ndarray | None = None
    adp_pi_off_rate: float | None = labelled("ADP-Pi off rate", "rate", default=None)
    adp_pi_off_rate_interval: np.ndarray | None = None
    adp_off_rate: float | None = labelled("ADP off rate", "rate", default=None)
    adp_off_rate_interval: np.ndarray | None = None
    stalled_catastrophe_time: float | None = labelled("stalled catastrophe time", "time", default=None)
    stalled_catastrophe_time_interval: np.ndarray | None = None
    draws: np.ndarray | None = labelled(
        "draws from the joint posterior, in the order of `inferred`", "", "draw", "unknown", default=None
    )
    model_tau: float | None = labelled("τ^OT of such a bundle", "time", default=None)
    model_tau_error: float | None = None
    filaments_from_tau: float | None = labelled("filaments implied by τ^OT", default=None)
    filaments_from_tau_interval: np.ndarray | None = None
    reached_plateau: bool | None = labelled("reached its plateau", default=None)
    overshoots: bool | None = labelled("overshoots", default=None)
    past_escape_onset: bool | None = labelled("lies past L_l", default=None)
    consistent: bool | None = labelled("consistent with the model", default=None)
    seed: int | None = labelled("seed", default=None)
    count: np.ndarray | None = labelled("filaments", "", "count", default=None)
    count_probability: np.ndarray | None = labelled("probability", "", "count", default=None)
    count_probability_error: np.ndarray | None = None
    """How much each probability would scatter between seeds."""
    trace_filaments: np.ndarray | None = labelled("filaments by each trace alone", "", "read", default=None)
    trace_density: np.ndarray | None = labelled("density by each trace alone", "", "read", default=None)
    traces_agree: bool | None = labelled("the traces agree", default=None)
    trace: np.ndarray | None = labelled("trace number", "", "bin", default=None)
    time: np.ndarray | None = labelled("time", "time", "bin", default=None)
    length: np.ndarray | None = labelled("wall position L", "length", "bin", default=None)
    fitted: np.ndarray | None = labelled("fitted position", "length", "bin", default=None)
    fitted_interval: np.ndarray | None = None
    force: np.ndarray | None = labelled("load F", "force", "force", default=None)
    velocity: np.ndarray | None = labelled("measured velocity V", "velocity", "force", default=None)
    velocity_error: np.ndarray | None = None
    fitted_velocity: np.ndarray | None = labelled("fitted velocity", "velocity", "force", default=None)
    fitted_velocity_interval: np.ndarray | None = None

    def _tables(self, lab: bool = False) -> list[Table]:
        read: Table = [READING_HEADING, *(reading.as_row() for reading in self.read)]
        alone = self.trace_density if self.trace_filaments is None else self.trace_filaments
        if alone is not None and len(alone) == len(self.read) > 1:
            column = [
                f"{'density' if self.trace_filaments is None else 'filaments'} alone",
                *(f"{value:.3g}" for value in alone),
            ]
            read = [(*row, cell) for row, cell in zip(read, column, strict=True)]
        tables = [*super()._tables(lab), *([read] if self.read else [])]
        if self.count is None or self.count_probability is None:
            return tables
        likeliest = np.sort(np.argsort(self.count_probability)[-_COUNTS_SHOWN:])
        rows = [(str(self.count[i]), f"{self.count_probability[i]:.1%}") for i in likeliest]
        return [[("filaments", "probability"), *rows], *tables]

    def to_dict(self) -> Json:
        return super().to_dict() | {"read": [reading._asdict() for reading in self.read]}

    def to_dataset(self) -> "xr.Dataset":
        columns = zip(Reading._fields, zip(*self.read, strict=True), strict=False)
        return (
            super()
            .to_dataset()
            .assign({f"read_{name}": ("read", np.array(values)) for name, values in columns})
        )

    def _headlines(self) -> tuple[str, ...]:
        return self.notes[: self._warnings]

    def _is_bound(self, name: str) -> bool:
        return name == "model_tau"
