"""What every part of the validation shares: stored computations, figures and the text of the report."""

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, ScalarFormatter

import actinbundle as ab
from actinbundle.storage.disk import atomic
from theory.core.types import Estimate
from theory.model.keys import model_to_dict
from theory.results.datasets import plain
from validation.claims import Claim

PAPER = ab.Model(32, 2.5, ab.Trap(0.4511))
EPSILON = 0.0469
LENGTH, TIME, FORCE = "$L/d$", "$t\\,W_0$", "$F\\,d/k_BT$"
VELOCITY, POWER = "$V/(d\\,W_0)$", "$P/(k_BT\\,W_0)$"
POINTS: dict[str, Any] = {"fmt": "o", "markersize": 3.5, "capsize": 2}


def table(heading: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [heading, ["---"] * len(heading), *rows]
    )


def ratio_of(first: Estimate, second: Estimate) -> Estimate:
    """The first over the second, if their errors are independent."""
    ratio = first.value / second.value
    return Estimate(ratio, ratio * math.hypot(first.error / first.value, second.error / second.value))


def mean_with_error(values: np.ndarray) -> tuple[Any, Any]:
    return values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))


class Study:
    """Each computation is stored under a name made from its arguments, so a stopped study resumes.

    That name also gives its seed, so no seed is ever chosen. A `quick` study runs the same code on few
    replicas and cases.
    """

    def __init__(self, output: Path, store: Path, quick: bool) -> None:
        self.output, self.store, self.quick = output, store, quick
        self.claims: list[Claim] = []
        self.sections: list[str] = []
        for folder in (output / "figures", store):
            folder.mkdir(parents=True, exist_ok=True)

    def pick(self, full: Any, quick: Any) -> Any:
        return quick if self.quick else full

    def _address(self, name: str, model: ab.Model, options: dict[str, Any]) -> tuple[Path, int]:
        key = hashlib.sha256(
            json.dumps([name, model_to_dict(model), plain(options)], sort_keys=True).encode()
        ).hexdigest()
        return self.store / f"{name}-{ab.__version__}-{key[:16]}", int(key[:8], 16)

    def simulate(self, model: ab.Model, times: Any, **options: Any) -> Any:
        stem, seed = self._address("run", model, options | {"times": np.asarray(times, dtype=float)})
        path = stem.with_name(stem.name + ".nc")
        return ab.load(path) if path.exists() else ab.simulate(model, times, seed=seed, out=path, **options)

    def solve(
        self, solver: Callable[..., Any], model: ab.Model, seeded: bool = True, **options: Any
    ) -> dict[str, Any]:
        """A solver's result as a dictionary."""
        stem, seed = self._address(solver.__name__, model, options)
        path = stem.with_name(stem.name + ".json")
        if not path.exists():
            result = solver(model, **options, **({"seed": seed} if seeded else {}))
            with atomic(path) as temporary:
                temporary.write_text(
                    json.dumps(plain(result) if isinstance(result, dict) else result.to_dict())
                )
        return dict(json.loads(path.read_text()))

    def panels(self, count: int = 1) -> tuple[Figure, list[Any]]:
        figure = Figure(figsize=(6.2 if count == 1 else 5.0 * count, 4.2), layout="constrained")
        return figure, [figure.add_subplot(1, count, index + 1) for index in range(count)]

    def section(self, title: str, text: str, figure: Figure | None = None, name: str = "") -> None:
        picture = ""
        if figure is not None:
            for axes in figure.axes:
                for axis in (axes.xaxis, axes.yaxis):
                    axis.label.set_fontsize(13)
                    low, high = axis.get_view_interval()
                    if axis.get_scale() == "log" and high < 20 * low and axis.isDefault_majloc:
                        axis.set(
                            major_locator=MaxNLocator(4, steps=[1, 2, 5, 10]),
                            major_formatter=ScalarFormatter(),
                            minor_locator=NullLocator(),
                        )
                if axes.get_legend_handles_labels()[0] and not axes.get_legend():
                    axes.legend(fontsize=9)
            figure.savefig(self.output / "figures" / f"{name}.png", dpi=self.pick(120, 40))
            picture = f"![{title}](figures/{name}.png)\n\n"
        self.sections.append(f"### {title}\n\n{picture}{text}")

    def claim(self, *fields: Any, **named: Any) -> None:
        self.claims.append(Claim(*fields, **named))
