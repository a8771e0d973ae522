"""The paper's fit for strong bending, beside the exact elastica."""

import numpy as np

import actinbundle as ab
from theory import formulas
from theory.model.parameters import law_of
from theory.results.display import with_error
from validation.beyond import FOOTER
from validation.study import LENGTH, PAPER, TIME, Study, mean_with_error, table

_LAWS = {"full": "the paper's fit", "elastica": "elastica"}
_CONTOUR = 60.0
_LATE = 900
"""From this time on, every filament has escaped."""


def two_laws(study: Study) -> None:
    figure, (forces, lengths) = study.panels(2)
    compression = np.linspace(0.02, 0.8, 500)
    contour = np.full(len(compression), _CONTOUR)
    times = np.arange(0, 1201, 10) * study.pick(1, 0.01)
    curves = []
    rows = []
    for name, label in _LAWS.items():
        model = FOOTER["b"].replace(force_law=name)
        law = law_of(model)
        curves.append(law.force(contour, contour * (1 - compression)) / law.buckling_force(contour))
        forces.semilogy(compression, curves[-1], label=label)
        run = study.simulate(model, times, replicas=study.pick(400, 2))
        lengths.plot(run.time, run.mean_length, label=label)
        late = run.length.sel(time=slice(study.pick(_LATE, 0), None)).mean("time")
        stalled = ab.equilibrium(PAPER.replace(force_law=name))
        rows.append(
            (
                label,
                with_error(stalled.mean_length, stalled.mean_length_error),
                f"{formulas.escaped_length(model):.1f}",
                with_error(*mean_with_error(late.values)),
            )
        )
    forces.set(xlabel="compression", ylabel="$f/f_b$", title=f"one filament, $L_c = {_CONTOUR:g}$")
    lengths.set(xlabel=TIME, ylabel=LENGTH, title="eight filaments in Footer's second trap")
    excess = 100 * (curves[0] / curves[1] - 1)
    fitted, exact = (formulas.escaped_push(PAPER.replace(force_law=name)) for name in _LAWS)
    text = (
        "**Hardly at all before filaments escape, and by about a tenth in a count afterwards.** The paper's "
        f"force is off the elastica's by {excess.min():+.0f}% to {excess.max():+.0f}% over the compressions "
        f"shown, and by {100 * (fitted / exact - 1):+.0f}% for an endless filament. A count of escaped "
        "filaments is inversely proportional to that force. The plateau below lies under L_esc with the "
        "paper's law, because its force is still short of the endless filament's at these lengths.\n\n"
        + table(
            (
                "`--force-law`",
                "⟨L⟩ of the paper's 32 filaments",
                "L_esc of eight, in Footer's second trap",
                f"Their ⟨L⟩ from t = {_LATE} to 1,200",
            ),
            rows,
        )
    )
    study.section("How much does the force law matter?", text, figure, "beyond_laws")
