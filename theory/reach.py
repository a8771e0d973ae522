"""Which method can answer which model.

The choice of a method, the refusals and the table in docs/solvers.md all come from `METHODS`. Limits that
only the work itself shows, such as its memory or the want of a well, are checked where that work is done.
A message sends the user to another solver through `advice`, which names none that would refuse the model.
"""

from collections.abc import Callable
from typing import NamedTuple

from theory.core.checks import choice
from theory.core.errors import InputError, LimitError
from theory.model.parameters import Model, in_detailed_balance, law_of, load_of
from theory.model.stages import stages_of


class Way(NamedTuple):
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
        own = [entry for entry in METHODS if entry.solver == self.solver and self.method in ("", entry.name)]
        return any(entry.answers(model) for entry in own)


def advice(model: Model, *ways: Way) -> str:
    """A sentence that names those of the `ways` that are open to this model, or nothing if none is."""
    named = [f"`{way.command(model)}` {way.purpose}".strip() for way in ways if way.is_open(model)]
    return f"Use {', or '.join(named)}." if named else ""


FOLLOW = Way("simulate", "to follow it in time")
SPEED = Way("velocity", "for its speed and its stalling force")
LIFETIME = Way("escape", "for its lifetime")
_STEADY_STATE = Way("compare", "for the steady state")
_WAITING = Way("escape", method="sampled")


class Need(NamedTuple):
    """Something that a method requires of a model."""

    text: str
    met: Callable[[Model], bool]
    refusal: str
    """The cause, and any change to the model that mends it. It may name the {method} and the {model}."""
    ways: tuple[Way, ...] = ()
    error: type[InputError] = InputError


TRAP = Need(
    "a trap",
    lambda model: load_of(model).confines,
    "{method} needs a trap. Give --trap in place of the constant load.",
    (SPEED, FOLLOW),
)
FIXED = Need(
    "no changes",
    lambda model: not model.changes,
    "{method} needs one fixed model, and this one changes in time. Leave out the changes to ask about its "
    "first stage.",
    (FOLLOW, Way("transient", "for the exact course"), Way("escape", "for its lifetime", "sampled")),
)
PLACED_WALL = Need(
    "a load",
    lambda model: any(not load_of(stage.model).is_zero for stage in stages_of(model)),
    "At zero load the filaments grow freely, and nothing bends them. Give a force above 0.",
    (SPEED, FOLLOW),
)
LOAD_IF_FAST = PLACED_WALL._replace(
    text="a load if ε = 0",
    met=lambda model: bool(model.epsilon) or PLACED_WALL.met(model),
)
LOAD_IF_EXPLICIT = Need(
    "a load if ε > 0",
    lambda model: not (model.epsilon and any(load_of(stage.model).is_zero for stage in stages_of(model))),
    "At zero load an explicit wall diffuses away without end. Give a force above 0, or --epsilon 0.",
    (FOLLOW,),
)
FLEXIBLE = Need(
    "flexible filaments",
    lambda model: not model.rigid,
    "Rigid filaments cannot bend, so they never escape. Give a finite --persistence.",
)
UNCAPPED = Need(
    "a force law without a cap",
    lambda model: not law_of(model).capped,
    "This force law caps sizes at z*, so nothing escapes. Use --force-law full or elastica.",
)
UNSPLIT = Need("θ = 1", lambda model: model.load_split == 1, "{method} needs --load-split 1.")
ONE_IF_AGEING = Need(
    "N_f = 1 with hydrolysis",
    lambda model: not model.hydrolysis or model.filaments == 1,
    "With hydrolysis, {method} takes one filament only.",
    (Way("velocity", method="sampled"),),
)


def balanced(*ways: Way) -> Need:
    """Detailed balance, which hydrolysis breaks."""
    return Need(
        "no hydrolysis",
        in_detailed_balance,
        "{method} rests on detailed balance, and with hydrolysis there is no equilibrium.",
        ways,
    )


def at_most(fast: int, explicit: int | None, *ways: Way) -> Need:
    """A limit on the filaments with the fast wall, and any lower one with an explicit wall."""
    text = f"N_f ≤ {fast}" + (f" ({explicit} if ε > 0)" if explicit else "")
    return Need(
        text,
        lambda model: model.filaments <= (explicit if explicit and model.epsilon else fast),
        f"{{method}} has too many states beyond {text}. With {{model.filaments}} it takes sampling.",
        ways,
        LimitError,
    )


