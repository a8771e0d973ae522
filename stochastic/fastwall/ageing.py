"""The arrays that hold a batch's subunits, and what is recorded of them."""

import numpy as np

from stochastic import streams
from stochastic.fastwall.state import BLOCK
from stochastic.fastwall.subunits import Fates, Subunits
from stochastic.sampler import Arrays
from theory.core.checks import require_memory
from theory.core.threads import cores
from theory.kinetics.hydrolysis import RandomHydrolysis
from theory.model.hydrolysis import ADP, ADP_PI, STATES
from theory.model.parameters import Model

_PLACES = 48
"""At how many places along each filament a picture's states are kept."""
_HEADROOM = 1.25
_SPARE = 64
"""Room is made for the first times the longest filament's subunits, and the second more."""
_BYTES_A_SUBUNIT = 40.0


def _capacity(model: Model, replicas: int, longest: int, memory_limit: float) -> int:
    capacity = int(_HEADROOM * longest) + _SPARE
    require_memory(
        _BYTES_A_SUBUNIT * cores() * replicas * model.filaments * capacity,
        memory_limit,
        f"Keeping the subunits of filaments {longest:,} long",
        "Use a shorter run or a stiffer load",
    )
    return capacity


def first_fates(
    model: Model, seed: int, replicas: range, sizes: np.ndarray, aged: bool, memory_limit: float
) -> Arrays:
    """Every subunit is new ATP at t = 0; or, if `aged`, has been buried for ever."""
    rates = model.ageing
    longest = int(sizes.max())
    cleaved_at, hazard = np.zeros((2, *sizes.shape, _capacity(model, len(sizes), longest, memory_limit)))
    if aged and rates.old_state == ADP:
        return {"cleaved_at": cleaved_at, "hazard": hazard - np.inf}
    keys = streams.replica_keys(seed, replicas, streams.SUBUNITS)[:, None, None]
    filaments = streams.mix(keys + np.arange(model.filaments, dtype=np.uint64)[:, None] * streams.STEP)
    bits = streams.mix(filaments + np.arange(longest + 1, dtype=np.uint64) * streams.STEP)
    hazard[..., : longest + 1] = -np.log(streams.unit(streams.mix(bits)))
    if not (aged and rates.old_state == ADP_PI):
        with np.errstate(divide="ignore"):
            cleaved_at[..., : longest + 1] = -np.log(streams.unit(bits)) / rates.cleavage
    return {"cleaved_at": cleaved_at, "hazard": hazard}


def enlarge(model: Model, state: Arrays, memory_limit: float) -> None:
    replicas, _, present = state["hazard"].shape
    more = _capacity(model, replicas, present, memory_limit) - present
    for name in Fates._fields:
        state[name] = np.pad(state[name], ((0, 0), (0, 0), (0, more)))


def empty_records(model: Model, shape: tuple[int, int], picture: bool) -> Arrays:
    return {
        "tips": np.zeros((*shape, len(STATES)), np.int16),
        "caps": np.zeros(shape, np.int64),
        "picture": np.zeros((*shape, model.filaments, _PLACES * picture), np.int8),
    }


def named_records(model: Model, records: Arrays) -> Arrays:
    """The filled records under the names that the kinetics give them, as means over the filaments."""
    sums = (*np.moveaxis(records["tips"], -1, 0), records["caps"])
    named = {
        name: total / model.filaments for name, total in zip(RandomHydrolysis.records, sums, strict=True)
    }
    return named | ({"subunit_state": records["picture"]} if records["picture"].shape[-1] else {})


def subunits_of(model: Model, state: Arrays, records: Arrays) -> Subunits:
    rates = model.ageing
    saved = Fates(state["cleaved_at"], state["hazard"])
    now = Fates(*np.empty((2, *saved.hazard.shape[1:])))
    drawn = Fates(*np.empty((2, 1, BLOCK)))
    lowest = np.zeros(model.filaments, np.int64)
    return Subunits(rates, np.array(rates.off_rates), saved, now, drawn, lowest, **records)
