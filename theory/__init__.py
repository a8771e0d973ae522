"""The model, its force law and rates, its closed forms and its exact equilibrium.

Everything is in reduced units, d = k_BT = W_0 = 1. The public names are those of `actinbundle`.
"""

VERSION = "0.5.0"
__version__ = VERSION
