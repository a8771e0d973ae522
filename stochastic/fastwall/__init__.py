"""The sampler for a wall in equilibrium at given sizes (ε = 0), compiled with numba."""
