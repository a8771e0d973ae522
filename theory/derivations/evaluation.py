"""The value of a derivation for a model, in reduced units."""

import math
from collections.abc import Mapping
from typing import NoReturn

import sympy as sp
from sympy.core.function import AppliedUndef

from theory import reach
from theory.core.checks import choice
from theory.core.errors import InputError
from theory.core.types import Quantity
from theory.derivations import kinetics
from theory.derivations.notation import MEANINGS, names_in
from theory.derivations.symbols import DERIVATIONS
from theory.laws import full
from theory.model.parameters import Model, law_of, load_of

_DIGITS = 30
_ROUNDING = 1e-12
"""A real length may be a sum of complex roots, which leaves an imaginary part below this share."""
_SYMBOLS_OF_CATASTROPHES = {"T", "k_s", "k_r"}


def _of_model(model: Model) -> dict[str, float]:
    """The symbols that a model fixes."""
    load = load_of(model)
    values = {"d": 1, "k_BT": 1, "W_0": 1, "a": full.A, "b": full.B}
    values |= {"N_f": model.filaments, "rho": model.density, "ell_p": law_of(model).persistence}
    values |= {"theta": model.load_split, "L_0": load.rest}
    values |= {"kappa_T": load.curvature} if load.confines else {"F": load.force(0.0)}
    if model.epsilon:
        values |= {"D": 1 / model.epsilon, "xi": model.epsilon}
    if model.grid:
        values["delta"] = 1 / model.grid
    if model.catastrophe_time and model.shrink_rate:
        values |= {"k_s": model.shrink_rate, "k_r": model.rescue_rate}
        values |= {} if model.stalled_catastrophe_time else {"T": model.catastrophe_time}
    return values


def _refuse(name: str, lacking: str, variant: str = "") -> NoReturn:
    remedy = f"Use derive({variant!r})." if variant in DERIVATIONS else "Leave that out of the model."
    raise InputError(f"{name} is derived without {lacking}. {remedy}")


def _require_premises(name: str, used: set[str], model: Model) -> None:
    """Refuse a model with something that would change the formula, and that the formula leaves out."""
    features = reach.features_of(model)
    if "load_split" in features and "W_0" in used and "theta" not in used:
        _refuse(name, "a load split", f"{name}_split")
    if "rest_length" in features and f"{name}_rest" in DERIVATIONS:
        _refuse(name, "a rest length", f"{name}_rest")
    if "a" in used and not reach.PAPERS_LAW.met(model):
        _refuse(name, "this force law", f"{name}_elastica")
    known = {"load_split", "rest_length"} | ({"catastrophes"} if used & _SYMBOLS_OF_CATASTROPHES else set())
    if others := sorted(features - known):
        _refuse(name, " or ".join(others))


def _substituted(expression: sp.Basic, values: Mapping[str, float]) -> sp.Basic:
    numbers = {
        symbol: sp.Float(values[symbol.name], _DIGITS)
        for symbol in expression.free_symbols
        if symbol.name in values
    }
    return expression.xreplace(numbers)


def evaluate(name: str, expression: sp.Basic, model: Model, given: Mapping[str, Quantity]) -> float:
    if not isinstance(model, Model):
        raise InputError(f"A formula is evaluated for a Model, not for {model!r}.")
    if not isinstance(expression, sp.Expr) or expression.atoms(AppliedUndef):
        raise InputError(f"{name} is not one number. Work with its `expression` and its `symbols`.")
    _require_premises(name, names_in(expression), model)
    symbols = {symbol.name for symbol in expression.free_symbols}
    values = _of_model(model)
    for key, value in given.items():
        choice(f"symbol of {name}", key, sorted(symbols | ({"L"} if "F" in symbols else set())))
        values[key] = model.units.reduce(key, value, MEANINGS[key].kind)
    if "L" in values:
        values.setdefault("F", load_of(model).force(values["L"]))
    if missing := sorted(symbols - values.keys() - {kinetics.gamma_sr.name}):
        raise InputError(
            f"{name} needs {missing[0]}, {MEANINGS[missing[0]].text}, which this model does not fix. Give it "
            f"by name, as in evaluate(model, {missing[0]}=...)."
        )
    rest = _substituted(expression, values)
    if rest.has(kinetics.gamma_sr):
        rest = _substituted(rest.subs(kinetics.gamma_sr, kinetics.friction_sr()), values)
    real, imaginary = map(float, rest.evalf(_DIGITS).as_real_imag())
    needs_growth = expression.has(sp.log) and "rho" in symbols and values["rho"] <= 1
    if needs_growth or abs(imaginary) > _ROUNDING * abs(real) or math.isnan(real):
        raise InputError(
            f"{name} has no value here. It needs a density above 1, and positive lengths and loads."
        )
    return real
