"""The sampler of tips that switch. It shares its tables, epochs and stages with the fast-wall sampler."""

from typing import cast

import numpy as np

from stochastic import streams
from stochastic.fastwall.job import Job
from stochastic.fastwall.sampler import FastWall
from stochastic.fastwall.state import Field, Window, private_zeros
from stochastic.sampler import Arrays
from stochastic.switching import flexible, rigid
from stochastic.switching.loop import TALLIES, Tips
from theory.kinetics import kinetics_of
from theory.model.loads import Load
from theory.model.parameters import Model, load_of
from theory.model.stages import Stage
from theory.model.switching import Switching


class SwitchingTips(FastWall):
    """A `Sampler` by thinning, whose records also hold the `TALLIES`."""

    @property
    def rates(self) -> Switching:
        return cast(Switching, kinetics_of(self.model).switching)

    def _wide(self, model: Model) -> None:
        """The wall is never drawn by rejection: a catastrophe depends on the mean growth rate itself."""

    def _tail(self, load: Load, wall_limit: int) -> np.ndarray:
        return np.zeros(1) if self.model.rigid else super()._tail(load, wall_limit)

    def begin(self, seed: int, replicas: range, sizes: np.ndarray, wall: np.ndarray) -> Arrays:
        """New tips grow, from their first step. Aged ones are stopped with their chance in equilibrium."""
        rates = self.rates
        stopped_share = self.options.aged / (1 + rates.resume_rate * rates.stalled_time)
        keys = streams.replica_keys(seed, replicas, streams.SUBUNITS)[:, None]
        counters = np.arange(self.model.filaments, dtype=np.uint64)
        is_stopped = streams.unit(streams.mix(keys + counters * streams.STEP)) < stopped_share
        return super().begin(seed, replicas, sizes, wall) | {
            "steps": rates.steps * is_stopped,
            "tally": np.zeros((len(replicas), len(TALLIES))),
        }

    def _wall_records(self, job: Job, model: Model) -> Arrays:
        """A rigid bundle has recorded its foremost tip, and the wall is drawn in front of that."""
        if not model.rigid:
            return super()._wall_records(job, model)
        load = load_of(model)
        tip = job.wall / self.grid
        chance = streams.unit(streams.mix(job.readout_keys[:, None] + streams.mix(job.time_bits)))
        return {"wall": self.grid * load.place_beyond(tip, chance), "force": load.force_beyond(tip)}

    def _run(self, job: Job, state: Arrays, stop: np.ndarray, stage: Stage, until: float) -> Arrays:
        count = self.model.filaments
        tips = Tips(
            self.rates,
            saved_steps=state["steps"],
            saved_tally=state["tally"],
            steps=private_zeros(count, np.int64),
            tally=private_zeros(len(TALLIES)),
            order=private_zeros(count, np.int64),
            stopped_records=np.zeros(job.wall.shape),
            tally_records=np.zeros((*job.wall.shape, len(TALLIES))),
        )

        def run(field: Field, window: Window) -> int:
            advance = rigid.advance if field.rigid else flexible.advance
            return advance(field, window, job, tips, self._epoch(stage), until, stop)

        self.call(run, job.sizes, stage=stage)
        (share,) = (name for name, record in kinetics_of(self.model).records.items() if record.is_share)
        tallies = dict(zip(TALLIES, np.moveaxis(tips.tally_records, -1, 0), strict=True))
        return {share: tips.stopped_records / count, **tallies}
