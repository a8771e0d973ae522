"""A griffe extension that shows each result field's meaning and unit in the Python reference."""

import pkgutil
from typing import Any

import griffe

from theory.core.units import unit_name
from theory.results.base import Label, Result


def _sentence(label: Label) -> str:
    text = label.text[0].upper() + label.text[1:] if label.text[0].isascii() else label.text
    unit = f", in {unit_name(label.kind)}" if unit_name(label.kind) else ""
    axes = f" Its axes: {', '.join(label.dims)}." if label.dims else ""
    return f"{text}{unit}.{axes}"


class Fields(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        if not any("labelled(" in str(member.value) for member in cls.attributes.values()):
            return
        result: type[Result] = pkgutil.resolve_name(cls.path)
        for name, label in result._fields().items():
            if isinstance(member := cls.members.get(name), griffe.Attribute):
                more = f" {member.docstring.value}" if member.docstring else ""
                member.docstring = griffe.Docstring(_sentence(label) + more, parent=member)
                member.value = None
