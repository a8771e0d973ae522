"""What the commands that answer one model share: their options, and the way from flags to a report."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Concatenate, TypeVar

from actinbundle.cli.options import MemoryLimit, ModelFile, ModelFlags, Output, Seed, TimeLimit
from actinbundle.cli.report import prepare, report
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT
from theory.core.types import Json
from theory.model.keys import model_from_dict
from theory.model.parameters import Model
from theory.results.base import Result

NO_FLAGS, TABLE = ModelFlags(), Output()
SAMPLING = ("seed", "memory_limit", "time_limit")

_SHARED = {
    "seed": (Seed, None),
    "memory_limit": (MemoryLimit, MEMORY_LIMIT),
    "time_limit": (TimeLimit, TIME_LIMIT),
    "flags": (ModelFlags, NO_FLAGS),
    "output": (Output, TABLE),
}
Answer = TypeVar("Answer", bound=Result)


@dataclass
class Call:
    keys: Json
    """Of the model, from its file and its flags."""
    output: Output
    shared: Json
    """The shared options that this command has, by their names in Python."""

    @functools.cached_property
    def model(self) -> Model:
        return model_from_dict(self.keys)

    def answer(self, solver: Callable[..., Answer], **options: object) -> Answer:
        """Run `solver` on the model, and print, save and draw its result."""
        model = self.model
        prepare(self.output)
        result = solver(model, **options, **self.shared)
        report(result, self.output)
        return result


Command = Callable[Concatenate[Call, ...], int | None]


def model_command(*shared: str) -> Callable[[Command], Callable[..., int | None]]:
    """Give a command the model's and the output's flags, and the `shared` options, as one `Call`."""

    def decorate(command: Command) -> Callable[..., int | None]:
        def run(file: ModelFile = None, /, **given: object) -> int | None:
            common: Json = {name: given.pop(name, _SHARED[name][1]) for name in (*shared, "flags", "output")}
            return command(Call(common.pop("flags").keys(file), common.pop("output"), common), **given)

        parameters = [
            inspect.signature(run).parameters["file"],
            *list(inspect.signature(command).parameters.values())[1:],
            *(
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=kind, default=default)
                for name, (kind, default) in _SHARED.items()
                if name in (*shared, "flags", "output")
            ),
        ]
        functools.update_wrapper(run, command, ("__name__", "__doc__"))
        run.__dict__ = {"__signature__": inspect.Signature(parameters)}
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate
