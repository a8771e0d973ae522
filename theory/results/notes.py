"""Notes on a result, whose quantities follow the units that it is shown in."""

from collections.abc import Iterable

from theory.core.units import unit_name
from theory.model.parameters import Model


class Note(str):
    """A note in reduced units, with its twin in laboratory units as `lab`."""

    lab: str

    @classmethod
    def of(cls, model: Model, template: str, **quantities: float) -> "Note":
        """Fill in `template`, whose fields are named after kinds of unit: "{length}", "{time}"."""

        def shown(kind: str, lab: bool) -> str:
            rounded = float(f"{quantities[kind] * (model.units.scale(kind) if lab else 1):.3g}")
            return f"{rounded:g} {unit_name(kind, lab)}".replace(" 1/", "/")

        note = cls(template.format_map({kind: shown(kind, False) for kind in quantities}))
        note.lab = template.format_map({kind: shown(kind, True) for kind in quantities})
        return note


class Caution(str):
    """A note that puts an answer in doubt. A fit shows it as a warning, above its numbers."""


def notes_in_units(notes: Iterable[str], lab: bool) -> list[str]:
    return [note.lab if lab and isinstance(note, Note) else note for note in notes]
