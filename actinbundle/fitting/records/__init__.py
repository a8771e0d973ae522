"""Traces as a problem for the engine: their bins and noise, and what a model would have recorded."""
