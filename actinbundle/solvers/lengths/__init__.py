"""Measurements of the three lengths, for which the paper gives arguments but no criteria."""
