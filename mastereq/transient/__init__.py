"""The master equation solved in time."""
