"""Machinery that every solver shares, and that holds no physics."""
