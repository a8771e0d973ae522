"""Random hydrolysis: the rates at which subunits age, and at which aged tips come off."""

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple

from theory.core.checks import between, keyword, real
from theory.core.errors import InputError
from theory.core.types import Quantity
from theory.core.units import Units

STATES = ("ATP", "ADP-Pi", "ADP")
ATP, ADP_PI, ADP = range(3)
_SLOWEST = 1e-9
_FASTEST = 1e9
"""The range of the rates, in W₀. Ageing costs a sampler nothing, however fast it is."""
_FASTEST_OFF = 1e4
"""An off rate has a lower limit than the others, since it sets the pace of a sampler's events."""


@dataclass(frozen=True)
class Hydrolysis:
    """Random hydrolysis: ATP → ADP-Pi → ADP, for each subunit on its own.

    Monomers join as ATP, and an ATP tip comes off at W₀. All five rates are needed, each in W₀ or with a
    unit. `hydrolysis="actin"` takes the two release rates from the half-times of Jégou et al. (PLoS Biology
    9, e1001161, 2011), 102 s and 0.39 s. Its others are 0.3, 0.2 and 5.8 /s; the manual has their sources.

    Parameters
    ----------
    cleavage_rate
        From ATP to ADP-Pi.
    release_rate, tip_release_rate
        From ADP-Pi to ADP, inside the filament and at its tip.
    adp_pi_off_rate, adp_off_rate
        At which a tip in those states comes off.

    Examples
    --------
    >>> rates = ab.Hydrolysis(0.2, 0.05, 1, 0.2, 4)
    >>> model = ab.Model(1, 2.5, ab.ConstantForce(0), persistence_length=float("inf"), hydrolysis=rates)
    >>> round(ab.velocity(model).velocity, 6)
    1.520761
    """

    cleavage_rate: Quantity | None = None
    release_rate: Quantity | None = None
    tip_release_rate: Quantity | None = None
    adp_pi_off_rate: Quantity | None = None
    adp_off_rate: Quantity | None = None


RATE_KEYS = tuple(field.name for field in dataclasses.fields(Hydrolysis))
PRESETS = {
    "none": None,
    "actin": Hydrolysis("0.3 /s", f"{math.log(2) / 102} /s", f"{math.log(2) / 0.39} /s", "0.2 /s", "5.8 /s"),
}


class Ageing(NamedTuple):
    """The rates of a `Hydrolysis`, as the solvers take them: k₁, k₂, k₃, W_P and W_D in reduced units."""

    cleavage: float
    release: float
    tip_release: float
    adp_pi_off: float
    adp_off: float

    @property
    def off_rates(self) -> tuple[float, float, float]:
        return 1.0, self.adp_pi_off, self.adp_off

    @property
    def old_state(self) -> int:
        """The state of a subunit which has been buried for ever."""
        return ATP if not self.cleavage else ADP if self.release else ADP_PI

    @property
    def time(self) -> float:
        """The mean time that a buried subunit takes to reach its old state."""
        return sum(1 / rate for rate in (self.cleavage, self.release)[: self.old_state])


def preset(hydrolysis: Hydrolysis | str | None) -> Hydrolysis | None:
    if hydrolysis is None or isinstance(hydrolysis, Hydrolysis):
        return hydrolysis
    return PRESETS[keyword("hydrolysis", hydrolysis, PRESETS)]


def in_reduced_units(hydrolysis: Hydrolysis | None, units: Units) -> Hydrolysis | None:
    if hydrolysis is None:
        return None
    if missing := [f"--{key.replace('_', '-')}" for key in RATE_KEYS if getattr(hydrolysis, key) is None]:
        raise InputError(
            f"Hydrolysis needs all five rates. Give {', '.join(missing)} too, or --hydrolysis actin to take "
            "the rest from actin."
        )
    rates = []
    for key in RATE_KEYS:
        off = key.endswith("off_rate")
        rate = real(key, units.reduce(key, getattr(hydrolysis, key), "rate"), zero=not off)
        if rate:
            between(
                f"{key}, in units of the ATP off rate,", rate, _SLOWEST, _FASTEST_OFF if off else _FASTEST
            )
        rates.append(rate)
    return Hydrolysis(*rates)
