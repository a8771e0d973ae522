"""Write three synthetic records of free microtubules, one of each kind that `fit-dynamics` reads.

They grow at 42 nm/s for 110 s on average, in 3 steps, shrink at 600 nm/s, and are rescued at 0.02 /s.
"""

from pathlib import Path

import numpy as np

GROWTH, SHRINKING, TIME, STEPS, RESCUE = 42, 600, 110, 3, 0.02
PIXEL = 160
random = np.random.default_rng(1)


def write(name: str, header: str, rows: list[str]) -> None:
    Path(__file__).with_name(name).write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")


def corners(duration: float) -> tuple[np.ndarray, np.ndarray]:
    """The times and lengths at which one microtubule turns, up to the end of a recording."""
    times, lengths = [0.0], [0.0]
    while times[-1] < duration:
        grown = random.gamma(STEPS, TIME / STEPS)
        peak = lengths[-1] + GROWTH * grown
        shrunk = min(random.exponential(1 / RESCUE), peak / SHRINKING)
        times += [times[-1] + grown, times[-1] + grown + shrunk]
        lengths += [peak, peak - SHRINKING * shrunk]
    kept = np.array([*(time for time in times if time < duration), duration])
    return kept, np.interp(kept, times, lengths)


lifetimes = random.gamma(STEPS, TIME / STEPS, 200)
left = random.uniform(0, 600, 200)  # of the recording, when each began to grow
rows = [f"{min(time, end):.0f},{int(end < time)}" for time, end in zip(lifetimes, left, strict=True)]
write("synthetic_catastrophes.csv", "Time to catastrophe (s),Censored", rows)

rows = [
    f"{filament},{20 + length / PIXEL:.0f},{time:.0f}"
    for filament in range(1, 21)
    for time, length in zip(*corners(600), strict=True)
]
write("synthetic_kymographs.csv", "Microtubule,X,Y", rows)

frames = np.arange(0, 3600, 2)
lengths = np.interp(frames, *corners(3600)) + random.normal(0, 60, len(frames))
rows = [f"{time},{length:.0f}" for time, length in zip(frames, lengths, strict=True)]
write("synthetic_microtubule.csv", "Time (s),Length (nm)", rows)
