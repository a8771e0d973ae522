"""What every result shares: labelled fields with units and errors, a summary, and a Dataset form."""

import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from theory import VERSION
from theory.core.console import legible
from theory.core.units import unit_name
from theory.model.keys import model_to_dict
from theory.model.parameters import Model
from theory.results.datasets import file_attributes, plain, variable_attributes
from theory.results.display import with_error

if TYPE_CHECKING:
    import xarray as xr

_SUFFIXES = ("_error", "_interval")


def labelled(label: str, kind: str = "", *dims: str, **options: Any) -> Any:
    """A result field with its label, its kind of unit and, for an array, its dimensions.

    Fields named `x_error` (one standard error, or a numerical error estimate) and `x_interval` (95%) take
    all three from field `x`.
    """
    return dataclasses.field(metadata={"label": label, "kind": kind, "dims": dims}, **options)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """An answer in reduced units, with the model and the package version that produced it."""

    KIND: ClassVar[str]
    CURVE: ClassVar[tuple[str, ...]] = ()
    """Array fields to show in the summary, as columns."""
    model: Model
    notes: tuple[str, ...] = ()
    version: str = VERSION

    def _fields(self) -> dict[str, Any]:
        """Metadata of each labelled field, and of its error or interval."""
        fields = {field.name: field.metadata for field in dataclasses.fields(self)}
        found: dict[str, Any] = {}
        for name, metadata in fields.items():
            if metadata:
                found[name] = metadata
                for suffix in (suffix for suffix in _SUFFIXES if name + suffix in fields):
                    dims = metadata["dims"] + (("bound",) if suffix == "_interval" else ())
                    label = f"{suffix[1:]} of {metadata['label']}"
                    found[name + suffix] = {**metadata, "label": label, "dims": dims}
        return found

    def _headlines(self) -> tuple[str, ...]:
        """The first of the notes, which are shown above the numbers."""
        return ()

    def _is_bound(self, name: str) -> bool:
        """Whether the field is a lower bound on what its label names."""
        return False

    def _tables(self, lab: bool = False) -> list[list[tuple[str, ...]]]:
        """The summary, as tables whose first row is the heading: the single numbers, then a thinned curve."""
        rows: list[tuple[str, ...]] = [("", "value", "unit")]
        for name, metadata in self._fields().items():
            value = getattr(self, name)
            if name.endswith(_SUFFIXES) or value is None or np.ndim(value) or value != value:
                continue
            scale = self.model.units.scale(metadata["kind"]) if lab else 1.0
            error, interval = (getattr(self, name + suffix, None) for suffix in _SUFFIXES)
            if not isinstance(value, float):
                text = str(value)
            elif interval is not None:
                text = f"{value * scale:.4g}  (95%: {interval[0] * scale:.4g} to {interval[1] * scale:.4g})"
            else:
                text = with_error(value * scale, None if error is None else error * scale)
            rows.append(
                (metadata["label"], "≥ " * self._is_bound(name) + text, unit_name(metadata["kind"], lab))
            )
        fields = self._fields()
        columns = {name: fields[name]["kind"] for name in self.CURVE if np.ndim(getattr(self, name))}
        if not columns:
            return [rows]
        curve = [
            tuple(
                f"{fields[name]['label']} [{unit_name(kind, lab)}]".removesuffix(" []")
                for name, kind in columns.items()
            )
        ]
        count = len(getattr(self, self.CURVE[0]))
        for index in sorted({*range(0, count, 1 if count <= 30 else math.ceil((count - 1) / 20)), count - 1}):
            cells = []
            for name, kind in columns.items():
                scale, errors = (
                    self.model.units.scale(kind) if lab else 1.0,
                    getattr(self, f"{name}_error", None),
                )
                cells.append(
                    with_error(
                        getattr(self, name)[index] * scale, None if errors is None else errors[index] * scale
                    )
                )
            curve.append(tuple(cells))
        return [rows, curve]

    def __repr__(self) -> str:
        lines, notes = (
            [f"{self.KIND}: {self.model}", *self._headlines()],
            self.notes[len(self._headlines()) :],
        )
        for rows in self._tables():
            table = [[legible(cell) for cell in row] for row in rows]
            widths = [max(map(len, column)) for column in zip(*table, strict=True)]
            lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table] + [""]
        return legible("\n".join([*lines, *notes]).rstrip())

    def to_dict(self) -> dict[str, Any]:
        """Every labelled field, with the model, the notes and the version, as strict JSON takes them."""
        values = {name: getattr(self, name) for name in self._fields()}
        return plain(
            {**values, "notes": self.notes, "model": model_to_dict(self.model), "version": self.version}
        )

    def to_dataset(self) -> "xr.Dataset":
        """The labelled fields as an xarray Dataset, which `save` stores and `plot` draws."""
        import xarray as xr

        variables = {
            name: (
                metadata["dims"] if np.ndim(value) else (),
                np.asarray(value),
                variable_attributes(metadata["label"], metadata["kind"]),
            )
            for name, metadata in self._fields().items()
            if (value := getattr(self, name)) is not None
        }
        return xr.Dataset(
            variables, attrs={**file_attributes(self.KIND, self.model), "notes": "\n".join(self.notes)}
        )
