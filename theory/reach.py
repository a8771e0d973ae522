"""Which method can answer which model.

The choice of a method, the refusals and the table in docs/solvers.md all come from `METHODS`. Limits that
only the work itself shows, such as its memory or the want of a well, are checked where that work is done.
"""

from collections.abc import Callable
from typing import NamedTuple

from theory.core.checks import choice
from theory.core.errors import InputError, LimitError
from theory.model.parameters import Model, law_of


class Need(NamedTuple):
    text: str
    met: Callable[[Model], bool]
    refusal: str
    """The cause and the remedy. It may name the {method}, its stand-in as {instead}, and the {model}."""
    error: type[InputError] = InputError


TRAP = Need(
    "a trap",
    lambda model: model.stiffness > 0,
    "{method} needs a trap: give --trap. Under a constant load, use `velocity`.",
)
FLEXIBLE = Need(
    "flexible filaments",
    lambda model: not model.rigid,
    "Rigid filaments cannot bend, so they never escape. Give a finite --persistence.",
)
UNCAPPED = Need(
    "the full force law",
    lambda model: not law_of(model).CAPPED,
    "This force law caps sizes at z*, so nothing escapes. Use --force-law full.",
)


ONE_IF_AGEING = Need(
    "N_f = 1 with hydrolysis",
    lambda model: not model.hydrolysis or model.filaments == 1,
    "With hydrolysis, {method} takes one filament only. Use --method sampled.",
)
UNSPLIT = Need("θ = 1", lambda model: model.load_split == 1, "{method} needs --load-split 1.")


def balanced(instead: str) -> Need:
    """Detailed balance, which hydrolysis breaks."""
    return Need(
        "no hydrolysis",
        lambda model: not model.hydrolysis,
        f"{{method}} rests on detailed balance, and with hydrolysis there is no equilibrium. Use {instead}.",
    )


def at_most(fast: int, explicit: int | None = None) -> Need:
    """A limit on the filaments with the fast wall, and another with an explicit one."""
    text = f"N_f ≤ {fast}" + (f" ({explicit} if ε > 0)" if explicit else "")
    return Need(
        text,
        lambda model: model.filaments <= (explicit if explicit and model.epsilon else fast),
        f"{{method}} has too many states beyond {text}; this model has {{model.filaments}}. Use {{instead}}.",
        LimitError,
    )


class Method(NamedTuple):
    solver: str
    name: str
    """Its name for --method; empty if the solver has no other."""
    gives: str
    error: str
    needs: tuple[Need, ...] = ()
    instead: str = "--method sampled"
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
                raise need.error(need.refusal.format(method=self.title, instead=self.instead, model=model))


_SOLVABLE, _SAMPLING = at_most(6, 4), "sampling: `friction` for τ^OT, or `simulate`"
_GRID, _STATISTICAL = "truncation and grid", "statistical"
_ESCAPES = (FLEXIBLE, UNCAPPED)
_STEADY, _WAITING = balanced("`compare` for the steady state"), balanced("`escape --method sampled`")
_RELAXES = (TRAP, _STEADY)

# fmt: off
METHODS = (
    Method("theory", "", "closed forms, the regime, a trap to use", "stated for `safe_stiffness` only",
           (balanced("`compare` for the steady state, or `velocity` for the stalling force"),)),
    Method("equilibrium", "", "⟨L⟩, σ, the stalling force", "grid, and where the well is cut", (_STEADY,)),
    Method("spectrum", "", "τ^OT and faster modes", _GRID, (*_RELAXES, _SOLVABLE), _SAMPLING),
    Method("generator", "", "the master equation's matrix", "its residual", (_STEADY, _SOLVABLE), _SAMPLING),
    Method("transient", "", "⟨L(t)⟩, σ(t), P(L, t)", _GRID, (balanced("`simulate`"), at_most(4, 2)),
           "sampling: `simulate`"),
    Method("simulate", "", "trajectories", _STATISTICAL),
    Method("friction", "exact", "τ^OT and γ", _GRID, (*_RELAXES, _SOLVABLE), automatic=(at_most(4),)),
    Method("friction", "variational", "a lower bound on them", _STATISTICAL, (*_RELAXES, at_most(512)),
           automatic=(UNSPLIT,)),
    Method("friction", "sampled", "τ^OT and γ", _STATISTICAL, _RELAXES),
    Method("velocity", "exact", "V(F), power, stall, friction", _GRID, (at_most(4), ONE_IF_AGEING)),
    Method("velocity", "sampled", "the same", _STATISTICAL),
    Method("escape", "exact", "the time to escape", _GRID, (*_ESCAPES, _WAITING, at_most(2, 1))),
    Method("escape", "sampled", "the same, if short", _STATISTICAL, _ESCAPES),
    Method("escape", "rare", "the same, if long", _STATISTICAL, (*_ESCAPES, _WAITING)),
    Method("barrier", "", "a lifetime at once", "a factor of about 2", (FLEXIBLE, _WAITING)),
    Method("compare", "", "a check of each route against the others", "of each route", (TRAP,)),
    Method("fit", "model", "the count or the density behind a trace", "95% intervals", (TRAP,)),
    Method("fit", "curve", "the same, from the plateau alone", "95% intervals",
           (TRAP, balanced("--method model"))),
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
