"""Which method can answer which model.

The choice of a method, the refusals and the table in docs/solvers.md all come from `METHODS`. A method
lists the features that it handles, and refuses a model with any other, so nothing new is silently ignored.
Limits that only the work itself shows, such as its memory or the want of a well, are checked where that work
is done. A message sends the user to another solver through `advice`, which names none that would refuse.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import NamedTuple, cast

from theory.core.checks import choice
from theory.core.errors import InputError, LimitError
from theory.kinetics import kinetics_of
from theory.laws import full, weak
from theory.model.parameters import Model, law_of, load_of
from theory.model.stages import stages_of
from theory.model.switching import SWITCHING_DEFAULTS


class Alternative(NamedTuple):
    """Another solver that a message may send the user to."""

    solver: str
    purpose: str = ""
    method: str = ""

    def command(self, model: Model) -> str:
        """The command with the options that it needs for this model."""
        words = [self.solver]
        if self.method:
            words.append(f"--method {self.method}")
        if self.solver == "velocity" and not model.rigid:
            words.append("--length L")
        elif self.solver == "velocity" and load_of(model).confines:
            words.append("--points N")
        return " ".join(words)

    def is_open(self, model: Model) -> bool:
        """Whether some method of that solver answers the model."""
        methods = [method for method in METHODS if method.solver == self.solver]
        return any(method.answers(model) for method in methods if self.method in ("", method.name))


def advice(model: Model, *ways: Alternative) -> str:
    """A sentence that names those of the `ways` that are open to this model, or nothing if none is."""
    named = [f"`{way.command(model)}` {way.purpose}".strip() for way in ways if way.is_open(model)]
    return f"Use {', or '.join(named)}." if named else ""


FOLLOW = Alternative("simulate", "to follow it in time")
SPEED = Alternative("velocity", "for its speed and its stalling force")
LIFETIME = Alternative("escape", "for its lifetime")
_STEADY_STATE = Alternative("compare", "for the steady state")
_DYNAMICS = Alternative("dynamics", "for the steady state")
_WAITING = Alternative("escape", method="sampled")


class Requirement(NamedTuple):
    """Something that a method requires of a model."""

    text: str
    met: Callable[[Model], bool]
    refusal: str
    """The cause, and any change to the model that mends it. It may hold {method}, {model} and {kinetics}."""
    ways: tuple[Alternative, ...] = ()
    error: type[InputError] = InputError


TRAP = Requirement(
    "a trap",
    lambda model: load_of(model).confines,
    "{method} needs a trap. Give --trap in place of the constant load.",
    (SPEED, FOLLOW),
)
PLACED_WALL = Requirement(
    "a load",
    lambda model: any(not load_of(stage.model).is_zero for stage in stages_of(model)),
    "At zero load the filaments grow freely, and nothing bends them. Give a force above 0.",
    (SPEED, FOLLOW),
)
LOAD_IF_FAST = PLACED_WALL._replace(
    text="a load if ε = 0",
    met=lambda model: bool(model.epsilon) or PLACED_WALL.met(model),
)
LOAD_IF_EXPLICIT = Requirement(
    "a load if ε > 0",
    lambda model: not (model.epsilon and any(load_of(stage.model).is_zero for stage in stages_of(model))),
    "At zero load an explicit wall diffuses away without end. Give a force above 0, or --epsilon 0.",
    (FOLLOW,),
)
FLEXIBLE = Requirement(
    "flexible filaments",
    lambda model: not model.rigid,
    "Rigid filaments cannot bend, so they never escape. Give a finite --persistence.",
)
UNCAPPED = Requirement(
    "a force law without a cap",
    lambda model: not law_of(model).capped,
    "This force law caps sizes at z*, so nothing escapes. Use --force-law full or elastica.",
)
EXPLICIT_WALL = Requirement(
    "ε > 0",
    lambda model: bool(model.epsilon),
    "{method} moves the wall explicitly. Give an epsilon above 0; the paper's is 0.0469.",
    (FOLLOW,),
)
PAPERS_LAW = Requirement(
    "the full or the weak law",
    lambda model: model.rigid or type(law_of(model)) in (full.Law, weak.Law),
    "{method} has the paper's force law written out. Use the law full or weak.",
    (FOLLOW,),
)
GROWING = Requirement(
    "ρ > 1",
    lambda model: model.density > 1,
    "{method} is for filaments that grow. Give a density above 1.",
)
UNSPLIT = Requirement("θ = 1", lambda model: model.load_split == 1, "{method} needs --load-split 1.")
ONE_FILAMENT_IF_MEMORY = Requirement(
    "N_f = 1 with hydrolysis",
    lambda model: not kinetics_of(model).has_memory or model.filaments == 1,
    "With {kinetics}, {method} takes one filament only.",
    (Alternative("velocity", method="sampled"),),
)
UNCAPPING = Requirement(
    "uncapping, if capping",
    lambda model: kinetics_of(model).has_equilibrium,
    "Without uncapping every tip ends up capped, so there is no equilibrium. Give --uncapping-rate.",
    (FOLLOW,),
)
NO_GRID_IF_RIGID = Requirement(
    "no grid for rigid tips that switch",
    lambda model: not (model.grid and model.rigid and kinetics_of(model).switching),
    "With {kinetics}, {method} takes the wall of a rigid bundle to be continuous. Leave out --grid.",
)
CATASTROPHES = Requirement(
    "catastrophes",
    lambda model: kinetics_of(model).name == "catastrophes",
    "{method} is for filaments with catastrophes. Give --catastrophe-time and --shrink-rate.",
    (FOLLOW,),
)
_TRAP_OR_CATASTROPHES = TRAP._replace(
    text="a trap, or catastrophes", met=lambda model: TRAP.met(model) or CATASTROPHES.met(model)
)
_FIXED_TRAP_IF_CATASTROPHES = Requirement(
    "one fixed trap with catastrophes",
    lambda model: not CATASTROPHES.met(model) or (TRAP.met(model) and not model.changes),
    "With catastrophes, {method} needs one fixed trap. For free filaments use `fit-dynamics`.",
)
ONE_STRAIGHT_FILAMENT = Requirement(
    "N_f = 1, rigid under a constant load, or at zero load",
    lambda model: model.filaments == 1 and (load_of(model).is_zero or (model.rigid and not TRAP.met(model))),
    "{method} takes one filament: a rigid one under a constant load, or any at zero load.",
    (_DYNAMICS,),
)


def at_most(fast: int, explicit: int | None, *ways: Alternative) -> Requirement:
    """A limit on the filaments with the fast wall, and any lower one with an explicit wall."""
    text = f"N_f ≤ {fast}" + (f" ({explicit} if ε > 0)" if explicit else "")
    return Requirement(
        text,
        lambda model: model.filaments <= (explicit if explicit and model.epsilon else fast),
        f"{{method}} has too many states beyond {text}. With {{model.filaments}} it takes sampling.",
        ways,
        LimitError,
    )


_IN_THE_PAPER = {
    *("filaments", "density", "load", "stiffness", "force", "persistence_length"),
    *("epsilon", "grid", "arrangement", "force_law", "units", "at", "trap"),
}
"""The fields of a model, of its load and of its changes that every method knows. Any other is a feature."""
_WITH_CHANGES = (
    FOLLOW,
    Alternative("transient", "for the exact course"),
    Alternative("escape", "for its lifetime", "sampled"),
)


@functools.cache
def _defaults(kind: type) -> dict[str, object]:
    """Each field of a class, with its default. One without a default gets an object that equals no value."""
    parameters = inspect.signature(kind).parameters
    return {
        field.name: parameters[field.name].default if field.name in parameters else field.default
        for field in dataclasses.fields(kind)
    }


def features_of(model: Model) -> set[str]:
    """What the model has beyond the paper's. It is read from the fields, so a new one cannot be missed."""
    fields = {
        name
        for part in (model, model.load, *model.changes)
        for name, default in _defaults(cast(type, type(part))).items()
        if name not in _IN_THE_PAPER and getattr(part, name) != default
    }
    kinetics = kinetics_of(model)
    # The several keys of tips that switch are one feature, under the name of their kinetics.
    return fields - SWITCHING_DEFAULTS.keys() | ({kinetics.name} if kinetics.switching else set())


