"""The sampler for a wall that hops (ε > 0), vectorised in JAX."""
