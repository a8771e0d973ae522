"""The time to the first escape, solved exactly."""