class Method(NamedTuple):
    solver: str
    name: str
    """Its name for --method; empty if the solver has no other."""
    gives: str
    error: str
    handles: tuple[str, ...]
    """The features beyond the paper's model that it answers for."""
    needs: tuple[Requirement, ...] = ()
    automatic: tuple[Requirement, ...] = ()
    """What else `auto` wants before it picks this method."""
    instead: tuple[Alternative, ...] = (_STEADY_STATE, FOLLOW)
    """Where to turn with a feature that it does not handle."""

    @property
    def title(self) -> str:
        return f"`{self.solver} --method {self.name}`" if self.name else f"`{self.solver}`"

    def answers(self, model: Model) -> bool:
        return features_of(model) <= set(self.handles) and all(need.met(model) for need in self.needs)

    def suits(self, model: Model) -> bool:
        """Whether it answers quickly enough to be chosen unasked."""
        return self.answers(model) and all(need.met(model) for need in self.automatic)

    def _refusal(self, model: Model, features: set[str]) -> str:
        """Why it cannot answer a model with these features, and what can."""
        kinetics = kinetics_of(model)
        if "changes" in features:
            return (
                f"{self.title} needs one fixed model, and this one changes in time. Leave out the changes to "
                f"ask about its first stage. {advice(model, *_WITH_CHANGES)}"
            )
        if kinetics.name in features and not kinetics.has_equilibrium and not kinetics.switching:
            cause = f"rests on detailed balance, and with {kinetics.name} there is no equilibrium."
        else:
            cause = f"cannot answer a model with {' or '.join(sorted(features))}. Leave that out."
        ways = (_DYNAMICS, FOLLOW) if kinetics.switching else self.instead
        return f"{self.title} {cause} {advice(model, *ways)}"

    def require(self, model: Model) -> None:
        if unhandled := features_of(model) - set(self.handles):
            raise InputError(self._refusal(model, unhandled).strip())
        for need in self.needs:
            if not need.met(model):
                cause = need.refusal.format(method=self.title, model=model, kinetics=kinetics_of(model).name)
                raise need.error(f"{cause} {advice(model, *need.ways)}".strip())


