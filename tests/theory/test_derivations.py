import pytest
import sympy as sp
from matplotlib.mathtext import MathTextParser

import actinbundle as ab
from theory import formulas
from theory.derivations import DERIVATIONS, kinetics, notation
from theory.derivations import symbols as s
from theory.filament import rates
from theory.laws import elastica, full, weak
from validation import audit

MODEL = ab.Model(5, 2.5, ab.Trap(0.1))


@pytest.mark.parametrize(
    "model", [MODEL, ab.Model(1, 1.3, ab.Trap(2), persistence_length=900), ab.Model(32, 6, ab.Trap(0.4))]
)
def test_numeric_formulas_follow_the_derivations(model):
    assert max(audit.numeric_differences(model).values()) < 1e-7


@pytest.mark.parametrize(
    ("module", "name"),
    [
        *(
            (formulas, name)
            for name in ("stall_force", "flexible_length", "escape_onset_length", "escaped_length")
        ),
        *(
            (formulas, name)
            for name in ("threshold_stiffness", "velocity_pls", "velocity_sr", "friction_sr", "blend")
        ),
        *(
            (rates, "hop_factor"),
            (rates, "growth_rate"),
            (weak, "log_survival"),
            (full.Law, "log_alpha"),
            (full.Law, "force"),
        ),
    ],
)
def test_an_altered_formula_is_caught(module, name, monkeypatch):
    original = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: 1.001 * original(*arguments))
    assert max(audit.numeric_differences(MODEL).values()) > 1e-5


def test_an_altered_elastica_is_caught(monkeypatch):
    monkeypatch.setattr(elastica, "FLAT_ENERGY", 1.001 * elastica.FLAT_ENERGY)
    unseen = MODEL.replace(persistence_length=4321)  # laws are kept for each persistence length
    assert audit.numeric_differences(unseen)["escaped_length_elastica"] > 1e-5


def test_misprints_fail_and_their_corrections_hold():
    assert list(audit.misprints().values()) == [(False, True)] * 5


def test_wall_rates_balance_and_become_the_smoluchowski_equation():
    assert ab.derive("hop_balance").expression == sp.exp(-s.rise)
    p, u = kinetics.density(s.L), kinetics.potential(s.L)
    current = -s.D * (p.diff(s.L) + u.diff(s.L) * p / s.kT)
    assert sp.simplify(ab.derive("fokker_planck").expression + current.diff(s.L)) == 0


def test_scalings():
    assert tuple(ab.derive("filament_scaling").expression) == (-sp.S.Half, 0, sp.Rational(1, 3), 1)
    assert not ab.derive("length_ratio").expression.has(s.persistence)
    assert float(
        ab.derive("friction_sr_large").expression.subs({s.N: 32, s.rho: 2.5, s.d: 1, s.kT: 1, s.W0: 1})
    ) == pytest.approx(281.6)


def test_every_derivation_has_a_description_and_latex():
    assert all(ab.derive(name).latex and ab.derive(name).description for name in DERIVATIONS)
    # `actinbundle derive` lists the first line of each, so that line must stand alone.
    assert all(ab.derive(name).description.splitlines()[0].endswith(".") for name in DERIVATIONS)
    assert ab.derive("free_time").latex == r"\tau_{free} = \frac{\xi}{\kappa_{T}}"


@pytest.mark.parametrize("name", DERIVATIONS)
def test_every_printed_symbol_is_defined_and_the_latex_typesets(name):
    found = ab.derive(name)
    for symbol in notation.names_in(found.expression):
        assert f"\n  {symbol:9}{notation.MEANINGS[symbol].text}" in repr(found)
    assert set(found.symbols.values()) == found.expression.free_symbols
    assert "k_{BT}" not in found.latex
    if not found.expression.has(sp.Subs):  # matplotlib lacks the \substack of those
        MathTextParser("path").parse(f"${found.latex}$")


def test_latex_is_as_a_paper_would_print_it():
    assert ab.derive("flexible_length").latex == (
        r"\Lambda = \frac{\pi}{2} \sqrt{\frac{3 d \ell_p}{N_{f} \left(\ln \rho + 1\right)}}"
    )
    assert ab.derive("escaped_length").latex.count("sqrt") == 1
    assert notation.as_latex(s.kT**2 - sp.sqrt(s.d / s.L)) == r"\left(k_B T\right)^{2} - \sqrt{\frac{d}{L}}"


@pytest.mark.parametrize("count", [1, 2, 7, 40])
def test_a_derivation_evaluates_to_the_numeric_formula(count):
    model = ab.Model(count, 3.1, ab.Trap(0.02 * count), persistence_length=1500)
    resting = model.replace(load=ab.Trap(0.3, -40))
    for name, given, values, expected in (
        ("flexible_length", model, {}, formulas.flexible_length(model)),
        ("escaped_length", model, {}, formulas.escaped_length(model)),
        ("escaped_length_rest", resting, {}, formulas.escaped_length(resting)),
        ("friction_blended", model, {"L": "54 nm"}, formulas.friction_blended(model, 20)),
        ("velocity_blended", model, {"L": 20}, formulas.velocity_blended(model, 0.4 * count, 20)),
        ("velocity_blended", model, {"L": 20, "F": 0}, 2.1),
        ("velocity_blended", model, {"L": 9, "F": 3 * count}, formulas.velocity_blended(model, 3 * count, 9)),
    ):
        assert ab.derive(name).evaluate(given, **values) == pytest.approx(float(expected), rel=1e-9)


def test_the_blend_is_a_number_once_its_symbols_are():
    blend = ab.derive("velocity_blended")
    values = {"d": 1, "k_BT": 1, "W_0": 1, "N_f": 5, "rho": 2.5, "ell_p": 5370, "F": 2, "L": 40}
    found = blend.expression.subs({blend.symbols[name]: value for name, value in values.items()})
    assert float(found) == pytest.approx(float(formulas.velocity_blended(MODEL, 2, 40)))


@pytest.mark.parametrize(
    ("name", "changes", "values", "message"),
    [
        ("velocity_blended", {}, {}, "which this model does not fix"),
        ("stall_force", {}, {"kappa": 1}, "symbol of stall_force"),
        ("growth_rate", {}, {}, "not one number"),
        ("filament_scaling", {}, {}, "not one number"),
        ("escape_onset_length", {"density": 0.5}, {}, "density above 1"),
        ("escaped_length", {"load": ab.Trap(0.1, 20)}, {}, "escaped_length_rest"),
        ("escaped_length", {"force_law": "elastica"}, {}, "escaped_length_elastica"),
        ("friction_pls", {"load_split": 0.5}, {}, "friction_pls_split"),
        ("stall_force", {"hydrolysis": "actin"}, {}, "without hydrolysis"),
    ],
)
def test_a_formula_is_not_evaluated_where_it_does_not_hold(name, changes, values, message):
    with pytest.raises(ab.InputError, match=message):
        ab.derive(name).evaluate(MODEL.replace(**changes), **values)
