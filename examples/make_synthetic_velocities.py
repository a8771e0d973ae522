"""Write synthetic_velocities.csv: the velocities of six rigid filaments, with 0.1 nm/s of noise."""

from pathlib import Path

import numpy as np

import actinbundle as ab

NOISE = 0.1
model = ab.Model(6, 2.5, ab.ConstantForce(0), persistence_length=float("inf"))
forces = np.arange(0.0, 10.0)
found = ab.velocity(model, forces=forces / model.units.scale("force"), stall=False, precision=1e-3, seed=1)
speeds = found.velocity * model.units.scale("velocity") + np.random.default_rng(1).normal(
    0, NOISE, len(forces)
)
rows = [f"{force:g},{speed:.3f},{NOISE}" for force, speed in zip(forces, speeds, strict=True)]
lines = ["# Synthetic data", "Force (pN),Velocity (nm/s),Error (nm/s)", *rows]
Path(__file__).with_name("synthetic_velocities.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
