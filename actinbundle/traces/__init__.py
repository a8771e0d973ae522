"""Measured traces. Each format has one reader, and every reader gives the same `Table`."""
