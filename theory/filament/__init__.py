"""One filament against the wall: its weights, its rates, and tables of both for the solvers."""
