"""The steady state of tips that have catastrophes."""
