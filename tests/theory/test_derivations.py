import pytest
import sympy as sp

import actinbundle as ab
from theory import formulas
from theory.derivations import DERIVATIONS, kinetics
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
    assert ab.derive("free_time").latex == r"\frac{\xi}{\kappa_{T}}"