_GRID = "truncation and grid"
_STATISTICAL = "statistical"
_SAMPLED_TAU = Alternative("friction", "for τ^OT", "sampled")
_SOLVABLE = at_most(6, 4, Alternative("friction", "for τ^OT"), FOLLOW)
_ESCAPES = (FLEXIBLE, UNCAPPED, LOAD_IF_FAST)
_BY_WAITING = (_WAITING, FOLLOW)
_BALANCED = ("rest_length", "load_split")
"""These keep detailed balance, and every method handles them."""
_FIXED = (*_BALANCED, "hydrolysis")
_ALL = (*_FIXED, "changes")
_SWITCHING = (*_BALANCED, "catastrophes")
_SWITCHES = (CATASTROPHES, NO_GRID_IF_RIGID)

# fmt: off
METHODS = (
    Method("theory", "", "closed forms, the regime, a trap to use", "stated for `safe_stiffness` only",
           _BALANCED, instead=(_STEADY_STATE, SPEED)),
    Method("equilibrium", "", "⟨L⟩, σ, the stalling force", "grid, and where the well is cut",
           (*_BALANCED, "capping"), (UNCAPPING,)),
    Method("spectrum", "", "τ^OT and faster modes", _GRID, (*_BALANCED, "capping"),
           (TRAP, _SOLVABLE, UNCAPPING)),
    Method("generator", "", "the master equation's matrix", "its residual", _BALANCED, (_SOLVABLE,)),
    Method("transient", "", "⟨L(t)⟩, σ(t), P(L, t)", _GRID, (*_BALANCED, "changes"),
           (LOAD_IF_EXPLICIT, at_most(4, 2, FOLLOW)), instead=(FOLLOW,)),
    Method("simulate", "", "trajectories", _STATISTICAL, (*_ALL, "catastrophes", "capping"),
           (NO_GRID_IF_RIGID,)),
    Method("jax_sampler", "", "trajectories, by the algorithm as printed", "for you to estimate",
           ("rest_length",), (EXPLICIT_WALL, PAPERS_LAW), instead=(FOLLOW,)),
    Method("friction", "exact", "τ^OT and γ", _GRID, _BALANCED, (TRAP, at_most(6, 4, _SAMPLED_TAU)),
           automatic=(at_most(4, None),)),
    Method("friction", "variational", "a lower bound on them", _STATISTICAL, _BALANCED,
           (TRAP, at_most(512, None, _SAMPLED_TAU)), automatic=(UNSPLIT,)),
    Method("friction", "sampled", "τ^OT and γ", _STATISTICAL, _BALANCED, (TRAP,)),
    Method("velocity", "exact", "V(F), power, stall, friction", _GRID, _FIXED,
           (at_most(4, None, Alternative("velocity", method="sampled")), ONE_FILAMENT_IF_MEMORY)),
    Method("velocity", "sampled", "the same", _STATISTICAL, _FIXED),
    Method("escape", "exact", "the time to escape", _GRID, _BALANCED,
           (FLEXIBLE, UNCAPPED, PLACED_WALL, at_most(2, 1, _WAITING)), instead=_BY_WAITING),
    Method("escape", "sampled", "the same, if short", _STATISTICAL, _ALL, _ESCAPES),
    Method("escape", "rare", "the same, if long", _STATISTICAL, _BALANCED, _ESCAPES, instead=_BY_WAITING),
    Method("barrier", "", "a lifetime at once", "a factor of about 2", _BALANCED, (FLEXIBLE,),
           instead=_BY_WAITING),
    Method("lengths", "", "Λ, L_l and L_esc, measured beside their formulas", "that of each measurement",
           _BALANCED, (FLEXIBLE, GROWING), instead=(FOLLOW,)),
    Method("dynamics", "theory", "the steady state with catastrophes", "rounding", _SWITCHING,
           (*_SWITCHES, ONE_STRAIGHT_FILAMENT), instead=(FOLLOW,)),
    Method("dynamics", "exact", "the same", _GRID, _SWITCHING,
           (*_SWITCHES, at_most(4, None, Alternative("dynamics", method="sampled"))), instead=(FOLLOW,)),
    Method("dynamics", "sampled", "the same", _STATISTICAL, _SWITCHING, _SWITCHES, instead=(FOLLOW,)),
    Method("compare", "", "a check of each route against the others", "of each route",
           (*_FIXED, "catastrophes"), (_TRAP_OR_CATASTROPHES, NO_GRID_IF_RIGID)),
    Method("fit", "model", "up to three parameters behind a trace", "95% intervals",
           (*_ALL, "catastrophes"), (_FIXED_TRAP_IF_CATASTROPHES,)),
    Method("fit", "curve", "the count or the density, from the plateau alone", "95% intervals", _BALANCED,
           (TRAP,), instead=(Alternative("fit", method="model"),)),
)
# fmt: on


