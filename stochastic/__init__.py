"""Monte Carlo for bundles of any size: the two samplers, and estimators on their output."""

PROJECT = "actinbundle"
"""Tells this package from the unrelated one of the same name."""
