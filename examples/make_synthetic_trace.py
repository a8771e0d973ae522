"""Write synthetic_trace.csv: one simulated trajectory of paper.toml, with white measurement noise."""

from pathlib import Path

import numpy as np

import actinbundle as ab

here = Path(__file__).parent
model = ab.read_model(here / "paper.toml")
seconds = np.arange(0, 600, 0.25)
run = ab.simulate(model, seconds / model.units.scale("time"), replicas=1, seed=1)
noise = np.random.default_rng(1).normal(0, 5, len(seconds))
header = (
    "# SYNTHETIC data, not a measurement: 32 filaments, density 2.5, trap 0.2562 pN/nm, 5 nm of white noise\n"
    "Time (s),Position (nm)"
)
table = np.column_stack([seconds, run.length.values[0] * model.units.scale("length") + noise])
np.savetxt(here / "synthetic_trace.csv", table, fmt="%.2f", delimiter=",", header=header, comments="")