def method(solver: str, name: str = "") -> Method:
    return next(entry for entry in METHODS if (entry.solver, entry.name) == (solver, name))


def require(solver: str, model: Model) -> None:
    """Refuse a model that a solver with a single method cannot answer."""
    method(solver).require(model)


def require_known(model: Model) -> None:
    """Refuse a feature that no method handles. Work that passes a model on as its keys would lose it."""
    if unknown := features_of(model).difference(*(method.handles for method in METHODS)):
        raise InputError(f"No solver can answer a model with {' or '.join(sorted(unknown))}. Leave that out.")


def choose(solver: str, asked: str, model: Model) -> list[str]:
    """The method that was `asked` for; or for "auto", those that suit the model, best first."""
    methods = {method.name: method for method in METHODS if method.solver == solver}
    if choice("method", asked, ("auto", *methods)) != "auto":
        methods[asked].require(model)
        return [asked]
    if suited := [name for name, method in methods.items() if method.suits(model)]:
        return suited
    broadest = max(methods.values(), key=lambda method: (len(method.handles), -len(method.needs)))
    broadest._replace(name="").require(model)
    return [broadest.name]


def table() -> str:
    """`METHODS` in Markdown, without the features that all of them handle."""
    rows = [("Method", "Gives", "Also handles", "Needs", "Its error is"), ("---",) * 5]
    for method in METHODS:
        handles = [feature for feature in method.handles if feature not in _BALANCED]
        needs = [need.text for need in method.needs] + [
            f"for `auto`, {need.text}" for need in method.automatic
        ]
        rows.append((method.title, method.gives, "; ".join(handles), "; ".join(needs), method.error))
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
