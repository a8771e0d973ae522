"""Numbers with errors from sampled trajectories, one question a module."""
