"""Notes on a result, whose quantities follow the units that it is shown in."""

from collections.abc import Iterable

from theory.core.units import with_unit
from theory.model.parameters import Model
from theory.results.display import Table

_DIGITS = 3


class Note(str):
    """A note in reduced units, with its twin in laboratory units as `lab`."""

    lab: str

    @classmethod
    def of(cls, model: Model, template: str, both: bool = False, **quantities: float) -> "Note":
        """Fill in `template`, whose fields begin with their kind of unit: "{length}", "{stiffness_high}".

        With `both`, each reduced value is followed by its laboratory one.
        """
        reduced = {}
        lab = {}
        for name, value in quantities.items():
            kind = name.partition("_")[0]
            lab[name] = with_unit(value, kind, model.units, _DIGITS)
            reduced[name] = f"{value:.3g} ({lab[name]})" if both else with_unit(value, kind, None, _DIGITS)
        note = cls(template.format_map(reduced))
        note.lab = template.format_map(lab)
        return note


class Caution(str):
    """A note that calls an answer into question. A fit shows it as a warning, above its numbers."""


class Tabulated(str):
    """A note that is stored as sentences, and shown as a `table` with only the `rest` as a note."""

    table: Table
    rest: str


def notes_in_units(notes: Iterable[str], lab: bool) -> list[str]:
    return [note.lab if lab and isinstance(note, Note) else note for note in notes]


def as_shown(notes: Iterable[str], lab: bool) -> tuple[list[Table], list[str]]:
    """The tables that some notes are shown as, and the text of all."""
    notes = notes_in_units(notes, lab)
    tables = [note.table for note in notes if isinstance(note, Tabulated)]
    return (
        [[tuple(notes_in_units(row, lab)) for row in table] for table in tables],
        [note.rest if isinstance(note, Tabulated) else note for note in notes],
    )