class Method(NamedTuple):
    solver: str
    name: str
    """Its name for --method; empty if the solver has no other."""
    gives: str
    error: str
    needs: tuple[Need, ...] = ()
    automatic: tuple[Need, ...] = ()
    """What else `auto` wants before it picks this method."""

    @property
    def title(self) -> str:
        return f"`{self.solver} --method {self.name}`" if self.name else f"`{self.solver}`"

    def answers(self, model: Model) -> bool:
        return all(need.met(model) for need in self.needs)

    def suits(self, model: Model) -> bool:
        """Whether it answers quickly enough to be chosen unasked."""
        return all(need.met(model) for need in (*self.needs, *self.automatic))

    def require(self, model: Model) -> None:
        for need in self.needs:
            if not need.met(model):
                cause = need.refusal.format(method=self.title, model=model)
                raise need.error(f"{cause} {advice(model, *need.ways)}".strip())


_GRID = "truncation and grid"
_STATISTICAL = "statistical"
_SAMPLED_TAU = Way("friction", "for τ^OT", "sampled")
_BALANCED = balanced(_STEADY_STATE, FOLLOW)
_RELAXES = (FIXED, TRAP, _BALANCED)
_SOLVABLE = at_most(6, 4, Way("friction", "for τ^OT"), FOLLOW)
_ESCAPES = (FLEXIBLE, UNCAPPED, LOAD_IF_FAST)
_HAS_BARRIER = balanced(_WAITING, FOLLOW)

# fmt: off
METHODS = (
    Method("theory", "", "closed forms, the regime, a trap to use", "stated for `safe_stiffness` only",
           (FIXED, balanced(_STEADY_STATE, SPEED))),
    Method("equilibrium", "", "⟨L⟩, σ, the stalling force", "grid, and where the well is cut",
           (FIXED, _BALANCED)),
    Method("spectrum", "", "τ^OT and faster modes", _GRID, (*_RELAXES, _SOLVABLE)),
    Method("generator", "", "the master equation's matrix", "its residual", (FIXED, _BALANCED, _SOLVABLE)),
    Method("transient", "", "⟨L(t)⟩, σ(t), P(L, t)", _GRID,
           (LOAD_IF_EXPLICIT, balanced(FOLLOW), at_most(4, 2, FOLLOW))),
    Method("simulate", "", "trajectories", _STATISTICAL),
    Method("friction", "exact", "τ^OT and γ", _GRID, (*_RELAXES, at_most(6, 4, _SAMPLED_TAU)),
           automatic=(at_most(4, None),)),
    Method("friction", "variational", "a lower bound on them", _STATISTICAL,
           (*_RELAXES, at_most(512, None, _SAMPLED_TAU)), automatic=(UNSPLIT,)),
    Method("friction", "sampled", "τ^OT and γ", _STATISTICAL, _RELAXES),
    Method("velocity", "exact", "V(F), power, stall, friction", _GRID,
           (FIXED, at_most(4, None, Way("velocity", method="sampled")), ONE_IF_AGEING)),
    Method("velocity", "sampled", "the same", _STATISTICAL, (FIXED,)),
    Method("escape", "exact", "the time to escape", _GRID,
           (FIXED, FLEXIBLE, UNCAPPED, PLACED_WALL, _HAS_BARRIER, at_most(2, 1, _WAITING))),
    Method("escape", "sampled", "the same, if short", _STATISTICAL, _ESCAPES),
    Method("escape", "rare", "the same, if long", _STATISTICAL, (FIXED, *_ESCAPES, _HAS_BARRIER)),
    Method("barrier", "", "a lifetime at once", "a factor of about 2", (FIXED, FLEXIBLE, _HAS_BARRIER)),
    Method("compare", "", "a check of each route against the others", "of each route", (FIXED, TRAP)),
    Method("fit", "model", "up to three parameters behind a trace", "95% intervals"),
    Method("fit", "curve", "the count or the density, from the plateau alone", "95% intervals",
           (FIXED, TRAP, balanced(Way("fit", method="model")))),
)
# fmt: on


def method(solver: str, name: str = "") -> Method:
    return next(entry for entry in METHODS if (entry.solver, entry.name) == (solver, name))


def require(solver: str, model: Model) -> None:
    """Refuse a model that a solver with a single method cannot answer."""
    method(solver).require(model)


def choose(solver: str, asked: str, model: Model) -> list[str]:
    """The method that was `asked` for; or for "auto", those that suit the model, best first."""
    own = {entry.name: entry for entry in METHODS if entry.solver == solver}
    if choice("method", asked, ("auto", *own)) != "auto":
        own[asked].require(model)
        return [asked]
    if suited := [name for name, entry in own.items() if entry.suits(model)]:
        return suited
    broadest = min(own.values(), key=lambda entry: len(entry.needs))
    broadest._replace(name="").require(model)
    return [broadest.name]


def table() -> str:
    """`METHODS` in Markdown."""
    rows = [("Method", "Gives", "Needs", "Its error is"), ("---",) * 4]
    for entry in METHODS:
        needs = [need.text for need in entry.needs]
        needs += [f"for `auto`, {need.text}" for need in entry.automatic]
        rows.append((entry.title, entry.gives, "; ".join(needs), entry.error))
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
