"""Bundles of growing filaments pushing on a load: theory, exact master equation and sampling.

The names in `__all__` are the public interface. Each loads on first use, so importing this package is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from actinbundle.installation import require_own

if TYPE_CHECKING:
    from actinbundle.comparison import compare
    from actinbundle.escapes import escape
    from actinbundle.files import load, save
    from actinbundle.fitting.inference import fit
    from actinbundle.frictions import friction
    from actinbundle.modelfile import read_model
    from actinbundle.plots import plot
    from actinbundle.simulation import merge, simulate
    from actinbundle.sweeps import sweep
    from actinbundle.traces.reading import read_trace
    from actinbundle.traces.trace import Trace
    from actinbundle.velocities import velocity
    from mastereq.generator import generator
    from mastereq.spectrum import spectrum
    from mastereq.transient.solver import transient
    from stochastic.estimators.plateau import plateau
    from stochastic.estimators.relaxation import relaxation_time
    from stochastic.estimators.velocity import wall_velocity
    from theory import VERSION as __version__
    from theory.barrier import barrier
    from theory.core.errors import ConvergenceError, InputError
    from theory.core.units import Monomers, Units
    from theory.derivations import derive
    from theory.equilibrium import equilibrium
    from theory.model.parameters import ConstantForce, Model, Trap
    from theory.overview import closed_forms

__all__ = [
    "ConstantForce", "ConvergenceError", "InputError", "Model", "Monomers", "Trace", "Trap", "Units",
    "__version__", "barrier", "closed_forms", "compare", "derive", "equilibrium", "escape", "fit",
    "friction", "generator", "load", "merge", "plateau", "plot", "read_model", "read_trace",
    "relaxation_time", "save", "simulate", "spectrum", "sweep", "transient", "velocity", "wall_velocity",
]  # fmt: skip

_HOMES = {
    "actinbundle.comparison": ["compare"],
    "actinbundle.escapes": ["escape"],
    "actinbundle.files": ["load", "save"],
    "actinbundle.modelfile": ["read_model"],
    "actinbundle.fitting.inference": ["fit"],
    "actinbundle.traces.reading": ["read_trace"],
    "actinbundle.traces.trace": ["Trace"],
    "actinbundle.frictions": ["friction"],
    "actinbundle.plots": ["plot"],
    "actinbundle.simulation": ["merge", "simulate"],
    "actinbundle.sweeps": ["sweep"],
    "actinbundle.velocities": ["velocity"],
    "mastereq.chain": ["generator"],
    "mastereq.spectrum": ["spectrum"],
    "mastereq.transient": ["transient"],
    "stochastic.estimators.plateau": ["plateau"],
    "stochastic.estimators.relaxation": ["relaxation_time"],
    "stochastic.estimators.velocity": ["wall_velocity"],
    "theory.barrier": ["barrier"],
    "theory.derivations": ["derive"],
    "theory.equilibrium": ["equilibrium"],
    "theory.errors": ["ConvergenceError", "InputError"],
    "theory.model": ["ConstantForce", "Model", "Trap"],
    "theory.overview": ["closed_forms"],
    "theory.units": ["Monomers", "Units"],
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        require_own("theory")
        return importlib.import_module("theory").VERSION
    for home, names in _HOMES.items():
        if name in names:
            package = home.partition(".")[0]
            require_own("theory", *(("mastereq", "stochastic") if package == "actinbundle" else (package,)))
            return getattr(importlib.import_module(home), name)
    raise AttributeError(f"module 'actinbundle' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
