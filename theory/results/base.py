"""What every result shares: labelled fields with units and errors, a summary, and a Dataset form."""

import dataclasses
import math
import pkgutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from theory import VERSION
from theory.core.budget import Budget, Stated
from theory.core.types import Json
from theory.core.units import unit_name
from theory.model.keys import model_to_dict
from theory.model.parameters import Model, describe
from theory.results.datasets import file_attributes, plain, variable_attributes
from theory.results.display import Table, as_html, as_text, with_error
from theory.results.notes import as_shown

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SUFFIXES = ("_error", "_interval")
_PLOTTER = "actinbundle:plot"
"""Plots are made a layer above this one, so a result finds them by name when it is asked to draw."""
_WHOLE_CURVE = 30
"""A curve of up to this many rows is shown whole."""
_THINNED_CURVE = 20
"""A longer one is shown at about this many."""


class Label(NamedTuple):
    text: str
    kind: str
    dims: tuple[str, ...]


def labelled(label: str, kind: str = "", *dims: str, **options: Any) -> Any:
    """A result field with its label, its kind of unit and, for an array, its dimensions.

    Fields named `x_error` (one standard error, or a numerical error estimate) and `x_interval` (95%) take
    all three from field `x`.
    """
    return dataclasses.field(metadata={"label": Label(label, kind, dims)}, **options)


def with_errors(**quantities: Stated | None) -> Json:
    """The arguments of a result for these quantities: each one's value, its error and the terms of that."""
    fields: Json = {"_budgets": {name: quantity.budget for name, quantity in quantities.items() if quantity}}
    for name, quantity in quantities.items():
        fields[name] = quantity.value if quantity else None
        fields[f"{name}_error"] = quantity.error if quantity else None
    return fields


def stated(result: "Result", name: str) -> Stated:
    """One field of a result, with the terms of its error."""
    return Stated(getattr(result, name), result._budgets[name])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """An answer in reduced units, with the model and the package version that produced it."""

    KIND: ClassVar[str]
    CURVE: ClassVar[tuple[str, ...]] = ()
    """Array fields to show in the summary, as columns."""
    model: Model
    notes: tuple[str, ...] = ()
    version: str = VERSION
    _budgets: Mapping[str, Budget] = dataclasses.field(default_factory=dict)
    """The terms of each field's error."""

    @classmethod
    def _fields(cls) -> dict[str, Label]:
        """Each labelled field, and its error or interval."""
        labels = {field.name: field.metadata.get("label") for field in dataclasses.fields(cls)}
        found: dict[str, Label] = {}
        for name, label in labels.items():
            if label:
                found[name] = label
                for suffix in (suffix for suffix in _SUFFIXES if name + suffix in labels):
                    dims = label.dims + (("bound",) if suffix == "_interval" else ())
                    found[name + suffix] = Label(f"{suffix[1:]} of {label.text}", label.kind, dims)
        return found

    def _headlines(self) -> tuple[str, ...]:
        """The first of the notes, which are shown above the numbers."""
        return ()

    def _is_bound(self, name: str) -> bool:
        """Whether the field is a lower bound on what its label names."""
        return False

    def _scale(self, kind: str, lab: bool) -> float:
        return self.model.units.scale(kind) if lab else 1.0

    def _numbers(self, lab: bool) -> Table:
        rows: Table = [("", "value", "unit")]
        for name, label in self._fields().items():
            value = getattr(self, name)
            scale = self._scale(label.kind, lab)
            if name.endswith(_SUFFIXES) or value is None or np.ndim(value) or value != value:
                continue
            error, interval = (getattr(self, name + suffix, None) for suffix in _SUFFIXES)
            if not isinstance(value, float):
                text = str(value)
            elif interval is not None:
                text = f"{value * scale:.4g}  (95%: {interval[0] * scale:.4g} to {interval[1] * scale:.4g})"
            else:
                text = with_error(value * scale, None if error is None else error * scale)
            rows.append((label.text, "≥ " * self._is_bound(name) + text, unit_name(label.kind, lab)))
        return rows

    def _column(self, name: str, lab: bool) -> list[str]:
        """One thinned curve, under its heading."""
        label = self._fields()[name]
        values = getattr(self, name)
        errors = getattr(self, f"{name}_error", None)
        scale = self._scale(label.kind, lab)
        last = len(values) - 1
        shown = sorted(
            {*range(0, last, 1 if last < _WHOLE_CURVE else math.ceil(last / _THINNED_CURVE)), last}
        )
        cells = [with_error(values[i] * scale, None if errors is None else errors[i] * scale) for i in shown]
        return [f"{label.text} [{unit_name(label.kind, lab)}]".removesuffix(" []"), *cells]

    def _tables(self, lab: bool = False) -> list[Table]:
        """The summary: the single numbers, then any curves."""
        columns = [self._column(name, lab) for name in self.CURVE if np.ndim(getattr(self, name))]
        return [self._numbers(lab), *([list(zip(*columns, strict=True))] if columns else [])]

    def _summary(self, lab: bool = False) -> tuple[str, Sequence[str], list[Table], Sequence[str]]:
        """The title, the warnings, the tables and the other notes."""
        tables, notes = as_shown(self.notes, lab)
        warnings = len(self._headlines())
        title = f"{self.KIND}: {describe(self.model, lab=lab)}"
        return title, notes[:warnings], self._tables(lab) + tables, notes[warnings:]

    def __repr__(self) -> str:
        return as_text(*self._summary())

    def _repr_html_(self) -> str:
        return as_html(*self._summary())

    def plot(
        self,
        path: str | Path | None = None,
        *,
        lab: bool = False,
        overwrite: bool = False,
        axes: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """Draw this result, as `actinbundle.plot` does."""
        return pkgutil.resolve_name(_PLOTTER)(self, path, lab=lab, overwrite=overwrite, axes=axes)

    def to_dict(self) -> Json:
        """Every labelled field, the terms of the errors, the model, the notes and the version, as JSON."""
        values = {name: getattr(self, name) for name in self._fields()}
        values["error_terms"] = {name: budget.to_list() for name, budget in self._budgets.items()}
        values["notes"] = self.notes
        values["model"] = model_to_dict(self.model)
        values["version"] = self.version
        return plain(values)

    def to_dataset(self) -> "xr.Dataset":
        """The labelled fields as an xarray Dataset, which `save` stores and `plot` draws."""
        import xarray as xr

        variables = {
            name: (
                label.dims if np.ndim(value) else (),
                np.asarray(value),
                variable_attributes(label.text, label.kind),
            )
            for name, label in self._fields().items()
            if (value := getattr(self, name)) is not None
        }
        return xr.Dataset(
            variables, attrs={**file_attributes(self.KIND, self.model), "notes": "\n".join(self.notes)}
        )
