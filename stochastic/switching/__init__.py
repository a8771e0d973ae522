"""The sampler of tips that switch, behind the fast wall."""
