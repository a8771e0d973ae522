"""Write synthetic_washout.csv: one filament after a washout, with 0.1 µm of noise.

It releases its phosphate at 0.005 /s, and its ADP tips come off at 6.1 /s.
"""

from pathlib import Path

import numpy as np

import actinbundle as ab

model = ab.read_model(Path(__file__).with_name("washout.toml"))
model = model.replace(hydrolysis=ab.Hydrolysis("0.3 /s", "0.005 /s", "1.78 /s", "0.2 /s", "6.1 /s"))
seconds = np.arange(0.0, 961, 20)
run = ab.simulate(model, (300 + seconds) / model.units.scale("time"), replicas=1, seed=1, initial_sizes=[2])
noise = np.random.default_rng(1).normal(0, 0.1, len(seconds))
microns = run.length.values[0] * model.units.scale("length") / 1000 + noise
rows = [f"{time:g},{length:.3f}" for time, length in zip(seconds, microns, strict=True)]
lines = ["Time (s),Length (um)", *rows]
Path(__file__).with_name("synthetic_washout.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
